"""Draws from a quantile grid.

A draw needs 64 bits and the generator gives 128, so steps ``2 k`` and ``2 k + 1`` share a counter.
"""

from typing import NamedTuple

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch, Block, index
from tlevy_dask.kernels.elementary import FRACTION_BITS, ROUNDER, low_word, whole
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


def tail_and_cell(word: Lanes) -> tuple[Lanes, Lanes]:
    """The top bit picks a half of the law, and the other 63 a tail ``(k + 1/2) / 2**64``."""
    low = fma(whole(word & (2**32 - 1)), 2.0**-64, LEAST_TAIL)
    tail = fma(whole((word << 1) >> 33), 2.0**-32, low)
    return tail, ((tail.bits() >> GUIDE_SHIFT).plus(-FIRST_CELL) << 1) | (word >> 63)


@bitwise_loop
def _draw_tails(path: Lanes, step: Lanes, attempt: Lanes, key: Lanes) -> tuple[Lanes, ...]:
    even, odd = random_words(path, step >> 1, attempt, key)
    return tail_and_cell(where(step.odd(), odd, even))


def _pair(path: Lanes, pair: Lanes, key: Lanes) -> tuple[Lanes, ...]:
    even, odd = random_words(path, pair, key & 0, key)
    return *tail_and_cell(even), *tail_and_cell(odd)


@bitwise_loop
def _pairs_of_a_path(lane: Lanes, path: Lanes, pair: Lanes, key: Lanes) -> tuple[Lanes, ...]:
    return _pair(path, pair.plus(low_word(lane + ROUNDER)), key)


@bitwise_loop
def _pair_of_each_path(lane: Lanes, path: Lanes, pair: Lanes, key: Lanes) -> tuple[Lanes, ...]:
    return _pair(path.plus(low_word(lane + ROUNDER)), pair, key)


@bitwise_loop
def _propose_tails(path: Lanes, step: Lanes, attempt: Lanes, key: Lanes) -> tuple[Lanes, ...]:
    first, second = random_words(path, step, attempt, key)
    return *tail_and_cell(first), uniform(second)


@inlined
def quantile(law: "QuantileLaw", tail: float, cell: int) -> float:
    """The grid's value at a tail probability, which lies in this cell of the guide."""
    pieces = law.pieces
    at = index(law.guide[index(cell)])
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
    return scalar_fma(high, square * square, low) + law.location


class QuantileLaw(NamedTuple):
    """Both halves of a quantile grid, with a guide to their pieces."""

    guide: Ints  # for each cell and half, where its first piece begins in ``pieces``
    pieces: Floats  # for each piece: end, start, 1 / width, coefficients from the highest down
    location: float

    def draw(law, batch: Batch, n: int, number: int, key: int) -> None:
        values, cells = batch.values, batch.slots
        _draw_tails(n, (batch.paths, batch.steps, number, key), (values, cells))
        for lane in range(n):
            values[lane] = quantile(law, values[lane], cells[lane])

    def propose(law, batch: Batch, n: int, number: int, key: int) -> None:
        values, cells = batch.values, batch.slots
        _propose_tails(n, (batch.paths, batch.steps, number, key), (values, cells, batch.uniforms))
        for lane in range(n):
            values[lane] = quantile(law, values[lane], cells[lane])


@inlined
def _write(
    law: QuantileLaw, tails: Floats, cells: Ints, lanes: range, out: Floats, at: int, stride: int
) -> None:
    for lane in lanes:
        out[index(at + stride * lane)] = quantile(law, tails[index(lane)], cells[index(lane)])


@jit
def fill_by_rows(law: QuantileLaw, out: Floats, block: Block, batch: Batch) -> None:
    """What `loops.fill_direct` gives for steps that count up, from half as many counters."""
    even, even_cells, odd, odd_cells = pairs = batch.values, batch.slots, batch.spare, batch.cells
    first, stop = block.first_step, block.first_step + block.columns
    for row in range(len(out) // block.columns):
        for step in range(first & -2, stop, LANES):
            n = (min(LANES, stop - step) + 1) >> 1
            _pairs_of_a_path(n, (batch.lanes, block.first_path + row, step >> 1, block.key), pairs)
            # The first pair may begin before the block, and the last may end after it.
            at = row * block.columns + step - first
            _write(law, even, even_cells, range(int(step < first), n), out, at, 2)
            _write(law, odd, odd_cells, range(n - int(step + 2 * n > stop)), out, at + 1, 2)


@jit
def fill_by_columns(law: QuantileLaw, out: Floats, block: Block, batch: Batch) -> None:
    """The same, for rows that are too short to keep the lanes busy."""
    even, even_cells, odd, odd_cells = pairs = batch.values, batch.slots, batch.spare, batch.cells
    first, stop, columns = block.first_step, block.first_step + block.columns, block.columns
    rows = len(out) // columns
    for row in range(0, rows, LANES // 2):
        n = min(LANES // 2, rows - row)
        for step in range(first & -2, stop, 2):
            counter = (batch.lanes, block.first_path + row, step >> 1, block.key)
            _pair_of_each_path(n, counter, pairs)
            at = row * columns + step - first
            _write(law, even, even_cells, range(n * (step >= first)), out, at, columns)
            _write(law, odd, odd_cells, range(n * (step + 1 < stop)), out, at + 1, columns)
