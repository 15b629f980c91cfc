"""Samplers for any step length in a range: base classes, request, and calls to kernels.

A range sampler uses the same random numbers as the fixed-step sampler of each length, so the two
agree to within rounding and the error of their tables.

The parameters of the law differ from column to column. A law computes them for a block as a table,
with a row for each parameter and a column for each step. The loops of `kernels.ranges.loops` work
on many increments at once, each in one *lane*, and copy the parameters of each lane's step into the
scratch array `lane_parameters`. The law's *constants*, the named tuple that tells the loop how to
make a draw, hold rows of that scratch array where the fixed-step constants hold numbers.

A *block* is an array of increments, with a row for each path and a column for each step. A *tile*
is a view of a part of a block.
"""

import math
import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import BATCH_SIZE, aligned_zeros, thread_batch
from tlevy_dask.kernels.ranges import loops
from tlevy_dask.kernels.standard_normal import NormalConstants
from tlevy_dask.samplers.affine import fill_with_drift
from tlevy_dask.samplers.attempts import attempt_limit, attempt_limit_error
from tlevy_dask.samplers.checks import check_block, check_one_per_column
from tlevy_dask.samplers.sampler import Request, Sampler
from tlevy_dask.samplers.stream import Stream

ParameterTable = Floats | Sequence[Floats]  # a row for each parameter, a column for each step

_TILE_COLUMNS = 16 * BATCH_SIZE  # so that the parameters of a tile's columns stay in cache
_TILE_FLOATS = 2**19  # 4 MB, which bounds the temporary arrays of a law
_MAX_SCRATCH = 2**21  # floats for one tile: 16 MB, however many parts an increment has
_MIN_COLUMNS = 32  # a row with fewer columns would leave most lanes idle
# An acceptance ratio takes four rows and its proposal up to eight. Both may use the last three rows
# for intermediate results.
_PARAMETER_ROWS = 15
_ROW_PADDING = 72  # rows a multiple of 4 kB apart would compete for the same cache sets
_THREAD = threading.local()


