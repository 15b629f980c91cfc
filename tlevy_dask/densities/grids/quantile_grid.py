"""The quantile grid that samplers read and stores hold, and the limits that all grids share.

``quantiles`` builds the grid. This module is separate so that samplers need not import that code.
"""

from dataclasses import dataclass

from tlevy_dask.piecewise.grid import Grid

QUANTILE_DEGREE = 7  # eight coefficients fill one cache line
SMALLEST_TAIL = 2.0**-66  # below the smallest tail probability that 64 random bits can ask for
NEGLIGIBLE_PROBABILITY = SMALLEST_TAIL / 1e3  # no draw ever lands in so small a mass
NEGLIGIBLE_OFFSET = 1e-300  # smaller offsets are about to underflow, and count as 0
TAIL_RTOL = 1e-8  # the relative error that a grid may add to a tail, however small the tail is


@dataclass(frozen=True, eq=False)
class QuantileGrid:
    """Both halves of a quantile function, each as a function of its own tail probability.

    For ``u`` in ``[SMALLEST_TAIL, 1/2]``, ``location + lower(u)`` has mass ``u`` below it, and
    ``location + upper(u)`` has mass ``u`` above it. Both have degree ``QUANTILE_DEGREE``.
    ``tv_error`` estimates the total-variation distance from the draws to the true law.
    """

    lower: Grid
    upper: Grid
    location: float
    tv_error: float
