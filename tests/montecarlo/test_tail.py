"""Importance sampling of rare events. Each check has a false-alarm rate under 1e-4."""

import numpy as np
import pytest
from scipy import special, stats

import tlevy_dask as tl
from tlevy_dask.montecarlo.variance_reduction import make_estimator
from tlevy_dask.simulation.arguments import check_arguments

slow = pytest.mark.slow
RARE = 1e-9
BROWNIAN = tl.BrownianMotion()
CAUCHY = tl.Stable.from_scipy(1, 0)
NIG = tl.NormalInverseGaussian(6.1882, -3.8941, 0.1622)
SEMI_HEAVY = tl.CGMY(0.0244, 0.0765, 7.5515, 1.2945)


def tilted(process, payoff, tail="upper", **arguments):
    return tl.expectation(process, payoff, tail=tail, **{"n_paths": 2**14, "seed": 1} | arguments)


def beyond(level, tail="upper"):
    return lambda x: x[:, -1] > level if tail == "upper" else x[:, -1] < level


def assert_near(found, exact, at_a_million=0.01):
    assert np.all(abs(found.mean - exact) < 4 * found.stderr)
    assert np.all(found.stderr * np.sqrt(found.n_paths / 1e6) < at_a_million * abs(exact))


@pytest.mark.parametrize(
    ("process", "tail", "level", "exact"),
    [
        (BROWNIAN, "lower", special.ndtri(RARE), RARE),
        (CAUCHY, "upper", stats.cauchy.isf(RARE), RARE),
        (tl.CompoundPoisson(1, 1.0), "upper", 11.5, stats.poisson.sf(11, 1)),
        (tl.Tweedie(0, 3, 2), "lower", stats.gamma.ppf(RARE, 3, scale=1 / 2), RARE),
        (-tl.Tweedie(0, 3, 2), "lower", -stats.gamma.isf(RARE, 3, scale=1 / 2), RARE),
    ],
)
def test_a_rare_end_has_its_closed_form(process, tail, level, exact):
    assert_near(tilted(process, beyond(level, tail), tail, n_steps=100, dt=0.01), exact)


@slow
@pytest.mark.parametrize("tail", ["lower", "upper"])
@pytest.mark.parametrize(
    "process",
    [
        tl.PowerTemperedStable(0.75, 1),
        SEMI_HEAVY,
        NIG,
        tl.Merton(0.126349, 0.174814, -0.390078, 0.338796),
        tl.Stable.from_scipy(1.5, -1),
    ],
    ids=lambda process: type(process).__name__,
)
def test_a_rare_end_has_the_chance_that_the_marginal_gives(process, tail):
    law = process.marginal(1)
    level = law.isf(RARE) if tail == "upper" else law.ppf(RARE)
    assert_near(tilted(process, beyond(level, tail), tail, n_steps=100, dt=0.01), RARE)


def test_the_weights_are_right_for_payoffs_that_are_not_rare():
    def payoffs(x):
        return np.column_stack([np.ones(len(x)), x[:, 1] < -1, np.cos(x[:, -1]), x[:, -1] > 5])

    found = tilted(BROWNIAN, payoffs, times=[0, 0.2, 0.3, 1], n_paths=2**17)
    exact = [1, special.ndtr(-1 / np.sqrt(0.2)), np.exp(-0.5), special.ndtr(-5)]
    assert_near(found, np.array(exact), 0.02)


def test_no_weight_is_above_ten():
    arguments = check_arguments(CAUCHY, n_paths=1, n_steps=3, dt=1, seed=1)
    estimator = make_estimator(arguments, beyond(1e9), 10**4, "random", "upper")
    assert 5 < estimator.draw(range(10**4)).noise.weights.max() <= 10


def test_sobol_points_and_a_tolerance_go_with_it():
    arguments = {"n_steps": 4, "dt": 0.25, "sampling": "sobol"}
    found = tilted(BROWNIAN, beyond(6), n_paths=None, rtol=0.01, **arguments)
    assert found.mean == pytest.approx(special.ndtr(-6), rel=0.025)
    assert found == tilted(BROWNIAN, beyond(6), n_paths=found.n_paths, **arguments)


def test_any_mesh_will_do():
    times = np.cumsum(np.geomspace(0.001, 0.1, 60))
    exact = special.ndtr(-8 / np.sqrt(times[-1]))
    assert_near(tilted(BROWNIAN, beyond(8), times=times), exact)


