"""Monte Carlo estimates. Statistical checks have a false-alarm rate under 1e-4."""

import pickle

import dask
import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.montecarlo.diagnostics import heavy_tail_indices
from tlevy_dask.montecarlo.moments import RunningMoments

GAMMA = tl.Tweedie(0, c=3, lam=2)  # X_t is gamma, of shape 3 t and rate 2
PAIR = tl.FactorProcess([[1, 0], [1, 2]], [GAMMA, GAMMA])


def last(paths):
    return paths[:, -1]


def estimate(payoff=last, process=GAMMA, **arguments):
    return tl.expectation(process, payoff, **{"times": [0.5, 1], "seed": 1} | arguments)


# By Fourier integration: spot = strike = 100, a rate of 0.1, one year.
@pytest.mark.parametrize(("Y", "price"), [(0.5, 19.812948843), (1.5, 49.790905469)])
@pytest.mark.parametrize("n_steps", [1, 10])
def test_calls_under_cgmy_have_their_known_prices(Y, price, n_steps):
    def call(paths):
        return np.exp(-0.1) * np.maximum(100 * np.exp(paths[:, -1]) - 100, 0)

    model = tl.CGMY(1, 5, 5, Y).risk_neutral(0.1)
    found = tl.expectation(model, call, n_steps=n_steps, dt=1 / n_steps, n_paths=1e6, seed=2)
    assert abs(found.mean - price) < 4 * found.stderr < 0.02 * price


@pytest.mark.parametrize(
    ("process", "payoff"),
    [
        (GAMMA, last),
        (GAMMA, lambda x: x[:, -1] > 2),
        (GAMMA, lambda x: list((x - [0, 1]).argmax(axis=1))),
        (GAMMA, lambda x: x + 1e9),
        (PAIR, last),
        (PAIR, lambda x: x),
    ],
)
def test_the_figures_are_numpys_on_the_simulated_paths(process, payoff):
    found = estimate(payoff, process, n_paths=40_001, confidence=0.9)
    paths = tl.simulate(process, n_paths=40_001, times=[0.5, 1], seed=1).value.values
    payoffs = np.array(payoff(paths), np.longdouble)
    mean, stderr = payoffs.mean(axis=0), payoffs.std(axis=0, ddof=1) / np.sqrt(40_001)
    np.testing.assert_allclose(found.mean, mean, rtol=1e-14)
    np.testing.assert_allclose(found.stderr, stderr, rtol=1e-8)
    half = stats.t.isf(0.05, 40_000) * stderr
    np.testing.assert_allclose(found.ci, (mean - half, mean + half), rtol=1e-12)
    assert (found.n_paths, np.shape(found.mean)) == (40_001, payoffs.shape[1:])


@pytest.mark.parametrize("unit", [2.0**-900, 2.0**900])
def test_no_size_of_payoff_overflows(unit):
    plain, scaled = estimate(n_paths=100), estimate(lambda x: unit * last(x), n_paths=100)
    assert scaled.mean == plain.mean * unit
    assert scaled.stderr / unit == pytest.approx(plain.stderr, rel=1e-14)


@pytest.mark.parametrize("stop", [{"n_paths": 500}, {"atol": 0.025}])
def test_intervals_cover_at_their_stated_rate(stop):
    # Each of the 2,000 increments is an experiment of its own.
    def increments(paths):
        return np.diff(paths, prepend=0)

    low, high = tl.expectation(GAMMA, increments, n_steps=2000, dt=1, seed=3, **stop).ci
    assert stats.binomtest(int(np.sum((low < 1.5) & (high > 1.5))), 2000, 0.95).pvalue > 1e-4


def test_no_scheduler_changes_a_bit(client):
    def run():
        return estimate(lambda x: np.sqrt(x), n_paths=100_000), estimate(rtol=0.004)

    on_workers = run()
    for scheduler in ("synchronous", "threads"):
        with dask.config.set(scheduler=scheduler):
            assert run() == on_workers


@pytest.mark.parametrize("goal", [{"atol": 0.004}, {"rtol": 0.003}, {"atol": 1e-9, "rtol": 0.003}])
def test_a_run_stops_soon_after_every_component_is_within_tolerance(goal):
    found = estimate(lambda x: x, **goal)
    allowed = np.maximum(goal.get("atol", 0), goal.get("rtol", 0) * found.mean)
    assert 0.9 < ((found.ci[1] - found.mean) / allowed).max() <= 1
    assert found == estimate(lambda x: x, n_paths=found.n_paths)


def test_fresh_entropy_is_recorded():
    first, second = (estimate(n_paths=10, seed=None) for _ in range(2))
    assert first != second
    assert pickle.loads(pickle.dumps(first)) == estimate(n_paths=10, seed=first.seed)


def test_the_cap_is_stated_when_it_is_reached():
    with pytest.warns(RuntimeWarning, match="cap of max_paths=5,000"):
        found = estimate(atol=1e-6, max_paths=5000)
    assert (found.n_paths, found.converged) == (5000, False)
    assert "converged=False" in repr(found)


def test_a_rare_event_is_not_taken_for_an_impossible_one():
    level = stats.gamma.isf(3e-5, 3, scale=1 / 2)
    low, high = estimate(lambda x: last(x) > level, atol=1e-3, confidence=0.9999).ci
    assert low < 3e-5 < high
    with pytest.warns(RuntimeWarning, match="was 0 on all 10,000 paths"):
        assert not estimate(lambda x: last(x) < 0, rtol=0.1, max_paths=10_000).converged


