"""The maxima of the likelihood, against values that were found another way."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest
from scipy import optimize, special, stats

import tlevy_dask as tl
from tlevy_dask.processes import parameter_scales
from tlevy_dask.processes.domains import Decay, Drift, Positive
from tlevy_dask.processes.methods import UnivariateProcess

# Of the returns in percent, by BFGS over the tables' logpdf. SciPy and R's fBasics agree on NIG,
# and R's TempStable on the classical and normal tempered laws.
MAXIMA = {
    "ClassicalTemperedStable": (-7410.490, "alpha", 0.551, 0.115),
    "CGMY": (-7410.499, "Y", 0.557, 0.105),
    "NormalTemperedStable": (-7411.145, "alpha", 0.330, 0.057),
    "NormalInverseGaussian": (-7416.474, None, None, None),
    "Stable": (-7484.496, "alpha", 1.534, 0.025),
}


def loglik(process, x, dt=1.0):
    law = process.marginal(dt)
    mass = law.pmf(x)
    return np.log(mass[mass > 0]).sum() + law.logpdf(x[mass == 0]).sum()


@pytest.mark.parametrize("name", MAXIMA)
def test_the_maxima_of_the_sp500_are_the_same_in_any_units(returns, name):
    best, index, value, error = MAXIMA[name]
    percent = tl.fit(getattr(tl, name), 100 * returns)
    fractions = tl.fit(getattr(tl, name), returns, dt=1 / 252)
    for fit, unit in ((percent, 1), (fractions, 100)):
        assert fit.converged
        assert fit.loglik == pytest.approx(best + returns.size * math.log(unit), abs=0.01)
        if index:
            assert fit.params[index] == pytest.approx(value, abs=0.002)
            assert fit.stderr[index] == pytest.approx(error, rel=0.03)
    levels = [1e-4, 0.3, 0.999]
    daily = 100 * fractions.process.marginal(1 / 252).ppf(levels)
    np.testing.assert_allclose(daily, percent.process.marginal().ppf(levels), rtol=1e-4)
    assert percent.loglik == pytest.approx(loglik(percent.process, 100 * returns.values), abs=1e-8)


def nig_loglik(params, x, dt):
    alpha, beta, delta, mu = params
    scale = delta * dt
    return stats.norminvgauss.logpdf(x, alpha * scale, beta * scale, mu * dt, scale).sum()


def assert_is_the_maximum_of(fit, function):
    """The value, a slope of 0, and the inverse curvature of a closed log-likelihood."""
    best, errors = np.array([fit.params[name] for name in fit.stderr]), fit.stderr.values()
    steps = 0.02 * np.diag(list(errors))
    assert fit.loglik == pytest.approx(function(best), abs=1e-4)
    assert max(abs(function(best + s) - function(best - s)) for s in steps) < 0.04 * 0.02
    bends = [
        [
            sum(i * j * function(best + i * a + j * b) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    np.testing.assert_allclose(
        steps @ np.linalg.inv(np.divide(bends, -4)) @ steps, fit.cov, rtol=0.03, atol=1e-9
    )


def test_the_covariance_of_nig_is_that_of_scipys_density(returns):
    x = 100 * returns.values
    assert_is_the_maximum_of(tl.fit(tl.NormalInverseGaussian, x), lambda p: nig_loglik(p, x, 1))


@pytest.mark.parametrize("distinct", [3, 1500])
def test_each_datum_may_have_its_own_step(distinct):
    rng = np.random.default_rng(1)
    dt = np.resize(rng.gamma(2, 1 / 500, distinct), 1500)
    x = stats.norminvgauss.rvs(100 * dt, -16 * dt, 0.3 * dt, 2 * dt, random_state=rng)
    fit = tl.fit(tl.NormalInverseGaussian, x, dt=dt)
    assert fit.converged
    assert_is_the_maximum_of(fit, lambda p: nig_loglik(p, x, dt))


def test_brownian_motion_has_the_closed_estimates_even_with_data_nine_deviations_out(returns):
    fit, n, sigma = tl.fit(tl.BrownianMotion, returns), returns.size, returns.std(ddof=0)
    assert fit.params == pytest.approx({"sigma": sigma, "drift": returns.mean()}, rel=1e-5)
    errors = {"sigma": sigma / math.sqrt(2 * n), "drift": sigma / math.sqrt(n)}
    assert fit.stderr == pytest.approx(errors, rel=1e-3)
    assert (fit.aic, fit.bic) == (4 - 2 * fit.loglik, 2 * math.log(n) - 2 * fit.loglik)


def test_claims_with_many_zeros_fit_a_tweedie():
    rng = np.random.default_rng(1)
    exposure = rng.choice([0.25, 0.5, 1.0], 2000)
    claims = rng.gamma(2.0 * rng.poisson(0.4 * exposure), 1.5)
    paid, counts = claims > 0, np.arange(1, 30)[:, None]

    def series(params):
        alpha, c, lam = params
        mean = c * math.gamma(-alpha) * lam**alpha * exposure
        sizes = stats.gamma.pdf(claims[paid], -alpha * counts, scale=1 / lam)
        density = (stats.poisson.pmf(counts, mean[paid]) * sizes).sum(axis=0)
        return np.log(density).sum() - mean[~paid].sum()

    fit = tl.fit(tl.Tweedie, claims, dt=exposure)
    assert fit.converged
    assert fit.params["shift"] == 0
    assert_is_the_maximum_of(fit, series)


def test_an_atom_away_from_zero_gives_the_shift():
    x = tl.CGMY(1, 2, 3, -1, shift=0.1).marginal(0.7).rvs(2000, random_state=1)
    fit = tl.fit(tl.CGMY, x, dt=0.7)
    assert fit.params["shift"] == pytest.approx(0.1, rel=1e-15)
    assert abs(fit.params["Y"] + 1) < 3 * fit.stderr["Y"] < 0.2
    assert fit.loglik == pytest.approx(loglik(fit.process, x, 0.7))


@pytest.mark.parametrize("start", [0.4, 1.0, 1.7])
def test_the_search_crosses_the_index_one_from_either_side(start):
    process = tl.Stable(1.0, 1, 0.3)
    x = process.marginal().rvs(1000, random_state=1)
    fit = tl.fit(tl.Stable, x, start={"alpha": start})
    assert fit.converged
    assert fit.loglik == pytest.approx(tl.fit(tl.Stable, x).loglik, abs=1e-4)
    assert loglik(process, x) < fit.loglik < loglik(process, x) + 10


def test_the_cusp_of_variance_gamma_is_climbed_as_far_as_any_search_gets(returns):
    x = 100 * returns.values

    def minus_loglik(params):
        sigma, nu, theta, shift = params
        y, order, root = x - shift, 1 / nu - 0.5, math.sqrt(theta**2 + 2 * sigma**2 / nu)
        r = np.maximum(abs(y), 1e-200)
        z = r * root / sigma**2
        level = (
            math.log(2 / sigma / math.sqrt(2 * math.pi)) - math.log(nu) / nu - math.lgamma(1 / nu)
        )
        return -(
            level
            + theta * y / sigma**2
            + order * np.log(r / root)
            + np.log(special.kve(order, z))
            - z
        ).sum()

    fit = tl.fit(tl.VarianceGamma, x)
    found = list(fit.params.values())
    assert fit.converged
    assert fit.loglik == pytest.approx(-minus_loglik(found), abs=1e-5)
    assert -optimize.minimize(minus_loglik, found, method="Nelder-Mead").fun < fit.loglik + 0.01


def test_a_new_family_fits_by_its_declarations_alone():
    @dataclass(frozen=True)
    class Laplace(UnivariateProcess):
        shape: Annotated[Positive, parameter_scales.FREQUENCY]
        decay: Decay
        shift: Drift = 0.0

        def _define(self):
            return tl.CGMY(self.shape, self.decay, self.decay, 0, self.shift)._definition

    rng = np.random.default_rng(1)
    fit = tl.fit(Laplace, 7e5 + 1e6 * np.subtract(*rng.gamma(2, size=(2, 3000))), dt=1e3)
    for name, value in {"shape": 2e-3, "decay": 1e-6, "shift": 700}.items():
        assert abs(fit.params[name] - value) < 3 * fit.stderr[name] < value / 2
