"""Algorithm 1 in R^d, for proposals that are normal mixtures and a ratio of the radius alone."""

import math
import sys
from typing import Any, NamedTuple

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import Batch, draw, propose
from tlevy_dask.kernels.jit import jit

_LARGEST = sys.float_info.max


class Mixture(NamedTuple):
    """``location + weights @ (S, sqrt(S) N)``, with a key for S and for each normal."""

    subordinator: Any
    normal: Any
    weights: Floats
    location: Floats
    keys: Ints


@jit
def _propose_vectors(
    constants: Mixture, batch: Batch, n: int, number: int, vectors: Floats
) -> None:
    """Write proposals into the columns of ``vectors``, and their lengths into the batch."""
    dim, parts = constants.weights.shape
    values, root, largest = batch.values, vectors[dim], batch.spare
    for part in range(parts):
        if part == 0:
            propose(constants.subordinator, batch, n, number, constants.keys[0])
            for lane in range(n):
                values[lane] = max(values[lane], 0.0)
                root[lane] = math.sqrt(values[lane])
        else:
            draw(constants.normal, batch, n, number, constants.keys[part])
            for lane in range(n):
                values[lane] *= root[lane]
        for component in range(dim):
            weight = constants.weights[component, part]
            if part == 0:
                for lane in range(n):
                    vectors[component, lane] = constants.location[component] + weight * values[lane]
            elif weight:
                for lane in range(n):
                    vectors[component, lane] += weight * values[lane]
    # Squares leave the range of floats long before lengths do, so the largest entry is taken out.
    for lane in range(n):
        largest[lane], values[lane] = 1 / _LARGEST, 0.0
    for component in range(dim):
        for lane in range(n):
            size = abs(vectors[component, lane])
            largest[lane] = size if size > largest[lane] else largest[lane]
    for component in range(dim):
        for lane in range(n):
            share = vectors[component, lane] / largest[lane]
            values[lane] += share * share
    for lane in range(n):
        length = largest[lane] * math.sqrt(values[lane])
        values[lane] = length if length < _LARGEST else _LARGEST


class Radii(NamedTuple):
    """Proposes the lengths of vectors, which it leaves in ``vectors``, of ``d + 1`` rows."""

    mixture: Mixture
    vectors: Floats

    def propose(constants, batch: Batch, n: int, number: int, key: int) -> None:
        _propose_vectors(constants.mixture, batch, n, number, constants.vectors)