@dataclass(frozen=True, eq=False)
class RangeRequest(Request):
    """Columns of increments, each column with its own first path, step and step length.

    Row i of column j is step ``steps[j]`` of path ``paths[j] + i``, and has the length
    ``lengths[j]``. ``proposals[k]`` counts the proposals of path ``first_path + k``. In the array
    that such a request fills, each row is contiguous, but there may be gaps between the rows.
    """

    stream: Stream
    proposals: Ints
    first_path: int
    paths: Ints
    steps: Ints
    lengths: Floats

    def child(self, *labels: int) -> "RangeRequest":
        stream = self.stream.child(*labels)
        columns = self.paths, self.steps, self.lengths
        return RangeRequest(stream, self.proposals, self.first_path, *columns)

    def with_columns(self, paths: Ints, steps: Ints, lengths: Floats) -> "RangeRequest":
        """Return a request for other columns, with the same stream and counters of proposals."""
        return RangeRequest(self.stream, self.proposals, self.first_path, paths, steps, lengths)

    def select(self, columns: Ints) -> "RangeRequest":
        """Return the request for the columns with these indices."""
        return self.with_columns(
            self.paths.take(columns), self.steps.take(columns), self.lengths.take(columns)
        )

    def tiles(self, out: Floats, width: int) -> Iterator[tuple[Floats, "RangeRequest"]]:
        """Split ``out`` for a caller that needs ``width`` floats of scratch for each increment."""
        size = _MAX_SCRATCH // max(width, 1)
        n_columns = max(min(len(self.steps), size), 1)
        n_rows = max(size // n_columns, 1)
        for top in range(0, len(out), n_rows):
            for left in range(0, len(self.steps), n_columns):
                columns = slice(left, left + n_columns)
                request = self.with_columns(
                    self.paths[columns] + top, self.steps[columns], self.lengths[columns]
                )
                yield out[top : top + n_rows, columns], request

    def combine(self, out: Floats, weights: Floats, draws: Floats, shift: Floats) -> None:
        fill_with_drift(out, weights, draws, shift, self.lengths)

    def fill_normal(self, out: Floats) -> None:
        """Fill ``out`` with independent standard normal draws."""
        fill_direct(NormalConstants(), table=(), out=out, request=self)


class RangeSampler(Sampler[Stream, RangeRequest]):
    """Draws increments over steps of any length in the range that it was constructed for."""

    request_type = RangeRequest

    def fill(
        self,
        out: Floats,
        proposals: Ints,
        stream: Stream,
        first_path: int,
        steps: int | Ints,
        lengths: Floats,
    ) -> Floats | None:
        steps = check_block(self.shape, out, proposals, first_path, steps)
        for tile, request in split_block(out, proposals, stream, first_path, steps, lengths):
            self.sample_into(tile, request)
        return None


class RangeProposal(RangeSampler):
    """A range sampler that makes each draw in one attempt, as a centre plus a random offset.

    Rejection sampling can use the offsets as its proposals, because this class exposes the
    parameters and the constants that a kernel needs to draw them.
    """

    @abstractmethod
    def parameters(self, lengths: Floats) -> tuple[ParameterTable, Floats]:
        """Return the parameter table of the offsets for these step lengths, and the centres."""

    @abstractmethod
    def constants(self, lane_rows: Floats) -> Any:
        """Return the constants of the offsets, which read parameter k from ``lane_rows[k]``."""

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        table, centres = self.parameters(request.lengths)
        fill_direct(self.constants(lane_parameters()), table, out, request, centres)


def split_block(
    out: Floats,
    proposals: Ints,
    stream: Stream,
    first_path: int,
    steps: int | Ints,
    lengths: Floats,
) -> Iterator[tuple[Floats, RangeRequest]]:
    """Split the arguments of `Sampler.fill` into views of ``out``, each with its request.

    The kernels vectorise along a row. So if the block has only a few columns, a view lays several
    paths end to end in a single row, and the request repeats the steps for each of those paths.
    """
    n_paths, n_columns = out.shape[:2]
    check_one_per_column("lengths", lengths, n_columns)
    max_increments = _TILE_FLOATS // math.prod(out.shape[2:])
    tile_columns = max(min(n_columns, _TILE_COLUMNS, max_increments), 1)
    flatten = tile_columns == n_columns < _MIN_COLUMNS
    if flatten:
        max_increments = min(max_increments, _TILE_COLUMNS)
    tile_rows = max(max_increments // tile_columns, 1)

    for top in range(0, n_paths, tile_rows):
        for left in range(0, n_columns, tile_columns):
            columns = slice(left, left + tile_columns)
            tile = out[top : top + tile_rows, columns]
            width = tile.shape[1]
            numbers = steps + left + np.arange(width) if isinstance(steps, int) else steps[columns]
            paths_per_row = len(tile) if flatten else 1
            request = RangeRequest(
                stream,
                proposals,
                first_path,
                paths=np.repeat(first_path + top + np.arange(paths_per_row), width),
                steps=np.tile(numbers, paths_per_row),
                lengths=np.tile(lengths[columns], paths_per_row),
            )
            yield tile.reshape(1, -1, *out.shape[2:]) if flatten else tile, request


def lane_parameters() -> Floats:
    """Return this thread's scratch array, which holds each parameter (row) of each lane."""
    if not hasattr(_THREAD, "lane_parameters"):
        _THREAD.lane_parameters = aligned_zeros((_PARAMETER_ROWS, BATCH_SIZE + _ROW_PADDING))
    return _THREAD.lane_parameters


def kernel_arguments(
    table: ParameterTable, out: Floats, request: RangeRequest, centres: Floats | None
) -> tuple[loops.ColumnSpec, Floats]:
    """Return the request and ``out`` in the form that the kernels take.

    The second result is a flat view of the memory from the first element of ``out`` to the last,
    gaps between the rows included. The kernels step over the gaps by the row stride. They add
    ``centres[j]`` to the draws of column j, and None stands for zeros.
    """
    n_columns = len(request.lengths)
    if out.shape[1] != n_columns or not out[0].flags.c_contiguous:
        raise ValueError(f"out must have contiguous rows of {n_columns} cells, but {out.shape=}.")
    row_stride = out.strides[0] // out.itemsize
    columns = loops.ColumnSpec(
        request.stream.key,
        len(out),
        row_stride,
        request.paths,
        request.steps,
        np.asarray(table, np.float64) if len(table) else np.empty((0, n_columns)),
        np.zeros(n_columns) if centres is None else centres,
    )
    flat_size = (len(out) - 1) * row_stride + out[0].size
    return columns, as_strided(out, (flat_size,), (out.itemsize,))


def fill_direct(
    constants: Any,
    table: ParameterTable,
    out: Floats,
    request: RangeRequest,
    centres: Floats | None = None,
) -> None:
    """Fill ``out`` with one draw for each increment, plus ``centres[j]`` in column j.

    ``constants`` must read row k of the parameter ``table`` from row k of `lane_parameters`.
    """
    columns, flat = kernel_arguments(table, out, request, centres)
    loops.fill_direct(constants, lane_parameters(), columns, flat, thread_batch())


def fill_by_rejection(
    constants: Any,
    table: ParameterTable,
    out: Floats,
    request: RangeRequest,
    mean_attempts: float,
    *,
    pieces: Ints,
    centres: Floats | None = None,
    vectors: Floats | None = None,
    count_proposals: bool = True,
) -> None:
    """Set each increment in column j to ``centres[j]`` plus a sum of ``pieces[j]`` proposals.

    Only accepted proposals are summed. ``constants`` makes and tests the proposals, and reads
    ``table`` as in `fill_direct`. No column takes more than ``mean_attempts`` proposals for one
    increment on average. In R^d, ``vectors`` is the scratch array in which ``constants`` leaves the
    proposed vectors. With ``count_proposals``, every proposal is counted in ``request.proposals``.
    Raises RuntimeError if an increment takes implausibly many attempts.
    """
    columns, flat = kernel_arguments(table, out, request, centres)
    finished = loops.fill_by_rejection(
        constants,
        lane_parameters(),
        columns,
        pieces,
        attempt_limit(mean_attempts),
        vectors,
        flat,
        request.proposals if count_proposals else np.zeros_like(request.proposals),
        request.first_path,
        thread_batch(),
    )
    if not finished:
        raise attempt_limit_error(mean_attempts)
