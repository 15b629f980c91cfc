"""Estimates from Sobol points. Five standard errors of 16 scramblings are a chance of 2e-4."""

import dask
import numpy as np
import pytest
from scipy import special, stats

import tlevy_dask as tl
from tlevy_dask.montecarlo import pilots
from tlevy_dask.montecarlo.variance_reduction import make_estimator
from tlevy_dask.simulation.arguments import check_arguments

slow = pytest.mark.slow
GAMMA = tl.Tweedie(0, c=3, lam=2)
CGMY = tl.CGMY(1, 5, 10, 0.5)
MERTON = tl.Merton(0.126349, 0.174814, -0.390078, 0.338796).risk_neutral(0.0367)
VARIANCE_GAMMA = tl.VarianceGamma(0.12136, 0.3, -0.1436).risk_neutral(0.1)


def sobol(process, payoff, **arguments):
    return tl.expectation(process, payoff, **{"sampling": "sobol", "seed": 1} | arguments)


def assert_near(found, exact, precision):
    assert np.all(abs(found.mean - exact) < 5 * found.stderr)
    assert np.all(found.stderr < precision)


def merton_call(x):
    return np.exp(-0.0367) * np.maximum(100 * (1 + np.exp(x).sum(axis=1)) / 13 - 100, 0)


def variance_gamma_call(x):
    return np.exp(-0.1) * np.maximum(100 * np.exp(x).mean(axis=1) - 101, 0)


def test_an_asian_call_under_merton_has_the_price_of_fusai_and_meucci():
    found = sobol(MERTON, merton_call, n_steps=12, dt=1 / 12, n_paths=2**18)
    assert_near(found, 5.01127, 6.2 / np.sqrt(2**18 * 30))


def test_bridges_give_lecuyers_variance_gamma_call_with_a_far_smaller_variance():
    found = sobol(VARIANCE_GAMMA, variance_gamma_call, n_steps=16, dt=1 / 16, n_paths=2**18)
    assert found.mean == pytest.approx(5.725, abs=0.004)
    assert 29.89 / 2**18 / found.stderr**2 > 200


def bridging(process, payoff, steps=12):
    arguments = check_arguments(process, n_paths=1, n_steps=steps, dt=1 / steps, seed=1)
    estimator = make_estimator(arguments, payoff, 2, "sobol", None)
    return estimator.generator.source.sampler.bridge_cost


def test_a_dear_bridge_is_kept_only_for_a_payoff_that_repays_it():
    def fall(x):
        return np.diff(x).min(axis=1) < -0.08

    def both(x):
        return np.column_stack([variance_gamma_call(x), fall(x), np.ones(len(x))])

    assert bridging(VARIANCE_GAMMA, variance_gamma_call)
    assert not bridging(VARIANCE_GAMMA, fall)
    assert not bridging(VARIANCE_GAMMA, both)
    assert not bridging(VARIANCE_GAMMA, lambda x: x[:, -1] > 9)


@pytest.fixture(params=[0, np.inf], ids=["bridged", "plain"])
def either_way(request, monkeypatch):
    """Whatever a pilot finds, bridges are kept, or dropped."""
    monkeypatch.setattr(pilots, "_CHEAP_BRIDGE_COST", 0)
    monkeypatch.setattr(pilots, "_GAIN_MARGIN", request.param)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    "process",
    [
        CGMY,
        tl.CompoundPoisson(2, 0.5),
        tl.BrownianMotion(0.5, 1) - 0.3 * VARIANCE_GAMMA + GAMMA,
        tl.FactorProcess([[1, 0.5], [-1, 2]], [GAMMA, tl.BrownianMotion(0.5)]),
        tl.IsotropicStable(1, 3),
        pytest.param(tl.PowerTemperedStable(0.75, 1), marks=slow),
        pytest.param(tl.CGMY(5, 18, 37, 0), marks=slow),
        pytest.param(tl.NormalTemperedStable(0.5, 1, 2, [1, 0], [[2, 1], [1, 1]]), marks=slow),
        pytest.param(tl.temper(tl.IsotropicStable(1, 2), lambda r: np.exp(-r * r)), marks=slow),
        pytest.param(tl.IsotropicStable(1, 2) - 2 * tl.IsotropicStable(1.5, 2), marks=slow),
    ],
    ids=lambda process: type(process).__name__,
)
def test_paths_have_the_joint_characteristic_function(process):
    times, weights = np.array([0, 0.25, 0.5, 1]), np.array([9, 1, -1.5, 0.8])
    direction = np.linspace(0.6, -0.3, np.size(process.marginal().mean())).squeeze()

    def wave(x):
        return np.cos(np.dot(np.tensordot(x, weights, (1, 0)), direction) - 0.7)

    z = np.multiply.outer(np.cumsum(weights[::-1])[-2::-1], direction)
    exact = np.exp(np.diff(times) @ process.exponent(z) - 0.7j).real
    assert_near(sobol(process, wave, times=times, n_paths=2**17), exact, 0.002)


@slow
def test_any_mesh_will_do():
    times = np.cumsum(np.random.default_rng(1).uniform(0.005, 0.015, 100))
    found = sobol(CGMY, lambda x: np.cos(3 * x[:, ::33]), times=times, n_paths=2**15)
    assert_near(found, np.exp(times[::33] * CGMY.exponent(3)).real, 0.003)


