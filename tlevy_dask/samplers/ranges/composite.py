"""Samplers for a range of lengths that are made of others, on the streams that `samplers` uses."""

import math
from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.normal import NormalConstants
from tlevy_dask.samplers.arrays import spread_over
from tlevy_dask.samplers.isotropic import MAX_DIM
from tlevy_dask.samplers.jump_maps import Uniform
from tlevy_dask.samplers.linear import checked_loadings, fill_with_drift
from tlevy_dask.samplers.mixture import checked_root
from tlevy_dask.samplers.ranges.base import Cells, Costs, RangeSampler, fill_direct
from tlevy_dask.samplers.stream import Stream


def _on_line(name: str, sampler: RangeSampler) -> None:
    if not isinstance(sampler, RangeSampler) or sampler.shape != ():
        raise TypeError(f"{name} must be the sampler of a process on the line.")


def _fill_normals(out: Floats, stream: Stream, cells: Cells) -> None:
    for child, draws in enumerate(out, 1):
        fill_direct(NormalConstants(), (), draws, stream.child(child), cells)


@dataclass(frozen=True, eq=False)
class LinearRange(RangeSampler):
    """`LinearSampler`, with the location ``drift t``."""

    parts: tuple[RangeSampler, ...]
    loadings: Floats
    drift: Floats

    def __post_init__(self) -> None:
        parts = tuple(self.parts)
        loadings = checked_loadings(parts, RangeSampler, self.loadings)
        drift = spread_over("drift", self.drift, loadings.shape[:-1])
        self._settle(parts=parts, loadings=loadings, drift=drift)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.loadings.shape[:-1] + self._part_shape

    @property
    def _part_shape(self) -> tuple[int, ...]:
        return self.parts[0].shape if self.parts else ()

    @property
    def tv_error(self) -> float:
        return math.fsum(part.tv_error for part in self.parts)

    def costs(self, lengths: Floats) -> Costs:
        total = Costs(0, 0, 0.0)
        for methods, acceptances, proposals in (part.costs(lengths) for part in self.parts):
            methods = np.maximum(total.methods, methods)
            total = Costs(methods, total.acceptances + acceptances, total.proposals + proposals)
        return total

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        for tile, some in cells.tiles(out, len(self.parts) * math.prod(self._part_shape)):
            draws = np.empty((len(self.parts), *tile.shape[:2], *self._part_shape))
            for k, part in enumerate(self.parts):
                part.fill(draws[k], stream.child(k), some)
            fill_with_drift(tile, self.loadings, draws, self.drift, some.lengths)


@dataclass(frozen=True, eq=False)
class NormalMixtureRange(RangeSampler):
    """`NormalMixtureSampler`, with the location ``drift t``."""

    subordinator: RangeSampler
    skew: Floats
    root: Floats
    drift: Floats

    def __post_init__(self) -> None:
        _on_line("subordinator", self.subordinator)
        root = checked_root(self.root)
        self._settle(
            root=root,
            skew=spread_over("skew", self.skew, root.shape[:1]),
            drift=spread_over("drift", self.drift, root.shape[:1]),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return self.drift.shape

    @property
    def tv_error(self) -> float:
        return self.subordinator.tv_error

    @property
    def weights(self) -> Floats:
        """A row for each component: the weight of S, then those of ``sqrt(S) * N``."""
        return np.column_stack([np.atleast_1d(self.skew), np.atleast_2d(self.root)])

    def costs(self, lengths: Floats) -> Costs:
        return self.subordinator.costs(lengths)

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        weights = self.weights
        for tile, some in cells.tiles(out, weights.shape[1]):
            draws = np.empty((weights.shape[1], *tile.shape[:2]))
            self.subordinator.fill(draws[0], stream.child(0), some)
            _fill_normals(draws[1:], stream, some)
            # A quantile can fall a rounding error short of 0.
            np.maximum(draws[0], 0, out=draws[0])
            draws[1:] *= np.sqrt(draws[0])
            fill_with_drift(tile, weights, draws, self.drift, some.lengths)


@dataclass(frozen=True, eq=False)
class SphericalRange(RangeSampler):
    """`SphericalSampler`, for a radius of any length of step."""

    radius: RangeSampler
    dim: int

    def __post_init__(self) -> None:
        _on_line("radius", self.radius)
        dim = _checks.count("dim", self.dim)
        _checks.within("dim", dim, 1, MAX_DIM, "[]")
        self._settle(dim=dim)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.dim,)

    @property
    def tv_error(self) -> float:
        return self.radius.tv_error

    def costs(self, lengths: Floats) -> Costs:
        return self.radius.costs(lengths)

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        draws = np.empty((self.dim + 1, *out.shape[:2]))
        self.radius.fill(draws[0], stream.child(0), cells)
        _fill_normals(draws[1:], stream, cells)
        out[...] = Uniform(self.dim)(draws[0], draws[1:].__getitem__)


@dataclass(frozen=True, eq=False)
class SplitRange(RangeSampler):
    """One sampler for the lengths up to ``cut``, and another for those above."""

    cut: float
    short: RangeSampler
    long: RangeSampler

    def __post_init__(self) -> None:
        both = isinstance(self.short, RangeSampler) and isinstance(self.long, RangeSampler)
        if not both or self.short.shape != self.long.shape:
            raise TypeError("short and long must be samplers of one shape.")
        self._settle(cut=_checks.positive("cut", self.cut))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.short.shape

    @property
    def tv_error(self) -> float:
        return max(self.short.tv_error, self.long.tv_error)

    def costs(self, lengths: Floats) -> Costs:
        short = self.short.costs(np.minimum(lengths, self.cut))
        long = self.long.costs(np.maximum(lengths, self.cut))
        return Costs(
            *(np.where(lengths > self.cut, b, a) for a, b in zip(short, long, strict=True))
        )

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        long = cells.lengths > self.cut
        for sampler, columns in (
            (self.short, np.flatnonzero(~long)),
            (self.long, np.flatnonzero(long)),
        ):
            if len(columns) == len(long):
                sampler.fill(out, stream, cells)
            elif len(columns):
                part = np.empty((len(out), len(columns), *self.shape))
                sampler.fill(part, stream, cells.select(columns))
                out[:, columns] = part
