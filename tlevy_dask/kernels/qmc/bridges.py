"""The Brownian bridge and the gamma bridge: a path's total first, and then its split into steps.

A bridge lets the first coordinates of a Sobol point, which are the most even, decide the broad
shape of a path. Draw 0 decides the total over all steps, and draw k + 1 decides split k. Split k
divides the interval that begins at step ``starts[k]`` in two, where step ``middles[k]`` begins.
The sum over an interval is always stored at the index of its first step, so after the last split
each entry is the increment of one step.

`samplers.qmc` calls the two public functions, which supply scratch arrays to their kernels.
"""

import math

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.elementary import exp
from tlevy_dask.kernels.jit import jit, unsigned
from tlevy_dask.kernels.jit.simd import clip
from tlevy_dask.kernels.jit.simd_loops import simd_loop

_MAX_LOG_ODDS = 300.0  # the smaller part of a split is then as good as 0
_PATHS_AT_ONCE = 72  # with a power of two, rows of scratch would compete for the same cache sets
_odds_from_logs = simd_loop(lambda y: exp(clip(y, -_MAX_LOG_ODDS, _MAX_LOG_ODDS)))


def brownian_bridge(normals: Floats, variances: Floats, starts: Ints, middles: Ints) -> None:
    """Replace standard normals, paths by steps, with the increments of Brownian motion.

    ``variances`` has a column for each step, and either one row, or a row for each path.
    """
    n_steps = normals.shape[1]
    scratch = np.empty(n_steps), np.empty(n_steps), np.empty((n_steps, 3))
    _brownian_bridge(normals, variances, starts, middles, scratch)


@jit
def _brownian_bridge(
    normals: Floats, variances: Floats, starts: Ints, middles: Ints, scratch: tuple[Floats, ...]
) -> None:
    """Do the work of `brownian_bridge`, path by path.

    Given the sum W of two parts with variances a and b, the first part is normal with the mean
    ``W a / (a + b)`` and the variance ``a b / (a + b)``. A backward pass over the splits adds up
    the variances, and stores in ``weights`` both parts' fractions of W and that standard deviation.
    It runs once for each row of ``variances``. A forward pass then makes the splits. An interval of
    variance 0 gives 0 to both parts.
    """
    n_steps = normals.shape[1]
    interval_variances, sums, weights = scratch
    for row in range(len(normals)):
        if row < len(variances):
            for step in range(n_steps):
                interval_variances[step] = variances[row, step]
            for k in range(n_steps - 2, -1, -1):
                a = interval_variances[unsigned(starts[k])]
                b = interval_variances[unsigned(middles[k])]
                both = interval_variances[unsigned(starts[k])] = a + b
                weights[k, 0], weights[k, 1] = (a / both, b / both) if both else (0.0, 0.0)
                weights[k, 2] = math.sqrt(weights[k, 0] * b)
        draws = normals[row]
        sums[0] = math.sqrt(interval_variances[0]) * draws[0]
        for k in range(n_steps - 1):
            total = sums[unsigned(starts[k])]
            noise = weights[k, 2] * draws[k + 1]
            sums[unsigned(starts[k])] = weights[k, 0] * total + noise
            sums[unsigned(middles[k])] = weights[k, 1] * total - noise
        for step in range(n_steps):
            draws[step] = sums[step]


def gamma_bridge(draws: Floats, starts: Ints, middles: Ints, out: Floats, batch: Batch) -> None:
    """Write the increments of a gamma process to ``out``, which is paths by steps.

    ``draws`` has a column for each path. Row 0 holds the total, and row k + 1 holds
    ``log(earlier part / later part)`` for split k.
    """
    sums = np.empty((len(draws), _PATHS_AT_ONCE))
    _gamma_bridge(draws, starts, middles, out, batch["values"], sums)


@jit
def _gamma_bridge(
    draws: Floats, starts: Ints, middles: Ints, out: Floats, odds: Floats, sums: Floats
) -> None:
    """Do the work of `gamma_bridge`, making each split in many paths side by side.

    A split gives the later part ``sum / (1 + odds)``, and the earlier part ``odds`` times that.
    ``odds`` and ``sums`` (steps by paths) are scratch, and ``sums`` is transposed into ``out``.
    The log odds in ``draws`` are clipped to ``_MAX_LOG_ODDS`` in size, so the odds stay finite.
    """
    for first in range(0, len(out), _PATHS_AT_ONCE):
        n = min(_PATHS_AT_ONCE, len(out) - first)
        for k in range(len(draws)):
            source = draws[k][first : first + n]
            target = odds[:n] if k else sums[0]
            for i in range(n):
                target[i] = source[i]
            if k:
                _odds_from_logs(n, (odds,), (odds,))
                earlier, later = sums[starts[k - 1]], sums[middles[k - 1]]
                for i in range(n):
                    later[i] = earlier[i] / (1 + odds[i])
                    earlier[i] = later[i] * odds[i]
        for i in range(n):
            for step in range(len(sums)):
                out[unsigned(first + i), step] = sums[step, i]
