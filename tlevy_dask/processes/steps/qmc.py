"""Constructions of all the steps of a path from one point of the unit cube.

Quasi-Monte Carlo and importance sampling need a path to be a function of a fixed number of
coordinates. `QmcSteps` makes such a function, a `QmcSampler`, from the same calls that make a
sampler. So a process that can be drawn by inversion can also be constructed. A part that has no
table of quantiles is drawn with pseudo-random numbers, which keeps an estimate unbiased.

The candidates in ``choice/`` call this class. `Steps` says what each method draws.

A grid is the table of quantiles for one step length. A surface interpolates between such grids over
a range of lengths, on panels of which one ends at the length ``anchor``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NoReturn

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density, NormalDensity
from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.densities.grids.quantiles import quantile_grid
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.kernels.portable import one_minus_decay_factor
from tlevy_dask.processes.choice.candidate import Candidate, OnFailure, first_accurate
from tlevy_dask.processes.process import CACHE_SIZE
from tlevy_dask.processes.steps.base import Coefficient, DensityAt, StableLaw, Steps
from tlevy_dask.processes.steps.step_range import StepRange
from tlevy_dask.processes.tolerances import NAMED_TOL
from tlevy_dask.samplers.jumps import JumpsRange
from tlevy_dask.samplers.qmc.bridges import QmcBrownianBridge
from tlevy_dask.samplers.qmc.composites import QmcLinear, QmcNormalMixture, QmcSpherical
from tlevy_dask.samplers.qmc.inversion import (
    QmcBrownianSteps,
    QmcGridInversion,
    QmcInversion,
    QmcShifted,
    QmcSurfaceInversion,
)
from tlevy_dask.samplers.qmc.sampler import QmcRandomPart, QmcSampler
from tlevy_dask.samplers.quantile import QuantileSampler

_SURFACE_ABOVE = 48  # distinct lengths; up to here, a grid for each takes less time than a surface
_MAX_GRIDS = 1_000  # the most lengths that get a grid each when a surface misses the tolerance
_NORMAL_TOL = NAMED_TOL / 1000  # so small that no error budget needs to count the normal's grid


@dataclass(frozen=True)
class QmcSteps(Steps[QmcSampler]):
    """The steps of one path, or if ``law_only`` is true, steps of any length in the range.

    ``packed_lengths`` holds the bytes of the array of lengths, since an array has no hash. With
    ``bridges``, Brownian and gamma parts are built as bridges: the first coordinate decides the end
    of the path, the second its middle, and so on.
    """

    shortest: float
    longest: float
    law_only: bool = False
    packed_lengths: bytes = b""
    bridges: bool = False

    @classmethod
    def of_lengths(cls, lengths: Floats, bridges: bool) -> "QmcSteps":
        """Return the steps of a path that has these lengths, in this order."""
        shortest, longest = float(lengths.min()), float(lengths.max())
        return cls(shortest, longest, packed_lengths=lengths.tobytes(), bridges=bridges)

    @property
    def lengths(self) -> Floats:
        return np.frombuffer(self.packed_lengths)

    @cached_property
    def _distinct_lengths(self) -> Floats:
        return np.unique(self.lengths)

    @property
    def _prefers_surface(self) -> bool:
        """Whether to interpolate between lengths, in place of making a grid for each one."""
        return self.law_only or len(self._distinct_lengths) > _SURFACE_ABOVE

    @property
    def _range(self) -> StepRange:
        """The same span of lengths as a range, which makes surfaces and pseudo-random samplers."""
        return StepRange(self.shortest, self.longest, self.law_only)

    @property
    def table_abs_tol(self) -> float:
        return self._range.table_abs_tol if self._prefers_surface else 0.0

    def brownian_motion(self) -> QmcBrownianBridge | QmcBrownianSteps:
        """Standard Brownian motion, as a bridge or step by step."""
        if self.bridges:
            return QmcBrownianBridge(len(self.lengths), _normal_quantiles())
        return QmcBrownianSteps(_normal_quantiles())

    def normal(self, drift: float, variance: float) -> QmcSampler:
        return self.linear([self.brownian_motion()], np.sqrt([variance]), drift)

    def inversion(self, density: DensityAt, tol: float, anchor: float = 1.0) -> QmcInversion:
        return first_accurate(self._quantile_tables(density, tol, anchor))

    def _quantile_tables(
        self, density: DensityAt, tol: float, anchor: float
    ) -> Iterator[Candidate[QmcInversion]]:
        """Yield the ways to tabulate the quantiles: one surface, or one grid for each length.

        The first way that reaches ``tol`` is used. A surface is offered only if it is preferred,
        and the grids are then the fallback. They need a list of at most `_MAX_GRIDS` distinct
        lengths, which ``law_only`` steps lack.
        """
        lengths = self._distinct_lengths

        def surface() -> QmcInversion:
            return QmcSurfaceInversion(self._range.inversion(density, tol, anchor))

        def grids() -> QmcInversion:
            samplers = (QuantileSampler(quantile_grid(density(t), tol)) for t in lengths.tolist())
            return QmcGridInversion(tuple(samplers), lengths)

        if self._prefers_surface:
            yield Candidate("surface of quantiles", surface, OnFailure.TRY_NEXT)
        if not self.law_only and len(lengths) <= _MAX_GRIDS:
            yield Candidate("grid for each length", grids)

    def inversion_with_decayed_drift(
        self, density: DensityAt, tol: float, drift: float, rate: float
    ) -> QmcSampler:
        return QmcShifted(
            self.inversion(density, tol),
            drift * (one_minus_decay_factor(rate * self.lengths) / rate),
        )

    def gamma(self, c: float, rate: float) -> QmcSampler:
        return QmcRandomPart(self._range.gamma(c, rate))

    def inverse_gaussian(self, delta: float, gamma: float) -> QmcSampler:
        return QmcRandomPart(self._range.inverse_gaussian(delta, gamma))

    def stable(self, law: StableLaw) -> QmcSampler:
        return QmcRandomPart(self._range.stable(law))

    def jumps(self, jumps: JumpsRange) -> QmcSampler:
        return QmcRandomPart(jumps)

    def _refuse_rejection(self, *arguments: object, **keywords: object) -> NoReturn:
        """Stand in for each method of `Steps` that draws by rejection, and raise ValueError."""
        raise ValueError(
            "A path cannot be constructed by rejection, which takes a random count of numbers. "
            'Use method="inversion".'
        )

    tilted = rejection = radial_rejection = _refuse_rejection

    def linear(
        self, parts: Sequence[QmcSampler], loadings: Floats, drift: Coefficient
    ) -> QmcSampler:
        return QmcLinear(tuple(parts), np.array(loadings, float), np.array(drift, float))

    def normal_mixture(
        self, clock: QmcSampler, skew: Coefficient, root: Coefficient, drift: Coefficient
    ) -> QmcSampler:
        motion = self.brownian_motion()
        return QmcNormalMixture(clock, motion, np.array(skew), np.array(root), np.array(drift))

    def spherical(self, radius: QmcSampler, dim: int) -> QmcSampler:
        return QmcSpherical(radius, _normal_quantiles(), dim)


@lru_cache(maxsize=CACHE_SIZE)
def cached_quantiles(density: Density, tol: float) -> QuantileSampler:
    """Return the grid of quantiles of a density. Equal densities share one."""
    return QuantileSampler(quantile_grid(density, tol))


@lru_cache(maxsize=CACHE_SIZE)
def gamma_quantiles(shape: float, tol: float) -> QuantileSampler:
    """Return the grid of quantiles of the gamma law with this shape and the rate 1."""
    gamma = ExponentialJumps(alpha=0.0, c=shape, rate=1.0)
    return cached_quantiles(tabulate(CumulantFunction((gamma,))), tol)


@lru_cache(maxsize=1)
def _normal_quantiles() -> QuantileSampler:
    """Return the grid of quantiles of the standard normal law, which all paths share."""
    return cached_quantiles(NormalDensity(0.0, 1.0), _NORMAL_TOL)
