"""The loops that fill a block from a sampler's constants: directly, or by Algorithm 1."""

from typing import Any

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch, Block, attempt, draw, index, locate
from tlevy_dask.kernels.intrinsics import MASK_BITS, trailing_zeros, zeros
from tlevy_dask.kernels.jit import jit


@jit
def fill_direct(constants: Any, out: Floats, block: Block, batch: Batch) -> None:
    """Fill the flat array ``out`` with one draw for each cell."""
    values = batch.values
    for start in range(0, len(out), LANES):
        n = min(LANES, len(out) - start)
        locate(block, start, n, batch)
        draw(constants, batch, n, 0, block.key)
        for lane in range(n):
            out[index(start + lane)] = values[lane]


@jit
def fill_scattered(
    constants: Any, out: Floats, paths: Ints, steps: Ints, numbers: Ints, key: int, batch: Batch
) -> None:
    """Fill ``out`` with one draw for each entry of ``paths``, ``steps`` and ``numbers``."""
    for start in range(0, len(out), LANES):
        n = min(LANES, len(out) - start)
        for lane in range(n):
            at = index(start + lane)
            batch.paths[lane], batch.steps[lane] = paths[at], steps[at]
            batch.missing[lane] = numbers[at]
        draw(constants, batch, n, batch.missing, key)
        for lane in range(n):
            out[index(start + lane)] = batch.values[lane]


@jit
def fill_by_rejection(
    constants: Any,
    location: float,
    pieces: int | None,
    patience: int,
    out: Floats,
    proposals: Ints,
    block: Block,
    batch: Batch,
) -> bool:
    """Fill each cell of the flat array ``out`` with the sum of its first accepted proposals.

    All lanes make the same attempt together, and those that are not done move to the front for the
    next. Returns False if a cell is not done after ``patience`` attempts. Proposals are finite.
    ``pieces`` is None for one piece, so that the code for sums is not compiled.
    """
    paths, steps, cells, missing = batch.paths, batch.steps, batch.cells, batch.missing
    values, done = batch.values, batch.accepted
    for row in range(len(proposals)):
        proposals[row] += block.columns
    for start in range(0, len(out), LANES):
        size = n = min(LANES, len(out) - start)
        locate(block, start, n, batch)
        if pieces is not None:
            for lane in range(n):
                missing[lane] = pieces
                out[index(start + lane)] = 0.0
        for number in range(patience):
            attempt(constants, batch, n, number, block.key)
            # No branch depends on a single draw: it would be mispredicted too often.
            if pieces is not None:
                for lane in range(n):
                    out[index(cells[lane])] += values[lane] * done[lane]
                for lane in range(n):
                    missing[lane] -= done[lane]
                    done[lane] = missing[lane] == 0
            elif n == size:
                for lane in range(n):
                    out[index(start + lane)] = values[lane] + location
            else:
                for lane in range(n):
                    out[index(cells[lane])] = values[lane] + location
            left = 0
            for first in range(0, n, MASK_BITS):
                waiting = zeros(done, first, n)
                while waiting:
                    was, to = index(first) + trailing_zeros(waiting), index(left)
                    waiting &= waiting - index(1)
                    path = paths[was]
                    paths[to], steps[to], cells[to] = path, steps[was], cells[was]
                    if pieces is not None:
                        missing[to] = missing[was]
                    proposals[index(path - block.first_path)] += 1
                    left += 1
            n = left
            if not n:
                break
        if n:
            return False
        if pieces is not None:
            for lane in range(size):
                out[index(start + lane)] += location
    return True