def ruin(level):
    return lambda x, low: low.min(axis=1) < -level


@pytest.mark.parametrize("mesh", [{"n_steps": 100, "dt": 0.01}, {"times": [0, 1]}])
@pytest.mark.parametrize(("drift", "level"), [(0, 6), (6, 1.7)])
def test_brownian_ruin_has_its_closed_form_even_if_it_comes_early(drift, level, mesh):
    exact = special.ndtr(-level - drift) + np.exp(-2 * drift * level) * special.ndtr(drift - level)
    found = tilted(tl.BrownianMotion(1, drift), ruin(level), "lower", extreme="low", **mesh)
    assert_near(found, exact)


@slow
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_an_insurer_is_ruined_as_cramer_and_lundberg_say(sampling):
    # Exponential claims of mean 1 at the rate 1, and premiums of 2. Ruin comes at about t = 20.
    surplus = tl.BrownianMotion(0, 2) - tl.Tweedie(-1, 1, 1)
    found = tilted(surplus, ruin(40), "lower", extreme="low", times=[100], sampling=sampling)
    assert_near(found, np.exp(-20) / 2, 0.02)


@slow
@pytest.mark.parametrize(
    ("tail", "extreme", "factor"), [("upper", "high", 1.5), ("lower", "low", 1)]
)
def test_a_stable_path_passes_a_far_level_by_creeping_or_in_one_jump(tail, extreme, factor):
    # With no upward jumps, P(sup > x) is alpha P(X > x). Downward, the two agree to about 1e-6.
    process = tl.Stable.from_scipy(1.5, -1)
    side, law = (1 if tail == "upper" else -1), process.marginal(1)
    level = law.isf(RARE) if side > 0 else -law.ppf(RARE)

    def passed(x, extremes):
        return (side * extremes).max(axis=1) > level

    found = tilted(process, passed, tail, extreme=extreme, n_steps=20, dt=0.05)
    assert_near(found, factor * RARE, 0.02)


@slow
def test_a_jump_diffusion_with_extremes_keeps_the_law_of_its_end():
    process = tl.Kou(0.2, 3, 0.3, 20, 10)
    level = process.marginal(1).ppf(RARE)
    found = tilted(process, lambda x, low: x[:, -1] < level, "lower", extreme="low", times=[1])
    assert_near(found, RARE, 0.02)


def test_the_warnings_judge_the_weighted_sample():
    # Plain paths give this payoff no variance, and weighted ones make it nearly bounded.
    def excess(x):
        return np.maximum(x[:, -1], 0) ** 0.7

    assert_near(tilted(CAUCHY, excess, times=[1]), 0.5 / np.cos(0.35 * np.pi))
    with pytest.warns(RuntimeWarning, match="weighted payoff's tail is too heavy"):
        tilted(CAUCHY, lambda x: np.minimum(x[:, -1], 0), times=[1])
    with pytest.warns(RuntimeWarning, match="was 0 on all .* names its side"):
        tilted(BROWNIAN, beyond(6), "lower", times=[1])


@pytest.mark.parametrize(
    ("process", "arguments", "message"),
    [
        (BROWNIAN, {"tail": "high"}, "tail must be"),
        (BROWNIAN, {"tail": False}, "tail must be"),
        (tl.IsotropicStable(1, 2), {}, "project"),
        (tl.OrnsteinUhlenbeck(1, driver=BROWNIAN), {}, "needs a Lévy process"),
        (SEMI_HEAVY, {"method": "rejection"}, "Leave method out"),
    ],
)
def test_what_cannot_be_tilted_is_refused(process, arguments, message, no_compute):
    with pytest.raises((ValueError, TypeError), match=message):
        tilted(process, beyond(1), times=[1], **arguments)


@slow
@pytest.mark.parametrize("process", [BROWNIAN, CAUCHY, NIG], ids=["light", "heavy", "between"])
@pytest.mark.filterwarnings("ignore:The weighted payoff")
def test_intervals_cover_at_their_stated_rate(process):
    payoff = beyond(process.marginal(1).ppf(RARE), "lower")
    arguments = {"n_steps": 5, "dt": 0.2, "n_paths": 2**13}
    runs = (tilted(process, payoff, "lower", seed=seed, **arguments).ci for seed in range(200))
    covered = sum(low < RARE < high for low, high in runs)
    assert 180 <= covered <= 198  # a chance of 2e-3 to fail at 95%
