"""Linear combinations of draws, for the samplers of sums, mixtures and processes in R^d.

The terms are added in a fixed order. A BLAS would choose its order, and so its rounding, by the
size of the block, and an increment would then depend on how a run is cut into chunks.
"""

import sys

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import BATCH_SIZE
from tlevy_dask.kernels.jit import jit, unsigned

_FLOAT_MAX = sys.float_info.max


@jit
def combine(out: Floats, location: Floats, loadings: Floats, parts: Floats, total: Floats) -> None:
    """Set ``out[i] = location + loadings @ parts[:, i]`` for each row i of ``out``.

    ``total`` is scratch of ``BATCH_SIZE`` floats. Partial sums are capped at the largest float, as
    draws are, so that two terms that overflow with opposite signs cannot give NaN.
    """
    for start in range(0, len(out), BATCH_SIZE):
        n = min(BATCH_SIZE, len(out) - start)
        for component in range(len(location)):
            for i in range(n):
                total[i] = 0.0
            for k in range(len(parts)):
                loading, part = loadings[component, k], parts[k][start:]
                if loading:
                    for i in range(n):
                        x = total[i] + loading * part[i]
                        x = x if x < _FLOAT_MAX else _FLOAT_MAX
                        total[i] = x if x > -_FLOAT_MAX else -_FLOAT_MAX
            shift = location[component]
            if len(location) == 1:  # a stride that is known to be 1 lets the loop be vectorised
                flat = out.reshape(-1)[start:]
                for i in range(n):
                    flat[i] = total[i] + shift
            else:
                for i in range(n):
                    out[unsigned(start + i), component] = total[i] + shift
