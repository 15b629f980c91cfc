"""Typed times are found, and a mesh too long to list behaves like a listed one."""

import pickle

import numpy as np
import pytest
import xarray as xr

import tlevy_dask as tl
from tlevy_dask.simulation.time import index as time_index
from tlevy_dask.simulation.time.lazy_index import LazyTimeIndex

TWEEDIE = tl.Tweedie(0.5, 1.0, 1.0)


def simulate(**mesh):
    return tl.simulate(TWEEDIE, n_paths=3, seed=1, **mesh)


@pytest.mark.parametrize("dt", [0.01, 0.1, 1 / 252, 1e-7, 0.3, np.pi, 2.5e3])
def test_times_are_found_however_they_were_worked_out(dt):
    ds = simulate(n_steps=300, dt=dt)
    steps = np.arange(1, 301)
    typed = [float(f"{time:.14g}") for time in steps * dt]
    for times in steps * dt, np.cumsum([dt] * 300), steps / (1 / dt), typed:
        np.testing.assert_array_equal(ds.sel(time=times).time, ds.time)
        assert ds.sel(time=times[6]).time == ds.time[6]
        assert ds.sel(time=slice(times[6], times[28])).sizes["time"] == 23
    with pytest.raises(KeyError):
        ds.sel(time=7 * dt * (1 + 1e-9))


def test_listed_times_keep_their_bits_and_are_found_as_typed():
    times = np.linspace(0, 1, 101)
    ds = simulate(times=times)
    assert times[35] != 0.35
    assert ds.sel(time=0.35).time == times[35]
    assert (ds.value * xr.DataArray(times, {"time": times})).sizes["time"] == 101


@pytest.mark.parametrize(
    "operation",
    [
        lambda x: x.compute(),
        lambda x: 100 * np.exp(x),
        lambda x: x.mean("path"),
        lambda x: x - x.isel(time=0, drop=True),
        lambda x: x.isel(time=slice(5, None)),
        lambda x: x.diff("time"),
        lambda x: x.copy(deep=True),
        lambda x: pickle.loads(pickle.dumps(x)),
        lambda x: xr.concat([x, x], "run"),
        lambda x: xr.concat([x[:, :20], x[:, 20:]], "time"),
    ],
)
def test_a_typed_time_is_still_found_after_an_operation(operation):
    assert 35 * 0.01 != 0.35
    assert operation(simulate(n_steps=50, dt=0.01).value).sel(time=35 * 0.01).time == 0.35


@pytest.mark.parametrize(
    "operation",
    [
        lambda x: x.sel(time=0.07),
        lambda x: x.sel(time=[0.5, 0.07]),
        lambda x: x.sel(time=xr.DataArray([0.07, 0.1], dims="k")),
        lambda x: x.sel(time=slice(0.07, 35 * 0.01)),
        lambda x: x.sel(time=slice(0.075, None, 3)),
        lambda x: x.sel(time=slice(-1, 99)),
        lambda x: x.sel(time=slice(0.4, 0.1, -2)),
        lambda x: x.sel(time=slice(5, 6)),
        lambda x: x.sel(time=[-1, 0.074, 9], method="nearest"),
        lambda x: x.sel(time=[0.079, 9], method="ffill"),
        lambda x: x.sel(time=[0, 0.071], method="bfill"),
        lambda x: x.sel(time=0.071, method="nearest", tolerance=0.002),
        lambda x: x.isel(time=-1),
        lambda x: x.isel(time=[0, -1]),
        lambda x: x.isel(time=slice(None, None, -1)).sel(time=slice(0.4, 0.1)),
        lambda x: x.isel(time=slice(3, None, 2)).sel(time=0.08),
        lambda x: x.where(x.time < 0.2, drop=True),
        lambda x: x.rename(time="t").isel(t=slice(20, None)).sel(t=0.3),
        lambda x: x.diff("time"),
        lambda x: x / x.time.chunk(time=7),
        lambda x: x + simulate(n_steps=50, dt=0.01).increment,
        lambda x: x.idxmax("time"),
        lambda x: x.coarsen(time=5).mean(),
        lambda x: x.interp(time=[0.015]),
        lambda x: x.to_dataframe().to_xarray().value,
        lambda x: pickle.loads(pickle.dumps(x)).sel(time=0.07),
        lambda x: xr.concat([x[:1], x[1:]], "path"),
        lambda x: xr.concat([x[:, :20], x[:, 20:]], "time"),
        lambda x: xr.concat([x[:, 20:], x[:, :20]], "time"),
    ],
)
def test_a_lazy_mesh_behaves_like_a_listed_one(operation, monkeypatch):
    expected = operation(simulate(n_steps=50, dt=0.01).value)
    monkeypatch.setattr(time_index, "MAX_LABELS", 10)
    lazy = simulate(n_steps=50, dt=0.01).value
    assert isinstance(lazy.xindexes["time"], LazyTimeIndex)
    found = operation(lazy)
    np.testing.assert_array_equal(found, expected)
    for name in expected.coords:
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize(
    "asked",
    [
        {"time": 0.075},
        {"time": 0},
        {"time": 1e8 + 0.01},
        {"time": np.nan},
        {"time": 0.001, "method": "ffill"},
        {"time": 0.074, "method": "nearest", "tolerance": 0.001},
    ],
    ids=str,
)
def test_a_time_that_a_lazy_mesh_lacks_is_a_key_error(asked):
    with pytest.raises(KeyError, match="not in the index"):
        simulate(n_steps=10**10, dt=0.01).sel(**asked)


def test_the_far_end_of_ten_billion_steps_is_found():
    x = simulate(n_steps=10**10, dt=0.01).increment
    assert x.sel(time=slice(99_999_999.98, None)).time.values.tolist() == [
        99_999_999.98,
        99_999_999.99,
        1e8,
    ]
    assert x.sel(path=2, time=99_999_999.99).values == x.data[2, -2].compute()
