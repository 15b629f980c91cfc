"""Merton's jump diffusion, defined as the sum of a Brownian motion and normal jumps."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.processes.domains import Drift, NonNegative, Real
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.parameter_scales import (
    JUMP_DIFFUSION_RATE,
    JUMP_DIFFUSION_VOLATILITY,
    with_dimension,
)
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.jump_diffusion import (
    BrownianTriplet,
    NormalJumpsTriplet,
    poisson_triplet,
)
from tlevy_dask.processes.triplets.sum import SumTriplet


@dataclass(frozen=True)
class Merton(UnivariateProcess):
    """Brownian motion plus normal jumps at the times of a Poisson process.

    Parameters
    ----------
    sigma : float
        The standard deviation of the Brownian motion at t = 1.
    rate : float
        The mean number of jumps in a unit of time.
    mean, std : float
        The mean and the standard deviation of a jump.
    shift : float
        The drift.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.Merton(sigma=0.2, rate=3, mean=-0.1, std=0.1).marginal().var():.6f}")
    0.100000
    """

    sigma: Annotated[NonNegative, JUMP_DIFFUSION_VOLATILITY]
    rate: Annotated[NonNegative, JUMP_DIFFUSION_RATE]
    mean: Annotated[Real, with_dimension(length=1, guesses=(0.0,))]
    std: Annotated[NonNegative, with_dimension(length=1, guesses=(3.0, 1.0))]
    shift: Drift = 0.0

    _formula: ClassVar = "shift t + sigma W + jumps N(mean, std^2) at the given rate"

    def _define(self) -> Triplet:
        diffusion = BrownianTriplet(self.sigma**2, self.shift)
        if not self.rate:
            return diffusion
        if not self.std:
            return SumTriplet([diffusion, poisson_triplet(self.rate, self.mean)])
        return SumTriplet([diffusion, NormalJumpsTriplet(self.rate, self.mean, self.std)])
