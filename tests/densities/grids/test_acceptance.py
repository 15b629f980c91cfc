"""Acceptance grids, and the errors that they state, against ratios in closed form."""

import math

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, FixedJumps
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.densities.grids.acceptance import acceptance_grid, log_acceptance
from tlevy_dask.densities.grids.quantiles import quantile_grid
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.piecewise.curve import evaluate_grid
from tlevy_dask.processes.triplet import density_of
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.rejection import RejectionSampler
from tlevy_dask.samplers.stream import Stream


def law(*terms, location=0.0):
    return tabulate(CumulantFunction(terms, location))


@pytest.mark.parametrize("t", [1e-3, 0.2])
def test_the_acceptance_grid_of_a_tweedie_law_is_an_exponential(t):
    process = tl.Tweedie(0.5, 1, 2)
    original = density_of(process.original, t)
    grid, error = acceptance_grid(density_of(process, t), original, process.eta * t, 1e-9)
    y = stats.levy(scale=2 * math.pi * t * t).ppf(np.linspace(0, 1, 100_001)[1:-1])
    miss = abs(evaluate_grid(grid, y - original.origin) - np.exp(-2 * y))
    assert miss.mean() / 2 * math.exp(process.eta * t) <= error <= 1e-9


@pytest.mark.parametrize(
    ("original", "tempered"),
    [
        (ExponentialJumps(-1.5, 2, 1), ExponentialJumps(-1.5, 2, 2)),
        (FixedJumps(2, 0.1), FixedJumps(2 * math.exp(-0.1), 0.1)),
    ],
)
def test_algorithm_1_always_accepts_a_step_with_no_jump(original, tempered):
    eta, proposed, wanted = original.mass - tempered.mass, law(original), law(tempered)
    y = np.array([0, 0.1, 0.2, 0.5])
    assert log_acceptance(wanted, proposed, eta)(y) == pytest.approx(-y, abs=1e-9)
    grid, error = acceptance_grid(wanted, proposed, eta, 1e-9)
    y = proposed.quantile(np.linspace(0.01, 0.99, 50), -1)
    assert evaluate_grid(grid, y) == pytest.approx(np.exp(-y), abs=1e-9)
    assert error <= 1e-9
    proposal = QuantileSampler(quantile_grid(proposed, 1e-9))
    draws = RejectionSampler(proposal, grid, 0.0, 1, eta, error).draw(Stream.from_seed(1), 10**5, 1)
    assert stats.binomtest(int((draws == 0).sum()), 10**5, math.exp(-tempered.mass)).pvalue > 1e-4
