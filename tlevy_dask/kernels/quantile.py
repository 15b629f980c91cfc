"""Draws from a quantile grid.

A draw needs 64 bits and the generator gives 128, so paths ``2 k`` and ``2 k + 1`` share a counter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch, Block
from tlevy_dask.kernels.elementary import FRACTION_BITS, ROUNDER, ROUNDER_BITS, whole
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.lanes import Lanes, Table, fma, where
from tlevy_dask.kernels.philox import bitwise_loop, random_words, uniform
from tlevy_dask.kernels.rows import TERMS, fetch, gather, row_loop
from tlevy_dask.kernels.sieve import undecided

GUIDE_BITS = 7  # cells to an octave, as a power of two: so many that few of them hold an edge
GUIDE_SHIFT = FRACTION_BITS - GUIDE_BITS
LEAST_TAIL = 2.0**-65
FIRST_CELL = (1023 - 65) << GUIDE_BITS  # the leading bits of LEAST_TAIL
CELLS = (64 << GUIDE_BITS) + 1  # up to a tail of 1/2
ROW = 3 + TERMS + 1  # floats, the last of them unused
_PAIRS = LANES // 2  # at a time; they fill four arrays where other loops use two


def tail_and_cell(word: Lanes, slope: Lanes) -> tuple[Lanes, Lanes]:
    """The top bit picks a half of the law, and the other 63 a tail ``(k + 1/2) / 2**64``.

    A new cell begins wherever the tail's leading bits change, or ``round(slope * tail)`` does.
    """
    low = fma(whole(word & (2**32 - 1)), 2.0**-64, LEAST_TAIL)
    tail = fma(whole((word << 1) >> 33), 2.0**-32, low)
    cell = (tail.bits() >> GUIDE_SHIFT).plus(fma(tail, slope, ROUNDER).bits())
    return tail, (cell.plus(-FIRST_CELL - ROUNDER_BITS) << 1) | (word >> 63)


@bitwise_loop
def draw_tails(
    path: Lanes, step: Lanes, attempt: Lanes, key: Lanes, slope: Lanes
) -> tuple[Lanes, ...]:
    even, odd = random_words(path >> 1, step, attempt, key)
    return tail_and_cell(where(path.odd(), odd, even), slope)


def tails_of_pair(pair: Lanes, step: Lanes, key: Lanes, slope: Lanes) -> tuple[Lanes, ...]:
    even, odd = random_words(pair, step, key & 0, key)
    return *tail_and_cell(even, slope), *tail_and_cell(odd, slope)


@bitwise_loop
def _steps_of_a_pair(lane: Lanes, pair: Lanes, step: Lanes, *rest: Lanes) -> tuple[Lanes, ...]:
    return tails_of_pair(pair, step.plus(lane), *rest)


@bitwise_loop
def _step_of_each_pair(lane: Lanes, pair: Lanes, step: Lanes, *rest: Lanes) -> tuple[Lanes, ...]:
    return tails_of_pair(pair.plus(lane), step, *rest)


@bitwise_loop
def propose_tails(
    path: Lanes, step: Lanes, attempt: Lanes, key: Lanes, slope: Lanes
) -> tuple[Lanes, ...]:
    first, second = random_words(path, step, attempt, key)
    return *tail_and_cell(first, slope), uniform(second)


def _on_piece(pieces: Table, piece: Lanes, location: Lanes, tail: Lanes) -> tuple[Lanes, Lanes]:
    """The quantile, and whether the tail lies in that piece and not in a later one."""
    end, start, inverse_width, *c = fetch(pieces, piece, ROW)
    v = (tail - start) * inverse_width
    # Estrin's scheme: with Horner's, the processor would spend its time waiting on one long chain.
    square = v * v
    high, low = (fma(fma(c[k], v, c[k + 1]), square, fma(c[k + 2], v, c[k + 3])) for k in (0, 4))
    return fma(high, square * square, low) + location, tail < end


@row_loop
def _on_first_piece(pieces: Table, guide: Table, cell: Lanes, *rest: Lanes) -> tuple[Lanes, Lanes]:
    return _on_piece(pieces, gather(guide, cell), *rest)


_on_later_piece = row_loop(lambda *arguments: _on_piece(*arguments)[0])


@jit
def look_up(
    constants: "QuantileConstants", tails: Floats, cells: Ints, n: int, batch: Batch
) -> None:
    """Write the quantile of each lane to ``batch.values``. This uses up ``cells``."""
    guide, pieces, location, _ = constants
    values, inside = batch.values, batch.decided
    _on_first_piece(n, (pieces, guide, cells, location, tails), (values, inside))
    count, lanes = later = undecided(inside, n, batch)
    for k in range(count):
        lane = index(lanes[k])
        piece = index(guide[index(cells[lane] >> 1), cells[lane] & 1]) + index(1)
        while tails[lane] >= pieces[piece, 0]:
            piece += index(1)
        cells[lane] = piece
    _on_later_piece(later, (pieces, cells, location, tails), (values,))


@inlined
def _write(
    constants: "QuantileConstants",
    half: tuple[Floats, Ints],
    lanes: range,
    out: Floats,
    at: int,
    stride: int,
    batch: Batch,
) -> None:
    """Write the quantile of each of some lanes to ``out[at + stride * lane]``."""
    look_up(constants, half[0], half[1], lanes.stop, batch)
    values = batch.values
    for lane in lanes:
        out[index(at + stride * lane)] = values[index(lane)]


class QuantileConstants(NamedTuple):
    """Both halves of a quantile grid, with a guide to their pieces."""

    guide: NDArray[np.uint32]  # for each cell and half, the number of its first piece
    pieces: Floats  # a row for each: end, start, 1 / width, coefficients from the highest down
    location: float
    slope: float  # 0 or a power of two: see `tail_and_cell`

    def draw(constants, batch: Batch, n: int, number: int, key: int) -> None:
        tails, cells = batch.spare, batch.slots
        draw_tails(n, (batch.paths, batch.steps, number, key, constants.slope), (tails, cells))
        look_up(constants, tails, cells, n, batch)

    def propose(constants, batch: Batch, n: int, number: int, key: int) -> None:
        tails, cells = batch.spare, batch.slots
        counter = (batch.paths, batch.steps, number, key, constants.slope)
        propose_tails(n, counter, (tails, cells, batch.uniforms))
        look_up(constants, tails, cells, n, batch)


@jit
def fill_by_rows(constants: QuantileConstants, out: Floats, block: Block, batch: Batch) -> None:
    """What `loops.fill_direct` gives for steps that count up, from half as many counters."""
    even, odd = (batch.spare, batch.slots), (batch.uniforms, batch.cells)
    columns = block.columns
    first, stop = block.first_path, block.first_path + len(out) // columns
    for path in range(first & -2, stop, 2):
        for column in range(0, columns, _PAIRS):
            n = min(_PAIRS, columns - column)
            counter = (
                batch.lanes,
                path >> 1,
                block.first_step + column,
                block.key,
                constants.slope,
            )
            _steps_of_a_pair(n, counter, even + odd)
            # The first pair may begin before the block, and the last may end after it.
            at = (path - first) * columns + column
            _write(constants, even, range(n * (path >= first)), out, at, 1, batch)
            _write(constants, odd, range(n * (path + 1 < stop)), out, at + columns, 1, batch)


@jit
def fill_by_columns(constants: QuantileConstants, out: Floats, block: Block, batch: Batch) -> None:
    """The same, for rows that are too short to keep the lanes busy."""
    even, odd = (batch.spare, batch.slots), (batch.uniforms, batch.cells)
    columns, stride = block.columns, 2 * block.columns
    first, stop = block.first_path, block.first_path + len(out) // columns
    for path in range(first & -2, stop, 2 * _PAIRS):
        n = min(_PAIRS, (stop - path + 1) >> 1)
        evens, odds = range(int(path < first), n), range(n - int(path + 2 * n > stop))
        for column in range(columns):
            counter = (
                batch.lanes,
                path >> 1,
                block.first_step + column,
                block.key,
                constants.slope,
            )
            _step_of_each_pair(n, counter, even + odd)
            at = (path - first) * columns + column
            _write(constants, even, evens, out, at, stride, batch)
            _write(constants, odd, odds, out, at + columns, stride, batch)
