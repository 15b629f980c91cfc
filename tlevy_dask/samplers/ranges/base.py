"""The interface of a sampler that takes the length of each step as a number."""

import math
import threading
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, aligned, thread_batch
from tlevy_dask.kernels.ranges import loops
from tlevy_dask.samplers.base import Stored
from tlevy_dask.samplers.blocks import checked_block, patience, stalled
from tlevy_dask.samplers.stream import Stream

METHODS = ("direct", "inversion", "rejection")  # a step is named for the last that it uses
_TILE_COLUMNS = 16 * LANES  # so that what is worked out for each column stays in cache
_TILE_VALUES = 2**19
_SCRATCH = 2**21  # 16 MB at most, however many parts an increment has
_FEW_COLUMNS = 32  # fewer would leave the lanes idle
_OWN_ROWS = 15  # a ratio has four, its proposals up to eight, and either may use the last three
_STAGGER = 72  # as in a batch
_THREAD = threading.local()


class Cells(NamedTuple):
    """Row i of column j is step ``steps[j]`` of path ``paths[j] + i``, and lasts ``lengths[j]``.

    ``proposals[k]`` counts those of path ``first_path + k``.
    """

    paths: Ints
    steps: Ints
    lengths: Floats
    proposals: Ints
    first_path: int

    def select(self, columns: Ints) -> "Cells":
        """Some of the columns."""
        some = self.paths.take(columns), self.steps.take(columns), self.lengths.take(columns)
        return Cells(*some, self.proposals, self.first_path)

    def tiles(self, out: Floats, width: int) -> Iterator[tuple[Floats, "Cells"]]:
        """Parts of ``out`` for which ``width`` numbers a cell are little scratch."""
        across = max(min(len(self.steps), _SCRATCH // max(width, 1)), 1)
        down = max(_SCRATCH // max(width, 1) // across, 1)
        for top in range(0, len(out), down):
            for some in (slice(left, left + across) for left in range(0, len(self.steps), across)):
                columns = self.paths[some] + top, self.steps[some], self.lengths[some]
                yield out[top : top + down, some], Cells(*columns, self.proposals, self.first_path)


class Costs(NamedTuple):
    """For each length: its place in ``METHODS``, its accepted proposals, and all on average."""

    methods: Any
    acceptances: Any
    proposals: Any


@dataclass(frozen=True, eq=False)
class RangeSampler(Stored):
    """Draws what the `Sampler` of each length would, from the same random numbers."""

    def costs(self, lengths: Floats) -> Costs:
        """What steps of these lengths take. A number stands for all of them."""
        return Costs(0, 0, 0.0)

    @abstractmethod
    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        """Write the increments into ``out``, of shape ``(rows, columns, *shape)``.

        Each row of it is contiguous. Each increment is a function of the sampler, the stream, the
        path, the step and its length, and of nothing else.
        """

    def fill_block(
        self,
        out: Floats,
        proposals: Ints,
        stream: Stream,
        first_path: int,
        first_step: int,
        lengths: Floats,
    ) -> None:
        """As `Sampler.fill`, for steps that count up and have these ``lengths``."""
        checked_block(self.shape, out, proposals, stream, first_path, first_step)
        for tile, cells in tiles(out, proposals, first_path, first_step, lengths):
            self.fill(tile, stream, cells)


def tiles(
    out: Floats, proposals: Ints, first_path: int, first_step: int, lengths: Floats
) -> Iterator[tuple[Floats, Cells]]:
    """Cut a C-contiguous block into parts of it, each with its cells."""
    (paths, columns), width = out.shape[:2], math.prod(out.shape[2:])
    if lengths.shape != (columns,):
        raise ValueError(f"lengths must have shape ({columns},), but it has shape {lengths.shape}.")
    across = max(min(columns, _TILE_COLUMNS, _TILE_VALUES // width), 1)
    # A few columns are laid end to end, for several paths in one row.
    folded = across == columns < _FEW_COLUMNS
    down = max(min(_TILE_COLUMNS if folded else _TILE_VALUES, _TILE_VALUES // width) // across, 1)
    for top in range(0, paths, down):
        for left in range(0, columns, across):
            tile = out[top : top + down, left : left + across]
            times = len(tile) if folded else 1
            firsts = np.repeat(first_path + top + np.arange(times), tile.shape[1])
            steps = np.tile(first_step + left + np.arange(tile.shape[1]), times)
            cells = Cells(
                firsts, steps, np.tile(lengths[left : left + across], times), proposals, first_path
            )
            yield tile.reshape(1, -1, *out.shape[2:]) if folded else tile, cells


def own_rows() -> Floats:
    """This thread's scratch, in whose rows constants find the numbers of each lane."""
    if not hasattr(_THREAD, "own"):
        _THREAD.own = aligned((_OWN_ROWS, LANES + _STAGGER))
    return _THREAD.own


def columns_of(
    out: Floats, stream: Stream, cells: Cells, table: Any, centres: Floats | None
) -> tuple[loops.Columns, Floats]:
    """The columns as kernels take them, and ``out`` from its first number to its last."""
    size, stride = len(cells.lengths), out.strides[0] // out.itemsize
    if out.shape[1] != size or not out[0].flags.c_contiguous:
        raise ValueError(f"out must have contiguous rows of {size} cells, but {out.shape=}.")
    table = np.asarray(table, np.float64) if len(table) else np.empty((0, size))
    centres = np.zeros(size) if centres is None else centres
    columns = loops.Columns(stream.key, len(out), stride, cells.paths, cells.steps, table, centres)
    return columns, as_strided(out, ((len(out) - 1) * stride + out[0].size,), (out.itemsize,))


def fill_direct(
    constants: Any,
    table: Any,
    out: Floats,
    stream: Stream,
    cells: Cells,
    centres: Floats | None = None,
) -> None:
    """Fill ``out`` with draws past ``centres``. Row k of ``table`` goes to that of `own_rows`."""
    columns, flat = columns_of(out, stream, cells, table, centres)
    loops.fill_direct(constants, own_rows(), columns, flat, thread_batch())


def fill_by_rejection(
    constants: Any,
    table: Any,
    out: Floats,
    stream: Stream,
    cells: Cells,
    pieces: Ints,
    expected: float,
    centres: Floats | None = None,
    vectors: Floats | None = None,
) -> None:
    """The same with sums of accepted proposals, which take at most ``expected`` on average."""
    columns, flat = columns_of(out, stream, cells, table, centres)
    task = pieces, patience(expected), vectors, flat, cells.proposals, cells.first_path
    if not loops.fill_by_rejection(constants, own_rows(), columns, *task, thread_batch()):
        raise stalled(expected)
