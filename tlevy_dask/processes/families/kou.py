"""Kou's jump diffusion. Its exponential jumps are exponentially tempered ones of index -1."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.processes.domains import Drift, Interval, NonNegative, Positive
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.parameter_scales import (
    JUMP_DIFFUSION_RATE,
    JUMP_DIFFUSION_VOLATILITY,
    ParameterScale,
    with_dimension,
)
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.exponential import ExponentiallyTempered
from tlevy_dask.processes.triplets.jump_diffusion import BrownianTriplet
from tlevy_dask.processes.triplets.sum import SumTriplet
from tlevy_dask.processes.triplets.tempered_stable import sides_with_jumps


@dataclass(frozen=True)
class Kou(UnivariateProcess):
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

    sigma: Annotated[NonNegative, JUMP_DIFFUSION_VOLATILITY]
    rate: Annotated[NonNegative, JUMP_DIFFUSION_RATE]
    p: Annotated[float, Interval(0, 1, "[]"), ParameterScale(guesses=(0.5,))]
    lam_plus: Annotated[Positive, with_dimension(length=-1, guesses=(0.5, 1.5))]
    lam_minus: Annotated[Positive, with_dimension(length=-1, guesses=(0.5, 1.5))]
    shift: Drift = 0.0

    _formula: ClassVar = "shift t + sigma W + jumps Exp(lam±) at the given rate, up with chance p"

    def _define(self) -> Triplet:
        diffusion = BrownianTriplet(self.sigma**2, self.shift)
        # The Lévy density of a side is its rate of jumps times ``lam exp(-lam |x|)``.
        up, down = self.rate * self.p, self.rate * (1 - self.p)
        sides = sides_with_jumps(
            up * self.lam_plus, down * self.lam_minus, self.lam_plus, self.lam_minus
        )
        if not sides:
            return diffusion
        return SumTriplet([diffusion, ExponentiallyTempered(alpha=-1.0, sides=sides, shift=0.0)])
