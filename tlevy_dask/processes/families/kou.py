"""Kou's jump diffusions."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.processes import roles
from tlevy_dask.processes.domains import Drift, Interval, NonNegative, Positive
from tlevy_dask.processes.methods import OnLine
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.exponential import ExponentiallyTempered
from tlevy_dask.processes.triplets.jump_diffusion import Diffusion
from tlevy_dask.processes.triplets.sum import SumTriplet
from tlevy_dask.processes.triplets.tempered_stable import both_sides


@dataclass(frozen=True)
class Kou(OnLine):
    """Brownian motion plus exponential jumps, up or down, at the times of a Poisson process.

    Parameters
    ----------
    sigma : float
        The standard deviation of the Brownian motion at t = 1.
    rate : float
        The mean number of jumps in a unit of time.
    p : float
        The probability that a jump is upward, in [0, 1].
    lam_plus, lam_minus : float
        One over the mean size of an upward and of a downward jump, positive.
    shift : float
        The drift.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.Kou(0.2, rate=3, p=0.25, lam_plus=25, lam_minus=10).marginal().mean():.6f}")
    -0.195000
    """

    sigma: Annotated[NonNegative, roles.measured(length=1, time=-0.5, guesses=(0.8, 0.5))]
    rate: Annotated[NonNegative, roles.measured(time=-1, guesses=(0.05, 0.5))]
    p: Annotated[float, Interval(0, 1, "[]"), roles.Role(guesses=(0.5,))]
    lam_plus: Annotated[Positive, roles.measured(length=-1, guesses=(0.5, 1.5))]
    lam_minus: Annotated[Positive, roles.measured(length=-1, guesses=(0.5, 1.5))]
    shift: Drift = 0.0

    _formula: ClassVar = "shift t + sigma W + jumps Exp(lam±) at the given rate, up with chance p"

    def _define(self) -> Triplet:
        diffusion = Diffusion(self.sigma**2, self.shift)
        up, down = self.rate * self.p, self.rate * (1 - self.p)
        sides = both_sides(up * self.lam_plus, down * self.lam_minus, self.lam_plus, self.lam_minus)
        return (
            SumTriplet([diffusion, ExponentiallyTempered(-1.0, sides, 0.0)]) if sides else diffusion
        )
