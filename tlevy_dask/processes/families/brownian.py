"""Brownian motion with drift, which is drawn directly."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from tlevy_dask.processes.domains import Drift, Volatility
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.triplets.jump_diffusion import BrownianTriplet


@dataclass(frozen=True)
class BrownianMotion(UnivariateProcess):
    """The process ``drift t + sigma W``.

    Parameters
    ----------
    sigma : float
        The standard deviation at t = 1. With 0, the process is the drift alone.
    drift : float
        The mean at t = 1.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.BrownianMotion(sigma=2, drift=1).marginal(4).cdf(8):.8f}")
    0.84134475
    """

    sigma: Volatility = 1.0
    drift: Drift = 0.0

    _formula: ClassVar = "drift t + sigma W"

    def _define(self) -> BrownianTriplet:
        return BrownianTriplet(self.sigma**2, self.drift)

    def _shifted(self, amount: float) -> Self:
        return replace(self, drift=self.drift + amount)
