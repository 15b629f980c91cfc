"""All the steps of a path at once, as a function of a point of the unit cube.

These are one more kind of `Steps`, so a definition that says how to draw a step by inversion has
also said how to construct its paths.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density, Normal
from tlevy_dask.densities.fourier.closed import ExponentialJumps, NormalMixture
from tlevy_dask.densities.fourier.combine import Scaled
from tlevy_dask.densities.fourier.terms import CumulantFunction, Gaussian, Term
from tlevy_dask.densities.log_odds import LogOdds
from tlevy_dask.densities.quantiles import quantile_grid
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.kernels.decay import loss_over
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.extremes import is_monotone, resolve_bias, stick_floors
from tlevy_dask.processes.process import CACHED, Definition, Process
from tlevy_dask.processes.sampling import NAMED_TOL, resolve_tol, sampler_of
from tlevy_dask.processes.span import Span
from tlevy_dask.processes.steps import DensityAt
from tlevy_dask.processes.triplet import Triplet, triplet_of
from tlevy_dask.samplers.extremes import mean_sticks
from tlevy_dask.samplers.paths import constructions as made
from tlevy_dask.samplers.paths.constructions import Construction
from tlevy_dask.samplers.paths.overshoots import BridgePeaks, Sticks
from tlevy_dask.samplers.quantile import QuantileSampler

_OWN_GRIDS = 48  # lengths that take less time in grids of their own than in one surface
_MOST_OWN_GRIDS = 1_000  # where a surface cannot reach the tolerance
_MOST_BRIDGED = 64  # steps; on an uneven mesh, each cut of a gamma bridge has a grid of its own
_DIGITS = 13  # to which two shapes of a bridge agree if they share a grid


def build_construction(
    process: Process, lengths: Floats, tol: float | None, bridges: bool
) -> Construction:
    """The checked construction of steps of these lengths. Without ``bridges``, each is its own."""
    steps = Path(float(lengths.min()), float(lengths.max()), False, lengths.tobytes(), bridges)
    return sampler_of(process, steps, "inversion", resolve_tol(process, tol))


def build_sticks(
    process: Process, lengths: Floats, tol: float | None, bridges: bool
) -> tuple[Construction, Sticks | BridgePeaks | None]:
    """A construction, and the way to the overshoots of its steps, if they have any.

    With `Sticks`, the construction is that of their faces.
    """
    triplet, longest = triplet_of(process), float(lengths.max())
    if (monotone := is_monotone(process)) or not triplet.signs:
        peaks = None if monotone else BridgePeaks(triplet.variance, _gamma(1.0, NAMED_TOL))
        return build_construction(process, lengths, tol, bridges), peaks
    first, floors, _ = stick_floors(triplet, float(lengths.min()), longest, resolve_bias(tol))
    count, steps = mean_sticks(first, floors), Path(float(floors.min()), longest, True)
    faces = sampler_of(process, steps, "inversion", resolve_tol(process, tol) / count)
    return faces, Sticks.of(floors[np.frexp(lengths)[1] - first], count)


@dataclass(frozen=True)
class Path(Span):
    """The steps whose lengths are ``packed``, or if they are ``free``, any of the range."""

    packed: bytes = b""
    bridges: bool = False

    @property
    def lengths(self) -> Floats:
        return np.frombuffer(self.packed)

    @property
    def ranged(self) -> bool:
        """Whether one surface serves all the lengths."""
        return self.free or len(np.unique(self.lengths)) > _OWN_GRIDS

    @property
    def faint(self) -> float:  # type: ignore[override]
        return Span.faint if self.ranged else 0.0

    def satisfy(self, test: Callable[[float], bool]) -> bool:
        return test(self.shortest) and test(self.longest)

    def own_way(self, definition: Definition, tol: float) -> Construction | None:
        if not isinstance(definition, Triplet):
            return None
        if not definition.signs:
            return self.normal(definition.drift, definition.variance)
        if self.free:
            return self._faces(definition, tol)
        if self.bridges and 1 < len(self.lengths) <= _MOST_BRIDGED:
            with contextlib.suppress(AccuracyError):
                return self._bridged(definition.cgf(1.0), tol)
        return None

    def _faces(self, triplet: Triplet, tol: float) -> Construction:
        """Brownian motion and jumps apart: between the two, a short step has a deep trough."""
        # Under this length, the chance of two jumps is within the tolerance.
        single = min(math.sqrt(tol) / 2 / sum(r for r, _ in triplet._sources()), self.longest / 2)
        tabled = replace(self, shortest=max(self.shortest, single))
        jumps = tabled.quantiles(partial(triplet._of_jumps, self.faint), tol)
        if single > self.shortest:
            jumps = made.Thinned(jumps, single)
        if not triplet.variance:
            return jumps
        return self.linear([self.normal(0.0, triplet.variance), jumps], np.ones(2), 0.0)

    def _bridged(self, cgf: CumulantFunction, tol: float) -> Construction | None:
        """A sum of gamma processes and Brownian motions has bridges in closed form."""
        terms = [part for term in cgf.terms for part in _simplest(term)]
        if any(c is None for _, c in terms):
            return None
        parts = [self._gamma(c, tol / len(terms)) if c else self._motion() for _, c in terms]
        drift = cgf.location + sum(term.mean for term in cgf.terms if type(term) is Gaussian)
        return self.linear(parts, np.array([weight for weight, _ in terms]), drift)

    def _gamma(self, c: float, tol: float) -> Construction:
        """The process whose value at t is gamma, of shape ``c t`` and rate 1."""
        shapes, share = c * self.lengths, tol / 2
        halves = [
            tuple(float(f"{math.fsum(part):.{_DIGITS}g}") for part in (shapes[a:b], shapes[b:z]))
            for a, b, z in made.halvings(len(shapes)).T
        ]
        cuts = (_grid(LogOdds(a, b), share) for a, b in halves)
        return made.GammaBridge(len(shapes), (_gamma(math.fsum(shapes), share), *cuts))

    def _motion(self) -> Any:
        if self.bridges:
            return made.BrownianBridge(len(self.lengths), _normal())
        return made.Normals(_normal())

    def normal(self, drift: float, variance: float) -> Any:
        return self.linear([self._motion()], np.sqrt([variance]), drift)

    def quantiles(self, density: DensityAt, tol: float, anchor: float = 1.0) -> Any:
        lengths = np.unique(self.lengths)
        if self.ranged:
            try:
                return made.Surface(super().quantiles(density, tol, anchor))
            except AccuracyError:
                if self.free or len(lengths) > _MOST_OWN_GRIDS:
                    raise
        grids = (quantile_grid(density(t), tol) for t in lengths.tolist())
        return made.Grids(tuple(map(QuantileSampler, grids)), lengths)

    def with_decayed_drift(self, quantiles: Any, drift: float, rate: float) -> Any:
        return made.Moved(quantiles, drift * (loss_over(rate * self.lengths) / rate))

    def linear(self, parts: Sequence[Any], loadings: Floats, drift: Any) -> Any:
        own = tuple(map(_constructed, parts))
        return made.Linear(own, np.array(loadings, float), np.array(drift, float))

    def normal_mixture(self, clock: Any, skew: Any, root: Any, drift: Any) -> Any:
        return made.Mixture(
            _constructed(clock), self._motion(), *map(np.array, (skew, root, drift))
        )

    def spherical(self, radius: Any, dim: int) -> Any:
        return made.Spherical(_constructed(radius), _normal(), dim)


def _constructed(part: Any) -> Construction:
    """A part that has no table of quantiles is drawn with pseudo-random numbers."""
    return part if isinstance(part, Construction) else made.Drawn(part)


def _simplest(term: Term) -> Iterator[tuple[float, float | None]]:
    """Weights, each of a gamma process of that c, of Brownian motion for 0, or of neither."""
    if isinstance(term, Scaled):
        yield from ((term.factor * weight, c) for weight, c in _simplest(term.term))
    elif isinstance(term, ExponentialJumps | NormalMixture) and not term.alpha:
        # Variance gamma is the difference of two gamma processes, whose rates end its strip.
        yield from ((1 / rate, term.c) for rate in term.strip if math.isfinite(rate))
    else:
        yield (math.sqrt(term.variance), 0.0) if type(term) is Gaussian else (1.0, None)


@lru_cache(maxsize=CACHED)
def _grid(density: Density, tol: float) -> QuantileSampler:
    return QuantileSampler(quantile_grid(density, tol))


@lru_cache(maxsize=CACHED)
def _gamma(shape: float, tol: float) -> QuantileSampler:
    return _grid(tabulate(CumulantFunction((ExponentialJumps(0.0, shape, 1.0),))), tol)


@lru_cache(maxsize=1)
def _normal() -> QuantileSampler:
    return _grid(Normal(0.0, 1.0), NAMED_TOL / 1000)
