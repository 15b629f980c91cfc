"""Each test of a right law has a false-alarm rate of at most 1e-3, the default of the test."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.processes import shape_of
from tlevy_dask.stats import goodness_of_fit

PAPER = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
CAUCHY = tl.Stable.from_scipy(1, 0)


def dataset(increments, times):
    """Paths from increments that this package did not draw."""
    variables = {"increment": increments, "value": increments.cumsum(axis=1)}
    return xr.Dataset({k: (("path", "time"), v) for k, v in variables.items()}, {"time": times})


def cauchy(n_paths, times, seed=0):
    draws = np.random.default_rng(seed).standard_cauchy((n_paths, len(times)))
    return draws * np.diff(times, prepend=0)


@pytest.fixture(scope="module")
def paper():
    return tl.simulate(PAPER, n_paths=20_000, n_steps=50, dt=0.1, seed=1).compute()


def test_the_right_process_passes(paper):
    fit = goodness_of_fit(paper, PAPER)
    assert fit.passed
    assert list(fit["sample"].values) == ["increments", "value at t = 5"]
    assert list(fit.draws.values) == [1_000_000, 20_000]


@pytest.mark.parametrize(
    "wrong",
    [
        dataclasses.replace(PAPER, alpha=0.74),
        dataclasses.replace(PAPER, scale=1.02),
        dataclasses.replace(PAPER, shift=0.001),
        tl.PowerTemperedStable(alpha=0.75, ell=1.05),
        PAPER.original,
    ],
    ids=["alpha", "scale", "shift", "ell", "untempered"],
)
def test_a_slightly_wrong_process_fails(paper, wrong):
    assert goodness_of_fit(paper, wrong).pvalue < 1e-6


@pytest.mark.slow
def test_false_alarms_are_no_more_frequent_than_stated():
    times = np.array([1.0, 2.0])
    fits = [
        goodness_of_fit(dataset(cauchy(500, times, k), times), CAUCHY, alpha=0.2)
        for k in range(100)
    ]
    assert 0 < sum(not fit.passed for fit in fits) <= 20


@pytest.mark.parametrize(("sign", "region"), [(-1, "lower tail"), (1, "upper tail")])
def test_a_fault_in_one_draw_of_ten_thousand_is_found_in_its_tail(sign, region):
    times = np.arange(1.0, 101)
    draws = cauchy(10_000, times)
    far = sign * draws > stats.cauchy.isf(1e-4)
    draws[far] /= 3
    assert stats.kstest(draws.ravel(), "cauchy").pvalue > 0.01  # the usual test sees nothing
    fit = goodness_of_fit(dataset(draws, times)[["increment"]], CAUCHY).isel(sample=0)
    assert not fit.passed
    assert list(fit.region[fit.region_pvalue < 1e-3].values) == [region]


def test_right_increments_that_depend_on_each_other_fail():
    times = np.arange(1.0, 11)
    draws = cauchy(2000, times)
    draws[:, 1] = -draws[:, 0]
    fit = goodness_of_fit(dataset(draws, times), CAUCHY)
    assert fit.region_pvalue.sel(sample="value at t = 10").min() < 1e-6


def test_one_draw_outside_the_support_fails():
    draws = np.random.default_rng(0).gamma(1.0, size=(100, 3))
    process, times = tl.Tweedie(0, 1, 1), np.arange(1.0, 4)
    assert goodness_of_fit(dataset(draws, times), process).passed
    draws[5, 1] = -1e-9
    assert goodness_of_fit(dataset(draws, times), process).pvalue == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "times",
    [np.linspace(0, 1, 41), np.cumsum([0.1, 0.1, 3.0] * 13), np.geomspace(1e-6, 10, 40)],
    ids=["from 0", "two lengths", "all different"],
)
@pytest.mark.parametrize("variable", ["increment", "value"])
def test_any_mesh_and_either_variable_is_tested_with_power(times, variable):
    ds = dataset(cauchy(20_000, times), times)[[variable]].chunk(path=7001, time=17)
    assert goodness_of_fit(ds, CAUCHY).passed
    wrong = goodness_of_fit(ds, tl.Stable.from_scipy(1, 0, scale=1.025))
    assert wrong.region_pvalue.sel(sample="increments", region="body") < 1e-4


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("variable", ["increment", "value"])
@pytest.mark.parametrize("shift", [0.0, 0.3])
def test_draws_that_round_to_exact_ties_raise_no_alarm(dtype, variable, shift):
    # Half of these gamma draws underflow to 0, and nearly all vanish beside the drift.
    draws = np.random.default_rng(1).gamma(1e-3, size=(4000, 100)) + shift * 1e-3
    ds = dataset(draws, 1e-3 * np.arange(1, 101))[[variable]].astype(dtype)
    assert goodness_of_fit(ds, tl.Tweedie(0, 1, 1, shift=shift)).passed
    assert not goodness_of_fit(ds, tl.Tweedie(0, 1.15, 1, shift=shift)).passed


@pytest.mark.parametrize("variable", ["increment", "value"])
def test_draws_that_overflow_raise_no_alarm(variable):
    process = tl.Stable.from_scipy(0.1, 0)
    ds = tl.simulate(process, n_paths=20_000, n_steps=5, dt=1, seed=1)[[variable]].compute()
    with np.errstate(over="ignore"):
        ds = ds.astype("float32")
    assert np.isinf(ds[variable]).any()
    assert goodness_of_fit(ds, process).passed


@pytest.mark.parametrize(
    "mesh", [{"n_steps": 30, "dt": 0.1}, {"times": np.cumsum([0.1, 0.3] * 15)}]
)
@pytest.mark.parametrize("times", [slice(4, None, 5), slice(11, None), slice(8), 7])
def test_a_selection_of_times_is_tested_against_its_own_laws(mesh, times):
    ds = tl.simulate(CAUCHY, n_paths=5000, seed=2, **mesh).isel(time=times)
    assert goodness_of_fit(ds, CAUCHY).passed
    assert not goodness_of_fit(ds, tl.Stable.from_scipy(1, 0, scale=1.3)).passed


def test_thinned_increments_keep_their_step():
    ds = tl.simulate(CAUCHY, n_paths=5000, n_steps=30, dt=0.1, seed=2)
    assert goodness_of_fit(ds.increment.isel(time=slice(4, None, 5)), CAUCHY).passed


def test_a_wrong_correlation_fails_though_every_component_is_right():
    def process(rho):
        return tl.NormalTemperedStable(0.5, 1, 1, cov=[[1, rho], [rho, 1]])

    ds = tl.simulate(process(0.5), n_paths=20_000, n_steps=10, dt=0.1, seed=3)
    assert goodness_of_fit(ds, process(0.5)).passed
    worst = goodness_of_fit(ds, process(0.45)).region_pvalue.min("region")
    assert worst.sel(sample="increments, x[0]") > 1e-3
    assert worst.sel(sample="increments, x[0] - x[1]") < 1e-6
    with pytest.raises(ValueError, match="same dimension"):
        goodness_of_fit(ds, PAPER)


@pytest.mark.parametrize("process", [CAUCHY, tl.FactorProcess(np.eye(2), [CAUCHY, CAUCHY])])
def test_bare_draws_are_tested_at_the_time_given(process):
    draws = 2 * np.random.default_rng(0).standard_cauchy((2000, *shape_of(process)))
    assert goodness_of_fit(draws, process, t=2).passed
    assert not goodness_of_fit(draws, process).passed


def test_an_unfinished_run_is_refused(paper):
    with pytest.raises(ValueError, match="unfinished run"):
        goodness_of_fit(paper.where(paper.path < 100), PAPER)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda ds: goodness_of_fit(ds, "stable"), TypeError, "must be a process"),
        (lambda ds: goodness_of_fit(ds.value.values, PAPER), TypeError, "Dataset"),
        (lambda ds: goodness_of_fit(ds[["proposals"]], PAPER), ValueError, "value or increment"),
        (lambda ds: goodness_of_fit(ds.drop_vars("time"), PAPER), ValueError, "coordinate time"),
        (lambda ds: goodness_of_fit(ds.expand_dims("ell"), PAPER), ValueError, "one process"),
        (lambda ds: goodness_of_fit(ds, PAPER, alpha=5), ValueError, "alpha"),
        (lambda ds: goodness_of_fit(ds, PAPER, t=1), ValueError, "its own times"),
    ],
)
def test_bad_input_is_refused(paper, call, error, text):
    with pytest.raises(error, match=text):
        call(paper)


@pytest.mark.parametrize(
    "mesh", [{"n_steps": 30, "dt": 0.1}, {"times": np.cumsum([0.1, 0.3] * 15)}]
)
def test_the_first_step_of_a_stretch_is_not_taken_to_start_at_zero(mesh):
    x = tl.simulate(CAUCHY, n_paths=2000, seed=2, **mesh).increment.compute().drop_encoding()
    fit = goodness_of_fit(x[:, 20:25].to_dataset(), CAUCHY)
    assert fit.passed
    assert fit.draws.item() == 2000 * 4
    column = x[:, 20:21]
    with pytest.raises(ValueError, match="their step as t"):
        goodness_of_fit(column.to_dataset(), CAUCHY)
    bare = column.drop_vars("time").squeeze()
    assert goodness_of_fit(bare, CAUCHY, t=0.1).passed
    assert goodness_of_fit(bare.to_dataset(), CAUCHY, t=0.1).passed


def test_a_wrong_correlation_of_axes_that_are_not_neighbours_fails():
    def process(rho):
        return tl.NormalTemperedStable(0.5, 1, 1, cov=[[1, 0, rho], [0, 1, 0], [rho, 0, 1]])

    draws = tl.sample(process(0.5), 2000, seed=3).compute()
    assert goodness_of_fit(draws, process(0.5)).passed
    assert goodness_of_fit(draws, process(-0.5)).pvalue < 1e-6


def test_extremes_are_not_taken_for_values():
    process = tl.BrownianMotion()
    ds = tl.simulate(process, n_paths=100, n_steps=2, dt=1, extreme="high", seed=1)
    with pytest.raises(ValueError, match="high holds extremes"):
        tl.stats.goodness_of_fit(ds.high, process)
