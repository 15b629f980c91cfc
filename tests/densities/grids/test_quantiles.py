"""The error that a grid states bounds the error that it has, measured against closed forms."""

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.densities.grids.quantiles import quantile_grid
from tlevy_dask.piecewise.polynomials import polyval_rows
from tlevy_dask.piecewise.refine import panel_points
from tlevy_dask.processes.triplet import density_of

FRACTIONS = np.linspace(0, 1, 101)


@pytest.mark.parametrize("tol", [1e-6, 1e-9, 1e-11])
@pytest.mark.parametrize(
    ("process", "exact"),
    [(tl.Stable.from_scipy(1, 0), stats.cauchy()), (tl.Tweedie(0, 0.4, 1), stats.gamma(0.4))],
)
def test_a_quantile_grid_states_its_total_variation(process, exact, tol):
    grid, distance = quantile_grid(density_of(process, 1.0), tol), 0.0
    for half, tail in ((grid.lower, exact.cdf), (grid.upper, exact.sf)):
        u = panel_points(half.edges[:-1], half.edges[1:], FRACTIONS)
        miss = tail(grid.location + polyval_rows(half.coefficients, FRACTIONS)) - u
        distance += abs(np.diff(miss)).sum() / 2
        assert abs(miss / u).max() < 1e-7
    assert distance < 1.2 * grid.tv_error + 1e-12  # the rounding of this very sum
    assert grid.tv_error < min(tol, 10 * distance + 1e-12)
