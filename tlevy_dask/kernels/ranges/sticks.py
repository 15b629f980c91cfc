"""Uniform stick-breaking of steps, and the sums of the faces that stand on the sticks."""

from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, Batch
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import inlined, jit
from tlevy_dask.kernels.philox import draw_two

MOST_STICKS = 256  # of one step; even with a mean of 100, more have a chance under 1e-38


class Sticks(NamedTuple):
    """Room for sticks. Stick k of step j has the random numbers of step ``MOST_STICKS j + k``."""

    paths: Ints
    steps: Ints
    lengths: Floats
    owners: Ints  # the place of its step among those that were broken together
    rises: Floats  # for the increments

    @classmethod
    def empty(cls, size: int) -> "Sticks":
        paths, steps, owners = np.empty((3, size), np.int64)
        return cls(paths, steps, np.empty(size), owners, np.empty(size))


@inlined
def stick_of(left: float, share: float, floor: float) -> float:
    """A share of what is left. A stick or a remainder under the floor is rounded to it or to 0.

    Rounding to the nearer moves no time on average, which would bias the long sticks.
    """
    stick = left * share
    rounded = min(max(stick, floor), left - floor) if 2 * stick >= floor else 0.0
    return left if left < 2 * floor or 2 * (left - stick) < floor else rounded


@jit
def break_sticks(
    paths: Ints,
    steps: Ints,
    lengths: Floats,
    floors: Floats,
    start: int,
    stop: int,
    key: int,
    room: Sticks,
    batch: Batch,
) -> int:
    """Break the cells from ``start`` to ``stop`` of some columns, counted row by row.

    Returns the number of sticks, or -1 if the room is too small. Those of a step are in order.
    """
    count, lefts, columns, owners = 0, batch.uniforms, batch.slots, batch.cells
    for first in range(start, stop, LANES):
        n = min(LANES, stop - first)
        row, column = divmod(first, len(paths))
        for lane in range(n):
            batch.paths[lane], batch.steps[lane] = paths[column] + row, steps[column]
            lefts[lane], columns[lane], owners[lane] = lengths[column], column, first - start + lane
            row, column = (row + 1, 0) if column + 1 == len(paths) else (row, column + 1)
        for number in range(0, MOST_STICKS, 2):
            if count + 2 * n > len(room.owners):
                return -1
            draw_two(n, (batch.paths, batch.steps, number, key), (batch.values, batch.spare))
            kept = 0
            for lane in range(n):
                path, step, owner = batch.paths[lane], batch.steps[lane], owners[lane]
                left, column = lefts[lane], columns[lane]
                last = 1.0 if number + 2 == MOST_STICKS else batch.spare[lane]
                for k, share in ((0, batch.values[lane]), (1, last)):
                    at, stick = index(count), stick_of(left, share, floors[index(column)])
                    room.paths[at], room.steps[at] = path, step * MOST_STICKS + number + k
                    room.lengths[at], room.owners[at] = stick, owner
                    count += stick > 0
                    left -= stick
                to = index(kept)
                batch.paths[to], batch.steps[to], owners[to] = path, step, owner
                lefts[to], columns[to] = left, column
                kept += left > 0
            n = kept
            if not n:
                break
    return count


@jit
def add_faces(rises: Floats, owners: Ints, increments: Floats, overshoots: Floats) -> None:
    """Write each step's increment, and the lesser of its total rise and its total fall."""
    up, down = increments, overshoots
    for step in range(len(up)):
        up[step] = down[step] = 0.0
    for stick in range(len(rises)):
        rise, owner = rises[stick], index(owners[stick])
        up[owner] += max(rise, 0.0)
        down[owner] += max(-rise, 0.0)
    for step in range(len(up)):
        increments[step], overshoots[step] = up[step] - down[step], min(up[step], down[step])
