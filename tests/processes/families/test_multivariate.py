"""Rays and factors. Each statistical check has a false-alarm rate of 1e-6."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tlevy_dask as tl
from tests.statistics import assert_follows, assert_independent, assert_mean
from tlevy_dask.processes import build_sampler

PAPER = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
GAMMA = tl.Tweedie(0, 2, 1)
Rays = tl.MultivariateTemperedStable


def circle(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def test_proposals_add_up_over_rays():
    weights = np.linspace(0.05, 0.25, 30)
    etas = 2 * math.sqrt(math.pi) * weights
    process = Rays(0.5, circle(30), weights, 1)
    assert process.eta == pytest.approx(etas.sum(), rel=1e-14)
    ds = tl.simulate(process, n_paths=20_000, times=[1], seed=1)
    tries = np.exp(etas)
    assert_mean(ds.proposals.values, tries.sum(), np.sum(tries * (tries - 1)))


def test_equal_factors_share_a_grid_but_no_draws():
    process = tl.FactorProcess(np.eye(2), [PAPER, tl.PowerTemperedStable(0.75, 1)])
    first, second = build_sampler(process, 0.1).parts
    assert first is second
    x = process.marginal(0.1).rvs(200_000, random_state=2)
    assert_independent(x[:, 0], x[:, 1])


@pytest.mark.parametrize(("alpha", "p"), [(0.8, 2), (1.5, 1)])
def test_the_errors_of_a_hundred_grids_stay_within_the_tolerance(alpha, p):
    ds = tl.simulate(Rays(alpha, circle(100), 0.1, 2, p), n_paths=1, times=[0.01])
    assert 0 < ds.attrs["tv_error"] <= 1e-9


@pytest.mark.parametrize(("alpha", "p"), [(0, 1), (0, 2), (0.5, 1), (1, 1), (1.5, 1), (1.5, 0.7)])
def test_two_opposite_rays_are_the_family_on_the_line(alpha, p):
    line = Rays(alpha, [[0, 5], [0, -1]], [1, 0.3], [2, 4], p, shift=[9, 0.5]).project([0, 1])
    named = tl.RapidlyDecreasingTemperedStable(alpha, 1, 0.3, 2, 4, p, shift=0.5)
    x = np.array([-1, 0.2, 0.9, 4])
    np.testing.assert_allclose(line.marginal().pdf(x), named.marginal().pdf(x), rtol=1e-7)
    np.testing.assert_allclose(line.levy_density(x), named.levy_density(x), rtol=1e-9)
    assert line.eta == pytest.approx(named.eta)


def test_a_portfolio_of_gamma_factors_is_gamma():
    process = tl.FactorProcess([[1, 0], [0.5, 1.5]], [GAMMA, GAMMA])
    line, exact = process.project([-2, -2]).marginal(), stats.gamma(4, scale=3)
    x = exact.isf([0.9, 0.1, 1e-11])
    np.testing.assert_allclose(line.cdf(-x), exact.sf(x), rtol=1e-7)
    assert line.support() == (-np.inf, 0)


@pytest.mark.parametrize(
    "factors",
    [
        (PAPER, tl.CGMY(0.5, 8, 12, 0.7)),
        (tl.RapidlyDecreasingTemperedStable(1.3, 1, 0.1, 2, 5, shift=1), GAMMA),
        (tl.LevyProcess(lambda x: stats.norm.pdf(x, -1), 0.2), tl.NormalInverseGaussian(5, 2, 1)),
    ],
    ids=["heavy", "compensated", "gaussian"],
)
def test_closed_forms_and_quadrature_mix_in_a_projection(factors):
    process = tl.FactorProcess(np.eye(2), factors)
    line, y = process.project([0.3, -2]), np.array([0.01, 1, -30])
    np.testing.assert_allclose(line.exponent(y), process.exponent(np.outer(y, [0.3, -2])), 1e-9)
    assert_follows(process.marginal(50).rvs(10**5, 5) @ [0.3, -2], line.marginal(50))


def test_a_projection_serves_wherever_a_process_on_the_line_does():
    line = Rays(0.6, circle(3), [1, 2, 3], [3, 4, 5], shift=0.2).project([1, 0.5])
    assert line.risk_neutral(0.03).exponent(-1j) == pytest.approx(0.03)
    assert 0 < line.marginal(0.01).acceptance(0.0) < 1
    ds = tl.decompose(tl.temper(line, lambda x: abs(x) < 0.5), n_paths=10**5, times=[1], seed=3)
    assert_follows(ds.original.values, line.marginal())


def test_as_many_lines_as_dimensions_give_a_density():
    loadings = np.array([[1, 2, -2], [0, -1, 1]])
    law = tl.FactorProcess(loadings, [GAMMA, *[tl.Tweedie(0, 1, 1)] * 2]).marginal()
    y = np.array([[0.5, 1], [3, -2], [-1, 1]])
    expected = stats.gamma.pdf(y[:, 0], 2) * stats.laplace.pdf(y[:, 1])
    np.testing.assert_allclose(law.pdf(y @ loadings[:, :2].T), expected, rtol=1e-7)
    with pytest.raises(ValueError, match=r"3 lines in R\^2\. process.project"):
        Rays(0.5, circle(3), 1, 1).marginal().pdf([0, 0])


def test_rays_that_do_not_span_are_sampled_but_have_no_density():
    process = Rays(0.5, [[1, 1, 0], [1, -1, 0], [0, 0, 1]], [1, 1, 0], 1, shift=[0, 0, 2])
    assert (process.marginal(3).rvs(100, random_state=4)[:, 2] == 6).all()
    with pytest.raises(ValueError, match="no density, since the directions span 2 of the 3"):
        process.marginal().pdf([0, 0, 2])
    with pytest.raises(ValueError, match="orthogonal"):
        process.project([0, 0, 1])


def test_an_infinite_moment_stays_in_the_components_that_it_touches():
    law = tl.FactorProcess([[1, 0], [1, -1]], [GAMMA, tl.Stable(0.5, 1, 0)]).marginal()
    np.testing.assert_array_equal(law.mean(), [2, -np.inf])
    np.testing.assert_array_equal(law.cov(), [[2, 2], [2, np.inf]])


def test_arguments_are_copied_from_whatever_holds_them():
    loadings = np.array([[1.0, 2.0]])
    process = tl.FactorProcess(loadings, (GAMMA for _ in range(2)))
    assert process == tl.FactorProcess(pd.DataFrame(loadings), pd.Series([GAMMA, GAMMA]))
    loadings[0, 0] = 5
    assert process.loadings == ((1, 2),)
    assert Rays(0.5, [[3e200, 4e200]], 1, 1).directions[0] == pytest.approx((0.6, 0.8))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"directions": [[1, 0], [0, 0]]}, r"directions\[1\] is the zero vector"),
        ({"directions": [1, 0]}, r"directions must be a matrix .* shape \(2,\)"),
        ({"directions": [[1, 0], [1]]}, "rows of directions"),
        ({"directions": [[1, 0], [1, np.nan]]}, r"directions\[1, 1\]=nan"),
        ({"weights": [1, -2]}, r"weights\[1\]=-2"),
        ({"weights": [1, 2, 3]}, r"weights must .* shape \(2,\) .* shape \(3,\)"),
        ({"weights": 0}, "weights are all 0"),
        ({"weights": ["1", "2"]}, "weights must be a real number"),
        ({"lam": [1, -1]}, r"lam\[1\]=-1"),
        ({"lam": [1, 0], "alpha": 0}, "positive at alpha=0"),
        ({"shift": [1, 2, 3]}, "shift must"),
        ({"alpha": 2}, "alpha must"),
        ({"p": 0}, "p must"),
    ],
)
def test_bad_rays_are_refused(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Rays(**{"alpha": 0.5, "directions": np.eye(2), "weights": 1, "lam": 1} | change)


@pytest.mark.parametrize(
    ("loadings", "factors", "message"),
    [
        (np.ones((2, 3)), [GAMMA] * 2, r"shape \(d, 2\), .* shape \(2, 3\)"),
        ([1, 2], [GAMMA] * 2, "loadings must be a matrix"),
        ([[0]], [GAMMA], "all 0"),
        ([[1]], GAMMA, "factors must be a list"),
        ([[1]], [1.0], r"factors\[0\] must be a process"),
        ([[1]], [tl.IsotropicStable(1, 2)], r"factors\[0\] is in R\^2"),
    ],
)
def test_bad_factors_are_refused(loadings, factors, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tl.FactorProcess(loadings, factors)
