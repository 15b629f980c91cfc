"""Signed coordinates: pseudo-random ones, and the quantiles of a law at given ones.

A signed coordinate u lies in (-1/2, 1/2], and a negative u stands for the probability 1 + u. So
``|u|`` is a tail probability, and the sign says which tail, as `kernels.quantile` needs them.

`samplers.qmc` calls this module. A function of `Simd` vectors is called as
``f(n, inputs, outputs)``, and is applied to the first n entries of the arrays.
"""

from typing import NamedTuple

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import BATCH_SIZE, Batch
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.jit.simd import Simd, clip, where
from tlevy_dask.kernels.jit.simd_loops import simd_loop
from tlevy_dask.kernels.philox import philox_simd_loop, random_words
from tlevy_dask.kernels.quantile import (
    LEAST_TAIL,
    QuantileConstants,
    guide_bin,
    look_up,
    tail_and_guide_index,
)


@philox_simd_loop
def _draw_coordinates(path: Simd, step: Simd, attempt: Simd, key: Simd, slope: Simd) -> Simd:
    """Return a uniform signed coordinate: a random tail probability, negated in the upper half.

    The half is the lowest bit of the guide index, on which ``slope`` has no effect.
    """
    word, _ = random_words(path, step, attempt, key)
    tail, guide_index = tail_and_guide_index(word, slope)
    return where(guide_index.is_odd(), -tail, tail)


class CoordinateConstants(NamedTuple):
    """The uniform law, as a signed coordinate."""

    def draw(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        _draw_coordinates(n, (batch.paths, batch.steps, attempt_number, key, 0.0), (batch.values,))


@simd_loop
def _split_coordinates(coordinate: Simd, slope: Simd) -> tuple[Simd, Simd]:
    """Return a coordinate's tail probability, and its index in a quantile function's guide table.

    The index is ``2 bin + half``, where the half is the coordinate's sign bit.
    """
    tail = clip(abs(coordinate), LEAST_TAIL, 0.5)
    return tail, (guide_bin(tail, slope) << 1) | (coordinate.as_bits() >> 63)


@jit
def replace_by_quantiles(constants: QuantileConstants, coordinates: Floats, batch: Batch) -> None:
    """Replace each signed coordinate of a flat array by the quantile of a law there."""
    for start in range(0, len(coordinates), BATCH_SIZE):
        part = coordinates[start : start + BATCH_SIZE]
        n, tails, values = len(part), batch.spare, batch.values
        for i in range(n):
            tails[i] = part[i]
        _split_coordinates(n, (tails, constants.slope), (tails, batch.table_indices))
        look_up(constants, tails, batch.table_indices, n, batch)
        for i in range(n):
            part[i] = values[i]
