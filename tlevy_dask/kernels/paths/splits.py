"""Cutting a whole into parts: a path into its steps by a bridge, and a step into sticks.

In a bridge, cut k parts the stretch that begins at step ``starts[k]`` where step ``middles[k]``
begins. Column 0 of the draws decides the whole, and column k + 1 decides cut k.
"""

import math

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import exp
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.lanes import lanewise, maximum, minimum
from tlevy_dask.kernels.ranges.sticks import stick_of

_LONGEST_ODDS = 300.0  # their log; the smaller part is then as good as 0
_SIDE_BY_SIDE = 72  # paths; with a power of two, their rows would compete for the same cache sets
_odds = lanewise(lambda y: exp(minimum(maximum(y, -_LONGEST_ODDS), _LONGEST_ODDS)))


def brownian_bridge(normals: Floats, variances: Floats, starts: Ints, middles: Ints) -> None:
    """Replace normals by increments, whose ``variances`` have one row, or one for each path."""
    steps = normals.shape[1]
    scratch = np.empty(steps), np.empty(steps), np.empty((steps, 3))
    _brownian_bridge(normals, variances, starts, middles, scratch)


@jit
def _brownian_bridge(
    normals: Floats, variances: Floats, starts: Ints, middles: Ints, scratch: tuple[Floats, ...]
) -> None:
    steps, (sums, parts, shares) = normals.shape[1], scratch
    for row in range(len(normals)):
        if row < len(variances):
            for step in range(steps):
                sums[step] = variances[row, step]
            for k in range(steps - 2, -1, -1):
                left, right = sums[index(starts[k])], sums[index(middles[k])]
                both = sums[index(starts[k])] = left + right
                shares[k, 0], shares[k, 1] = (left / both, right / both) if both else (0.0, 0.0)
                shares[k, 2] = math.sqrt(shares[k, 0] * right)
        draws = normals[row]
        parts[0] = math.sqrt(sums[0]) * draws[0]
        for k in range(steps - 1):
            whole, noise = parts[index(starts[k])], shares[k, 2] * draws[k + 1]
            parts[index(starts[k])] = shares[k, 0] * whole + noise
            parts[index(middles[k])] = shares[k, 1] * whole - noise
        for step in range(steps):
            draws[step] = parts[step]


def gamma_bridge(draws: Floats, starts: Ints, middles: Ints, out: Floats, batch: Batch) -> None:
    """Write the increments for a total, and the log odds of the earlier part of each cut.

    ``draws`` has a column for each path, so that a cut is made in many paths side by side.
    """
    parts = np.empty((len(draws), _SIDE_BY_SIDE))
    _gamma_bridge(draws, starts, middles, out, batch["values"], parts)


@jit
def _gamma_bridge(
    draws: Floats, starts: Ints, middles: Ints, out: Floats, odds: Floats, parts: Floats
) -> None:
    for first in range(0, len(out), _SIDE_BY_SIDE):
        n = min(_SIDE_BY_SIDE, len(out) - first)
        for k in range(len(draws)):
            source, target = draws[k][first : first + n], odds[:n] if k else parts[0]
            for lane in range(n):
                target[lane] = source[lane]
            if k:
                _odds(n, (odds,), (odds,))
                earlier, later = parts[starts[k - 1]], parts[middles[k - 1]]
                for lane in range(n):
                    later[lane] = earlier[lane] / (1 + odds[lane])
                    earlier[lane] = later[lane] * odds[lane]
        for lane in range(n):
            for step in range(len(parts)):
                out[index(first + lane), step] = parts[step, lane]


@jit
def break_steps(
    coordinates: Floats, lengths: Floats, floors: Floats, sticks: Floats, places: Ints, owners: Ints
) -> int:
    """Break steps by ``coordinates``, of paths by sticks by steps, and count the sticks.

    Each gets its length, the flat place of its coordinate, and that of its path and step.
    """
    (paths, most, steps), count = coordinates.shape, 0
    for path in range(paths):
        for step in range(steps):
            left = lengths[step]
            for k in range(most):
                share = coordinates[path, k, step]
                share = 1.0 if k == most - 1 else share + (share < 0)
                stick = sticks[count] = stick_of(left, share, floors[step])
                places[count], owners[count] = (path * most + k) * steps + step, path * steps + step
                count, left = count + (stick > 0), left - stick
                if left <= 0:
                    break
    return count
