"""Normal inverse Gaussian processes, defined as Brownian motion on an inverse Gaussian clock."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

from tlevy_dask.densities.fourier.closed_forms import NormalMixture
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.domains import AbsoluteValueBelow, Decay, Drift, Positive
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.parameter_scales import ParameterScale, with_dimension
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.triplets.normal_mixture import NormalMixtureTriplet

# A fit measures beta in multiples of alpha, and starts it at 0.
_SCALE_OF_BETA = ParameterScale(lambda size, step, others: others["alpha"], guesses=(0.0,))


@dataclass(frozen=True)
class NormalInverseGaussian(UnivariateProcess):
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
    beta: Annotated[float, AbsoluteValueBelow("alpha"), _SCALE_OF_BETA]
    delta: Annotated[Positive, with_dimension(length=1, time=-1)]
    mu: Drift = 0.0

    _formula: ClassVar = "Lévy density alpha delta exp(beta x) K1(alpha |x|) / (pi |x|)"

    def _define(self) -> NormalMixtureTriplet:
        return _OnInverseGaussianClock(self.alpha, self.beta, self.delta, self.mu)

    def _shifted(self, amount: float) -> Self:
        return replace(self, mu=self.mu + amount)


class _OnInverseGaussianClock(NormalMixtureTriplet):
    """The normal mixture whose clock is inverse Gaussian, which has a direct sampler.

    The process is ``mu t + beta S + sqrt(S) N``, and the subordinator S is its clock. S has the
    Lévy density ``c s**-1.5 exp(-rate s)``, with ``c = delta / sqrt(2 pi)`` and the rate
    ``(alpha**2 - beta**2) / 2``.
    """

    def __init__(self, alpha: float, beta: float, delta: float, mu: float) -> None:
        self.delta = delta
        c = delta / math.sqrt(2 * math.pi)
        rate = (alpha - beta) * (alpha + beta) / 2
        super().__init__(NormalMixture(alpha=0.5, c=c, rate=rate, skew=beta, variance=1.0), mu)

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        def on_clock() -> SamplerT:
            clock = steps.inverse_gaussian(self.delta, math.sqrt(2 * self.mixture.rate))
            return steps.normal_mixture(clock, self.mixture.skew, root=1.0, drift=self.location)

        yield Candidate("on its clock", on_clock)
