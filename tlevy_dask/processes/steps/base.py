"""The interface through which a process describes its sampler once, for any step lengths.

A candidate sampler (see ``choice/``) calls methods of `Steps` with the parameters of a law for one
unit of time, as in ``steps.gamma(c, rate)``. The `Steps` object knows the step lengths, and returns
the kind of sampler that serves them: a `FixedStepSampler` for one length, a `RangeSampler` for a
range, and a `QmcSampler` for quasi-Monte Carlo. The first two draw the same from the same random
numbers.

"Algorithm 1" is the rejection sampler of Grabchak, arXiv:1806.00671. It proposes an increment x of
the original, untempered process, and accepts x with probability ``exp(-eta t) f~(x) / f(x)``. Here
f~ and f are the tempered and the original density, and eta is the rate of the removed jumps.

A grid is a table, of quantiles or of acceptance probabilities, for one step length. ``tol`` bounds
the total-variation error of one increment.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.samplers.jumps import JumpsRange
from tlevy_dask.samplers.stable import StableRange, StableSampler

MAX_PROPOSALS = 1e6  # for one draw, on average; this many take some 20 ms
SUGGEST_INVERSION = ', or method="inversion"'  # ends the message when rejection misses tol

SamplerT = TypeVar("SamplerT")  # FixedStepSampler, RangeSampler or QmcSampler

DensityAt = Callable[[float], Density]  # the density of a step, given its length
LengthTest = Callable[[float], bool]  # its answer changes at most once as the length grows
Coefficient = float | Floats  # a number on the line, and an array in R^d


class StableLaw(Protocol):
    """A stable process, which is drawn directly and needs no grid."""

    def fixed_sampler(self, t: float, origin: float) -> StableSampler:
        """Return the sampler of ``X_t - origin``."""

    def range_sampler(self, t: float, origin: float) -> StableRange:
        """Return the sampler of X_s for any s, whose proposals at s = t are ``X_t - origin``."""


class RejectionDensities(NamedTuple):
    """The rate eta and the two densities of Algorithm 1. In R^d, those are of the radius."""

    eta: float
    tempered: DensityAt
    original: DensityAt


class SamplerFactory(Protocol):
    """A function that makes the sampler of one process for any `Steps`."""

    def __call__(self, steps: "Steps[SamplerT]") -> SamplerT: ...


class Steps(ABC, Generic[SamplerT]):
    """Some step lengths, with a method for each kind of sampler that can be made for them.

    Subclasses are frozen dataclasses, since they are keys of the cache of samplers.
    """

    shortest: float
    longest: float
    # If true, only the law of the draws matters. If false, each length must also get the same
    # draws, for a seed, as it would get from a sampler of that length alone.
    law_only = False

    @property
    def table_abs_tol(self) -> float:
        """The absolute error allowed to the density tables, as mass per unit of log |x|."""
        return 0.0

    def all_satisfy(self, test: LengthTest) -> bool:
        """Whether ``test`` holds for every length. The test is monotone, so the ends decide."""
        return test(self.shortest) and test(self.longest)

    def split_sampler(
        self, test: LengthTest, choose: "Callable[[Steps[SamplerT]], SamplerT]"
    ) -> SamplerT | None:
        """Return a sampler that is chosen separately on each side of a change in ``test``.

        The result is None if the test has one answer for all lengths, or if these steps cannot be
        split. Only a range can be.
        """
        return None

    @abstractmethod
    def normal(self, drift: float, variance: float) -> SamplerT:
        """Brownian motion with drift."""

    @abstractmethod
    def gamma(self, c: float, rate: float) -> SamplerT:
        """The gamma process, whose X_t has the shape ``c t``."""

    @abstractmethod
    def inverse_gaussian(self, delta: float, gamma: float) -> SamplerT:
        """The time that a Brownian motion with drift ``gamma`` takes to reach ``delta t``."""

    @abstractmethod
    def stable(self, law: StableLaw) -> SamplerT:
        """A stable process, by the method of Chambers, Mallows and Stuck."""

    @abstractmethod
    def tilted(self, alpha: float, c: float, lam: float) -> SamplerT:
        """The Lévy density ``c x**(-1 - alpha) exp(-lam x)``, by Algorithm 1 without a grid."""

    @abstractmethod
    def inversion(self, density: DensityAt, tol: float, anchor: float = 1.0) -> SamplerT:
        """Inversion of the distribution function, through a table of quantiles.

        A range interpolates between lengths on panels, one of which ends at the length ``anchor``.
        """

    @abstractmethod
    def inversion_with_decayed_drift(
        self, density: DensityAt, tol: float, drift: float, rate: float
    ) -> SamplerT:
        """Inversion, plus ``drift (1 - exp(-rate t)) / rate``, which is added exactly."""

    @abstractmethod
    def rejection(
        self, densities: RejectionDensities, stable: StableLaw | None, tol: float
    ) -> SamplerT:
        """Algorithm 1 on the line. Unless the original is ``stable``, it is drawn by inversion."""

    @abstractmethod
    def radial_rejection(
        self, densities: RejectionDensities, proposals: SamplerFactory, tol: float
    ) -> SamplerT:
        """Algorithm 1 for an isotropic law in R^d. The ``proposals`` are a normal mixture."""

    @abstractmethod
    def jumps(self, jumps: JumpsRange) -> SamplerT:
        """A compound Poisson process, whose jumps are drawn one by one."""

    @abstractmethod
    def linear(self, parts: Sequence[SamplerT], loadings: Floats, drift: Coefficient) -> SamplerT:
        """``drift t + loadings @ parts``, for independent parts."""

    @abstractmethod
    def normal_mixture(
        self, clock: SamplerT, skew: Coefficient, root: Coefficient, drift: Coefficient
    ) -> SamplerT:
        """``drift t + skew S + sqrt(S) root @ N``, with S from ``clock`` and N standard normal."""

    @abstractmethod
    def spherical(self, radius: SamplerT, dim: int) -> SamplerT:
        """A draw of ``radius`` times a uniform direction in R^dim."""


def cheapest_pieces(eta_t: float) -> int:
    """Return the number of equal pieces into which Algorithm 1 best cuts a step.

    A step that is drawn as the sum of n pieces takes ``n exp(eta_t / n)`` proposals on average
    (Section 4 of Grabchak). That is least at n = eta_t, where it is ``e eta_t``, so the best whole
    n is one of the two beside eta_t. A step that would take too many proposals is refused.
    """
    proposals = math.e * eta_t
    if proposals > MAX_PROPOSALS:
        raise ValueError(
            f'method="rejection" would take about {proposals:.3g} proposals a draw at '
            f'eta*dt={eta_t:.3g}, and the limit is {MAX_PROPOSALS:,.0f}. Use method="inversion".'
        )
    fewer = max(math.floor(eta_t), 1)
    return min(fewer, fewer + 1, key=lambda n: n * math.exp(eta_t / n))


def tilted_eta(alpha: float, c: float, lam: float) -> float:
    """Return the integral of ``(1 - exp(-lam x)) c x**(-1 - alpha)`` over x > 0.

    It is the rate of the jumps that exponential tempering removes from a stable subordinator.
    """
    return math.gamma(1 - alpha) / alpha * c * lam**alpha
