"""The error that a grid states bounds the error that it has, measured against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.densities.acceptance import acceptance_grid
from tlevy_dask.densities.fourier.terms import CumulantFunction, Gaussian
from tlevy_dask.densities.quantiles import quantile_grid
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.piecewise.curve import on_grid
from tlevy_dask.piecewise.refine import AccuracyError, at_fractions, panel_points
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
        miss = tail(grid.location + at_fractions(half.coefficients, FRACTIONS)) - u
        distance += abs(np.diff(miss)).sum() / 2
        assert abs(miss / u).max() < 1e-7
    assert distance < 1.2 * grid.tv_error + 1e-12  # the rounding of this very sum
    assert grid.tv_error < min(tol, 10 * distance + 1e-12)


@pytest.mark.parametrize("t", [1e-3, 0.2])
def test_the_acceptance_grid_of_a_tweedie_law_is_an_exponential(t):
    process = tl.Tweedie(0.5, 1, 2)
    original = density_of(process.original, t)
    grid, error = acceptance_grid(density_of(process, t), original, process.eta * t, 1e-9)
    y = stats.levy(scale=2 * math.pi * t * t).ppf(np.linspace(0, 1, 100_001)[1:-1])
    miss = abs(on_grid(grid, y - original.origin) - np.exp(-2 * y))
    assert miss.mean() / 2 * math.exp(process.eta * t) <= error <= 1e-9


def test_a_transform_that_belongs_to_no_law_is_refused():
    class Heavy(Gaussian):
        def cgf(self, w):
            return super().cgf(w) - 0.1 * abs(w.imag) ** 3

    with pytest.raises(AccuracyError):
        tabulate(CumulantFunction((Heavy(0.01),), symmetric=True))
