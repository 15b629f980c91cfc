"""Uniform stick-breaking of time steps, from which the extremes of a path are drawn.

A step is broken into *sticks*: the first takes a uniform fraction of the step's length, the second
a uniform fraction of the remainder, and so on. Independent increments over these sticks have the
law of the faces of the path's concave majorant. So their sum is the step's increment, and the sum
of the positive ones is its supremum. Breaking ends at a shortest length, the step's *floor*.

The samplers of extremes call `break_steps_at_random`, or `break_steps_at_coordinates` for
quasi-Monte Carlo. They draw an increment for each stick, and then call `sum_over_sticks`.
"""

from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import BATCH_SIZE, Batch
from tlevy_dask.kernels.jit import inlined, jit, unsigned
from tlevy_dask.kernels.philox import draw_two_uniforms

MAX_STICKS = 256  # of one step; even with a mean of 100, more have a probability under 1e-38


class StickArrays(NamedTuple):
    """Output arrays, with an entry for each stick."""

    paths: Ints
    steps: Ints  # stick k of step j has the random numbers of step ``MAX_STICKS * j + k``
    lengths: Floats
    owners: Ints  # the index of the stick's step among those that were broken together
    increments: Floats  # left for the caller to fill

    @classmethod
    def empty(cls, size: int) -> "StickArrays":
        paths, steps, owners = np.empty((3, size), np.int64)
        return cls(paths, steps, np.empty(size), owners, np.empty(size))


@inlined
def _stick_length(remainder: float, fraction: float, floor: float) -> float:
    """Return ``fraction * remainder``, adjusted so that no part is shorter than ``floor``.

    A stick or a new remainder under the floor is rounded to the floor or to 0. Rounding to the
    nearer of the two moves no time on average, so the long sticks are not biased. A remainder under
    twice the floor is taken whole.
    """
    stick = remainder * fraction
    rounded = min(max(stick, floor), remainder - floor) if 2 * stick >= floor else 0.0
    return remainder if remainder < 2 * floor or 2 * (remainder - stick) < floor else rounded


@jit
def break_steps_at_random(
    paths: Ints,
    steps: Ints,
    lengths: Floats,
    floors: Floats,
    start: int,
    stop: int,
    key: int,
    out: StickArrays,
    batch: Batch,
) -> int:
    """Break the cells ``start`` to ``stop`` of a block, counted row by row, into sticks.

    Row i of column j is step ``steps[j]`` of path ``paths[j] + i``, and has the length
    ``lengths[j]`` and the floor ``floors[j]``. Return the number of sticks, or -1 if ``out`` is too
    small. The sticks of one step are in order, but are interleaved with those of other steps.

    Each round draws two uniforms for every unfinished step of a batch, and breaks off two sticks.
    To avoid branches, every stick and step is written, and is kept by advancing a count. The
    uniforms are a function of the generator's ``key``, the path, the step and the stick's number.
    Stick number ``MAX_STICKS - 1`` takes the whole remainder. ``batch`` is scratch.
    """
    count = 0
    remainders, columns, owners = batch.uniforms, batch.table_indices, batch.cells
    for first in range(start, stop, BATCH_SIZE):
        n = min(BATCH_SIZE, stop - first)
        row, column = divmod(first, len(paths))
        for i in range(n):
            batch.paths[i], batch.steps[i] = paths[column] + row, steps[column]
            remainders[i], columns[i], owners[i] = lengths[column], column, first - start + i
            row, column = (row + 1, 0) if column + 1 == len(paths) else (row, column + 1)
        for stick_number in range(0, MAX_STICKS, 2):
            if count + 2 * n > len(out.owners):
                return -1
            counter = (batch.paths, batch.steps, stick_number, key)
            draw_two_uniforms(n, counter, (batch.values, batch.spare))
            n_unfinished = 0
            for i in range(n):
                path, step, owner = batch.paths[i], batch.steps[i], owners[i]
                remainder, column = remainders[i], columns[i]
                second_fraction = 1.0 if stick_number + 2 == MAX_STICKS else batch.spare[i]
                for k, fraction in ((0, batch.values[i]), (1, second_fraction)):
                    at = unsigned(count)
                    stick = _stick_length(remainder, fraction, floors[unsigned(column)])
                    out.paths[at], out.steps[at] = path, step * MAX_STICKS + stick_number + k
                    out.lengths[at], out.owners[at] = stick, owner
                    count += stick > 0
                    remainder -= stick
                to = unsigned(n_unfinished)
                batch.paths[to], batch.steps[to], owners[to] = path, step, owner
                remainders[to], columns[to] = remainder, column
                n_unfinished += remainder > 0
            n = n_unfinished
            if not n:
                break
    return count


@jit
def break_steps_at_coordinates(
    coordinates: Floats,
    lengths: Floats,
    floors: Floats,
    sticks: Floats,
    sources: Ints,
    owners: Ints,
) -> int:
    """Break steps at the fractions in ``coordinates``, and return the number of sticks.

    ``coordinates`` is paths by sticks by steps, and a negative u in it stands for 1 + u. The last
    stick that it has room for takes the whole remainder. For each stick in order, ``sticks`` gets
    its length, ``sources`` the flat index of its coordinate, and ``owners`` the flat index of its
    path and step.
    """
    n_paths, max_sticks, n_steps = coordinates.shape
    count = 0
    for path in range(n_paths):
        for step in range(n_steps):
            remainder = lengths[step]
            for k in range(max_sticks):
                u = coordinates[path, k, step]
                fraction = 1.0 if k == max_sticks - 1 else u + (u < 0)
                stick = sticks[count] = _stick_length(remainder, fraction, floors[step])
                sources[count] = (path * max_sticks + k) * n_steps + step
                owners[count] = path * n_steps + step
                count += stick > 0
                remainder -= stick
                if remainder <= 0:
                    break
    return count


@jit
def sum_over_sticks(
    stick_increments: Floats, owners: Ints, increments: Floats, excesses: Floats
) -> None:
    """Write each step's increment, and its excess: how far its supremum exceeds both its ends.

    Stick k belongs to step ``owners[k]``. The excess is the lesser of the total rise and the total
    fall of a step's sticks.
    """
    rises, falls = increments, excesses
    for step in range(len(rises)):
        rises[step] = falls[step] = 0.0
    for k in range(len(stick_increments)):
        increment, owner = stick_increments[k], unsigned(owners[k])
        rises[owner] += max(increment, 0.0)
        falls[owner] += max(-increment, 0.0)
    for step in range(len(rises)):
        increments[step], excesses[step] = rises[step] - falls[step], min(rises[step], falls[step])
