"""The loops that fill a block from a law: directly, or by Algorithm 1."""

from typing import Any

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch, Block, attempt, draw, index, locate
from tlevy_dask.kernels.jit import jit


@jit
def fill_direct(law: Any, out: Floats, block: Block, batch: Batch) -> None:
    """Fill the flat array ``out`` with one draw for each cell."""
    values = batch.values
    for start in range(0, len(out), LANES):
        n = min(LANES, len(out) - start)
        locate(block, start, n, batch)
        draw(law, batch, n, 0, block.key)
        for lane in range(n):
            out[index(start + lane)] = values[lane]


@jit
def fill_scattered(
    law: Any, out: Floats, paths: Ints, steps: Ints, numbers: Ints, key: int, batch: Batch
) -> None:
    """Fill ``out`` with one draw for each entry of ``paths``, ``steps`` and ``numbers``."""
    for start in range(0, len(out), LANES):
        n = min(LANES, len(out) - start)
        for lane in range(n):
            at = index(start + lane)
            batch.paths[lane], batch.steps[lane] = paths[at], steps[at]
            batch.missing[lane] = numbers[at]
        draw(law, batch, n, batch.missing, key)
        for lane in range(n):
            out[index(start + lane)] = batch.values[lane]


@jit
def fill_by_rejection(
    law: Any,
    location: float,
    pieces: int,
    patience: int,
    out: Floats,
    proposals: Ints,
    block: Block,
    batch: Batch,
) -> bool:
    """Fill each cell of the flat array ``out`` with the sum of its first accepted proposals.

    All lanes make the same attempt together, and those that are not done move to the front for the
    next. Returns False if a cell is not done after ``patience`` attempts. Proposals are finite.
    """
    paths, steps, cells, missing = batch.paths, batch.steps, batch.cells, batch.missing
    values, accepted, unfinished = batch.values, batch.accepted, batch.slots
    for row in range(len(proposals)):
        proposals[row] += block.columns
    for start in range(0, len(out), LANES):
        size = n = min(LANES, len(out) - start)
        locate(block, start, n, batch)
        if pieces > 1:
            for lane in range(n):
                missing[lane] = pieces
                out[index(start + lane)] = 0.0
        number = 0
        while n:
            if number == patience:
                return False
            attempt(law, batch, n, number, block.key)
            number += 1
            # No branch below depends on a draw: it would be mispredicted too often.
            left = 0
            if pieces == 1:
                for lane in range(n):
                    out[index(cells[lane])] = values[lane] + location
                    unfinished[index(left)] = lane
                    left += 1 - accepted[lane]
            else:
                for lane in range(n):
                    out[index(cells[lane])] += values[lane] * accepted[lane]
                    missing[index(left)] = lack = missing[lane] - accepted[lane]
                    unfinished[index(left)] = lane
                    left += lack > 0
            n = left
            for lane in range(n):
                was = index(unfinished[lane])
                paths[lane], steps[lane], cells[lane] = paths[was], steps[was], cells[was]
                proposals[index(paths[lane] - block.first_path)] += 1
        if pieces > 1:
            for lane in range(size):
                out[index(start + lane)] += location
    return True