def test_steps_past_the_last_sobol_dimension_are_independent_of_the_others():
    def squares(x):
        return np.square([x[:, -1], x[:, -1] - x[:, 21_200]]).T

    found = sobol(tl.CompoundPoisson(1, 1.0), squares, n_steps=22_000, dt=1, n_paths=256)
    assert_near(found, np.array([22_000 * 22_001, 799 * 800]), [1e6, 1e4])


@pytest.mark.parametrize(
    "process",
    [
        tl.OrnsteinUhlenbeck(2, driver=tl.BrownianMotion(1, 0.5), start=3),
        tl.OrnsteinUhlenbeck(2, driver=tl.BrownianMotion(1, 0.5), start="stationary"),
        pytest.param(tl.OrnsteinUhlenbeck(2, stationary=GAMMA, start="stationary"), marks=slow),
        pytest.param(tl.OrnsteinUhlenbeck(2, driver=tl.CompoundPoisson(3, 0.5)), marks=slow),
    ],
)
def test_a_process_that_reverts_has_its_marginals(process):
    found = sobol(process, lambda x: np.cos(x[:, 1:]), times=[0, 0.25, 0.5], n_paths=2**14)
    assert_near(found, [process.marginal(t).cf(1).real for t in (0.25, 0.5)], 0.01)


def test_the_supremum_of_brownian_motion_is_reflected():
    def above(x, high):
        return high.max(axis=1)[:, None] > [0.5, 2]

    found = sobol(tl.BrownianMotion(), above, times=[0, 0.3, 1], extreme="high", n_paths=2**16)
    assert_near(found, 2 * special.ndtr([-0.5, -2]), 0.001)


def test_a_monotone_path_has_its_extremes_at_its_ends():
    found = sobol(GAMMA, lambda x, low: low[:, 1], times=[0.5, 1], extreme="low", n_paths=4096)
    assert_near(found, 0.75, 0.003)


@slow
def test_a_continuous_lookback_has_the_price_of_spitzers_identity():
    # On 4,000, 16,000 and 64,000 dates it gives 14.21853, 14.24723 and 14.25531, which lead here.
    def put(x, high):
        return np.exp(-0.05) * 100 * (np.exp(high.max(axis=1)) - np.exp(x[:, -1]))

    model = tl.CGMY(4, 50, 60, 0.7).risk_neutral(0.03)
    assert_near(sobol(model, put, times=[1], extreme="high", n_paths=2**17), 14.2583, 0.004)


@pytest.mark.parametrize("goal", [{"atol": 3e-5}, {"rtol": 2e-5}])
def test_a_run_to_a_tolerance_is_that_of_its_number_of_paths(goal):
    found = sobol(GAMMA, lambda x: x, times=[0.5, 1], **goal)
    allowed = np.maximum(goal.get("atol", 0), goal.get("rtol", 0) * found.mean)
    assert np.all(found.ci[1] - found.mean <= allowed)
    assert found == sobol(GAMMA, lambda x: x, times=[0.5, 1], n_paths=found.n_paths)


@pytest.mark.parametrize("n_paths", [2, 16, 17, 1000, 40_001])
def test_the_error_is_that_of_the_scramblings_for_any_number_of_paths(n_paths):
    seen = []

    def last(x):
        seen.append(x[:, -1])
        return x[:, -1]

    with dask.config.set(scheduler=lambda graph, keys, **_: [dask.get(graph, k) for k in keys]):
        found = sobol(CGMY, last, times=[1], n_paths=n_paths)
    payoffs = np.concatenate(seen)
    means = [payoffs[group::16].mean() for group in range(min(16, n_paths))]
    assert (found.n_paths, len(payoffs)) == (n_paths, n_paths)
    assert (found.mean, found.stderr) == pytest.approx((payoffs.mean(), stats.sem(means)))
    half = stats.t.isf(0.025, len(means) - 1) * found.stderr
    assert found.ci[1] - found.mean == pytest.approx(half)


def test_scramblings_that_agree_by_chance_do_not_claim_to_be_exact():
    level = special.ndtri(0.25 + 1e-5)
    found = sobol(tl.BrownianMotion(), lambda x: x[:, 0] < level, times=[1], n_paths=4096)
    assert found.mean == pytest.approx(0.25, abs=1e-15)
    assert found.ci[1] > 0.25 + 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"sampling": "halton"}, "sampling must be"), ({"method": "rejection"}, "Leave method out")],
)
def test_what_sobol_points_cannot_do_is_refused(arguments, message, no_compute):
    with pytest.raises(ValueError, match=message):
        sobol(CGMY, np.sum, times=[1], n_paths=10, **arguments)


@slow
@pytest.mark.parametrize(
    ("process", "payoff", "exact", "arguments"),
    [
        (MERTON, merton_call, 5.01127, {"n_steps": 12, "n_paths": 2**13}),
        (MERTON, merton_call, 5.01127, {"n_steps": 12, "atol": 0.015}),
        (GAMMA, lambda x: x[:, 2] > 1, stats.gamma.sf(2, 9 / 4), {"n_steps": 4, "atol": 1e-3}),
        (GAMMA, lambda x: x[:, 0] > 1, stats.gamma.sf(2, 3), {"n_steps": 1, "n_paths": 5000}),
    ],
)
def test_intervals_cover_at_their_stated_rate(process, payoff, exact, arguments):
    dt = 1 / arguments["n_steps"]
    runs = (sobol(process, payoff, dt=dt, seed=seed, **arguments).ci for seed in range(200))
    covered = sum(low < exact < high for low, high in runs)
    assert 180 <= covered <= 198  # a chance of 2e-3 to fail at 95%
