"""Edges, singular information, poles and ties; and the parameters that are fixed."""

import math

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl


def test_cov_is_fixed_by_default_and_the_table_says_so(returns):
    fit = tl.fit(tl.NormalTemperedStable, returns)
    assert fit.params["cov"] == 1
    assert list(fit.stderr) == list(fit.cov) == ["alpha", "c", "lam", "beta", "shift"]
    assert tl.NormalTemperedStable(**fit.params) == fit.process
    for text in (repr(fit), fit._repr_html_()):
        assert "cov is fixed: the data cannot tell it" in text
        assert f"{fit.stderr['alpha']:.3g}" in text

    in_its_place = tl.fit(tl.NormalTemperedStable, returns, fixed={"lam": 1})
    assert in_its_place.converged
    assert in_its_place.loglik == pytest.approx(fit.loglik, abs=1e-3)

    freed = tl.fit(tl.NormalTemperedStable, returns, start={"cov": 1})
    assert not freed.converged
    assert [name for name, e in freed.stderr.items() if math.isnan(e)] == [
        "c",
        "lam",
        "beta",
        "cov",
    ]
    assert freed.stderr["alpha"] == pytest.approx(fit.stderr["alpha"], rel=0.01)
    assert "the information is singular" in repr(freed)


def test_a_maximum_on_a_closed_end_has_no_standard_error_there():
    x = tl.Stable(1.5, 1, 0).marginal().rvs(500, random_state=2)
    fit = tl.fit(tl.Stable, x)
    assert (fit.params["c_minus"], fit.converged) == (0, True)
    assert math.isnan(fit.stderr["c_minus"])
    assert "at the edge" in repr(fit)
    held = tl.fit(tl.Stable, x, fixed={"c_minus": 0})
    assert fit.stderr["alpha"] == pytest.approx(held.stderr["alpha"], rel=0.01)


@pytest.mark.parametrize("family", [tl.Stable, tl.NormalInverseGaussian])
def test_tails_lighter_than_normal_leave_no_maximum(family):
    x = np.random.default_rng(0).uniform(-1, 1, 300)
    fit = tl.fit(family, np.append(x, -x))
    assert not fit.converged
    assert math.isnan(fit.stderr["alpha"])
    normal = 2 * stats.norm.logpdf(x, 0, math.sqrt(np.mean(x**2))).sum()
    assert fit.loglik == pytest.approx(normal, abs=0.05)


@pytest.mark.parametrize(
    "family", [pytest.param(tl.CGMY, marks=pytest.mark.slow), tl.NormalTemperedStable]
)
def test_days_without_trading_do_not_draw_the_fit_onto_a_pole(returns, family):
    traded = returns.values[2000:4000]
    traded = traded[traded != 0]
    x = np.insert(traded, np.arange(0, traded.size, 20), 0)
    with pytest.warns(UserWarning, match="100 of the 2,09. data are exactly 0. Such tied values"):
        fit = tl.fit(family, x)
    assert not fit.converged
    assert fit.params == pytest.approx(tl.fit(family, traded).params, rel=1e-3)
    assert fit.loglik == pytest.approx(fit.process.marginal().logpdf(x).sum())


def test_ties_are_a_warning_where_the_maximum_stays_and_rounding_is_none(returns):
    with pytest.warns(UserWarning, match="tied values may be driving the fit"):
        assert tl.fit(
            tl.NormalInverseGaussian, returns.where(np.arange(5030) % 25 > 0, 0)
        ).converged
    assert tl.fit(tl.NormalInverseGaussian, returns.round(3)).converged


@pytest.mark.parametrize("dt", [0.06, 1 / 252])
def test_a_true_pole_gives_the_parameters_and_a_finite_likelihood(dt):
    process = tl.VarianceGamma(0.12, 0.2, -0.14)
    x = process.marginal(dt).rvs(1500, random_state=1)
    fit = tl.fit(tl.VarianceGamma, x, dt=dt)
    assert (fit.converged, math.isnan(fit.stderr["shift"])) == (False, True)
    assert "at a pole" in repr(fit)
    assert fit.loglik == pytest.approx(process.marginal(dt).logpdf(x).sum(), abs=40)
    for name in ("sigma", "nu", "theta"):
        assert abs(fit.params[name] - getattr(process, name)) < 3.5 * fit.stderr[name]
    assert tl.fit(tl.VarianceGamma, x, dt=dt, fixed={"shift": 0}).converged


def test_a_subordinator_finds_its_drift_if_that_is_freed():
    x = tl.Tweedie(0.5, 1, 2, shift=-3).marginal().rvs(1000, random_state=1)
    fit = tl.fit(tl.Tweedie, x, fixed={"alpha": 0.5}, start={"shift": -4})
    best = stats.invgauss.fit(x)
    assert fit.loglik == pytest.approx(stats.invgauss.logpdf(x, *best).sum(), abs=1e-3)


def test_counts_fit_a_poisson_process():
    counts = np.random.default_rng(1).poisson(1.3, 400)
    fit = tl.fit(tl.CompoundPoisson, counts, dt=0.5, fixed={"jumps": 1})
    assert fit.params["rate"] == pytest.approx(2 * counts.mean(), rel=1e-5)
    assert fit.loglik == pytest.approx(stats.poisson.logpmf(counts, counts.mean()).sum())


def test_with_nothing_free_a_fit_is_the_likelihood(returns):
    terms = [tl.BrownianMotion(0.003), tl.BrownianMotion(0.004)]
    fit = tl.fit(tl.Sum, returns[:100], fixed={"terms": terms})
    assert fit.loglik == pytest.approx(stats.norm.logpdf(returns[:100], 0, 0.005).sum())
    assert (fit.stderr, fit.aic) == ({}, -2 * fit.loglik)


@pytest.mark.parametrize(
    ("family", "options", "error", "message"),
    [
        (tl.CGMY(1, 5, 5, 0.5), {}, TypeError, r"fit\(tl.CGMY, data\)"),
        ("CGMY", {}, TypeError, "such as tl.CGMY"),
        (tl.IsotropicStable, {}, ValueError, "Lévy processes on the line"),
        (tl.NormalTemperedStable, {"fixed": {"cov": np.eye(2)}}, ValueError, "on the line"),
        (tl.CompoundPoisson, {}, ValueError, 'fixed={"jumps": ...}'),
        (tl.PTemperedStable, {}, ValueError, 'fixed={"rosinski": ...}'),
        (tl.Sum, {}, ValueError, 'fixed={"terms": ...}'),
        (tl.Stable, {"fixed": {"alfa": 1}}, ValueError, "Did you mean 'alpha'"),
        (tl.Stable, {"fixed": [1.5]}, TypeError, "fixed must map names to values"),
        (tl.CGMY, {"fixed": {"Y": 2.5}}, ValueError, "Y must lie in"),
        (tl.CGMY, {"fixed": {"Y": "0.5"}}, TypeError, "Y must be a real number"),
        (tl.CGMY, {"start": {"G": -1}}, ValueError, "G must be positive"),
        (tl.CGMY, {"fixed": {"Y": 1}, "start": {"Y": 1}}, ValueError, "both fixed and start"),
        (tl.Tweedie, {}, ValueError, "2,355 of the data, such as -0.09.*outside the support"),
    ],
)
def test_a_wrong_model_gets_a_message(returns, family, options, error, message):
    with pytest.raises(error, match=message):
        tl.fit(family, returns, **options)
