"""The quantile grid that samplers read, with the error that was measured for it."""

from dataclasses import dataclass

from tlevy_dask.piecewise.grid import Grid

QUANTILE_DEGREE = 7  # eight coefficients fill one cache line
SMALLEST_TAIL = 2.0**-66  # below the smallest tail probability that 64 random bits can ask for


@dataclass(frozen=True, eq=False)
class QuantileGrid:
    """Both halves of a quantile function, each as a function of its own tail probability.

    For ``u`` in ``[SMALLEST_TAIL, 1/2]``, ``location + lower(u)`` has mass ``u`` below it, and
    ``location + upper(u)`` has mass ``u`` above it. Both have degree ``QUANTILE_DEGREE``.
    """

    lower: Grid
    upper: Grid
    location: float
    tv_error: float
