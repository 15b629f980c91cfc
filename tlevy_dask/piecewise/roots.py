"""Roots of increasing functions, on any scale that floats have."""

from collections.abc import Callable

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.piecewise.refine import EPS

_MOST_STEPS = 200  # 64 halvings, each after a Newton step that failed, with room to spare
_TINY = float(np.finfo(float).smallest_subnormal)


def solve_increasing(
    function: Callable[[Floats, Ints], tuple[Floats, Floats]],
    low: Floats,
    high: Floats,
    share: Floats,
    tolerance: Floats,
) -> Floats:
    """For each bracket, a point at which ``function`` is 0 within ``tolerance``, or passes 0.

    ``function(x, index)`` gives the values and slopes at ``x`` for the brackets ``index``. The
    search starts at ``share`` of each bracket.
    """
    out, index = np.empty(low.size), np.arange(low.size)
    x, before = low + share * (high - low), np.full(low.size, np.inf)
    x = np.where((low < x) & (x < high), x, _middle(low, high))
    for _ in range(_MOST_STEPS):
        if not index.size:
            break
        value, slope = function(x, index)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        newton, middle = x - value / slope, _middle(low, high)
        helps = (low < newton) & (newton < high) & (abs(value) < before / 2)
        found = abs(value) <= tolerance[index]
        found |= (abs(newton - x) <= EPS * abs(x)) & (abs(value) < np.sqrt(EPS))
        out[index] = np.where(found, x, high)
        left = ~found & (low < middle) & (middle < high)
        x, before = np.where(helps, newton, middle)[left], np.where(helps, abs(value), np.inf)[left]
        low, high, index = low[left], high[left], index[left]
    return out


def _middle(low: Floats, high: Floats) -> Floats:
    """The mean; geometric if the ends are far apart, and 0 if they have opposite signs."""
    small, large = np.sort(abs(np.array([low, high])), axis=0)
    geometric = np.sign(low + high) * np.sqrt(np.maximum(small, _TINY)) * np.sqrt(large)
    mean = np.where(large > 4 * small, geometric, low / 2 + high / 2)
    return np.where((low < 0) & (high > 0), 0.0, mean)
