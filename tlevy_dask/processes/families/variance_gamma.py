"""Variance-gamma processes, defined as Brownian motion on a gamma clock."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.densities.fourier.closed_forms import NormalMixture
from tlevy_dask.processes.domains import Drift, Positive, Real
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.parameter_scales import VOLATILITY, with_dimension
from tlevy_dask.processes.triplets.normal_mixture import NormalMixtureTriplet


@dataclass(frozen=True)
class VarianceGamma(UnivariateProcess):
    """The process ``shift t + theta G + sigma W(G)``, on a gamma clock G.

    Parameters
    ----------
    sigma : float
        The volatility of the Brownian motion, positive.
    nu : float
        The variance of the clock at t = 1, positive. Its mean is t.
    theta : float
        The drift of the Brownian motion, which gives the skew.
    shift : float
        The drift.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.VarianceGamma(sigma=0.2, nu=0.5, theta=-0.1).marginal().var():.6f}")
    0.045000
    """

    sigma: Annotated[Positive, VOLATILITY]
    nu: Annotated[Positive, with_dimension(time=1, guesses=(0.5, 4.0))]
    theta: Annotated[Real, with_dimension(length=1, time=-1, guesses=(0.0,))]
    shift: Drift = 0.0

    _formula: ClassVar = "shift t + theta G + sigma W(G), G a gamma clock of mean t, variance nu t"

    def _define(self) -> NormalMixtureTriplet:
        # A gamma clock of mean t and variance nu t has both c and its rate equal to 1 / nu.
        mixture = NormalMixture(
            alpha=0.0, c=1 / self.nu, rate=1 / self.nu, skew=self.theta, variance=self.sigma**2
        )
        return NormalMixtureTriplet(mixture, self.shift)
