"""Sums and multiples, against the laws that they are known to give."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tests.statistics import assert_follows, assert_independent
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes import build_sampler, from_recipe, to_recipe

GAMMA, CGMY, W = tl.Tweedie(0, 2, 3), tl.CGMY(1, 5, 10, 0.5), tl.BrownianMotion(0.2)
PLANE = tl.IsotropicStable(1, 2)
X = np.array([-3, -0.4, 0.1, 0.7, 2, 6])


@pytest.mark.parametrize(
    ("process", "exact"),
    [
        (GAMMA + GAMMA, stats.gamma(4, scale=1 / 3)),
        (2 * GAMMA, stats.gamma(2, scale=2 / 3)),
        (GAMMA * np.float64(2), stats.gamma(2, scale=2 / 3)),
        (np.float64(2) * GAMMA + 0 * CGMY, stats.gamma(2, scale=2 / 3)),
        (sum([GAMMA, GAMMA]) / 2, stats.gamma(4, scale=1 / 6)),
        (-(-GAMMA), stats.gamma(2, scale=1 / 3)),  # noqa: B002
        (GAMMA + tl.BrownianMotion(0, -1), stats.gamma(2, -1, 1 / 3)),
        (tl.Tweedie(0, 1, 2) - tl.Tweedie(0, 1, 2), stats.laplace(scale=0.5)),
        (tl.BrownianMotion(3, 1) - 2 * tl.BrownianMotion(2, 1), stats.norm(-1, 5)),
        (tl.Stable.from_scipy(1, 0) - 2 * tl.Stable.from_scipy(1, 0, 1), stats.cauchy(-2, 3)),
    ],
)
def test_a_sum_has_the_law_that_it_should(process, exact):
    law = process.marginal()
    assert law.pdf(X) == pytest.approx(exact.pdf(X), rel=1e-8, abs=0)
    assert law.sf(X) == pytest.approx(exact.sf(X), rel=1e-8, abs=0)
    assert law.support() == pytest.approx(exact.support())
    assert_follows(law.rvs(200_000, random_state=1), exact)


def test_sums_of_sums_are_flat_and_survive_a_recipe():
    process = 2 * (CGMY + W) - GAMMA
    assert process == tl.Sum([CGMY, W, GAMMA], [2, 2, -1]) == from_recipe(to_recipe(process))
    assert pickle.loads(pickle.dumps(process)) == process
    assert isinstance(process, tl.Process)


def test_only_a_sum_with_a_tempered_term_has_an_original():
    assert (CGMY - W).eta == CGMY.eta
    assert (CGMY - W).original == CGMY.original - W
    assert not hasattr(W + tl.Stable(1.5, 1, 1), "eta")
    with pytest.raises(ValueError, match="not the tempering of another"):
        tl.decompose(W + W, n_paths=1, times=[1])


def test_algorithm_1_and_theorem_1_apply_beside_terms_that_are_not_tempered():
    process = 2 * CGMY + tl.Merton(0.1, 2, -0.1, 0.1)
    mesh = {"n_paths": 100_000, "times": [0.05], "seed": 2, "method": "rejection"}
    ds = tl.decompose(process, **mesh).compute()
    assert_follows(ds.tempered.values, process.marginal(0.05))
    assert_follows(ds.original.values, process.original.marginal(0.05))
    proposals = tl.simulate(process, **mesh).proposals.mean().compute()
    assert proposals == pytest.approx(math.exp(0.05 * CGMY.eta), rel=0.01)


def test_a_factor_that_is_not_tempered_does_not_bar_rejection():
    process = tl.FactorProcess(np.eye(2), [CGMY, tl.Kou(0.1, 1, 0.5, 5, 5)])
    assert build_sampler(process, 0.01, "rejection").method == "rejection"


def test_a_sum_whose_table_is_refused_is_drawn_by_its_terms(monkeypatch):
    def refuse(*_):
        raise AccuracyError("No table.")

    monkeypatch.setattr("tlevy_dask.processes.choice.selection.densities_of", refuse)
    process = tl.Tweedie(0, 1, 7) - tl.Tweedie(0, 1, 7)
    assert_follows(process.marginal().rvs(100_000, random_state=3), stats.laplace(scale=1 / 7))


def test_a_sum_in_the_plane_is_drawn_and_projected_by_its_terms():
    process = PLANE - 2 * tl.FactorProcess([[1], [0]], [tl.Stable.from_scipy(1, 0, loc=1)])
    draws = process.marginal().rvs(100_000, random_state=4)
    assert_follows(draws[:, 0], stats.cauchy(-2, 3))
    assert_follows(draws[:, 1], stats.cauchy())
    assert process.project([0, 1]).marginal().cdf(X) == pytest.approx(stats.cauchy.cdf(X), 1e-8)
    assert process.exponent([3, 4]) == pytest.approx(-11 - 6j)
    cut = tl.simulate(process, n_paths=50, n_steps=9, dt=1, seed=4, chunks={"path": 7, "time": 4})
    assert np.array_equal(cut.increment, process.marginal().rvs((50, 9), random_state=4))
    assert (-3 * PLANE).marginal().pdf([1, 2]) == pytest.approx(3 / (2 * math.pi * 14**1.5))
    assert not hasattr(process, "risk_neutral")
    assert not hasattr(CGMY + W, "project")


def test_equal_terms_in_the_plane_are_independent():
    first, second = (tl.FactorProcess(loadings, [W]) for loadings in ([[1], [0]], [[0], [1]]))
    assert_independent(*(first + second).marginal().rvs(100_000, random_state=5).T)
    assert (first + second + first).marginal().cov() == pytest.approx(np.diag([0.08, 0.04]))


def test_the_large_jumps_of_a_sum_in_the_plane_give_its_original():
    process = tl.RelativisticStable(1, 2, 2) - 2 * tl.RelativisticStable(1, 1, 2)
    ds = tl.decompose(process, n_paths=100_000, times=[0.5], seed=6)
    assert_follows(ds.original.values[:, 0, 1], stats.cauchy(scale=1.5))


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: CGMY + 0.05, TypeError, r"add BrownianMotion\(0, drift\)"),
        (lambda: np.float64(1) - CGMY, TypeError, r"add BrownianMotion\(0, drift\)"),
        (lambda: CGMY + PLANE, ValueError, r"terms\[0\] is on the line and terms\[1\] is in R\^2"),
        (lambda: tl.IsotropicStable(1, 3) + PLANE, ValueError, "one shape"),
        (lambda: CGMY * CGMY, TypeError, "only by a number"),
        (lambda: np.ones(2) * CGMY, TypeError, "FactorProcess"),
        (lambda: CGMY + CGMY.marginal(), TypeError, "must be a process"),
        (lambda: math.nan * CGMY, ValueError, "finite"),
        (lambda: tl.Sum([]), ValueError, "at least one"),
        (lambda: tl.Sum(CGMY), TypeError, "list of processes"),
        (lambda: tl.Sum([CGMY, W], [1, 2, 3]), ValueError, "one entry for each term"),
    ],
)
def test_a_bad_sum_is_refused_with_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()
