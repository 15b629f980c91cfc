"""The loops of `kernels.loops`, for constants that differ from column to column.

Such constants hold rows of the scratch array ``own`` where the usual ones hold numbers. The loops
keep in each lane of ``own`` the column of ``table`` that belongs to the lane's increment.
"""

from typing import Any, NamedTuple

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch, attempt, draw
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.sieve import sieve


class Columns(NamedTuple):
    """Which increments to draw. Row i of column j is step ``steps[j]`` of path ``paths[j] + i``."""

    key: int
    rows: int
    stride: int  # of the rows in the flat output
    paths: Ints
    steps: Ints
    table: Floats
    centres: Floats  # what is added to each column's draws


@inlined
def _load(own: Floats, table: Floats, start: int, n: int) -> None:
    for k in range(len(table)):
        source, target = table[k], own[k]
        for lane in range(n):
            target[lane] = source[index(start + lane)]


@inlined
def _locate(columns: Columns, row: int, start: int, n: int, batch: Batch) -> None:
    paths, steps = batch.paths, batch.steps
    for lane in range(n):
        paths[lane] = columns.paths[index(start + lane)] + row
    for lane in range(n):
        steps[lane] = columns.steps[index(start + lane)]


@jit
def fill_direct(constants: Any, own: Floats, columns: Columns, out: Floats, batch: Batch) -> None:
    """Fill the flat array ``out`` with one draw for each cell."""
    values, centres = batch.values, columns.centres
    for start in range(0, len(centres), LANES):
        n = min(LANES, len(centres) - start)
        _load(own, columns.table, start, n)
        for row in range(columns.rows):
            _locate(columns, row, start, n, batch)
            draw(constants, batch, n, 0, columns.key)
            at = row * columns.stride + start
            for lane in range(n):
                out[index(at + lane)] = values[lane] + centres[index(start + lane)]


@jit
def fill_by_rejection(
    constants: Any,
    own: Floats,
    columns: Columns,
    pieces: Ints,
    patience: int,
    vectors: Floats | None,
    out: Floats,
    proposals: Ints,
    first_path: int,
    batch: Batch,
) -> bool:
    """Fill each cell of the flat array ``out`` with the sum of its first accepted proposals.

    Returns False if a cell is not done after ``patience`` attempts. Proposals in R^d are left in
    the first d rows of ``vectors``, which has one more; on the line it is None.
    """
    paths, steps, cells, missing = batch.paths, batch.steps, batch.cells, batch.missing
    values, done, table, centres = batch.values, batch.accepted, columns.table, columns.centres
    dim = 1 if vectors is None else len(vectors) - 1
    _count_first_attempts(columns, proposals, first_path)
    for start in range(0, len(centres), LANES):
        size = moved = min(LANES, len(centres) - start)
        for row in range(columns.rows):
            _load(own, table, start, moved)
            _locate(columns, row, start, size, batch)
            at, n, moved = row * columns.stride + start * dim, size, 0
            for lane in range(n):
                cells[lane], missing[lane] = lane, pieces[index(start + lane)]
            for cell in range(n * dim):
                out[index(at + cell)] = 0.0
            for number in range(patience):
                attempt(constants, batch, n, number, columns.key)
                if vectors is not None:
                    for lane in range(n):
                        for k in range(dim * done[lane]):
                            out[index(at + cells[lane] * dim + k)] += vectors[k, lane]
                elif n == size:
                    for lane in range(n):
                        out[index(at + lane)] += values[lane] * done[lane]
                else:
                    for lane in range(n):
                        out[index(at + cells[lane])] += values[lane] * done[lane]
                for lane in range(n):
                    missing[lane] -= done[lane]
                    done[lane] = missing[lane] == 0
                for own_lanes in (paths, steps, cells, missing):
                    left = sieve(done, n, own_lanes, own_lanes)
                n, moved = left, max(moved, left)
                for lane in range(n):
                    proposals[index(paths[lane] - first_path)] += 1
                if not n:
                    break
                for k in range(len(table)):
                    for lane in range(n):
                        own[k, lane] = table[k, index(start + cells[lane])]
            if n:
                return False
            if vectors is None:
                for lane in range(size):
                    out[index(at + lane)] += centres[index(start + lane)]
    return True


@inlined
def _count_first_attempts(columns: Columns, proposals: Ints, first_path: int) -> None:
    paths, begun = columns.paths, 0
    for stop in range(1, len(paths) + 1):
        if stop == len(paths) or paths[index(stop)] != paths[index(begun)]:
            for row in range(columns.rows):
                proposals[paths[begun] + row - first_path] += stop - begun
            begun = stop
