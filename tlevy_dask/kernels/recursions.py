"""Recursions along time that turn a block of draws into the values of paths.

These are the running sum of a Lévy process, and the first-order autoregression of an
Ornstein–Uhlenbeck process. `tlevy_dask.simulation` calls them block by block. The arithmetic is in
float64 and from left to right, whatever the dtype of the output.
"""

from typing import Any

from tlevy_dask._types import Floats
from tlevy_dask.kernels.jit import jit


@jit
def accumulate(increments: Floats, starts: Floats, totals: Floats, out: Any) -> None:
    """Write ``starts + cumsum(increments)`` to ``out``, and the sum of each row to ``totals``.

    ``increments`` and ``out`` are paths by times, and may be one array.
    """
    rows, columns = increments.shape
    # Each addition waits for the one before it, so two paths are summed side by side. An odd last
    # path is paired with itself: both terms are read before either sum is written.
    for row in range(0, rows, 2):
        other = min(row + 1, rows - 1)
        start, other_start = starts[row], starts[other]
        total, other_total = 0.0, 0.0
        source, other_source = increments[row], increments[other]
        target, other_target = out[row], out[other]
        for column in range(columns):
            total += source[column]
            other_total += other_source[column]
            target[column] = start + total
            other_target[column] = other_start + other_total
        totals[row], totals[other] = total, other_total


@jit
def accumulate_vectors(increments: Floats, starts: Floats, totals: Floats, out: Any) -> None:
    """Do what `accumulate` does, for arrays of paths by times by components."""
    for row in range(increments.shape[0]):
        start, total = starts[row], totals[row]
        for component in range(len(total)):
            total[component] = 0.0
        for column in range(increments.shape[1]):
            source, target = increments[row, column], out[row, column]
            for component in range(len(total)):
                total[component] += source[component]
                target[component] = start[component] + total[component]


@jit
def autoregress(
    innovations: Floats, decays: Floats, subtract: float, states: Floats, out: Any
) -> None:
    """Run ``Y <- a Y + E`` along each path, with a from ``decays`` and E from ``innovations``.

    ``states`` holds each path's Y, and is updated in place. Each step writes
    ``(a - subtract) Y + E`` to ``out``: the new value if ``subtract`` is 0, and the change if it is
    1. ``innovations`` and ``out`` are paths by times, and may be one array.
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
            out0[column], y0 = (a - subtract) * y0 + e0, a * y0 + e0
            out1[column], y1 = (a - subtract) * y1 + e1, a * y1 + e1
            out2[column], y2 = (a - subtract) * y2 + e2, a * y2 + e2
            out3[column], y3 = (a - subtract) * y3 + e3, a * y3 + e3
        states[i], states[j], states[k], states[m] = y0, y1, y2, y3
