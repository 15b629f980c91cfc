"""Scrambled Sobol points of 64 bits, from their direction numbers, for `samplers.qmc`.

Point number i is the exclusive or of the direction numbers that the bits of i's Gray code select.
A nested scrambling lets each binary digit of a coordinate depend only on the digits before it.
Integer sums and products carry from low bits to high ones, so they do just that to a word whose
bits are reversed. Points are therefore built and scrambled with their bits reversed.

The results are signed coordinates: in (-1/2, 1/2], with a negative u for the probability 1 + u.
"""

from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.jit.intrinsics import trailing_zeros
from tlevy_dask.kernels.quantile import LEAST_TAIL

Words = Any  # an array of uint64

# Any even numbers keep a scrambling nested. These come from the digits of sqrt(3) and sqrt(5).
_MIXERS = np.uint64(0xBB67AE8584CAA73A), np.uint64(0x3C6EF372FE94F82A)


@inlined
def _swap_bit_groups(word: Any, mask: int, shift: int) -> Any:
    """Exchange the bits under ``mask`` with the bits that lie ``shift`` places above them."""
    low_bits, distance = np.uint64(mask), np.uint64(shift)
    return ((word >> distance) & low_bits) | ((word & low_bits) << distance)


@inlined
def _reverse_bits(word: Any) -> Any:
    """Reverse the 64 bits of a word, by swapping neighbouring groups of 1, 2, 4, ..., 32 bits."""
    word = _swap_bit_groups(word, 0x5555555555555555, 1)
    word = _swap_bit_groups(word, 0x3333333333333333, 2)
    word = _swap_bit_groups(word, 0x0F0F0F0F0F0F0F0F, 4)
    word = _swap_bit_groups(word, 0x00FF00FF00FF00FF, 8)
    word = _swap_bit_groups(word, 0x0000FFFF0000FFFF, 16)
    return _swap_bit_groups(word, 0x00000000FFFFFFFF, 32)


@inlined
def _scrambled_coordinate(digits: Any, shift: Any, factor: Any) -> float:
    """Scramble a word whose lowest bit is the leading digit, and return it as a signed coordinate.

    A random shift and a random odd factor give any two points the joint law that they have under
    Owen's nested scrambling, and so give an estimate the same variance. The next three steps, which
    must not depend on those random keys, break linear relations among more than two points, which
    would give the error a heavy tail. The result is ``(k + 1/2) / 2**64``, where k is the word in
    its natural bit order, read as a signed integer. ``LEAST_TAIL`` is ``2**-65``.
    """
    digits = (digits + shift) * (factor | np.uint64(1))
    digits ^= digits * _MIXERS[0]
    digits *= _MIXERS[0] | np.uint64(1)
    digits ^= digits * _MIXERS[1]
    return np.float64(np.int64(_reverse_bits(digits))) * (2 * LEAST_TAIL) + LEAST_TAIL


def fill_sobol(directions: Words, shifts: Words, factors: Words, first: int, out: Floats) -> None:
    """Write the points from number ``first`` on, in Gray code order, one to a row of ``out``.

    ``directions`` is bits by dimensions. A row holds all dimensions of the point under the first
    scrambling, then under the second, and so on. ``shifts`` and ``factors`` are the random keys of
    the scramblings, in the same order.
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
    repeated: Words,
) -> None:
    """Do the work of `fill_sobol`. ``point``, which starts as zeros, and ``repeated`` are scratch.

    ``point`` holds the unscrambled point with its bits reversed. Each row updates it with the
    direction numbers of the Gray code's changed bits: all set bits for the first row, and a single
    bit after that. The point is then repeated for each scrambling, so one long loop scrambles all.
    """
    dim = len(point)
    changed_bits = first ^ (first >> 1)
    for row in range(len(out)):
        while changed_bits:
            direction = directions[trailing_zeros(changed_bits)]
            for k in range(dim):
                point[k] ^= _reverse_bits(direction[k])
            changed_bits &= changed_bits - 1
        for start in range(0, len(repeated), dim):
            for k in range(dim):
                repeated[np.uint64(start + k)] = point[k]
        target = out[row]
        for k in range(len(repeated)):
            target[k] = _scrambled_coordinate(repeated[k], shifts[k], factors[k])
        # The next Gray code differs in the lowest set bit of the next point's number.
        changed_bits = (first + row + 1) & -(first + row + 1)
