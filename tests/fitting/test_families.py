"""Seeded samples of every family give back its parameters, and the intervals cover them."""

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.processes import is_on_line, models

# A process, its step, the parameters that are given, and how many samples its fits have time for.
CASES = [
    (tl.BrownianMotion(0.2, 0.1), 1 / 252, (), 40),
    (tl.CGMY(1, 5, 10, 0.5), 1 / 52, (), 12),
    (tl.ClassicalTemperedStable(1.2, 1, 0.5, 1, 2, 0.3), 0.02, (), 10),
    (tl.CompoundPoisson(3, stats.norm(1, 2)), 0.3, ("jumps",), 6),
    (tl.GeneralizedTemperedStable(0.7, 0.3, 0.5, 1, 1, 2), 0.2, (), 10),
    (tl.KimRachev(0.6, 1, 2, 2, 1, 1, 2), 0.2, ("p_plus", "p_minus"), 1),
    (tl.Kou(0.16, 30, 0.4, 20, 10), 1 / 252, (), 12),
    (tl.Merton(0.15, 20, -0.05, 0.06), 1 / 252, (), 12),
    (tl.ModifiedTemperedStable(0.7, 1, 2, 1), 0.1, (), 1),
    (tl.NormalInverseGaussian(50, -10, 2, 0.3), 1 / 252, (), 20),
    (tl.NormalTemperedStable(0.4, 1, 1, 0.3), 0.1, (), 12),
    (tl.PTemperedStable(0.7, 1.5, {2.0: 1, -1.0: 1}), 0.2, ("rosinski",), 2),
    (tl.PowerTemperedStable(0.75, 1, c=3, scale=2), 0.05, (), 1),
    (tl.RapidlyDecreasingTemperedStable(0.6, 1, 0.5, 1, 2), 0.2, (), 2),
    (tl.Stable(1.5, 1, 0.3, 0.2), 0.1, (), 20),
    (tl.TruncatedStable(1.2, 1, 0.5, 3), 0.1, ("lam",), 2),
    (tl.Tweedie(0.4, 1, 2), 0.3, (), 20),
    (tl.Tweedie(-1.5, 1, 2), 1, (), 20),
    (tl.VarianceGamma(0.12, 0.2, -0.14, 0.1), 0.4, (), 12),
]
SIZE = 4000
RATE = 1e-4  # of a false alarm in each check


def test_every_family_that_has_numbers_to_fit_is_among_the_cases():
    on_line = {name for name, family in models().items() if is_on_line(family)}
    assert {type(case[0]).__name__ for case in CASES} == on_line - {"Sum"}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: type(case[0]).__name__)
def test_the_fits_scatter_about_the_truth_as_their_standard_errors_say(case):
    process, dt, given, count = case
    law, fixed = process.marginal(dt), {name: getattr(process, name) for name in given}
    errors, ratios = [], []
    for seed in range(count):
        x = law.rvs(SIZE, random_state=seed)
        fit = tl.fit(type(process), x, dt=dt, fixed=fixed)
        assert fit.converged, fit
        errors.append([(fit.params[k] - getattr(process, k)) / e for k, e in fit.stderr.items()])
        mass = law.pmf(x)
        ratios.append(
            2 * (fit.loglik - np.log(mass[mass > 0]).sum() - law.logpdf(x[mass == 0]).sum())
        )
    # Wilks: twice the gain over the truth is chi-squared, but only if each fit is the maximum.
    low, high = stats.chi2.interval(1 - RATE, np.size(errors))
    assert min(ratios) > 0
    assert low < sum(ratios) < high
    # The parameters of one fit are dependent, so each is counted apart.
    misses = (np.abs(errors) > stats.norm.isf(0.025)).sum(axis=0)
    assert misses.max() <= stats.binom.isf(RATE, count, 0.05)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=2.5 / np.sqrt(count))
