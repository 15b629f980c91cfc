"""Running means and spreads, by the updates of Chan, Golub and LeVeque."""

import math

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import jit


@jit
def merge_down(counts: Ints, means: Floats, spreads: Floats) -> None:
    """Make each row stand for its own sample and all those above it."""
    for row in range(1, len(counts)):
        before, own = float(counts[row - 1]), float(counts[row])
        counts[row] += counts[row - 1]
        share, lever = own / (before + own), math.sqrt(before * own / (before + own))
        for k in range(means.shape[1]):
            gap = means[row, k] - means[row - 1, k]
            means[row, k] = means[row - 1, k] + gap * share
            within = math.hypot(spreads[row - 1, k], spreads[row, k])
            spreads[row, k] = math.hypot(within, gap * lever)
