"""The FFT likelihood against closed densities."""

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.fitting.likelihood import FftLikelihood
from tlevy_dask.fitting.sample import WeightedSample
from tlevy_dask.fitting.trial_law import TrialLaw

LAWS = {
    "normal": (tl.BrownianMotion(2, 30), lambda t: stats.norm(30 * t, 2 * np.sqrt(t))),
    "Cauchy": (tl.Stable.from_scipy(1, 0, 5), lambda t: stats.cauchy(5 * t, t)),
    "Lévy": (tl.Stable.from_scipy(0.5, 1), lambda t: stats.levy(0, t**2)),
    "a pole": (tl.Tweedie(0, 0.2, 1e6), lambda t: stats.gamma(0.2 * t, 0, 1e-6)),
    "far from its edge": (tl.Tweedie(0, 300, 1), lambda t: stats.gamma(300 * t)),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("spread", [0, 0.5])
def test_the_density_and_the_cdf_are_right_at_one_step_and_between_many(name, spread):
    process, law = LAWS[name]
    rng = np.random.default_rng(1)
    t = rng.lognormal(0, spread, 400)
    sample = WeightedSample.from_arrays(law(t).ppf(rng.uniform(1e-4, 1 - 1e-4, t.size)), t)
    likelihood, trial = (
        FftLikelihood(sample, np.zeros(t.size, bool)),
        TrialLaw(process, sample.median_step),
    )
    logliks, unreliable = likelihood.logliks_and_unreliable(trial)
    assert unreliable.mean() < 0.02
    exact = law(sample.t)
    np.testing.assert_allclose(
        logliks[~unreliable], exact.logpdf(sample.x)[~unreliable], atol=2e-3 if spread else 1e-6
    )
    np.testing.assert_allclose(likelihood.conditional_cdf(trial), exact.cdf(sample.x), atol=2e-3)
