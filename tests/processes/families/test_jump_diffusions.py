"""Jump diffusions and compound Poisson processes, against their Poisson series."""

import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

import tlevy_dask as tl
from tests.statistics import assert_follows
from tlevy_dask.processes import from_recipe, to_recipe

COUNTS = np.arange(600)[:, None]
TAILS = np.geomspace(1e-12, 0.4, 25)


def series(rate, given_count):
    return (stats.poisson.pmf(COUNTS, rate) * given_count).sum(axis=0)


@pytest.mark.parametrize("t", [1 / 252, 1, 30])
def test_merton_is_a_poisson_mixture_of_normal_laws(t):
    sigma, rate, mean, std = 0.126349, 1.74814, -0.390078, 0.338796
    law = tl.Merton(sigma, rate, mean, std, 0.1).marginal(t)
    x = np.append(law.ppf(TAILS), law.isf(TAILS))
    given = stats.norm(0.1 * t + COUNTS * mean, np.sqrt(sigma**2 * t + COUNTS * std**2))
    for name in ("pdf", "cdf", "sf"):
        exact = series(rate * t, getattr(given, name)(x))
        assert getattr(law, name)(x) == pytest.approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("shape", "rate", "lam"), [(0.3, 2, 1), (1, 1e-4, 3), (2.5, 40, 1e-3), (19, 0.1, 1e-3)]
)
def test_tweedie_below_alpha_zero_is_a_poisson_mixture_of_gamma_laws(shape, rate, lam):
    law = tl.Tweedie(-shape, rate * lam**shape / math.gamma(shape), lam).marginal()
    x = np.append(law.isf(TAILS * -math.expm1(-rate)), law.ppf(0.5) + 0.1 / lam)
    given, weights = (
        stats.gamma(shape * COUNTS[1:], scale=1 / lam),
        stats.poisson.pmf(COUNTS[1:], rate),
    )
    assert law.pdf(x) == pytest.approx((weights * given.pdf(x)).sum(axis=0), rel=1e-7, abs=0)
    assert law.sf(x) == pytest.approx((weights * given.sf(x)).sum(axis=0), rel=1e-7, abs=0)
    assert law.pmf(0) == pytest.approx(math.exp(-rate), rel=1e-12)
    assert law.cdf(0) == pytest.approx(math.exp(-rate), rel=1e-7)


@pytest.mark.parametrize(
    "process",
    [
        tl.Tweedie(-1, 6, 2, shift=0.1),
        tl.Kou(0, 3, 0.4, 5, 2, shift=0.1),
        tl.Merton(0, 3, -0.1, 0.2, shift=0.1),
        tl.CompoundPoisson(3, stats.uniform(-1, 3)) + tl.BrownianMotion(0, 0.1),
        tl.CompoundPoisson(3, 0.7) + tl.BrownianMotion(0, 0.1),
    ],
)
def test_a_step_with_no_jump_is_exactly_the_drift_with_exactly_its_probability(process):
    t, n = 1 / 252, 4_000_000
    law = process.marginal(t)
    assert law.pmf(0.1 * t) == pytest.approx(math.exp(-3 * t), rel=1e-9)
    moved = int((law.rvs(n, random_state=1) != 0.1 * t).sum())
    assert stats.binomtest(moved, n, -math.expm1(-3 * t)).pvalue > 1e-6


def test_an_atom_too_small_for_floats_is_no_obstacle():
    x = np.array([-1, -0.1, 0.05, 0.5])
    near, at = (tl.CGMY(3, 5, 10, index).marginal() for index in (-1e-9, 0))
    assert near.pdf(x) == pytest.approx(at.pdf(x), rel=1e-7)
    assert_follows(near.rvs(100_000, random_state=2), at)


def test_jumps_of_one_size_give_the_poisson_and_skellam_laws():
    k = np.arange(-12, 25)
    poisson = tl.CompoundPoisson(3, 1)
    for process, exact in ((poisson, stats.poisson(6)), (poisson - poisson, stats.skellam(6, 6))):
        law = process.marginal(2)
        assert law.pmf(k) == pytest.approx(exact.pmf(k), rel=1e-9, abs=0)
        assert law.cdf(k) == pytest.approx(exact.cdf(k), rel=1e-9, abs=0)
        assert law.stats("mvsk") == pytest.approx(exact.stats("mvsk"))
        assert_follows(law.rvs(200_000, random_state=3), exact)


def test_tempering_thins_jumps_of_one_size():
    process = tl.temper(
        tl.CompoundPoisson(3, 1) + tl.CompoundPoisson(2, 5), lambda x: 0.5 * (x < 2)
    )
    assert process.eta == 3.5
    for method in ("auto", "rejection", "inversion"):
        ds = tl.decompose(process, n_paths=100_000, times=[0.3], seed=4, method=method).compute()
        assert_follows(ds.tempered.values, stats.poisson(0.45))
        assert_follows(ds.original.values, process.original.marginal(0.3))


