"""Pools the means and variances of samples, by the updates of Chan, Golub and LeVeque.

`tlevy_dask.montecarlo` calls this to get the running moments after each block of paths.
"""

import math

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import jit


@jit
def pool_cumulatively(counts: Ints, means: Floats, deviation_norms: Floats) -> None:
    """Replace the moments in each row by those of its sample pooled with all earlier rows'.

    A column is one variable. Its deviation norm is ``sqrt(sum((x - mean)**2))``, which unlike the
    sum of squares does not overflow. Pooling samples of sizes m and n, whose means differ by
    ``delta``, adds ``delta**2 m n / (m + n)`` to their two sums of squares.
    """
    for row in range(1, len(counts)):
        m, n = float(counts[row - 1]), float(counts[row])
        counts[row] += counts[row - 1]
        weight = n / (m + n)
        delta_scale = math.sqrt(m * n / (m + n))
        for k in range(means.shape[1]):
            delta = means[row, k] - means[row - 1, k]
            means[row, k] = means[row - 1, k] + delta * weight
            within = math.hypot(deviation_norms[row - 1, k], deviation_norms[row, k])
            deviation_norms[row, k] = math.hypot(within, delta * delta_scale)