@pytest.mark.parametrize("stop", [{"n_paths": 100}, {"rtol": 1e-3}, {"atol": 1, "max_paths": 9}])
def test_a_constant_payoff_has_no_error_but_a_warning(stop):
    with pytest.warns(RuntimeWarning, match="The payoff was 0.1 on all"):
        found = estimate(lambda x: np.full(len(x), 0.1), **stop)
    assert (found.mean, found.stderr, found.converged) == (0.1, 0, True)


def test_calls_that_no_path_exercises_get_a_warning():
    # The first is worth 99.9999055 (Fang and Oosterlee), all of it from paths too rare to be seen.
    def calls(paths):
        return np.maximum(100 * np.exp(paths[:, -1:]) - [100, 0], 0)

    model = tl.CGMY(1, 5, 5, 1.98).risk_neutral(0.1)
    with pytest.warns(RuntimeWarning) as caught:
        estimate(calls, model, times=[1], n_paths=2000)
    assert any("Component 0 of the payoff was 0 on all" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("alpha", "n_paths"), [(0.7, 1000), (1.2, 10**4), (1.5, 10**5), (1.7, 10**6)]
)
def test_a_payoff_with_no_variance_gets_a_warning(alpha, n_paths):
    def payoff(paths):
        return np.stack([np.tanh(last(paths)), last(paths)], axis=1)

    with pytest.warns(RuntimeWarning, match="too heavy .* in component 1"):
        estimate(payoff, tl.Stable(alpha, 0, 1), n_paths=n_paths)


@pytest.mark.parametrize(
    ("draw", "least", "most"),
    [
        (lambda rng, n: rng.pareto(1.5, n), 0.8, 1),
        (lambda rng, n: rng.standard_t(3, n), 0, 0.03),
        (lambda rng, n: np.maximum(rng.lognormal(0, 1, n) - 1, 0), 0, 0.05),
        (lambda rng, n: np.maximum(rng.normal(size=n) - 2.5, 0), 0, 0.03),
        (lambda rng, n: rng.random(n) < 0.003, 0, 0),
        (lambda rng, n: rng.gamma(3, size=n)[:, :300], 0, 0),
    ],
)
def test_the_warning_tells_heavy_tails_from_skewed_and_rare_payoffs(draw, least, most):
    runs = draw(np.random.default_rng(4), (100, 10_000)).astype(float)
    assert (
        least
        <= np.mean([bool(heavy_tail_indices(RunningMoments.of(payoffs))) for payoffs in runs])
        <= most
    )


def test_progress_goes_to_standard_error_only_when_wanted(capsys):
    estimate(n_paths=50_000)
    assert capsys.readouterr() == ("", "")
    estimate(n_paths=50_000, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "paths" in err


@pytest.mark.parametrize(
    ("payoff", "error", "message"),
    [
        (lambda x: np.where(last(x) > 6, np.nan, 1), ValueError, r"NaN for path \d+"),
        (lambda x: np.ma.masked_greater(last(x), 1), ValueError, "NaN"),
        (lambda x: np.inf * last(x), ValueError, "inf for path 0"),
        (lambda x: x.mean(), ValueError, r"returned shape \(\)"),
        (lambda x: x[-1], ValueError, "first axis"),
        (lambda x: x.T, ValueError, "first axis"),
        (lambda x: x[:, :0], ValueError, "one number or one vector"),
        (lambda x: x[:, : 1 + (len(x) > 10)], ValueError, "same shape"),
        (lambda x: None, TypeError, "returned None"),
        (lambda x: 1j * x, TypeError, "imaginary"),
        (3.0, TypeError, "payoff must be a function"),
    ],
)
def test_a_faulty_payoff_is_an_error(payoff, error, message):
    with pytest.raises(error, match=message):
        estimate(payoff, times=np.arange(1, 8) / 7, n_paths=20_000)


def test_the_wrong_axis_is_caught_when_paths_are_as_many_as_times():
    with pytest.raises(ValueError, match="first axis"):
        estimate(lambda x: x.max(axis=0), times=np.arange(1, 8), n_paths=7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either n_paths or a tolerance"),
        ({"n_paths": 10, "atol": 1}, "give max_paths"),
        ({"n_paths": 10, "max_paths": 5}, "max_paths caps"),
        ({"n_paths": 1}, "n_paths must be at least 2"),
        ({"n_paths": 1e15}, "n_paths must be at most"),
        ({"atol": 0}, "must be positive"),
        ({"rtol": np.nan}, "rtol must be a finite"),
        ({"n_paths": 10, "confidence": 95}, "confidence must lie in"),
        ({"n_paths": 10, "times": None, "n_steps": 1e10, "dt": 1}, "whole paths"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message, no_compute):
    with pytest.raises(ValueError, match=message):
        estimate(**arguments)


@pytest.mark.parametrize(
    ("process", "t", "shares"),
    [
        (tl.Stable.from_scipy(1.5, 0), 1, [0.25, 0.6, 0.9]),
        (tl.Stable.from_scipy(1.7, 0), 1, [0.1, 0.35, 0.8]),
        (tl.CGMY(1, 5, 10, 0.5), 0.01, [0.25, 0.05, 0]),
    ],
)
def test_the_warning_has_the_documented_power(process, t, shares):
    draws = tl.sample(process, 400 * 10_000, t=t, seed=1).compute()
    for n, share in zip([100, 1000, 10_000], shares, strict=True):
        warned = [
            bool(heavy_tail_indices(RunningMoments.of(run))) for run in draws.reshape(-1, n)[:400]
        ]
        assert np.mean(warned) == pytest.approx(share, abs=0.025)
