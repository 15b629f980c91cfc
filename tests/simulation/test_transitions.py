"""Transitions other than the running sum: their recursion, their law, and their chunks."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tlevy_dask as tl
from tests.statistics import assert_follows, assert_independent, assert_mean
from tlevy_dask.kernels.portable import decay_factor, one_minus_decay_factor
from tlevy_dask.montecarlo.variance_reduction import SAMPLINGS
from tlevy_dask.simulation import arguments
from tlevy_dask.simulation.transitions import Transition

OU = tl.OrnsteinUhlenbeck
VASICEK = OU(2, driver=tl.BrownianMotion(1, 3), start=4)
GAMMA = OU(2, stationary=tl.Tweedie(0, 2.5, 3), start="stationary")
SHOTS = OU(2, driver=tl.CompoundPoisson(5, 1.5) + tl.BrownianMotion(0.1, -2), start=-1)
UNEVEN = np.cumsum([0, *np.random.default_rng(0).uniform(0.02, 0.3, 120)])
MESHES = {
    "even": {"n_steps": 23, "dt": 0.1},
    "a few lengths": {"times": np.cumsum([0.1, 0.5] * 9)},
    "many lengths": {"times": UNEVEN},
}
each_mesh = pytest.mark.parametrize("mesh", MESHES.values(), ids=MESHES)


def test_the_factors_are_exponentials():
    spans = np.append(np.geomspace(1e-20, 700, 999), [0, 1e3, 1e100])
    np.testing.assert_allclose(decay_factor(spans), [math.exp(-s) for s in spans], rtol=3e-16)
    np.testing.assert_allclose(one_minus_decay_factor(spans), -np.expm1(-spans), rtol=1e-15)
    assert decay_factor(np.zeros(1)) == 1


@each_mesh
def test_without_noise_a_path_solves_the_differential_equation(mesh):
    process = OU(2, driver=tl.BrownianMotion(0, 3), start=4)
    ds = tl.simulate(process, n_paths=5, chunks={"time": 4}, **mesh)
    exact = 1.5 + 2.5 * np.exp(-2 * ds.time)
    assert abs(ds.value - exact).max() < 1e-12


@each_mesh
@pytest.mark.parametrize("process", [VASICEK, SHOTS], ids=["Vasicek", "shots"])
def test_split_paths_agree_with_whole_ones_and_increments_are_changes(process, mesh):
    whole = tl.simulate(process, n_paths=7, seed=1, **mesh).compute()
    changes = np.diff(whole.value, prepend=process.start)
    np.testing.assert_allclose(whole.increment, changes, atol=1e-14)
    xr.testing.assert_identical(
        tl.simulate(process, n_paths=7, seed=1, chunks={"path": 2}, **mesh), whole
    )
    for length in 1, 5:
        split = tl.simulate(process, n_paths=7, seed=1, chunks={"path": 4, "time": length}, **mesh)
        xr.testing.assert_allclose(split, whole, rtol=0, atol=1e-14)


def test_float32_is_the_rounding_of_float64():
    arguments = {"n_paths": 3, "seed": 1, "chunks": {"time": 5}} | MESHES["even"]
    narrow = tl.simulate(VASICEK, dtype="float32", **arguments)
    xr.testing.assert_equal(narrow, tl.simulate(VASICEK, **arguments).astype("float32"))


def test_processes_that_differ_only_in_their_start_do_not_share_keys():
    other = OU(2, driver=VASICEK.driver, start=5)
    one, two = (tl.simulate(y, n_paths=3, seed=1, **MESHES["even"]).value for y in (VASICEK, other))
    assert abs(two - one - np.exp(-2 * one.time)).max() < 1e-14


def test_a_stationary_start_stays_stationary_with_autocorrelation_a():
    n, law = 100_000, stats.gamma(2.5, scale=1 / 3)
    ds = tl.simulate(GAMMA, n_paths=n, times=np.arange(13) * 0.1, seed=2, chunks={"time": 5})
    values, a = ds.value.values, math.exp(-0.2)
    assert not ds.increment[:, 0].any()
    for column in 0, 1, 12:
        assert_follows(values[:, column], law)
    centred = values - law.mean()
    for lag in 1, 6:
        products = centred[:, 3] * centred[:, 3 + lag] / law.var()
        assert_mean(products, a**lag, products.var())
    innovations = values[:, 1] - a * values[:, 0]
    assert_independent(values[innovations > 1e-9, 0], innovations[innovations > 1e-9])
    assert_mean(innovations < 1e-12, a**2.5, 0.25)


def test_the_stationary_start_of_a_path_does_not_depend_on_the_mesh_or_the_chunks():
    first = tl.simulate(GAMMA, n_paths=9, times=[0, 0.1], seed=3).value[:, 0]
    ds = tl.simulate(GAMMA, n_paths=9, n_steps=4, dt=0.1, seed=3, chunks={"path": 2, "time": 3})
    np.testing.assert_allclose((ds.value - ds.increment)[:, 0], first, rtol=1e-14)


@pytest.mark.parametrize(
    "process",
    [
        OU(2, driver=tl.CGMY(1, 2, 5, 1.5), start=1),
        OU(2, stationary=tl.Tweedie(0.5, 1, 2), start=1),
        OU(2, driver=tl.Stable(1, 1, 0.2), start=1),
        SHOTS,
        pytest.param(
            OU(2, stationary=tl.TruncatedStable(1.2, 1, 0.3, 0.5)), marks=pytest.mark.slow
        ),
    ],
    ids=["driver", "stationary", "stable", "shots", "truncated"],
)
def test_many_short_steps_have_the_law_of_one_long_one(process):
    short = tl.simulate(process, n_paths=100_000, n_steps=30, dt=0.05, seed=4).value[:, -1]
    assert_follows(short.values, process.marginal(1.5))


@pytest.mark.parametrize(
    "process",
    [
        VASICEK,
        SHOTS,
        pytest.param(OU(2, stationary=tl.Tweedie(0, 2.5, 3, 1)), marks=pytest.mark.slow),
    ],
    ids=["Vasicek", "shots", "gamma"],
)
def test_many_lengths_draw_what_each_would_alone(process):
    many = tl.simulate(process, n_paths=500, times=UNEVEN, seed=5)
    few = tl.simulate(process, n_paths=500, times=UNEVEN[:4], seed=5)
    assert many.tv_error <= 1e-9
    np.testing.assert_allclose(many.value[:, :4], few.value, atol=1e-6)


def test_a_long_step_forgets_even_a_huge_start():
    far, near = (OU(1, driver=tl.BrownianMotion(), start=start) for start in (1e40, 0))
    one, two = (tl.simulate(y, n_paths=5, n_steps=2, dt=1e3, seed=6).value for y in (far, near))
    xr.testing.assert_equal(one, two)


def test_sample_draws_the_value_at_a_time():
    exact = stats.norm(1.5 + 2.5 * math.exp(-0.6), 0.5 * math.sqrt(-math.expm1(-1.2)))
    assert_follows(tl.sample(VASICEK, 50_000, t=0.3, seed=7).compute(), exact)
    assert_follows(tl.sample(VASICEK, 50_000, t=math.inf, seed=7).compute(), stats.norm(1.5, 0.5))
    assert_follows(tl.sample(GAMMA, 50_000, seed=7).compute(), stats.gamma(2.5, scale=1 / 3))


def test_expectation_sees_the_values_of_simulate():
    arguments = {"n_paths": 4_000, "n_steps": 5, "dt": 0.1, "seed": 8}
    found = tl.expectation(GAMMA, lambda values: values.max(axis=1), **arguments)
    highest = tl.simulate(GAMMA, **arguments).value.max("time")
    assert found.mean == pytest.approx(float(highest.mean()), rel=1e-12)


def test_dates_are_times_in_their_unit():
    dates = np.datetime64("2024-01-05") + np.array([0, 3, 4, 5, 10])
    dated = tl.simulate(VASICEK, n_paths=3, times=dates, time_unit="10D", seed=9)
    plain = tl.simulate(VASICEK, n_paths=3, times=[0, 0.3, 0.4, 0.5, 1], seed=9)
    np.testing.assert_allclose(dated.value, plain.value, rtol=1e-9)
    assert tl.stats.goodness_of_fit(dated, VASICEK).passed


class Reflection(Transition):
    """Lindley's recursion Y' = max(Y + E, 0): a transition of which the package knows nothing."""

    start = 0.5

    def write_values(self, innovations, coefficients, starts, out):
        for column in range(innovations.shape[1]):
            out[:, column] = starts = np.maximum(starts + innovations[:, column], 0)


@pytest.mark.parametrize("mesh", [{"n_steps": 6, "dt": 0.5}, {"times": [0, 0.5, 2, 2.5]}])
def test_a_new_transition_needs_no_change_elsewhere(mesh, monkeypatch):
    motion, run = tl.BrownianMotion(1.0, -0.2), {"n_paths": 64, "seed": 1, **mesh}

    def reflected(free):  # Skorokhod's formula
        return 0.5 + free - np.minimum(np.minimum.accumulate(0.5 + free, axis=1), 0)

    expected = reflected(tl.simulate(motion, **run).value.values)
    means = {
        s: tl.expectation(motion, lambda x: reflected(x)[:, 1:], sampling=s, **run).mean
        for s in SAMPLINGS
    }

    monkeypatch.setattr(arguments, "transition_of", lambda process: Reflection())
    ds = tl.simulate(motion, chunks={"path": 10}, **run)
    np.testing.assert_allclose(ds.value, expected, atol=1e-14)
    np.testing.assert_allclose(ds.increment, np.diff(expected, prepend=0.5), atol=1e-14)
    for sampling, mean in means.items():
        found = tl.expectation(motion, lambda x: x[:, 1:], sampling=sampling, **run)
        np.testing.assert_allclose(found.mean, mean, atol=1e-14)
    with pytest.raises(ValueError, match="cannot be split along time"):
        tl.simulate(motion, chunks={"time": 2}, **run)
