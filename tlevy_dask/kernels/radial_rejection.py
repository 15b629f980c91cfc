"""Algorithm 1 in R^d, for proposals that are normal mixtures and a ratio of the radius alone."""

import math
import sys
from typing import Any, NamedTuple

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.acceptance import Ratio, judge
from tlevy_dask.kernels.batch import LANES, Batch, Block, draw, index, locate, propose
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
def propose_vectors(constants: Mixture, batch: Batch, n: int, number: int, vectors: Floats) -> None:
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


@jit
def fill_radial(
    constants: Mixture,
    ratio: Ratio,
    pieces: int,
    patience: int,
    out: Floats,
    proposals: Ints,
    block: Block,
    batch: Batch,
    vectors: Floats,
) -> bool:
    """Add to each row of ``out`` its first accepted proposals, as `loops.fill_by_rejection` does.

    ``vectors`` is scratch of shape ``(d + 1, LANES)``.
    """
    paths, steps, cells, missing = batch.paths, batch.steps, batch.cells, batch.missing
    for start in range(0, len(out), LANES):
        n = min(LANES, len(out) - start)
        locate(block, start, n, batch)
        for lane in range(n):
            missing[lane] = pieces
        number = 0
        while n:
            if number == patience:
                return False
            propose_vectors(constants, batch, n, number, vectors)
            judge(ratio, batch, n)
            number += 1
            left = 0
            for lane in range(n):
                cell, lack = cells[lane], missing[lane] - batch.accepted[lane]
                proposals[index(paths[lane] - block.first_path)] += 1
                if batch.accepted[lane]:
                    for component in range(out.shape[1]):
                        out[index(cell), component] += vectors[component, lane]
                to = index(left)
                paths[to], steps[to], cells[to], missing[to] = paths[lane], steps[lane], cell, lack
                left += lack > 0
            n = left
    return True
