"""The density at any point, by whichever expansion suits it, against closed forms."""

import math

import numpy as np
import pytest
from scipy import special, stats

from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, StableJumps
from tlevy_dask.densities.fourier.combine import ScaledTerm
from tlevy_dask.densities.fourier.far_tails import far_log_tail
from tlevy_dask.densities.fourier.inversion import FourierInverter
from tlevy_dask.densities.fourier.jump_count_expansion import poisson_counts
from tlevy_dask.densities.fourier.terms import CumulantFunction, Gaussian
from tlevy_dask.piecewise.refine import AccuracyError

INVERSE_GAUSSIAN = ExponentialJumps(0.5, 1 / math.sqrt(2 * math.pi), 0.5)


def inverter(*terms):
    return FourierInverter(CumulantFunction(terms), accurate_tails=True)


def test_light_tails_keep_their_digits_until_they_underflow():
    x = np.geomspace(1e-3, 1200, 60)
    log, error = inverter(INVERSE_GAUSSIAN)(x)
    assert log == pytest.approx(stats.invgauss(1).logpdf(x), abs=1e-8)
    assert error.max() < 1e-7


@pytest.mark.parametrize("weight", [1, 1e-6, 1e-15])
def test_a_cauchy_term_of_any_weight_and_a_normal_one_make_voigts_profile(weight):
    side, x = StableJumps(1, weight / math.pi, weight), np.append(np.arange(13.0), [1e3, 1e9])
    log, _ = inverter(side, ScaledTerm(side, -1), Gaussian(1))(-x)
    assert np.exp(log) == pytest.approx(special.voigt_profile(x, 1, weight), rel=1e-8, abs=0)


def test_it_says_where_a_law_lives():
    found, law = inverter(ExponentialJumps(0, 400, 2)), stats.gamma(400, scale=0.5)
    assert abs(found.centre - law.mean()) < law.std() < 3 * found.width < 9 * law.std()
    assert all(-730 < law.logpdf(end) < -715 for end in found.ends.values())
    assert inverter(ExponentialJumps(0, 0.1, 2)).centre == 0


def test_a_law_whose_phase_has_no_digits_left_is_refused():
    with pytest.raises(AccuracyError, match="too far out"):
        inverter(ExponentialJumps(0, 1e20, 1))


@pytest.mark.parametrize(("side", "x"), [(1, [2e3, 1e6]), (-1, [1e-6, 1e-4])])
def test_a_far_tail_is_inverted_on_its_own(side, x):
    law, x = stats.invgauss(1), np.array(x)
    found = far_log_tail(CumulantFunction((INVERSE_GAUSSIAN,)), x, side, -np.ones(2))
    assert found == pytest.approx(law.logsf(x) if side > 0 else law.logcdf(x), rel=1e-9)


@pytest.mark.parametrize("further", [[], [5e3]])
@pytest.mark.parametrize("count", [2, 30])
def test_a_far_tail_can_be_asked_for_at_neighbouring_floats(count, further):
    x = np.append(2e3 + np.arange(count) * np.spacing(2e3), further)
    found = far_log_tail(CumulantFunction((INVERSE_GAUSSIAN,)), x, 1, -np.ones(x.size))
    assert found == pytest.approx(stats.invgauss(1).logsf(x), rel=1e-9)


@pytest.mark.parametrize("rate", [1e-9, 0.9, 3, 5000])
def test_poisson_counts_are_all_those_above_the_floor(rate):
    counts, logs = poisson_counts(rate, -200)
    every = np.arange(10_000)
    assert counts.tolist() == every[stats.poisson.logpmf(every, rate) > -200].tolist()
    assert logs == pytest.approx(stats.poisson.logpmf(counts, rate), abs=1e-10)
