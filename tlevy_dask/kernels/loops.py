"""The loops that fill a block of increments of one step length: directly, or by rejection.

Each loop takes a sampler's constants, a flat output array and the scratch record of
`kernels.batch`. It works through the cells (the entries of the paths-by-steps block) a batch at a
time, and calls the method ``draw`` or ``attempt`` of the constants on each batch. The caller,
in `tlevy_dask.samplers`, checks the arguments.

A cell's random bits are a function of ``block.key`` and of a *counter*: its path, its step and its
attempt number. That number counts the cell's earlier proposals, and is 0 for a direct draw.
`locate` finds the paths and the steps. ``draw`` and ``attempt`` write to ``batch.values``, and
``attempt`` also sets ``batch.accepted``.

Under rejection, ``batch.cells`` holds ``cell << CELL_SHIFT | attempt`` for each cell in progress.
After a round of attempts, the cells that are still pending move to the front of the batch, and new
cells fill the rest. So every round but the last few works on a full batch.
"""

from typing import Any

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import BATCH_SIZE, CELL_SHIFT, Batch, BlockSpec, attempt, draw, locate
from tlevy_dask.kernels.jit import fast_compile, inlined, jit, unsigned
from tlevy_dask.kernels.jit.compaction import compact_unflagged
from tlevy_dask.kernels.jit.simd_loops import simd_loop

_ATTEMPT_MASK = (1 << CELL_SHIFT) - 1
_add_one = simd_loop(lambda word: word.int_add(1))


@jit
def fill_direct(constants: Any, out: Floats, block: BlockSpec, batch: Batch) -> None:
    """Fill the flat array ``out`` with one draw for each cell."""
    values = batch.values
    for start in range(0, len(out), BATCH_SIZE):
        n = min(BATCH_SIZE, len(out) - start)
        locate(block, start, batch.arange, 0, n, batch)  # a shift of 0: these cells are not packed
        draw(constants, batch, n, 0, block.key)  # attempt number 0
        for i in range(n):
            out[unsigned(start + i)] = values[i]


@jit
def fill_scattered(
    constants: Any, out: Floats, paths: Ints, steps: Ints, attempts: Ints, key: int, batch: Batch
) -> None:
    """Fill ``out[k]`` with the draw of the counter ``(paths[k], steps[k], attempts[k])``."""
    for start in range(0, len(out), BATCH_SIZE):
        n = min(BATCH_SIZE, len(out) - start)
        for i in range(n):
            k = unsigned(start + i)
            batch.paths[i], batch.steps[i] = paths[k], steps[k]
            batch.remaining[i] = attempts[k]  # a direct draw has no other use for this array
        draw(constants, batch, n, batch.remaining, key)
        for i in range(n):
            out[unsigned(start + i)] = batch.values[i]


@inlined
def _add_new_cells(start: int, stop: int, n_pending: int, batch: Batch) -> int:
    """Fill the batch behind its pending cells with cells from ``start`` on, each at attempt 0.

    The first ``n_pending`` entries are cells that need another attempt, and ``start`` to ``stop``
    are the cells that have had none. Return how many were added, which is at most ``stop - start``.
    """
    cells, n_free = batch.cells, BATCH_SIZE - n_pending
    n_new = n_free if n_free < stop - start else stop - start
    for i in range(n_new):
        cells[unsigned(n_pending + i)] = (start + i) << CELL_SHIFT
    return n_new


@inlined
def _keep_pending_cells(n: int, batch: Batch) -> int:
    """Move the cells whose flag ``accepted`` is 0 to the front, each with its next attempt number.

    Return how many there are. They keep their order, so the first has had the most attempts. The
    attempt number is in the low bits of a packed cell, so adding 1 to the word advances it.
    """
    cells = batch.cells
    n_pending = compact_unflagged(batch.accepted, n, cells, cells)
    _add_one(n_pending, (cells,), (cells,))
    return n_pending


@fast_compile
def fill_by_rejection(
    constants: Any,
    location: float,
    max_attempts: int,
    out: Floats,
    retries: Ints | None,
    block: BlockSpec,
    first_cell: int,
    batch: Batch,
) -> bool:
    """Fill each cell of the flat array ``out`` with ``location`` plus its first accepted proposal.

    ``out`` begins at the block's cell ``first_cell``. Attempts after the first are counted in
    ``retries``, by path. Return False if a cell is not done after ``max_attempts``, and else True.
    """
    cells, values, paths = batch.cells, batch.values, batch.paths
    start = n_pending = 0
    while n_pending or start < len(out):
        n_new = _add_new_cells(start, len(out), n_pending, batch)
        locate(block, first_cell, cells, CELL_SHIFT, n_pending + n_new, batch)
        attempt(constants, batch, n_pending + n_new, cells, block.key)
        # Every proposal is written, and a later one takes the place of one that was rejected.
        for i in range(n_pending):
            out[unsigned(cells[i] >> CELL_SHIFT)] = values[i] + location
            if retries is not None:
                retries[unsigned(paths[i] - block.first_path)] += 1
        for i in range(n_new):
            out[unsigned(start + i)] = values[unsigned(n_pending + i)] + location
        start += n_new
        n_pending = _keep_pending_cells(n_pending + n_new, batch)
        if n_pending and cells[0] & _ATTEMPT_MASK == max_attempts:
            return False
    return True


@jit
def add_by_rejection(
    constants: Any,
    vectors: Floats | None,
    n_summands: int,
    max_attempts: int,
    out: Floats,
    retries: Ints,
    block: BlockSpec,
    first_cell: int,
    batch: Batch,
) -> bool:
    """Add to each cell of the flat array ``out`` its first ``n_summands`` accepted proposals.

    Proposals must be finite, since a rejected one is multiplied by 0. In R^d the constants leave
    their proposals in the first d rows of ``vectors``, which has d + 1 rows. On the line
    ``vectors`` is None. The other arguments and the result are those of `fill_by_rejection`.
    """
    cells, values, paths = batch.cells, batch.values, batch.paths
    accepted, remaining = batch.accepted, batch.remaining
    dim = 1 if vectors is None else len(vectors) - 1
    start, n_pending, n_cells = 0, 0, len(out) // dim
    while n_pending or start < n_cells:
        n_new = _add_new_cells(start, n_cells, n_pending, batch)
        n = n_pending + n_new
        locate(block, first_cell, cells, CELL_SHIFT, n, batch)
        attempt(constants, batch, n, cells, block.key)
        for i in range(n):
            cell = cells[i] >> CELL_SHIFT
            retries[unsigned(paths[i] - block.first_path)] += i < n_pending
            if vectors is None:
                out[unsigned(cell)] += values[i] * accepted[i]
            else:
                for component in range(dim * accepted[i]):
                    out[unsigned(cell * dim + component)] += vectors[component, i]
        # From here on, `accepted` says whether a cell has all its summands.
        for i in range(n):
            remaining[i] = (remaining[i] if i < n_pending else n_summands) - accepted[i]
            accepted[i] = remaining[i] == 0
        compact_unflagged(accepted, n, remaining, remaining)
        start += n_new
        n_pending = _keep_pending_cells(n, batch)
        if n_pending and cells[0] & _ATTEMPT_MASK == max_attempts:
            return False
    return True
