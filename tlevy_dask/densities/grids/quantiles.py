"""The quantile grid of a ``Density``, for sampling by inversion, with its total-variation error.

Each half of the quantile function is interpolated at Chebyshev nodes, on pieces of the tail
probability u that are bisected until they fit. If the grid gives q(u), then tail(q(u)) - u is the
error of a draw in probability. Half the total variation of that function is the total-variation
distance from the draws to the law. ``processes`` builds its inversion samplers from the grid.

``toward`` is 1 for the upper tail and -1 for the lower. Quantiles are offsets from the law's
origin. No draw asks for a u below ``SMALLEST_TAIL``.
"""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids.quantile_grid import (
    NEGLIGIBLE_OFFSET,
    QUANTILE_DEGREE,
    SMALLEST_TAIL,
    TAIL_RTOL,
    QuantileGrid,
)
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.polynomials import (
    chebyshev_nodes,
    make_linear,
    monomial_coefficients,
    polyval_rows,
)
from tlevy_dask.piecewise.refine import (
    EPS,
    MAX_PANELS,
    AccuracyError,
    PanelFit,
    panel_points,
    refine,
)

# The fractions of a piece at which the interpolation error is 0 or has an extremum. The error is
# monotone between them, so its total variation is the sum of its absolute differences.
_CHECK_FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, 2 * QUANTILE_DEGREE + 3))) / 2
_TOL_SHARE_PER_PIECE = 1e-5  # any one piece may take this share of the tolerance, however narrow
_SAME_AS_MEDIAN = 1e-14  # a break this close to u = 1/2 differs from it only by rounding


@np.errstate(all="ignore")
def quantile_grid(density: Density, tol: float) -> QuantileGrid:
    """Return a grid whose draws are within ``tol`` of the true law in total variation."""
    upper, upper_error = _fit_half(density, 1, tol)
    if density.symmetric:
        lower, lower_error = Grid(upper.edges, -upper.coefficients), upper_error
    else:
        lower, lower_error = _fit_half(density, -1, tol)
    error = density.error + lower_error + upper_error
    check_tolerance(error, tol)
    return QuantileGrid(lower, upper, density.origin, error)


def check_tolerance(error: float, tol: float, way_out: str = "") -> None:
    """Raise ``AccuracyError`` if a grid's error is above ``tol``. ``way_out`` adds more advice."""
    if not error <= tol:
        raise AccuracyError(
            f"The grid reached a total-variation error of {error:.1e}, but tol={tol:g}. "
            f"Use a larger tol{way_out}."
        )


def _fit_half(density: Density, toward: int, tol: float) -> tuple[Grid, float]:
    """Fit the quantiles of one tail for u up to 1/2; return the grid and its total-variation error.

    The pieces start as octaves of u, divided wherever the quantile function is not smooth. Each
    piece gets a share of ``tol`` in proportion to its width. It must also keep the relative error
    of the tail within ``TAIL_RTOL``, but is never asked to be more accurate than rounding allows.
    ``AccuracyError`` is raised if the farthest quantile overflows.
    """
    if not np.isfinite(density.quantile(np.array([SMALLEST_TAIL]), toward)[0]):
        raise AccuracyError(
            "The tail of this law is so heavy that draws would overflow float64. "
            "Use a larger alpha, or a smaller scale."
        )
    fractions = np.append(chebyshev_nodes(QUANTILE_DEGREE), [0, 1])

    def attempt(low: Floats, high: Floats) -> PanelFit:
        width = high - low
        y = density.quantile(panel_points(low, high, fractions).ravel(), toward)
        y = y.reshape(low.size, -1)  # in each row: the Chebyshev nodes, and then the two ends
        coefficients = monomial_coefficients(y[:, :-2])
        drawn = polyval_rows(coefficients, _CHECK_FRACTIONS)
        u = panel_points(low, high, _CHECK_FRACTIONS).ravel()
        # This is tail(q(u)) - u.
        residuals = density.quantile_residual(drawn.ravel(), u, toward).reshape(drawn.shape)
        # A piece cannot add more total variation than its own mass.
        tv_error = np.fmin(abs(np.diff(residuals)).sum(axis=1) / 2, width)

        # The piece of an atom is constant, whatever its ends were rounded to.
        at_atom = (np.ptp(y[:, :-2], axis=1) == 0) & (density.pmf(y[:, 0]) > 0)
        y[at_atom] = y[at_atom, :1]
        # A polynomial that fits badly may overshoot, so it is replaced by its chord. So is one
        # whose quantiles all but underflow. Those count as 0, and add no error.
        largest = abs(y).max(axis=1)
        underflows = largest < NEGLIGIBLE_OFFSET
        make_linear(coefficients, underflows | (tv_error > width / 100), y[:, -2], y[:, -1])
        tv_error[underflows] = 0

        allowed = np.maximum(tol / 2 * width, tol * _TOL_SHARE_PER_PIECE)
        allowed = np.minimum(allowed, TAIL_RTOL * low + 4 * density.abs_tol)
        # Both u and the quantile are rounded. The second counts as its rounding times the density,
        # which matters where the mass is dense far from the origin.
        of_quantile = density.offset_rounding(largest) * width / np.ptp(y, axis=1)
        rounding = EPS * high * (20 - 4 * np.log(high)) + 4 * np.nan_to_num(of_quantile)
        # An error up to the noise ceiling is accepted too, once bisection has stopped reducing it.
        return PanelFit(
            tv_error,
            tolerance=np.maximum(allowed, rounding),
            noise_ceiling=100 * rounding,
            results=(coefficients,),
        )

    breaks = density.quantile_breaks(toward)
    breaks = breaks[(breaks > SMALLEST_TAIL) & (breaks < 0.5 - _SAME_AS_MEDIAN)]
    edges = np.union1d(2.0 ** np.arange(math.log2(SMALLEST_TAIL), 0), breaks)
    edges, tv_errors, (coefficients,) = refine(attempt, edges, MAX_PANELS + edges.size)
    return Grid(edges, coefficients), float(tv_errors.sum())
