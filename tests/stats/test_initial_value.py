import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tlevy_dask as tl
from tlevy_dask.stats import first_passage, max_drawdown, running_max

PROCESS = tl.Stable.from_scipy(1.5, 0, scale=0.1)
RUN = {"n_paths": 50, "n_steps": 12, "dt": 0.1, "seed": 1, "chunks": {"path": 17, "time": 5}}


@pytest.fixture(scope="module")
def ds():
    return tl.simulate(PROCESS, **RUN)


@pytest.mark.parametrize(
    "get",
    [
        lambda ds, _: ds.value,
        lambda ds, _: ds.compute().value.isel(path=slice(9)),
        lambda ds, _: ds.value.isel(time=slice(2, None, 3)),
        lambda _, folder: tl.run(PROCESS, folder / "run.zarr", **RUN).value,
        lambda *_: tl.simulate(PROCESS, n_paths=50, times=[1.0, 1.1], seed=1).value,
        lambda *_: tl.decompose(tl.Tweedie(0.5, 1, 1, shift=-3), **RUN).original,
    ],
    ids=["lazy", "loaded", "thinned", "stored", "uneven", "decomposed"],
)
def test_an_untouched_path_starts_from_zero(ds, get, tmp_path):
    x = get(ds, tmp_path)
    assert (x[:, 0] < 0).any()
    assert_array_equal(running_max(x), np.maximum.accumulate(x.values.clip(0), axis=1))


@pytest.mark.parametrize(
    "derive",
    [
        lambda ds: 100 * np.exp(ds.value),
        lambda ds: ds.value + 5,
        lambda ds: (ds + 5).value,
        lambda ds: ds.value.isel(time=slice(6, None)),
        lambda ds: ds.increment,
    ],
)
@pytest.mark.parametrize(
    "statistic", [running_max, max_drawdown, lambda x, **start: first_passage(x, 0.1, **start)]
)
def test_an_unknown_start_is_never_taken_for_zero_in_silence(ds, derive, statistic):
    with pytest.warns(UserWarning, match="start=100"):
        found = statistic(derive(ds))
    assert_array_equal(found, statistic(derive(ds), start="first"))


def test_a_mesh_from_time_zero_stores_the_start():
    ds = tl.simulate(PROCESS, n_paths=50, times=np.linspace(0, 1, 11), seed=1)
    price = 100 * np.exp(ds.value)
    assert_array_equal(max_drawdown(price), max_drawdown(price, start=100))


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda x: running_max(x, start="zero"), ValueError, "first"),
        (lambda x: running_max(x, start=np.nan), ValueError, "finite"),
        (lambda x: running_max(x, start=x), ValueError, "may vary along"),
        (lambda x: running_max(x, start=x[:9, 0]), ValueError, "labels of x"),
        (lambda x: running_max(x.isel(time=0)), ValueError, "dimension 'time'"),
        (lambda x: max_drawdown(x, relative=True), ValueError, "start from 0"),
        (lambda x: max_drawdown(x, start=-1, relative=True), ValueError, "positive"),
        (lambda x: first_passage(x, 1, direction="above"), ValueError, "direction"),
        (lambda x: first_passage(x, "1"), TypeError, "level"),
    ],
)
def test_bad_input_is_refused(ds, call, error, text):
    with pytest.raises(error, match=text):
        call(ds.value)


def test_the_labels_of_a_huge_run_are_never_loaded(no_compute):
    # Either coordinate would take 80 GB.
    wide = tl.simulate(PROCESS, n_paths=10**10, n_steps=2, dt=0.1, seed=1).value
    long = tl.simulate(PROCESS, n_paths=1, n_steps=10**10, dt=0.1, seed=1).value
    for x in wide, long:
        assert running_max(x).shape == x.shape
        assert max_drawdown(x).shape == first_passage(x, 1.0).shape == x.shape[:1]


@pytest.mark.slow
def test_passage_times_come_from_a_lazy_coordinate(client):
    n = 2**22 + 5
    x = tl.simulate(tl.Tweedie(0.5, 1, 1), n_paths=1, n_steps=n, dt=0.5, seed=1).value
    level = xr.DataArray(x.values[0, [17, n - 2]], dims="level")
    assert_allclose(first_passage(x, level)[0], [0.5 * 18, 0.5 * (n - 1)], rtol=1e-15)


@pytest.mark.parametrize("start", [np.datetime64("2020-01-01", "ns"), np.timedelta64(0, "ns")])
def test_dates_are_kept_as_labels_and_never_read_as_numbers(ds, start):
    plain = ds.value.compute()
    x = plain.assign_coords(time=start + np.arange(1, 13) * np.timedelta64(1, "D"))
    assert_array_equal(running_max(x).time, x.time)
    assert_array_equal(running_max(x), running_max(plain))
    assert_array_equal(max_drawdown(x), max_drawdown(plain))
    for call in (
        lambda: tl.stats.goodness_of_fit(x, PROCESS),
        lambda: tl.plot.density(x, PROCESS),
        lambda: tl.plot.tails(x[:, -1], PROCESS),
    ):
        with pytest.raises(TypeError, match=r"lacks the attributes time_unit.*assign_coords"):
            call()
    days = x.assign_coords(time=(x.time - start) / np.timedelta64(1, "D"))
    assert_allclose(first_passage(days, 0.1), 10 * first_passage(plain, 0.1))
