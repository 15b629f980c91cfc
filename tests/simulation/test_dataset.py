import json
import pickle
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr

import tlevy_dask as tl
from tests.statistics import assert_follows, assert_independent, assert_mean
from tlevy_dask.simulation import paths, plan

PAPER = tl.PowerTemperedStable(0.75, 1.0)
TWEEDIE = tl.Tweedie(0.5, 1.0, 1.0)
PLANE = tl.FactorProcess([[1.0, 0.5], [0.0, 2.0]], [TWEEDIE, TWEEDIE])
SMALL = {"n_paths": 6, "n_steps": 10, "dt": 0.01, "seed": 1}


def test_a_dataset_is_lazy_and_labelled(no_compute):
    ds = tl.simulate(PAPER, **SMALL)
    assert {name: x.dims for name, x in ds.items()} == {
        "increment": ("path", "time"),
        "value": ("path", "time"),
        "proposals": ("path",),
    }
    assert ds.path.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert ds.time.values.tolist() == [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1]
    assert "value" in repr(ds)
    assert "value" in ds._repr_html_()


def test_attributes_are_flat_strict_json():
    attrs = json.loads(json.dumps(tl.simulate(PAPER, **SMALL).attrs, allow_nan=False))
    assert json.loads(attrs.pop("process")).items() >= {"alpha": 0.75, "ell": 1.0}.items()
    assert 0 < attrs.pop("tv_error") <= 1e-9
    assert attrs == {
        "seed": "1",
        "method": "rejection",
        "dt": 0.01,
        "stream_version": 1,
        "tlevy_dask_version": tl.__version__,
    }


@pytest.mark.parametrize(
    ("process", "times", "method"),
    [
        (PAPER, [0.01], "rejection"),
        (PAPER, [3.0], "inversion"),
        (PAPER, [0.01, 3.01], "inversion+rejection"),
        (tl.Stable(1.5, 1, 1), [1.0], "direct"),
    ],
)
def test_the_method_is_recorded_and_only_rejection_has_proposals(process, times, method):
    ds = tl.simulate(process, n_paths=2, times=times, seed=1)
    assert ds.attrs["method"] == method
    assert ("proposals" in ds) == ("rejection" in method)


def test_values_follow_the_marginals_on_an_uneven_mesh_in_pieces():
    times = [0, 0.01, 0.02, 0.5, 0.51, 1.0]
    ds = tl.simulate(TWEEDIE, n_paths=200_000, times=times, seed=5, chunks={"time": 2}).compute()
    for t in 0.02, 0.51, 1.0:
        assert_follows(ds.value.sel(time=t).values, TWEEDIE.marginal(t))
    assert_independent(ds.value.sel(time=0.5).values, ds.increment.sel(time=0.51).values)


def test_proposals_average_exp_eta_dt_a_step():
    ds = tl.simulate(PAPER, n_paths=20_000, n_steps=50, dt=0.01, seed=2, chunks={"time": 16})
    each = np.exp(0.01)  # the mean of a geometric count, since eta is 1
    assert_mean(ds.proposals.values, 50 * each, 50 * each * (each - 1))


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        (None, [0, 1]),
        (["a", "é"], ["a", "é"]),
        (np.array([10, 5]), [10, 5]),
        ({"x": 1, "y": 2}, ["x", "y"]),
    ],
)
def test_components_carry_the_users_labels(given, labels):
    ds = tl.simulate(PLANE, **SMALL, components=given)
    assert ds.value.dims == ("path", "time", "component")
    assert ds.component.values.tolist() == labels
    np.testing.assert_array_equal(
        ds.value.sel(component=labels[1]), tl.simulate(PLANE, **SMALL).value[:, :, 1]
    )


@pytest.mark.parametrize(
    ("n_paths", "n_steps"), [(10**9, 10**3), (10**6, 10**6), (100, 10**10), (10**12, 1)]
)
def test_a_trillion_increments_are_defined_in_little_memory(n_paths, n_steps, no_compute):
    tl.simulate(TWEEDIE, **SMALL)
    tracemalloc.start()
    try:
        ds = tl.simulate(TWEEDIE, n_paths=n_paths, n_steps=n_steps, dt=0.01, seed=1)
        repr(ds)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert ds.value.size == 10**12
    assert peak < 100e6
    assert np.prod(ds.value.data.chunksize) * 8 < 70e6


def tasks_of(array):
    (optimised,) = dask.optimize(array.data)
    return dict(optimised.dask)


def test_the_grid_is_sent_once_however_many_tasks_there_are():
    def size(n_paths):
        ds = tl.simulate(PAPER, **SMALL | {"n_paths": n_paths}, chunks={"path": 1})
        return sum(len(pickle.dumps(task)) for task in tasks_of(ds.value).values())

    each = (size(102) - size(2)) / 100
    assert each < 2000
    assert size(2) > 3 * each


def test_a_late_piece_of_a_long_path_draws_only_what_it_needs(monkeypatch):
    drawn, increments = [], plan.Plan.draw

    def noting(self, paths, columns):
        drawn.append((paths.start, columns.start))
        return increments(self, paths, columns)

    monkeypatch.setattr(plan.Plan, "draw", noting)
    ds = tl.simulate(TWEEDIE, **SMALL | {"n_steps": 50}, chunks={"path": 2, "time": 10})
    ds.increment[3, 25].compute()
    assert drawn == [(2, 20)]
    drawn.clear()
    ds.value[3, 25].compute()
    assert sorted(drawn) == [(2, 0), (2, 10), (2, 20)]


def test_whole_paths_are_drawn_once_for_all_variables(monkeypatch):
    calls, increments = [], plan.Plan.draw
    monkeypatch.setattr(plan.Plan, "draw", lambda *a: calls.append(a) or increments(*a))
    tl.simulate(TWEEDIE, **SMALL, chunks={"path": 2}).compute()
    assert len(calls) == 3


def test_a_worker_with_another_release_refuses(monkeypatch):
    ds = tl.simulate(TWEEDIE, **SMALL)
    monkeypatch.setattr(paths, "__version__", "0.9")
    with pytest.raises(RuntimeError, match=r"has tlevy_dask 0\.9, but the client has"):
        ds.compute()


@pytest.mark.parametrize("name", ["increment", "value"])
def test_a_draw_beyond_float32_is_an_error_and_not_inf(name):
    ds = tl.simulate(tl.Stable(0.1, 1, 1), n_paths=10**4, n_steps=10, dt=1, seed=1, dtype="f4")
    with pytest.raises(OverflowError, match='Use dtype="float64"'):
        ds[name].compute()


def test_a_dataset_goes_through_zarr_and_netcdf(tmp_path):
    ds = tl.simulate(PAPER, **SMALL, chunks={"path": 4, "time": 3})
    ds.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "copy.zarr", consolidated=False), ds)
    ds.to_netcdf(tmp_path / "copy.nc", engine="scipy")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "copy.nc", engine="scipy"), ds)


def test_a_dataset_that_an_earlier_release_pickled_still_loads():
    ds = tl.simulate(tl.BrownianMotion(), n_paths=2, n_steps=3, dt=0.1, seed=1).compute()
    pickled = pickle.dumps(ds, protocol=2)  # which holds the names of modules as lines of text
    earlier = pickled.replace(b"simulation.time.tolerant_index", b"simulation.forgiving_index")
    assert earlier != pickled
    xr.testing.assert_identical(pickle.loads(earlier), ds)
