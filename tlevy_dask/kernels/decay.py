"""The recursion Y' = a Y + E along time, and its factors a."""

import math
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.elementary import exp
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.lanes import WIDTH, lanewise

_SERIES_BELOW = 0.25  # where twelve terms are exact, and the difference would lose two bits
_SERIES = [1 / math.factorial(n) for n in range(12, 0, -1)]
_lanes = lanewise(lambda span: exp(-span))


def decay_over(spans: Floats) -> Floats:
    """``exp(-spans)``, with the same bits on every machine, which NumPy's does not have."""
    padded = np.zeros(-(-spans.size // WIDTH) * WIDTH)
    padded[: spans.size] = spans.ravel()
    _decay(padded)
    return padded[: spans.size].reshape(spans.shape)


def loss_over(spans: Floats) -> Floats:
    """``1 - exp(-spans)`` likewise, to full precision also near 0."""
    series = spans * np.polyval(_SERIES, -np.minimum(spans, _SERIES_BELOW))
    return np.where(spans < _SERIES_BELOW, series, 1 - decay_over(spans))


@jit
def _decay(spans: Floats) -> None:
    _lanes(spans.size, (spans,), (spans,))


@jit
def recur(innovations: Floats, decays: Floats, less: float, states: Floats, out: Any) -> None:
    """Write ``(a - less) Y + E`` for each step into ``out``, and move the Y in ``states`` on.

    That is the next value if ``less`` is 0, and the change if it is 1. ``innovations`` and ``out``
    are paths by times, and may be one array. The arithmetic is in float64.
    """
    rows, columns = innovations.shape
    # Each step waits for the one before it, so four paths go side by side. The last path stands in
    # for any that are missing: all four are read before any is written.
    for i in range(0, rows, 4):
        j, k, m = min(i + 1, rows - 1), min(i + 2, rows - 1), min(i + 3, rows - 1)
        y0, y1, y2, y3 = states[i], states[j], states[k], states[m]
        in0, in1, in2, in3 = innovations[i], innovations[j], innovations[k], innovations[m]
        out0, out1, out2, out3 = out[i], out[j], out[k], out[m]
        for column in range(columns):
            a = decays[column]
            e0, e1, e2, e3 = in0[column], in1[column], in2[column], in3[column]
            out0[column], y0 = (a - less) * y0 + e0, a * y0 + e0
            out1[column], y1 = (a - less) * y1 + e1, a * y1 + e1
            out2[column], y2 = (a - less) * y2 + e2, a * y2 + e2
            out3[column], y3 = (a - less) * y3 + e3, a * y3 + e3
        states[i], states[j], states[k], states[m] = y0, y1, y2, y3
