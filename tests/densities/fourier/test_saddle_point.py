"""Saddle points and Chernoff bounds, against those of the normal and gamma laws."""

import numpy as np
import pytest
from scipy import stats

from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, StableJumps
from tlevy_dask.densities.fourier.factors import AtLeastOneJump
from tlevy_dask.densities.fourier.saddle_point import (
    chernoff_log_density,
    chernoff_quantile,
    saddle_point,
)
from tlevy_dask.densities.fourier.terms import Gaussian

GAMMA = (ExponentialJumps(0, 5, 2),)


@pytest.mark.parametrize("std", [1e-100, 1, 1e100])
def test_the_saddle_of_a_normal_law_is_found_at_any_scale(std):
    s, bound = saddle_point((Gaussian(std**2),), -7 * std, -1)
    assert (s * std, bound) == pytest.approx((-7, -24.5), rel=5e-3)
    assert chernoff_quantile((Gaussian(std**2),), 1, -50) == pytest.approx(
        10 * std, rel=1e-4, abs=0
    )


@pytest.mark.parametrize(("x", "side"), [(1e-20, -1), (1, -1), (10, 1)])
def test_the_saddle_of_a_gamma_law_makes_x_its_mean(x, side):
    assert saddle_point(GAMMA, x, side)[0] == pytest.approx(2 - 5 / x, rel=5e-3)


def test_a_tilt_stays_short_of_a_branch_point_and_a_heavy_tail_has_none():
    assert saddle_point((ExponentialJumps(1.5, 1, 2),), 100, 1)[0] == pytest.approx(1.99, rel=1e-6)
    assert saddle_point((StableJumps(1.5, 1, 1),), 100, 1) == (0, 0)


def test_given_a_rare_jump_the_saddle_is_that_of_one_jump():
    jumped = AtLeastOneJump((ExponentialJumps(-5, 1e-20, 2),))
    for x, side in ((1e-20, -1), (10, 1)):
        assert saddle_point((jumped,), x, side)[0] == pytest.approx(2 - 5 / x, rel=5e-3)


@pytest.mark.parametrize("side", [1, -1])
def test_a_tail_ends_a_little_beyond_the_mass_that_was_asked_for(side):
    law, x = stats.gamma(5, scale=0.5), chernoff_quantile(GAMMA, side, -100)
    assert -107 < (law.logsf(x) if side > 0 else law.logcdf(x)) < -100


def test_the_chernoff_log_density_has_three_digits_but_for_a_constant():
    x = np.array([40, 400, 1e5])
    found = chernoff_log_density((Gaussian(1),), 1)(x)
    assert np.diff(found) == pytest.approx(np.diff(stats.norm.logpdf(x)), rel=1e-3)
