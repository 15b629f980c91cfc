"""Where an estimate's paths come from: those of `simulate`, or those of chosen points."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask._version import __version__
from tlevy_dask.kernels.paths.tilts import Pieces
from tlevy_dask.kernels.ranges.sticks import add_faces
from tlevy_dask.processes import (
    METHODS,
    Process,
    build_construction,
    build_sticks,
    check_levy,
    reversion_of,
    shape_of,
)
from tlevy_dask.samplers.paths.constructions import Construction, terms_of
from tlevy_dask.samplers.paths.overshoots import BridgePeaks, Sticks
from tlevy_dask.samplers.paths.points import SCRAMBLINGS, Coordinates, Points
from tlevy_dask.samplers.paths.tilts import Tilts
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.simulation import sums
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.mesh import make_mesh
from tlevy_dask.simulation.plan import Plan, check_version, make_plan

SAMPLINGS = ("random", "sobol")
SIDES = {"upper": 1, "lower": -1}

_TRIAL_PATHS = 7  # the first block, which shows a faulty payoff at once
_SMALLEST_BLOCK = 2**15  # numbers; a smaller block is mostly the cost of its calls
_LARGEST_BLOCK = 2**21  # numbers: 17 MB, which leaves a payoff room for its temporaries
_LARGEST_BUILT = 2**19  # the same where a block takes several passes, and so should stay in cache
_BLOCK_SHARE = 8  # a block adds up to this fraction of the paths before it, so small runs spread
_CHOICES = 2  # coordinates of a tilted path that pick its proposal, and a piece
_FEWEST_STEPS = 16  # of a tilted path with extremes, since a tilt can only end with a step
# Of the stream. Samplers name their children by one label, and extremes by two, the first 1.
_POINTS, _PILOT = (2, 0), (2, 1)


class Paths(NamedTuple):
    """What a payoff is called with, and the weight of each path unless all are 1."""

    arguments: tuple[np.ndarray, ...]
    weights: Floats | None = None
    densities: Floats | None = None  # for a pilot: those of each proposal


class Source(ABC):
    """Path i is a function of i. The blocks are fixed too, and so is the rounding of their sums."""

    layout: Layout
    groups = 0  # into how many independent ones the paths fall in turn, if they are dependent

    @abstractmethod
    def draw(self, paths: range) -> Paths: ...

    @property
    @abstractmethod
    def largest_block(self) -> int: ...

    @abstractmethod
    def _end_of_block(self, start: int) -> int: ...

    @property
    def width(self) -> int:
        return self.layout.mesh.size * math.prod(self.layout.shape)

    def end_of_block(self, start: int, most: int) -> int:
        """Where the block that begins at path ``start`` ends, in a run of ``most`` paths."""
        if start:
            return min(self._end_of_block(start), most)
        # In a block with as many paths as times, a payoff that reduces the wrong axis would pass.
        axes = self.layout.mesh.size, *self.layout.shape
        size = next(n for n in range(min(_TRIAL_PATHS, most), 0, -1) if n not in axes or n == 1)
        return min(size, self.largest_block)

    def _size_of_block(self, start: int) -> int:
        size = max(start // _BLOCK_SHARE, _SMALLEST_BLOCK // self.width, 1)
        return min(size, self.largest_block)


class Simulated(Source):
    """The paths of `simulate`."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.layout = plan, plan.layout

    def draw(self, paths: range) -> Paths:
        return Paths(self.plan.whole(paths))

    @property
    def largest_block(self) -> int:
        return max(_LARGEST_BLOCK // self.width, 1)

    def _end_of_block(self, start: int) -> int:
        return start + self._size_of_block(start)


@dataclass(frozen=True, eq=False)
class Constructed(Source):
    """Paths that are functions of points. With ``tilts``, the points are moved and weighed.

    They are made on the mesh of ``fine``, where the columns of ``layout`` begin at ``firsts``.
    """

    layout: Layout
    fine: Layout
    firsts: Ints | None
    construction: Construction
    peaks: Sticks | BridgePeaks | None
    tilts: Tilts | None
    origin: Construction | None  # of the value at time 0, if each path has its own
    points: Points
    groups: int = 0
    is_pilot: bool = False
    client_version: str = __version__

    @property
    def takers(self) -> int:
        return self.construction.takers + (self.peaks is not None)

    @property
    def first(self) -> int:
        """The dimension at which the steps begin. Those before it decide more."""
        return _CHOICES if self.tilts else self.origin.takers if self.origin else 0

    @property
    def dimensions(self) -> int:
        """How many coordinates a path takes."""
        pieces = self.peaks.most if isinstance(self.peaks, Sticks) else 1
        return self.first + self.takers * pieces * self.fine.mesh.size

    @property
    def largest_block(self) -> int:
        # All the scramblings of a point are made together.
        fitting = min(SCRAMBLINGS, _BLOCK_SHARE * _LARGEST_BLOCK // self.dimensions)
        return power_of_two(max(_LARGEST_BUILT // max(self.dimensions, self.width), fitting, 1))

    def _end_of_block(self, start: int) -> int:
        # Sobol points are most even in whole runs of a power of two.
        size = power_of_two(self._size_of_block(start))
        return (start // size + 1) * size

    def pilot(self) -> "Constructed":
        """The same with points of its own, which are random if they are to weigh the tilts."""
        groups = 0 if self.tilts else self.groups
        points = Points.of(self.points.stream.child(*_PILOT), self.dimensions if groups else 0)
        return replace(self, points=points, groups=groups, is_pilot=True)

    def draw(self, paths: range) -> Paths:
        check_version(self.client_version)
        lengths = _lengths(self.fine)
        coordinates = Coordinates(self.points, paths, self.first, self.takers)
        overshoots, weighed = None, ()
        if isinstance(self.peaks, Sticks):
            sticks, places, owners = self.peaks.broken(coordinates, lengths)
            faces, weighed = self._pieces(coordinates, sticks, (places, owners))
            increments, overshoots = np.empty((2, len(paths), len(lengths)))
            add_faces(faces[0], owners, increments.reshape(-1), overshoots.reshape(-1))
        elif self.tilts:
            increments, weighed = self._pieces(coordinates, lengths, None)
        else:
            increments = self.construction.build(coordinates, lengths)
        if isinstance(self.peaks, BridgePeaks):
            overshoots = self.peaks.overshoots(coordinates, increments, lengths)
        return Paths(self._arguments(paths, increments, overshoots), *weighed)

    def _pieces(
        self, coordinates: Coordinates, lengths: Floats, sticks: tuple[Ints, Ints] | None
    ) -> tuple[Floats, Any]:
        """The increments of steps, or those of all sticks in one row, and the paths' weights."""
        (terms, drift), paths = terms_of(self.construction), coordinates.paths
        steps, rows = self.fine.mesh.size - self.fine.mesh.zeros, np.arange(len(paths) + 1)
        if isinstance(self.peaks, Sticks) and sticks:
            places, owners = sticks
            blocks = [coordinates.take(self.peaks.most * steps).take(places) for _ in terms]
            firsts, own = np.searchsorted(owners, steps * rows), owners % steps
        else:
            blocks = [coordinates.take(steps).ravel() for _ in terms]
            firsts, own = steps * rows, np.arange(steps)
        drawn, weighed = np.stack(blocks) if len(blocks) > 1 else blocks[0][None], ()
        if self.tilts:
            shares = lengths / (_lengths(self.fine).sum() * len(terms))
            pieces = Pieces(firsts, own, self.tilts.marks_of(lengths), shares)
            choices = self.points.block(paths, np.arange(_CHOICES))
            weighed = self.tilts.move(drawn, pieces, choices, self.is_pilot)  # type: ignore[assignment]
        total = drift * lengths
        for (weight, quantiles), some in zip(terms, drawn, strict=True):
            part = quantiles.read(some.reshape(-1, len(lengths)), lengths)
            part *= weight
            total = np.add(part, total, out=part)
        return total, weighed

    def _arguments(
        self, paths: range, increments: Floats, overshoots: Floats | None
    ) -> tuple[np.ndarray, ...]:
        fine = self.fine
        if fine.mesh.zeros:
            increments = np.insert(increments, 0, 0.0, axis=1)
            overshoots = None if overshoots is None else np.insert(overshoots, 0, 0.0, axis=1)
        origins = np.full(len(paths), fine.start) if fine.start else None
        if self.origin:
            own = Coordinates(self.points, paths, 0, self.first)
            origins = self.origin.build(own, np.ones(1))[:, 0]
        decays = fine.decays(range(fine.mesh.size))
        block = sums.Block(increments, np.empty(0, np.int64), overshoots, decays, origins)
        extremes: Any = (sums.variable(block, fine.extreme, fine.dtype),) if fine.extreme else ()
        values = sums.variable(block, "value", fine.dtype, consume=True)
        if self.firsts is None:
            return values, *extremes
        outer = np.maximum if fine.extreme == "high" else np.minimum
        lasts = np.append(self.firsts[1:], fine.mesh.size) - 1
        return values.take(lasts, axis=1), outer.reduceat(extremes[0], self.firsts, axis=1)


def power_of_two(size: int) -> int:
    """The largest that is at most ``size``."""
    return 1 << (size.bit_length() - 1)


def _lengths(layout: Layout) -> Floats:
    return layout.mesh.lengths_of(range(layout.mesh.size - layout.mesh.zeros))


def _refined(layout: Layout) -> tuple[Layout, Ints | None]:
    """The layout with its long steps cut into equal parts, and the first part of each column."""
    lengths, mesh = _lengths(layout), layout.mesh
    parts = np.maximum(np.round(_FEWEST_STEPS * lengths / lengths.sum()), 1).astype(int)
    if parts.max() == 1:
        return layout, None
    times = np.append([0.0] * mesh.zeros, np.cumsum(np.repeat(lengths / parts, parts)))
    parts = np.append(np.ones(mesh.zeros, int), parts)
    return replace(layout, mesh=make_mesh(times=times)), np.cumsum(parts) - parts


def make_source(
    process: Process,
    layout: Layout,
    *,
    seed: int,
    method: str,
    tol: float | None,
    sampling: Any,
    tail: Any,
    bridges: bool,
) -> Source:
    """Check the arguments, and build and check the grids."""
    sobol = _checks.one_of("sampling", sampling, SAMPLINGS) == "sobol"
    if tail is None and not sobol:
        return Simulated(make_plan(process, layout, seed=seed, method=method, tol=tol))
    _check(process, method, sampling, tail)
    fine, firsts = _refined(layout) if tail and layout.extreme else (layout, None)
    lengths, peaks, tilts, origin = _lengths(fine), None, None, None
    if (reversion := reversion_of(process)) and isinstance(reversion.start, Process):
        origin = build_construction(reversion.start, np.ones(1), tol, bridges=False)
    if layout.extreme:
        construction, peaks = build_sticks(process, lengths, tol, bridges and not tail)
    else:
        construction = build_construction(process, lengths, tol, bridges and not tail)
    if tail:
        shortest = (peaks.floors if isinstance(peaks, Sticks) else lengths).min()
        tilts = Tilts.of(terms_of(construction)[0], SIDES[tail], lengths, float(shortest))
    stream = Stream.from_seed(seed).child(*_POINTS)
    source = Constructed(
        layout, fine, firsts, construction, peaks, tilts, origin, Points.of(stream, 0)
    )
    if sobol:
        return replace(source, points=Points.of(stream, source.dimensions), groups=SCRAMBLINGS)
    return source


def _check(process: Process, method: str, sampling: str, tail: Any) -> None:
    if tail is not None:
        _checks.one_of("tail", tail, tuple(SIDES))
        check_levy(process, f"{tail=}", 'Leave it out, or try sampling="sobol".')
        if shape := shape_of(process):
            raise ValueError(
                f"{tail=} needs a process on the line, but this one is in R^{shape[0]}. Use "
                "process.project(u) for one component or one portfolio."
            )
    if _checks.one_of("method", method, METHODS) == "rejection":
        asked = f"{tail=}" if tail else f"{sampling=}"
        raise ValueError(
            f"{asked} needs each step to be the quantile of one number, but {method=} takes a "
            "random count of them. Leave method out."
        )
