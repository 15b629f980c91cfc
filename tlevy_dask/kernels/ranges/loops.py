"""The loops that fill a block of increments whose step length differs from column to column.

They do the work of `kernels.loops` for the samplers of a range of lengths. Where the constants of
one length hold a number, these constants hold a row of the scratch array ``parameters``, with one
entry for each entry of the batch (see `kernels.batch`). ``ColumnSpec.table`` has the parameters of
every column. The loops copy them into ``parameters``, and keep them in step with the batch.

A *cell* is one increment of the block. `draw` and `attempt` call the methods of those names of the
constants. Both write to ``batch.values``, and `attempt` also sets ``batch.accepted``. Their random
bits are a function of the key, ``batch.paths``, ``batch.steps`` and the attempt number.
"""

from typing import Any, NamedTuple

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import BATCH_SIZE, Batch, attempt, draw
from tlevy_dask.kernels.jit import inlined, jit, unsigned
from tlevy_dask.kernels.jit.compaction import compact_unflagged


class ColumnSpec(NamedTuple):
    """Which increments to draw. Row i of column j is step ``steps[j]`` of path ``paths[j] + i``."""

    key: int  # of the random generator
    rows: int
    stride: int  # of the rows in the flat output
    paths: Ints
    steps: Ints
    table: Floats  # parameters by columns
    centres: Floats  # what is added to each column's draws


@inlined
def _load_parameters(parameters: Floats, table: Floats, start: int, n: int) -> None:
    """Copy n columns of ``table``, from ``start`` on, to the front of ``parameters``."""
    for k in range(len(table)):
        source, target = table[k], parameters[k]
        for i in range(n):
            target[i] = source[unsigned(start + i)]


@inlined
def _locate_row(columns: ColumnSpec, row: int, start: int, n: int, batch: Batch) -> None:
    """Set ``batch.paths`` and ``batch.steps`` for n cells of one row, from column ``start`` on."""
    paths, steps = batch.paths, batch.steps
    for i in range(n):
        paths[i] = columns.paths[unsigned(start + i)] + row
    for i in range(n):
        steps[i] = columns.steps[unsigned(start + i)]


@jit
def fill_direct(
    constants: Any, parameters: Floats, columns: ColumnSpec, out: Floats, batch: Batch
) -> None:
    """Fill each cell of the flat array ``out`` with one draw plus its column's centre."""
    values, centres = batch.values, columns.centres
    for start in range(0, len(centres), BATCH_SIZE):
        n = min(BATCH_SIZE, len(centres) - start)
        _load_parameters(parameters, columns.table, start, n)
        for row in range(columns.rows):
            _locate_row(columns, row, start, n, batch)
            draw(constants, batch, n, 0, columns.key)  # attempt number 0
            offset = row * columns.stride + start
            for i in range(n):
                out[unsigned(offset + i)] = values[i] + centres[unsigned(start + i)]


@jit
def fill_by_rejection(
    constants: Any,
    parameters: Floats,
    columns: ColumnSpec,
    n_summands: Ints,
    max_attempts: int,
    vectors: Floats | None,
    out: Floats,
    proposals: Ints,
    first_path: int,
    batch: Batch,
) -> bool:
    """Fill each cell in column j with the sum of its first ``n_summands[j]`` accepted proposals.

    On the line, ``vectors`` is None and the column's centre is added. In R^d, the constants leave
    their proposals in the first d rows of ``vectors``, which has d + 1 rows. ``proposals[k]``
    counts the attempts of path ``first_path + k``. Return False if a cell is not done after
    ``max_attempts``, and else True.

    A batch is a stretch of one row. After each round of attempts its unfinished cells move to the
    front, with their parameters, until none is left.
    """
    paths, steps, cells, remaining = batch.paths, batch.steps, batch.cells, batch.remaining
    values, accepted = batch.values, batch.accepted
    table, centres = columns.table, columns.centres
    dim = 1 if vectors is None else len(vectors) - 1
    _count_first_attempts(columns, proposals, first_path)
    for start in range(0, len(centres), BATCH_SIZE):
        # Only the first `n_stale` columns of `parameters` need to be loaded again for a new row.
        size = n_stale = min(BATCH_SIZE, len(centres) - start)
        for row in range(columns.rows):
            _load_parameters(parameters, table, start, n_stale)
            _locate_row(columns, row, start, size, batch)
            offset = row * columns.stride + start * dim
            n, n_stale = size, 0
            for i in range(n):
                cells[i], remaining[i] = i, n_summands[unsigned(start + i)]
            for k in range(n * dim):
                out[unsigned(offset + k)] = 0.0
            for attempt_number in range(max_attempts):
                attempt(constants, batch, n, attempt_number, columns.key)
                if vectors is not None:
                    for i in range(n):
                        for k in range(dim * accepted[i]):
                            out[unsigned(offset + cells[i] * dim + k)] += vectors[k, i]
                elif n == size:  # no cell has moved, so this loop can be vectorised
                    for i in range(n):
                        out[unsigned(offset + i)] += values[i] * accepted[i]
                else:
                    for i in range(n):
                        out[unsigned(offset + cells[i])] += values[i] * accepted[i]
                # From here on, `accepted` says whether a cell has all its summands.
                for i in range(n):
                    remaining[i] -= accepted[i]
                    accepted[i] = remaining[i] == 0
                for array in (paths, steps, cells, remaining):
                    n_pending = compact_unflagged(accepted, n, array, array)
                n, n_stale = n_pending, max(n_stale, n_pending)
                for i in range(n):
                    proposals[unsigned(paths[i] - first_path)] += 1
                if not n:
                    break
                for k in range(len(table)):
                    for i in range(n):
                        parameters[k, i] = table[k, unsigned(start + cells[i])]
            if n:
                return False
            if vectors is None:
                for i in range(size):
                    out[unsigned(offset + i)] += centres[unsigned(start + i)]
    return True


@inlined
def _count_first_attempts(columns: ColumnSpec, proposals: Ints, first_path: int) -> None:
    """Add 1 to a path's count of proposals for each of its cells.

    ``proposals[k]`` is the count of path ``first_path + k``. Every cell has a first attempt, and
    `fill_by_rejection` counts the later ones as they are made.

    Neighbouring columns mostly belong to the same path, so each such run is added at once.
    """
    paths, run_start = columns.paths, 0
    for stop in range(1, len(paths) + 1):
        if stop == len(paths) or paths[unsigned(stop)] != paths[unsigned(run_start)]:
            for row in range(columns.rows):
                proposals[paths[run_start] + row - first_path] += stop - run_start
            run_start = stop