@pytest.mark.parametrize("t", [1 / 252, 2])
def test_normal_jumps_from_scipy_give_mertons_law(t):
    law, exact = (
        process.marginal(t)
        for process in (tl.CompoundPoisson(3, stats.norm(-0.1, 0.2)), tl.Merton(0, 3, -0.1, 0.2))
    )
    x = np.linspace(-1, 0.6, 12)
    assert law.cdf(x) == pytest.approx(exact.cdf(x), rel=1e-6)
    assert law.pdf(x) == pytest.approx(exact.pdf(x), rel=1e-6)


def test_uniform_jumps_give_a_bessel_function_up_to_their_end():
    # The n-fold density is x**(n - 1) / (n - 1)! there.
    x, law = np.array([0.01, 0.4, 0.99]), tl.CompoundPoisson(2, stats.uniform()).marginal()
    assert law.cdf(x) == pytest.approx(math.exp(-2) * special.i0(2 * np.sqrt(2 * x)), abs=1e-6)


@pytest.mark.parametrize(
    "jumps",
    [
        stats.lognorm(1, scale=1e6),
        stats.pareto(2.5),
        stats.gamma(a=0.3, scale=1e-3),
        stats.truncnorm(0, np.inf),
        stats.norm(1000, 1),
    ],
    ids=lambda jumps: jumps.dist.name,
)
def test_a_named_distribution_of_jumps_has_its_moments_and_survives_a_recipe(jumps):
    process = tl.CompoundPoisson(2, jumps)
    assert process.marginal(3).stats() == pytest.approx([6 * jumps.moment(n) for n in (1, 2)], 1e-6)
    assert from_recipe(to_recipe(process)) == process == pickle.loads(pickle.dumps(process))
    assert process.jumps.median() == pytest.approx(jumps.median())


def test_a_distribution_of_ones_own_is_held_as_a_function():
    jumps = stats.rv_histogram(([1, 3], [1, 2, 3]), density=False)()
    process = tl.CompoundPoisson(2, jumps)
    assert process.marginal().mean() == pytest.approx(4.5)
    assert pickle.loads(pickle.dumps(process)) == process
    with pytest.raises(ValueError, match="Make it again in Python"):
        from_recipe(to_recipe(process))


def test_a_risk_neutral_compound_poisson_process_gains_a_drift():
    process = tl.CompoundPoisson(2, 0.1).risk_neutral(0.05)
    assert process.marginal().support()[0] == pytest.approx(0.05 - 2 * math.expm1(0.1))


def test_the_asian_call_under_merton_has_its_published_price():
    # Fusai and Meucci's price, as quoted in the documentation of Premia.
    rate = 0.0367
    model = tl.Merton(0.126349, 0.174814, -0.390078, 0.338796).risk_neutral(rate)

    def call(x):
        return math.exp(-rate) * np.maximum(100 * (1 + np.exp(x).sum(axis=1)) / 13 - 100, 0)

    price = tl.expectation(model, call, n_steps=12, dt=1 / 12, n_paths=4_000_000, seed=5)
    assert price.stderr < 0.004
    assert abs(price.mean - 5.01127) < 4 * price.stderr


@pytest.mark.parametrize(
    ("jumps", "error", "message"),
    [
        (stats.poisson(3), TypeError, "poisson is discrete"),
        (stats.norm, TypeError, "must be a frozen distribution"),
        (stats.norm(0, -1), ValueError, "valid parameters"),
        (stats.norm([0, 1]), TypeError, "loc of jumps must be a real number"),
        (stats.norm.pdf, TypeError, "use LevyProcess"),
        ({"distribution": "kstest"}, ValueError, "must name a continuous distribution"),
        ({"distribution": "lognorm"}, ValueError, "takes s, loc, scale"),
        (0, ValueError, "moves nothing"),
    ],
)
def test_bad_jumps_are_refused_with_their_cause(jumps, error, message):
    with pytest.raises(error, match=message):
        tl.CompoundPoisson(1, jumps)


@pytest.mark.slow
def test_jumps_too_alike_for_a_table_of_their_sum_are_drawn_one_by_one(tmp_path):
    process = tl.CompoundPoisson(2, stats.uniform(5, 0.001))
    ds = tl.run(process, tmp_path / "run", n_paths=200_000, times=[1], seed=1)
    x = ds.value.values[:, 0]
    counts = np.floor(x / 5)
    seen = np.bincount(np.minimum(counts, 8).astype(int))
    expected = x.size * np.append(stats.poisson(2).pmf(np.arange(8)), stats.poisson(2).sf(7))
    assert stats.chisquare(seen, expected).pvalue > 1e-4
    assert stats.kstest(x[counts == 1], stats.uniform(5, 0.001).cdf).pvalue > 1e-4
    assert stats.kstest(x[counts == 2], stats.triang(0.5, 10, 0.002).cdf).pvalue > 1e-4
