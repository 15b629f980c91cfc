"""Linear combinations of independent increments."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, thread_batch
from tlevy_dask.kernels.combine import combine
from tlevy_dask.samplers.arrays import frozen, spread_over
from tlevy_dask.samplers.base import Sampler, Stored
from tlevy_dask.samplers.blocks import checked_block, tiles
from tlevy_dask.samplers.stream import Stream

_TILE_CELLS = 64 * LANES  # enough that a call's fixed cost is a small part of it
_TILE_VALUES = 2**21  # 16 MB of scratch at most, however many parts there are


@dataclass(frozen=True, eq=False)
class LinearSampler(Sampler):
    """``location + loadings @ parts``, with part k drawn on the stream's child k.

    Loadings of shape ``(k,)`` give a number, and of shape ``(d, k)`` a vector. Parts that are
    vectors themselves take the former, and a number for the location.
    """

    parts: tuple[Sampler, ...]
    loadings: Floats
    location: Floats | float

    def __post_init__(self) -> None:
        parts = tuple(self.parts)
        loadings = checked_loadings(parts, Sampler, self.loadings)
        location = spread_over("location", self.location, loadings.shape[:-1])
        self._settle(parts=parts, loadings=loadings, location=location)

    @property
    def method(self) -> str:
        methods = {part.method for part in self.parts}
        return next((name for name in ("rejection", "inversion") if name in methods), "direct")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.loadings.shape[:-1] + self._part_shape

    @property
    def _part_shape(self) -> tuple[int, ...]:
        return self.parts[0].shape if self.parts else ()

    @property
    def tv_error(self) -> float:
        return math.fsum(part.tv_error for part in self.parts)

    @property
    def acceptances(self) -> int:
        return sum(part.acceptances for part in self.parts)

    @property
    def expected_proposals(self) -> float:
        return math.fsum(part.expected_proposals for part in self.parts)

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        checked_block(self.shape, out, proposals, stream, first_path, steps)
        cells = tile_cells(len(self.parts) * math.prod(self._part_shape))
        scratch = np.empty(0)  # kept from tile to tile, since fresh pages are slow to touch
        for tile, counts, path, columns in tiles(out, proposals, first_path, steps, cells):
            shape = (len(self.parts), *tile.shape[:2], *self._part_shape)
            if scratch.size < math.prod(shape):
                scratch = np.empty(math.prod(shape))
            draws = scratch[: math.prod(shape)].reshape(shape)
            for k, part in enumerate(self.parts):
                part.fill(draws[k], counts, stream.child(k), path, columns)
            fill_combination(tile, self.location, self.loadings, draws)


def checked_loadings(parts: tuple[Any, ...], kind: type[Stored], given: Any) -> Floats:
    """The loadings of ``parts``, which must be samplers of this kind."""
    loadings = frozen("loadings", given)
    shapes = {part.shape if isinstance(part, kind) else None for part in parts}
    if None in shapes or len(shapes) > 1 or (any(shapes) and loadings.ndim != 1):
        raise TypeError("parts must be samplers of one-dimensional laws, or of one shape.")
    if loadings.ndim not in (1, 2) or loadings.shape[-1] != len(parts):
        raise ValueError(
            f"loadings must have shape ({len(parts)},) or (d, {len(parts)}), one column for "
            f"each part, but it has shape {loadings.shape}."
        )
    return loadings


def tile_cells(parts: int) -> int:
    """How many increments to combine at a time."""
    return max(min(_TILE_CELLS, _TILE_VALUES // max(parts, 1)), LANES)


def fill_combination(out: Floats, location: Floats | float, weights: Floats, draws: Floats) -> None:
    """Write ``location + weights @ draws`` into a block; ``draws`` has one block for each part."""
    dim = np.size(location)
    cells = out.size // dim
    combine(
        out.reshape(cells, dim),
        np.array(location).reshape(dim),
        np.array(weights).reshape(dim, len(draws)),
        draws.reshape(len(draws), cells),
        thread_batch()["spare"],
    )


def fill_with_drift(
    out: Floats, weights: Floats, draws: Floats, drift: Floats, lengths: Floats
) -> None:
    """Write ``drift t + weights @ draws`` into ``out``, whose columns have these ``lengths``."""
    total = out if out.flags.c_contiguous else np.empty(out.shape)
    fill_combination(total, np.zeros(weights.shape[:-1]), weights, draws)
    if total is not out or drift.any():
        moves = np.multiply.outer(lengths, drift)
        np.add(total, moves.reshape(moves.shape + (1,) * (out.ndim - 1 - moves.ndim)), out=out)
