"""Draws from a quantile grid."""

from typing import NamedTuple

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import Batch, index
from tlevy_dask.kernels.elementary import FRACTION_BITS, whole
from tlevy_dask.kernels.intrinsics import fma as scalar_fma
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.lanes import Lanes, fma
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
    first, second = random_words(path, step, attempt, key)
    return *tail_and_cell(first), uniform(second)


@jit
def look_up(law: "QuantileLaw", n: int, cells: Ints, values: Floats) -> None:
    """Replace tail probabilities by their quantiles."""
    guide, pieces, location = law
    for lane in range(n):
        tail = values[lane]
        at = index(guide[index(cells[lane])])
        while tail >= pieces[at]:
            at += index(TERMS + 3)
        v = (tail - pieces[at + index(1)]) * pieces[at + index(2)]
        total = pieces[at + index(3)]
        for term in range(4, TERMS + 3):
            total = scalar_fma(total, v, pieces[at + index(term)])
        values[lane] = total + location


def _draw(law: "QuantileLaw", batch: Batch, n: int, number: int, key: int) -> None:
    counter = (batch.paths, batch.steps, number, key)
    _draw_tails(n, counter, (batch.values, batch.slots, batch.uniforms))
    look_up(law, n, batch.slots, batch.values)


class QuantileLaw(NamedTuple):
    """Both halves of a quantile grid, with a guide to their pieces."""

    guide: Ints  # for each cell and half, where its first piece begins in ``pieces``
    pieces: Floats  # for each piece: end, start, 1 / width, coefficients from the highest down
    location: float

    draw = propose = _draw
