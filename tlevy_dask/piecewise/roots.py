"""Roots of increasing functions, by Newton's method safeguarded with bisection.

Brackets go in and one root for each comes out. Bisection is geometric when the ends of a bracket
differ in magnitude, so a root is found on any scale that floats have. `densities` uses this to
invert the distribution function of a mixture.
"""

from collections.abc import Callable

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.piecewise.refine import EPS

_MAX_STEPS = 200  # 64 halvings, each after a Newton step that failed, with room to spare
_SMALLEST_FLOAT = float(np.finfo(float).smallest_subnormal)


def solve_increasing(
    function: Callable[[Floats, Ints], tuple[Floats, Floats]],
    low: Floats,
    high: Floats,
    start_fraction: Floats,
    tolerance: Floats,
) -> Floats:
    """For each bracket, return a point where ``function`` is 0 within ``tolerance``, or passes 0.

    ``function(x, index)`` gives the values and slopes at ``x`` for the brackets ``index``. The
    search starts at ``start_fraction`` of each bracket. A Newton step is taken if it stays within
    the bracket and the Newton step before it, if any, halved the value. Otherwise the bracket is
    bisected. Where the function jumps across 0, the upper end of the last bracket is returned.
    """
    out, index = np.empty(low.size), np.arange(low.size)
    x = low + start_fraction * (high - low)
    x = np.where((low < x) & (x < high), x, _bisection_point(low, high))
    previous = np.full(low.size, np.inf)  # the absolute value before the last Newton step
    for _ in range(_MAX_STEPS):
        if not index.size:
            break
        value, slope = function(x, index)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        newton, middle = x - value / slope, _bisection_point(low, high)
        use_newton = (low < newton) & (newton < high) & (abs(value) < previous / 2)
        found = abs(value) <= tolerance[index]
        # A small value is also a root if the Newton step is below the rounding of x.
        found |= (abs(newton - x) <= EPS * abs(x)) & (abs(value) < np.sqrt(EPS))
        out[index] = np.where(found, x, high)
        active = ~found & (low < middle) & (middle < high)
        x = np.where(use_newton, newton, middle)[active]
        previous = np.where(use_newton, abs(value), np.inf)[active]
        low, high, index = low[active], high[active], index[active]
    return out


def _bisection_point(low: Floats, high: Floats) -> Floats:
    """Return the point at which to split each bracket.

    The point is 0 if the ends have opposite signs, their geometric mean if one is over four times
    the other in magnitude, and otherwise their arithmetic mean.
    """
    small, large = np.sort(abs(np.array([low, high])), axis=0)
    geometric = np.sign(low + high) * np.sqrt(np.maximum(small, _SMALLEST_FLOAT)) * np.sqrt(large)
    mean = np.where(large > 4 * small, geometric, low / 2 + high / 2)
    return np.where((low < 0) & (high > 0), 0.0, mean)
