"""The checked quantile grid of a density."""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids import QUANTILE_DEGREE, SMALLEST_TAIL, QuantileGrid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import (
    EPS,
    MOST_PANELS,
    AccuracyError,
    Trial,
    at_fractions,
    chebyshev_nodes,
    panel_points,
    power_series,
    refine,
    straighten,
)

# The interpolation error peaks at these fractions, so its variation is the sum of their steps.
_PEAKS = (1 - np.cos(np.linspace(0, np.pi, 2 * QUANTILE_DEGREE + 3))) / 2
_TAIL_RELATIVE = 1e-8  # error allowed in a tail probability, however small
_SHARE = 1e-5  # the share of the tolerance that any one piece may take, however narrow
_BESIDE_HALF = 1e-14  # a corner this near to the median is the median, but for rounding
_UNDERFLOW = 1e-300  # offsets below this are all as good as 0


@np.errstate(all="ignore")
def quantile_grid(density: Density, tol: float) -> QuantileGrid:
    """A grid whose draws are within ``tol`` of the true law in total variation."""
    upper, upper_error = _half(density, 1, tol)
    lower, lower_error = (
        (Grid(upper.edges, -upper.coefficients), upper_error)
        if density.symmetric
        else _half(density, -1, tol)
    )
    error = density.error + lower_error + upper_error
    require(error, tol)
    return QuantileGrid(lower, upper, density.origin, error)


def require(error: float, tol: float, way_out: str = "") -> None:
    """Refuse a grid whose error is above ``tol``."""
    if not error <= tol:
        raise AccuracyError(
            f"The grid reached a total-variation error of {error:.1e}, but tol={tol:g}. "
            f"Use a larger tol{way_out}."
        )


def _half(density: Density, toward: int, tol: float) -> tuple[Grid, float]:
    if not np.isfinite(density.quantile(np.array([SMALLEST_TAIL]), toward)[0]):
        raise AccuracyError(
            "The tail of this law is so heavy that draws would overflow float64. "
            "Use a larger alpha, or a smaller scale."
        )
    fractions = np.append(chebyshev_nodes(QUANTILE_DEGREE), [0, 1])

    def attempt(low: Floats, high: Floats) -> Trial:
        width = high - low
        y = density.quantile(panel_points(low, high, fractions).ravel(), toward).reshape(
            low.size, -1
        )
        coefficients = power_series(y[:, :-2])
        drawn = at_fractions(coefficients, _PEAKS)
        masses = panel_points(low, high, _PEAKS).ravel()
        miss = density.miss(drawn.ravel(), masses, toward).reshape(drawn.shape)
        # Total variation is half the variation of the miss, and at most the mass of the piece.
        residual = np.fmin(abs(np.diff(miss)).sum(axis=1) / 2, width)
        at_atom = (np.ptp(y[:, :-2], axis=1) == 0) & (density.pmf(y[:, 0]) > 0)
        y[at_atom] = y[at_atom, :1]
        underflows = abs(y).max(axis=1) < _UNDERFLOW
        straighten(coefficients, underflows | (residual > width / 100), y[:, -2], y[:, -1])
        residual[underflows] = 0
        allowed = np.maximum(tol / 2 * width, tol * _SHARE)
        allowed = np.minimum(allowed, _TAIL_RELATIVE * low + 4 * density.faint)
        # Of the probability, and of the quantile, where mass is dense far from the centre.
        spacing = density.resolution(abs(y).max(axis=1)) * width / np.ptp(y, axis=1)
        rounding = EPS * high * (20 - 4 * np.log(high)) + 4 * np.nan_to_num(spacing)
        return Trial(residual, np.maximum(allowed, rounding), 100 * rounding, (coefficients,))

    edges = 2.0 ** np.arange(math.log2(SMALLEST_TAIL), 0)
    corners = density.corners(toward)
    edges = np.union1d(edges, corners[(corners > SMALLEST_TAIL) & (corners < 0.5 - _BESIDE_HALF)])
    edges, residuals, (coefficients,) = refine(attempt, edges, MOST_PANELS + edges.size)
    return Grid(edges, coefficients), float(residuals.sum())
