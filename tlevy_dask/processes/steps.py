"""The lengths that a sampler is to serve: one, or all of a range.

A definition says once how its steps are drawn, by calling the methods of `Steps` with its
parameters for a unit of time. They give a `Sampler` for one length and a `RangeSampler` for a
range, and the two draw the same from the same random numbers.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from tlevy_dask._types import Floats
from tlevy_dask.densities.acceptance import acceptance_grid
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.quantiles import quantile_grid, require
from tlevy_dask.processes.stable_scale import stable_scale
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianSampler
from tlevy_dask.samplers.isotropic import RadialRejectionSampler, SphericalSampler
from tlevy_dask.samplers.linear import LinearSampler
from tlevy_dask.samplers.mixture import NormalMixtureSampler
from tlevy_dask.samplers.normal import NormalSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.ranges.direct import StableRange
from tlevy_dask.samplers.ranges.jumps import JumpsRange, JumpsSampler
from tlevy_dask.samplers.rejection import RejectionSampler, TiltedSampler
from tlevy_dask.samplers.stable import StableSampler

MOST_PROPOSALS = 1e6  # a draw; this many take some 20 ms
WAY_OUT = ', or method="inversion"'

DensityAt = Callable[[float], Density]


class StableLaw(Protocol):
    """A stable process, which is drawn without a grid."""

    def at(self, t: float, origin: float) -> StableSampler:
        """The draws of X_t less ``origin``."""

    def scaling(self, t: float, origin: float) -> StableRange:
        """The draws of any X_s, whose offsets at s = t are those from ``origin``."""


class Ratio(NamedTuple):
    """What Algorithm 1 needs. In R^d the two densities are those of the radius."""

    eta: float
    tempered: DensityAt
    original: DensityAt


def cheapest_pieces(eta_t: float) -> int:
    """The n that minimises the ``n exp(eta_t / n)`` proposals of Section 4, if not too many."""
    proposals = math.e * eta_t
    if proposals > MOST_PROPOSALS:
        raise ValueError(
            f'method="rejection" would take about {proposals:.3g} proposals a draw at '
            f'eta*dt={eta_t:.3g}, and the limit is {MOST_PROPOSALS:,.0f}. Use method="inversion".'
        )
    fewer = max(math.floor(eta_t), 1)
    return min(fewer, fewer + 1, key=lambda n: n * math.exp(eta_t / n))


class Steps(ABC):
    """Makes the samplers of some lengths. Each method is named for the law that it draws."""

    shortest: float
    longest: float
    # Whether only the law of the draws matters, and not that they are those of each length alone.
    free = False
    faint = 0.0  # the mass per e-fold by which their tables may miss

    def own_way(self, definition: Any, tol: float) -> Any:
        """What these steps prefer to any way that ``definition`` has, if there is such a thing."""
        return None

    @abstractmethod
    def satisfy(self, test: Callable[[float], bool]) -> bool:
        """The answer of a ``test`` of the length, which changes its answer once at most."""

    @abstractmethod
    def normal(self, drift: float, variance: float) -> Any: ...

    @abstractmethod
    def gamma(self, c: float, rate: float) -> Any: ...

    @abstractmethod
    def inverse_gaussian(self, delta: float, gamma: float) -> Any: ...

    @abstractmethod
    def stable(self, law: StableLaw) -> Any: ...

    @abstractmethod
    def tilted(self, alpha: float, c: float, lam: float) -> Any:
        """The Lévy density ``c x**(-1 - alpha) exp(-lam x)``, by Algorithm 1 without a grid."""

    @abstractmethod
    def quantiles(self, density: DensityAt, tol: float, anchor: float = 1.0) -> Any:
        """Inversion. A range has a panel that ends at ``anchor``."""

    @abstractmethod
    def rejection(self, ratio: Ratio, original: StableLaw | None, tol: float) -> Any:
        """Algorithm 1 on the line. An original that is not stable is drawn by inversion."""

    @abstractmethod
    def radial_rejection(self, ratio: Ratio, original: Callable[["Steps"], Any], tol: float) -> Any:
        """Algorithm 1 in R^d; ``original`` makes the proposals, which need no grid."""

    @abstractmethod
    def jumps(self, jumps: JumpsRange) -> Any:
        """Compound Poisson jumps, one by one."""

    @abstractmethod
    def with_decayed_drift(self, quantiles: Any, drift: float, rate: float) -> Any:
        """What `quantiles` returned, plus ``drift (1 - exp(-rate t)) / rate``."""

    @abstractmethod
    def linear(self, parts: Sequence[Any], loadings: Floats, drift: Any) -> Any: ...

    @abstractmethod
    def normal_mixture(self, clock: Any, skew: Any, root: Any, drift: Any) -> Any: ...

    @abstractmethod
    def spherical(self, radius: Any, dim: int) -> Any: ...


@dataclass(frozen=True)
class Length(Steps):
    """Steps of the one length ``t``."""

    t: float

    def __post_init__(self) -> None:
        vars(self).update(shortest=self.t, longest=self.t)

    def satisfy(self, test: Callable[[float], bool]) -> bool:
        return test(self.t)

    def normal(self, drift: float, variance: float) -> NormalSampler:
        return NormalSampler(drift * self.t, math.sqrt(variance * self.t))

    def gamma(self, c: float, rate: float) -> GammaSampler:
        return GammaSampler(c * self.t, rate)

    def inverse_gaussian(self, delta: float, gamma: float) -> InverseGaussianSampler:
        level = delta * self.t
        return InverseGaussianSampler(level / gamma, level**2)

    def stable(self, law: StableLaw) -> StableSampler:
        return law.at(self.t, 0.0)

    def tilted(self, alpha: float, c: float, lam: float) -> TiltedSampler:
        eta_t = tilted_eta(alpha, c, lam) * self.t
        pieces = cheapest_pieces(eta_t)
        scale = stable_scale(alpha, c * self.t / pieces)
        return TiltedSampler(alpha, scale, lam, pieces, eta_t / pieces)

    def quantiles(self, density: DensityAt, tol: float, anchor: float = 1.0) -> QuantileSampler:
        return QuantileSampler(quantile_grid(density(self.t), tol))

    def rejection(self, ratio: Ratio, original: StableLaw | None, tol: float) -> RejectionSampler:
        pieces = cheapest_pieces(ratio.eta * self.t)
        step = self.t / pieces
        proposed, eta_t = ratio.original(step), ratio.eta * step
        proposal: StableSampler | QuantileSampler
        if original:
            proposal = original.at(step, proposed.origin)
        else:
            grid = quantile_grid(proposed, tol / pieces / math.exp(eta_t) / 4)
            proposal = QuantileSampler(replace(grid, location=0.0))
        acceptance, error = acceptance_grid(ratio.tempered(step), proposed, eta_t, tol / pieces / 2)
        error = pieces * (error + math.exp(eta_t) * proposal.tv_error)
        require(error, tol, WAY_OUT)
        return RejectionSampler(
            proposal, acceptance, pieces * proposed.origin, pieces, eta_t, error
        )

    def radial_rejection(
        self, ratio: Ratio, original: Callable[[Steps], Any], tol: float
    ) -> RadialRejectionSampler:
        pieces = cheapest_pieces(ratio.eta * self.t)
        step, eta_t = self.t / pieces, ratio.eta * self.t / pieces
        proposal, radii = original(Length(step)), (ratio.tempered(step), ratio.original(step))
        grid, error = acceptance_grid(*radii, eta_t, tol / pieces / 8)
        require(pieces * error, tol, WAY_OUT)
        return RadialRejectionSampler(proposal, grid, pieces, eta_t, pieces * error)

    def jumps(self, jumps: JumpsRange) -> JumpsSampler:
        return JumpsSampler(jumps, self.t)

    def with_decayed_drift(self, quantiles: Any, drift: float, rate: float) -> QuantileSampler:
        location = quantiles.grid.location + drift * (-math.expm1(-rate * self.t) / rate)
        return QuantileSampler(replace(quantiles.grid, location=location))

    def linear(self, parts: Sequence[Any], loadings: Floats, drift: Any) -> LinearSampler:
        return LinearSampler(tuple(parts), loadings, drift * self.t)

    def normal_mixture(self, clock: Any, skew: Any, root: Any, drift: Any) -> NormalMixtureSampler:
        return NormalMixtureSampler(clock, skew, root, drift * self.t)

    def spherical(self, radius: Any, dim: int) -> SphericalSampler:
        return SphericalSampler(radius, dim)


def tilted_eta(alpha: float, c: float, lam: float) -> float:
    """The rate of the jumps that exponential tempering takes from a stable subordinator."""
    return math.gamma(1 - alpha) / alpha * c * lam**alpha
