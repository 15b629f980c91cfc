import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.stats.arrays import CHUNKINGS, counted, heavy, paths
from tlevy_dask.stats import summary


def check(found, values, rtol=1e-11):
    expected = stats.describe(values)
    assert_array_equal(found["count"], np.full(values.shape[1:], len(values)))
    for name in ("variance", "skewness", "kurtosis"):
        assert_allclose(found[name], getattr(expected, name), rtol=rtol)
    assert_allclose(found["stderr"], stats.sem(values), rtol=rtol)


@pytest.mark.parametrize("chunks", CHUNKINGS)
def test_summary_equals_scipys_under_any_chunks(chunks):
    values = heavy(503, 7, 3)
    found = summary(paths(values, chunks))
    check(found, values)
    assert found["mean"].dims == ("time", "component")
    assert_allclose(found["mean"], values.mean(axis=0), rtol=1e-11)
    assert_array_equal([found["min"], found["max"]], [values.min(axis=0), values.max(axis=0)])


def test_a_large_offset_costs_no_digits():
    values = 1e12 + np.random.default_rng(2).exponential(size=(2000, 2))
    check(summary(paths(values, {"path": 37})), values - 1e12)  # the subtraction is exact


def test_float32_is_summed_in_float64():
    values = (1000 + heavy(50_000, 1)).astype(np.float32)
    check(summary(paths(values, {"path": 9973})), values.astype(float))


def test_nan_spoils_only_its_own_column_unless_skipped():
    values = heavy(600, 3)
    values[:250, 1] = values[:, 2] = np.nan
    x = paths(values, {"path": 97})
    plain, skipped = summary(x).drop_vars("count"), summary(x, skipna=True)
    assert_array_equal(plain.to_dataarray().isnull(), [[False, True, True]] * 7)
    check(skipped.isel(time=1), values[250:, 1])
    assert skipped["count"][2] == 0
    assert skipped.drop_vars("count").isel(time=2).to_dataarray().isnull().all()


def test_an_infinite_value_gives_an_infinite_mean():
    found = summary(paths(np.array([np.inf, 1, 2, 3]), {"path": 2}))
    assert (found["mean"], found["min"], found["max"]) == (np.inf, 1, np.inf)
    assert np.isnan(found["variance"])


def test_one_path_has_a_mean_and_no_variance():
    found = summary([4.0])
    assert found["mean"] == 4
    assert np.isnan(found["stderr"])


def test_the_data_is_read_once():
    x, reads = counted(heavy(500, 6), {"path": 97, "time": 4})
    summary(x)
    assert sum(reads) == x.size
