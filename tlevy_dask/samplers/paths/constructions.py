"""Ways from coordinates to the increments of all the steps of a path."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import thread_batch
from tlevy_dask.kernels.paths.points import read_grid
from tlevy_dask.kernels.paths.splits import brownian_bridge, gamma_bridge
from tlevy_dask.samplers.base import Stored
from tlevy_dask.samplers.jump_maps import Uniform
from tlevy_dask.samplers.linear import fill_with_drift
from tlevy_dask.samplers.paths.points import Coordinates
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.ranges.base import RangeSampler
from tlevy_dask.samplers.ranges.quantile import QuantileRange


class Construction(Stored):
    """Takes ``takers`` blocks of coordinates, each with a column for every step."""

    @property
    def takers(self) -> int:
        return 1

    @property
    def bridging(self) -> float:
        """What a step of its bridges costs, in steps that are read from a grid."""
        return 0

    @abstractmethod
    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        """The increments, as paths by steps (by components)."""


class Quantiles(Construction, ABC):
    """Each step is the quantile of its own coordinate."""

    @abstractmethod
    def read(self, coordinates: Floats, lengths: Floats) -> Floats:
        """The quantiles of a block, which it may overwrite, with a column for each length."""

    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        return self.read(coordinates.take(len(lengths)), lengths)


@dataclass(frozen=True, eq=False)
class Grids(Quantiles):
    """A grid for each of some ``lengths``."""

    samplers: tuple[QuantileSampler, ...]
    lengths: Floats

    def read(self, coordinates: Floats, lengths: Floats) -> Floats:
        if len(self.samplers) == 1:
            return read_in(self.samplers[0], coordinates)
        for sampler, length in zip(self.samplers, self.lengths, strict=True):
            columns = np.flatnonzero(lengths == length)
            coordinates[:, columns] = read_in(sampler, coordinates.take(columns, axis=1))
        return coordinates


def read_in(sampler: QuantileSampler, coordinates: Floats) -> Floats:
    """The quantiles of a block, which take its place if it is contiguous."""
    out = np.ascontiguousarray(coordinates)
    read_grid(sampler.constants, out.reshape(-1), thread_batch())
    return out


@dataclass(frozen=True, eq=False)
class Surface(Quantiles):
    """For any lengths of a range."""

    sampler: QuantileRange

    def read(self, coordinates: Floats, lengths: Floats) -> Floats:
        return self.sampler.quantiles(coordinates, lengths)


@dataclass(frozen=True, eq=False)
class Thinned(Quantiles):
    """A compound Poisson process with drift, whose ``part`` serves lengths from ``shortest`` up.

    A shorter step has one jump at most, so its tails are in proportion to its length.
    """

    part: Quantiles
    shortest: float

    def read(self, coordinates: Floats, lengths: Floats) -> Floats:
        shares = np.minimum(lengths / self.shortest, 1)
        drift = self.part.read(np.array([[0.5]]), np.array([self.shortest]))[0, 0]
        scaled = np.clip(coordinates / shares, -0.5, 0.5)
        return self.part.read(scaled, np.maximum(lengths, self.shortest)) - drift * (1 - shares)


@dataclass(frozen=True, eq=False)
class Normals(Quantiles):
    """Standard Brownian motion, step by step."""

    standard: QuantileSampler

    def read(self, coordinates: Floats, lengths: Floats) -> Floats:
        return read_in(self.standard, coordinates) * np.sqrt(lengths)

    def on_clock(self, coordinates: Coordinates, times: Floats) -> Floats:
        """As `BrownianBridge.on_clock`."""
        return self.read(coordinates.take(times.shape[1]), times)


@dataclass(frozen=True, eq=False)
class Drawn(Construction):
    """A part that is no function of a fixed number of coordinates, and so is drawn at random."""

    sampler: RangeSampler

    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        paths = coordinates.paths
        out, proposals = np.empty((len(paths), len(lengths))), np.zeros(len(paths), np.int64)
        self.sampler.fill_block(out, proposals, coordinates.stream(), paths.start, 0, lengths)
        return out


@dataclass(frozen=True, eq=False)
class Linear(Construction):
    """``drift t + loadings @ parts``, as `LinearSampler` has it."""

    parts: tuple[Construction, ...]
    loadings: Floats
    drift: Floats

    @property
    def takers(self) -> int:
        return sum(part.takers for part in self.parts)

    @property
    def bridging(self) -> float:
        return sum(part.bridging for part in self.parts)

    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        draws = [part.build(coordinates, lengths) for part in self.parts]
        return _combined(self.loadings, draws, self.drift, lengths)


@dataclass(frozen=True, eq=False)
class Moved(Construction):
    """``part``, plus a number for each step."""

    part: Quantiles
    moves: Floats

    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        return self.part.build(coordinates, lengths) + self.moves


def _combined(weights: Floats, draws: list[Floats], drift: Floats, lengths: Floats) -> Floats:
    out = np.empty(draws[0].shape + weights.shape[:-1])
    stacked = np.stack(draws) if len(draws) > 1 else draws[0][None]
    fill_with_drift(out, weights, stacked, drift, lengths)
    return out


@dataclass(frozen=True, eq=False)
class Spherical(Construction):
    """``radius`` times the direction of ``dim`` normals."""

    radius: Construction
    standard: QuantileSampler
    dim: int

    @property
    def takers(self) -> int:
        return self.radius.takers + self.dim

    @property
    def bridging(self) -> float:
        return self.radius.bridging

    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        radii = self.radius.build(coordinates, lengths)
        normals = [read_in(self.standard, coordinates.take(len(lengths))) for _ in range(self.dim)]
        return Uniform(self.dim)(radii, normals.__getitem__)


def halvings(steps: int) -> Ints:
    """The starts, middles and ends of the cuts that halve a path into its steps, widest first."""
    cuts, starts, ends = [np.empty((3, 0), np.int64)], np.array([0]), np.array([steps])
    while (wide := ends - starts > 1).any():
        starts, ends = starts[wide], ends[wide]
        cuts.append(np.stack([starts, (starts + ends) // 2, ends]))
        starts, ends = cuts[-1][:2].T.ravel(), cuts[-1][1:].T.ravel()
    return np.hstack(cuts)


@dataclass(frozen=True, eq=False)
class Bridge(Construction, ABC):
    """The first coordinate decides the end of the path, the second its middle, and so on."""

    steps: int

    @cached_property
    def cuts(self) -> tuple[Ints, Ints]:
        starts, middles, _ = halvings(self.steps)
        return starts, middles


@dataclass(frozen=True, eq=False)
class BrownianBridge(Bridge):
    """Standard Brownian motion."""

    standard: QuantileSampler

    @property
    def bridging(self) -> float:
        return float(self.steps > 1)

    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        return self.on_clock(coordinates, np.array([lengths]))

    def on_clock(self, coordinates: Coordinates, times: Floats) -> Floats:
        """Its increments over ``times``, which has one row, or one for each path."""
        normals = read_in(self.standard, coordinates.take(self.steps))
        brownian_bridge(normals, times, *self.cuts)
        return normals


@dataclass(frozen=True, eq=False)
class GammaBridge(Bridge):
    """A gamma process, with the grid of its total, and then that of the log odds of each cut."""

    grids: tuple[QuantileSampler, ...]

    @property
    def bridging(self) -> float:
        return 2

    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        out = coordinates.take(self.steps)
        draws = out.T.copy()
        for grid, row in zip(self.grids, draws, strict=True):
            read_in(grid, row)
        gamma_bridge(draws, *self.cuts, out, thread_batch())
        return out


@dataclass(frozen=True, eq=False)
class Mixture(Construction):
    """``drift t + skew S + root @ W(S)``, as `NormalMixtureSampler` has it."""

    clock: Construction
    motion: BrownianBridge | Normals
    skew: Floats
    root: Floats
    drift: Floats

    @property
    def takers(self) -> int:
        return self.clock.takers + math.prod(self.root.shape[1:])

    @property
    def bridging(self) -> float:
        # On a clock, each path has its own shares to work out.
        return self.clock.bridging + 2 * self.motion.bridging

    def build(self, coordinates: Coordinates, lengths: Floats) -> Floats:
        # A quantile can fall a rounding error short of 0.
        times = np.maximum(self.clock.build(coordinates, lengths), 0)
        moves = [self.motion.on_clock(coordinates, times) for _ in np.atleast_2d(self.root).T]
        weights = np.append(self.skew[..., None], np.atleast_1d(self.root), axis=-1)
        return _combined(weights, [times, *moves], self.drift, lengths)


def terms_of(construction: Construction) -> tuple[list[tuple[float, Quantiles]], float]:
    """The weighted quantiles and the drift whose sum it is, on the line and with no bridge."""
    if isinstance(construction, Quantiles):
        return [(1.0, construction)], 0.0
    if not isinstance(construction, Linear):
        raise ValueError(
            "tail needs a table of the quantiles of a step, but this law has none, and is drawn "
            "jump by jump. Add a small BrownianMotion, or leave tail out."
        )
    terms, drift = [], float(construction.drift)
    for loading, part in zip(construction.loadings.tolist(), construction.parts, strict=True):
        own, own_drift = terms_of(part)
        terms += [(loading * weight, quantiles) for weight, quantiles in own]
        drift += loading * own_drift
    return terms, drift
