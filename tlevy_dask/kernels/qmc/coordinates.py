"""Signed coordinates: pseudo-random ones, and the quantiles of a law at given ones.

A signed coordinate u lies in (-1/2, 1/2], and a negative u stands for the probability 1 + u. So
``|u|`` is a tail probability, and the sign says which tail, as `kernels.quantile` needs them.

That module tabulates a quantile function as polynomial pieces in the tail probability, apart for
the lower *half* of the law (0) and the upper half (1). To find a piece without a search, it cuts
the tail probabilities into *bins*, and a *guide table* names the first piece of each bin and half.
The bins are about even in the log of the probability, and a law's ``slope`` is the number of
further, evenly spaced cuts to a unit of probability.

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

    The random word is a function of the generator's ``key``, the path, the step and the attempt
    number. The half is the lowest bit of the guide index, on which ``slope`` has no effect, so the
    caller passes 0.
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

    These are the inputs of `look_up`, which evaluates the quantile function. The index is
    ``2 bin + half``, where the half is the coordinate's sign bit. The guide has bins only from
    ``LEAST_TAIL`` (2**-65) to 1/2, and is read without a check of bounds. So the probability is
    clipped to that range, and a coordinate of 0 counts as ``LEAST_TAIL``.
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
