"""Draws from a quantile grid.

A draw needs 64 bits and the generator gives 128, so paths ``2 k`` and ``2 k + 1`` share a counter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch, Block, index
from tlevy_dask.kernels.elementary import FRACTION_BITS, ROUNDER, ROUNDER_BITS, low_word, whole
from tlevy_dask.kernels.intrinsics import fma as scalar_fma
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.lanes import Lanes, fma, where
from tlevy_dask.kernels.philox import bitwise_loop, random_words, uniform

GUIDE_BITS = 7  # cells to an octave, as a power of two: so many that few of them hold an edge
GUIDE_SHIFT = FRACTION_BITS - GUIDE_BITS
LEAST_TAIL = 2.0**-65
FIRST_CELL = (1023 - 65) << GUIDE_BITS  # the leading bits of LEAST_TAIL
CELLS = (64 << GUIDE_BITS) + 1  # up to a tail of 1/2
TERMS = 8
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
    return tails_of_pair(pair, step.plus(low_word(lane + ROUNDER)), *rest)


@bitwise_loop
def _step_of_each_pair(lane: Lanes, pair: Lanes, step: Lanes, *rest: Lanes) -> tuple[Lanes, ...]:
    return tails_of_pair(pair.plus(low_word(lane + ROUNDER)), step, *rest)


@bitwise_loop
def propose_tails(
    path: Lanes, step: Lanes, attempt: Lanes, key: Lanes, slope: Lanes
) -> tuple[Lanes, ...]:
    first, second = random_words(path, step, attempt, key)
    return *tail_and_cell(first, slope), uniform(second)


@inlined
def _quantile(pieces: Floats, row: int, tail: float) -> float:
    """The grid's value at a tail probability that lies in this row or in a later one."""
    at = index(row) * index(TERMS + 3)
    while tail >= pieces[at]:
        at += index(TERMS + 3)
    v = (tail - pieces[at + index(1)]) * pieces[at + index(2)]
    # Estrin's scheme: with Horner's, the processor would spend its time waiting on one long chain.
    square = v * v
    high = scalar_fma(
        scalar_fma(pieces[at + index(3)], v, pieces[at + index(4)]),
        square,
        scalar_fma(pieces[at + index(5)], v, pieces[at + index(6)]),
    )
    low = scalar_fma(
        scalar_fma(pieces[at + index(7)], v, pieces[at + index(8)]),
        square,
        scalar_fma(pieces[at + index(9)], v, pieces[at + index(10)]),
    )
    return scalar_fma(high, square * square, low)


@inlined
def look_up(
    constants: "QuantileConstants",
    tails: Floats,
    cells: Ints,
    lanes: range,
    out: Floats,
    at: int,
    stride: int,
) -> None:
    """Write the quantile of each lane to ``out[at + stride * lane]``. This uses up ``cells``."""
    # In a loop of their own, these reads overlap when a large guide misses the cache.
    for lane in lanes:
        cells[index(lane)] = constants.guide[index(cells[index(lane)])]
    for lane in lanes:
        value = _quantile(constants.pieces, cells[index(lane)], tails[index(lane)])
        out[index(at + stride * lane)] = value + constants.location


class QuantileConstants(NamedTuple):
    """Both halves of a quantile grid, with a guide to their pieces."""

    guide: NDArray[np.unsignedinteger]  # for each cell and half, the number of its first piece
    pieces: Floats  # for each piece: end, start, 1 / width, coefficients from the highest down
    location: float
    slope: float  # 0 or a power of two: see `tail_and_cell`

    def draw(constants, batch: Batch, n: int, number: int, key: int) -> None:
        values, cells = batch.values, batch.slots
        draw_tails(n, (batch.paths, batch.steps, number, key, constants.slope), (values, cells))
        look_up(constants, values, cells, range(n), values, 0, 1)

    def propose(constants, batch: Batch, n: int, number: int, key: int) -> None:
        values, cells = batch.values, batch.slots
        counter = (batch.paths, batch.steps, number, key, constants.slope)
        propose_tails(n, counter, (values, cells, batch.uniforms))
        look_up(constants, values, cells, range(n), values, 0, 1)


@jit
def fill_by_rows(constants: QuantileConstants, out: Floats, block: Block, batch: Batch) -> None:
    """What `loops.fill_direct` gives for steps that count up, from half as many counters."""
    even, even_cells, odd, odd_cells = both = batch.values, batch.slots, batch.spare, batch.cells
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
            _steps_of_a_pair(n, counter, both)
            # The first pair may begin before the block, and the last may end after it.
            at = (path - first) * columns + column
            look_up(constants, even, even_cells, range(n * (path >= first)), out, at, 1)
            look_up(constants, odd, odd_cells, range(n * (path + 1 < stop)), out, at + columns, 1)


@jit
def fill_by_columns(constants: QuantileConstants, out: Floats, block: Block, batch: Batch) -> None:
    """The same, for rows that are too short to keep the lanes busy."""
    even, even_cells, odd, odd_cells = both = batch.values, batch.slots, batch.spare, batch.cells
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
            _step_of_each_pair(n, counter, both)
            at = (path - first) * columns + column
            look_up(constants, even, even_cells, evens, out, at, stride)
            look_up(constants, odd, odd_cells, odds, out, at + columns, stride)
