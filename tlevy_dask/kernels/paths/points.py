"""Signed coordinates of 64 bits, random or from scrambled Sobol points, and their quantiles."""

from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import LANES, Batch
from tlevy_dask.kernels.elementary import ROUNDER, ROUNDER_BITS
from tlevy_dask.kernels.intrinsics import trailing_zeros
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.lanes import Lanes, fma, lanewise, maximum, minimum, where
from tlevy_dask.kernels.philox import bitwise_loop, random_words
from tlevy_dask.kernels.quantile import (
    FIRST_CELL,
    GUIDE_SHIFT,
    LEAST_TAIL,
    QuantileConstants,
    look_up,
    tail_and_cell,
)

Words = Any  # an array of uint64

# Any even number keeps a scrambling nested. These are the fractions of sqrt(3) and sqrt(5).
_STIRS = np.uint64(0xBB67AE8584CAA73A), np.uint64(0x3C6EF372FE94F82A)


@bitwise_loop
def _coordinates(path: Lanes, step: Lanes, attempt: Lanes, key: Lanes, slope: Lanes) -> Lanes:
    tail, half = tail_and_cell(random_words(path, step, attempt, key)[0], slope)
    return where(half.odd(), -tail, tail)


class CoordinateConstants(NamedTuple):
    """The uniform law, as a signed coordinate."""

    def draw(constants, batch: Batch, n: int, number: int, key: int) -> None:
        _coordinates(n, (batch.paths, batch.steps, number, key, 0.0), (batch.values,))


@inlined
def _swapped(word: Any, mask: int, shift: int) -> Any:
    kept, by = np.uint64(mask), np.uint64(shift)
    return ((word >> by) & kept) | ((word & kept) << by)


@inlined
def _reversed(word: Any) -> Any:
    word = _swapped(_swapped(word, 0x5555555555555555, 1), 0x3333333333333333, 2)
    word = _swapped(_swapped(word, 0x0F0F0F0F0F0F0F0F, 4), 0x00FF00FF00FF00FF, 8)
    return _swapped(_swapped(word, 0x0000FFFF0000FFFF, 16), 0x00000000FFFFFFFF, 32)


@inlined
def _scrambled(digits: Any, shift: Any, factor: Any) -> float:
    """The coordinate of ``digits``, whose lowest bit is the leading one.

    A random shift and a random odd factor give any two points the joint law that they have under
    Owen's nested scrambling, and so give an estimate the same variance. The stirs, which must not
    depend on the keys, break linear ties among more points that would give the error a heavy tail.
    """
    digits = (digits + shift) * (factor | np.uint64(1))
    digits ^= digits * _STIRS[0]
    digits *= _STIRS[0] | np.uint64(1)
    digits ^= digits * _STIRS[1]
    return np.float64(np.int64(_reversed(digits))) * (2 * LEAST_TAIL) + LEAST_TAIL


def fill_sobol(directions: Words, shifts: Words, factors: Words, first: int, out: Floats) -> None:
    """Write the points from number ``first`` on, in Gray's order, one to a row of ``out``.

    ``directions`` is bits by dimensions. A row has each scrambling in turn, as the keys do.
    """
    scratch = np.zeros(directions.shape[1], np.uint64), np.empty(len(shifts), np.uint64)
    _fill_sobol(directions, shifts, factors, first, out, *scratch)


@jit
def _fill_sobol(
    directions: Words,
    shifts: Words,
    factors: Words,
    first: int,
    out: Floats,
    point: Words,
    copies: Words,
) -> None:
    size = len(point)
    changed = first ^ (first >> 1)
    for row in range(len(out)):
        while changed:
            direction = directions[trailing_zeros(changed)]
            for k in range(size):
                point[k] ^= _reversed(direction[k])
            changed &= changed - 1
        for start in range(0, len(copies), size):
            for k in range(size):
                copies[np.uint64(start + k)] = point[k]
        target = out[row]
        for k in range(len(copies)):
            target[k] = _scrambled(copies[k], shifts[k], factors[k])
        changed = (first + row + 1) & -(first + row + 1)


@lanewise
def _tails(coordinate: Lanes, slope: Lanes) -> tuple[Lanes, Lanes]:
    """What `tail_and_cell` gives."""
    tail = minimum(maximum(abs(coordinate), LEAST_TAIL), 0.5)
    cell = (tail.bits() >> GUIDE_SHIFT).plus(fma(tail, slope, ROUNDER).bits())
    return tail, (cell.plus(-FIRST_CELL - ROUNDER_BITS) << 1) | (coordinate.bits() >> 63)


@jit
def read_grid(constants: QuantileConstants, coordinates: Floats, batch: Batch) -> None:
    """Replace each coordinate by its quantile."""
    for start in range(0, len(coordinates), LANES):
        some = coordinates[start : start + LANES]
        n, tails, values = len(some), batch.spare, batch.values
        for lane in range(n):
            tails[lane] = some[lane]
        _tails(n, (tails, constants.slope), (tails, batch.slots))
        look_up(constants, tails, batch.slots, n, batch)
        for lane in range(n):
            some[lane] = values[lane]
