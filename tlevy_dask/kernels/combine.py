"""Linear combinations of draws, in a fixed order: a BLAS would round them by the block's size."""

import sys

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import LANES
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import jit

_LARGEST = sys.float_info.max


@jit
def combine(out: Floats, location: Floats, loadings: Floats, parts: Floats, total: Floats) -> None:
    """``out[cell] = location + loadings @ parts[:, cell]``; ``total`` is ``LANES`` of scratch.

    Sums stop at the largest float, as draws do, so that two that overflow cannot give NaN.
    """
    for start in range(0, len(out), LANES):
        n = min(LANES, len(out) - start)
        for component in range(len(location)):
            for lane in range(n):
                total[lane] = 0.0
            for k in range(len(parts)):
                loading, part = loadings[component, k], parts[k][start:]
                if loading:
                    for lane in range(n):
                        x = total[lane] + loading * part[lane]
                        x = x if x < _LARGEST else _LARGEST
                        total[lane] = x if x > -_LARGEST else -_LARGEST
            shift = location[component]
            if len(location) == 1:  # a stride that is known to be 1 lets the loop be vectorised
                flat = out.reshape(-1)[start:]
                for lane in range(n):
                    flat[lane] = total[lane] + shift
            else:
                for lane in range(n):
                    out[index(start + lane), component] = total[lane] + shift
