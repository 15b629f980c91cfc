import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.stats.arrays import CHUNKINGS, heavy, paths
from tlevy_dask.stats import first_passage, max_drawdown, running_max

WALKS = heavy(220, 23, 3).cumsum(axis=1)
TIMES = 0.5 * np.arange(24)
# With 23 chunks of time, the tree of merges has several levels.
pytestmark = pytest.mark.parametrize("chunks", [*CHUNKINGS, {"time": 1}, {"time": (5, 0, 18)}])


def with_start(values, start):
    return np.concatenate([np.broadcast_to(start, values[:, :1].shape), values], axis=1)


def first_true(past):
    return np.where(past.any(axis=1), TIMES[past.argmax(axis=1)], np.inf)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
def test_running_max_equals_numpys(chunks, dtype):
    values = WALKS.astype(dtype)
    found = running_max(paths(values, chunks).transpose("time", "component", "path"), start=2)
    assert found.dims == ("time", "component", "path")
    expected = np.maximum.accumulate(with_start(values, 2), axis=1)[:, 1:]
    assert_array_equal(found.transpose("path", "time", "component"), expected)


def test_drawdown_equals_numpys(chunks):
    full = with_start(WALKS, 0)
    found = max_drawdown(paths(WALKS, chunks), start=0)
    assert found.dims == ("path", "component")
    assert_array_equal(found, (np.maximum.accumulate(full, axis=1) - full).max(axis=1))


def test_relative_drawdown_is_a_share_of_the_peak(chunks):
    spots = np.array([100.0, 50.0, 7.0])
    prices = spots * np.exp(np.tanh(WALKS / 20))
    full = with_start(prices, spots)
    start = xr.DataArray(spots, {"component": list("abc")})
    found = max_drawdown(paths(prices, chunks), start=start, relative=True)
    assert_allclose(found, (1 - full / np.maximum.accumulate(full, axis=1)).max(axis=1))


def test_passage_is_up_above_the_start_and_down_below_it(chunks):
    full = with_start(100 + WALKS, 100)
    found = first_passage(paths(100 + WALKS, chunks), [90, 100, 105], start=100)
    assert_array_equal(found.sel(level=90), first_true(full <= 90))
    assert_array_equal(found.sel(level=105), first_true(full >= 105))
    assert (found.sel(level=100) == 0).all()
    assert np.isinf(found).any()


def test_a_start_past_the_level_passes_at_once(chunks):
    x = paths(WALKS, chunks)
    assert (first_passage(x, -1, start=0, direction="up") == 0).all()
    assert (first_passage(x, 1, start=0, direction="down") == 0).all()


def test_a_barrier_may_move(chunks):
    x = paths(WALKS, chunks)
    expected = first_true(with_start(WALKS, 0) >= 3 + TIMES[:, None])
    assert_array_equal(first_passage(x, 3 + x.time, start=0), expected)


def test_first_begins_at_the_first_stored_time(chunks):
    x = paths(WALKS, chunks)
    peaks = np.maximum.accumulate(WALKS, axis=1)
    assert_array_equal(running_max(x, start="first"), peaks)
    assert_array_equal(max_drawdown(x, start="first"), (peaks - WALKS).max(axis=1))
    expected = first_true(with_start(WALKS, -np.inf) >= 1)
    assert_array_equal(first_passage(x, 1, start="first", direction="up"), expected)


def test_nan_is_never_taken_for_a_value(chunks):
    values = np.tile(np.arange(1.0, 24), (2, 1))
    values[1, 9] = np.nan
    x = paths(values, chunks)
    assert_array_equal(running_max(x, start=0)[1].isnull(), np.arange(23) >= 9)
    assert_array_equal(max_drawdown(x, start=0), [0, np.nan])
    assert_array_equal(first_passage(x, [4, 15], start=0), [[2, 7.5], [2, np.nan]])


def test_one_path_gives_scalars(chunks):
    x = paths(WALKS, chunks).isel(path=0, component=0)
    full = np.r_[0, WALKS[0, :, 0]]
    assert float(max_drawdown(x, start=0)) == (np.maximum.accumulate(full) - full).max()
    assert float(first_passage(x, full.max() + 1, start=0)) == np.inf


def test_results_are_as_lazy_as_the_paths(chunks, no_compute):
    x = paths(WALKS, chunks)
    found = running_max(x, start=0), max_drawdown(x, start=0), first_passage(x, 1, start=0)
    assert [result.chunks is None for result in found] == [chunks is None] * 3
