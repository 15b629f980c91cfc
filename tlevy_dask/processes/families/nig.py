"""Normal inverse Gaussian processes."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

from tlevy_dask.densities.fourier.closed import NormalMixture
from tlevy_dask.processes import roles
from tlevy_dask.processes.domains import Decay, Drift, Positive, SmallerThan
from tlevy_dask.processes.methods import OnLine
from tlevy_dask.processes.steps import Steps
from tlevy_dask.processes.triplets.normal_mixture import MixtureTriplet


@dataclass(frozen=True)
class NormalInverseGaussian(OnLine):
    """The process with Lévy density ``alpha delta exp(beta x) K_1(alpha |x|) / (pi |x|)``.

    Parameters
    ----------
    alpha : float
        The steepness of the tails, positive.
    beta : float
        The skew, with ``|beta| < alpha``.
    delta : float
        The scale per unit time, positive.
    mu : float
        The location per unit time.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.NormalInverseGaussian(alpha=5, beta=3, delta=2).marginal().mean():.6f}")
    1.500000
    """

    alpha: Decay
    beta: Annotated[
        float, SmallerThan("alpha"), roles.Role(lambda size, step, others: others["alpha"], (0.0,))
    ]
    delta: Annotated[Positive, roles.measured(length=1, time=-1)]
    mu: Drift = 0.0

    _formula: ClassVar = "Lévy density alpha delta exp(beta x) K1(alpha |x|) / (pi |x|)"

    def _define(self) -> MixtureTriplet:
        return _OnInverseGaussianClock(self.alpha, self.beta, self.delta, self.mu)

    def _shifted(self, amount: float) -> Self:
        return replace(self, mu=self.mu + amount)


class _OnInverseGaussianClock(MixtureTriplet):
    """This one Tweedie clock has a direct sampler."""

    def __init__(self, alpha: float, beta: float, delta: float, mu: float) -> None:
        self.delta, c = delta, delta / math.sqrt(2 * math.pi)
        super().__init__(NormalMixture(0.5, c, (alpha - beta) * (alpha + beta) / 2, beta, 1.0), mu)

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        clock = steps.inverse_gaussian(self.delta, math.sqrt(2 * self.mixture.rate))
        return steps.normal_mixture(clock, self.mixture.skew, 1.0, self.location)
