"""Running sums along time."""

from typing import Any

from tlevy_dask._types import Floats
from tlevy_dask.kernels.jit import jit


@jit
def accumulate(increments: Floats, starts: Floats, totals: Floats, out: Any) -> None:
    """Write ``starts + cumsum(increments)`` into ``out``, and the plain sums into ``totals``.

    ``increments`` and ``out`` are paths by times, and may be one array. Sums are made in float64
    from left to right, whatever ``out`` holds.
    """
    rows, columns = increments.shape
    # Each addition waits for the one before it, so two paths are summed side by side. An odd last
    # path is paired with itself: both terms are read before either sum is written.
    for row in range(0, rows, 2):
        other = min(row + 1, rows - 1)
        start, other_start, total, other_total = starts[row], starts[other], 0.0, 0.0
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
    """The same for paths by times by components."""
    for row in range(increments.shape[0]):
        start, total = starts[row], totals[row]
        for component in range(len(total)):
            total[component] = 0.0
        for column in range(increments.shape[1]):
            source, target = increments[row, column], out[row, column]
            for component in range(len(total)):
                total[component] += source[component]
                target[component] = start[component] + total[component]
