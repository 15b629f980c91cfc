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
    for row in range(increments.shape[0]):
        start, total = starts[row], 0.0
        source, target = increments[row], out[row]
        for column in range(len(source)):
            total += source[column]
            target[column] = start + total
        totals[row] = total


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
