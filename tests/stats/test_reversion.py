"""Statistics and pictures of paths that revert."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import tlevy_dask as tl

OU = tl.OrnsteinUhlenbeck
NOISE, GAMMA = tl.BrownianMotion(1, 3), tl.Tweedie(0, 2.5, 3)
VASICEK, STATIONARY = OU(2, driver=NOISE, start=4), OU(2, stationary=GAMMA, start="stationary")
MESH = {"n_steps": 40, "dt": 0.1, "seed": 1}


def test_path_statistics_begin_at_a_fixed_start():
    value = tl.simulate(VASICEK, n_paths=50, **MESH).value
    paths = np.pad(value.values, ((0, 0), (1, 0)), constant_values=4)
    peaks = np.maximum.accumulate(paths, axis=1)
    np.testing.assert_array_equal(tl.stats.running_max(value), peaks[:, 1:])
    np.testing.assert_allclose(tl.stats.max_drawdown(value), (peaks - paths).max(axis=1))
    down = np.argmax(paths <= 2.5, axis=1) / 10
    np.testing.assert_allclose(tl.stats.first_passage(value, 2.5), down)


def test_a_stationary_start_is_asked_for_unless_the_mesh_holds_it():
    ds = tl.simulate(STATIONARY, n_paths=20, **MESH)
    with pytest.warns(UserWarning, match="stationary start"):
        tl.stats.running_max(ds.value)
    told = tl.stats.max_drawdown(ds.value, start=(ds.value - ds.increment).isel(time=0))
    held = tl.simulate(STATIONARY, n_paths=20, times=np.arange(41) / 10, seed=1)
    np.testing.assert_allclose(tl.stats.max_drawdown(held.value), told)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_fit_is_tested_on_the_innovations_and_the_last_values(dtype):
    ds = tl.simulate(STATIONARY, n_paths=5_000, dtype=dtype, chunks={"time": 15}, **MESH)
    found = tl.stats.goodness_of_fit(ds, STATIONARY)
    assert found.passed
    assert found["sample"].values.tolist() == ["innovations", "value at t = 4"]
    # Another rate has the same law at each time, so only the innovations can tell.
    wrong = tl.stats.goodness_of_fit(ds, OU(2.02, stationary=GAMMA, start="stationary"))
    assert (wrong.region_pvalue.min("region") < 1e-6).values.tolist() == [True, False]


def test_the_fit_holds_on_uneven_and_thinned_meshes_and_sees_a_wrong_start():
    times = np.cumsum(np.random.default_rng(0).uniform(0.001, 0.02, 100))
    ds = tl.simulate(VASICEK, n_paths=5_000, times=times, seed=2).compute()
    assert tl.stats.goodness_of_fit(ds, VASICEK).passed
    assert tl.stats.goodness_of_fit(ds.isel(time=slice(0, None, 7)), VASICEK).passed
    assert not tl.stats.goodness_of_fit(ds, OU(2, driver=NOISE, start=4.5)).passed
    with pytest.raises(ValueError, match="must hold value"):
        tl.stats.goodness_of_fit(ds[["increment"]], VASICEK)


def test_pictures_begin_at_the_start_and_compare_only_values_with_a_law():
    ds = tl.simulate(VASICEK, n_paths=200, **MESH)
    for draw in tl.plot.paths, tl.plot.fan:
        assert draw(ds.value, ax=Figure().subplots()).lines[0].get_xydata()[0].tolist() == [0, 4]
    drawn = tl.simulate(STATIONARY, n_paths=3, **MESH).value
    assert tl.plot.paths(drawn, ax=Figure().subplots()).lines[0].get_xdata()[0] == 0.1
    x, pdf = tl.plot.density(ds.value, VASICEK, ax=Figure().subplots()).lines[0].get_data()
    np.testing.assert_allclose(pdf, VASICEK.marginal(4).pdf(x))
    with pytest.raises(ValueError, match="no one law"):
        tl.plot.density(ds.increment, VASICEK)
