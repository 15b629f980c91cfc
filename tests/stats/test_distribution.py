import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.stats.arrays import CHUNKINGS, heavy, paths
from tlevy_dask.stats import histogram, kde


@pytest.mark.parametrize("chunks", CHUNKINGS)
def test_histogram_equals_numpys_under_any_chunks(chunks):
    values = heavy(503, 5, 3).round(1)  # many lie on an edge
    found = histogram(paths(values, chunks), 12, (-3, 3))
    expected = np.apply_along_axis(lambda v: np.histogram(v, 12, (-3, 3))[0], 0, values)
    assert_array_equal(found["count"].transpose("bin", ...), expected)
    assert_array_equal(found.below, (values < -3).sum(axis=0))
    assert_array_equal(found.above, (values > 3).sum(axis=0))
    assert_allclose(found.density.transpose("bin", ...), expected / 503 / 0.5)


@pytest.mark.parametrize("n", [20, 10_000])
def test_one_huge_value_does_not_move_the_bins(n):
    values = np.r_[np.random.default_rng(0).normal(size=n), 1e15]
    found = histogram(paths(values, {"path": 997}))
    assert found.sizes["bin"] == 100
    assert -7 < found.left[0] < found.right[-1] < 7
    assert (found.below, found["count"].sum(), found.above) == (0, n, 1)


def test_default_bins_do_not_depend_on_chunks(little_memory):
    values = heavy(503, 7)
    assert histogram(paths(values)).identical(histogram(paths(values, CHUNKINGS[-1])))


@pytest.mark.parametrize(
    "values",
    [
        np.zeros(50),
        np.full(50, 1e300),
        np.r_[np.zeros(990), heavy(10)],
        np.r_[heavy(10), [np.inf] * 40, -np.inf, np.nan],
        np.full(5, np.nan),
        heavy(1000) ** 41,
        1 + np.arange(9) * 2.0**-52,
    ],
)
def test_every_value_is_counted_once(values):
    found = histogram(values)
    assert found.missing == np.isnan(values).sum()
    assert found["count"].sum() + found.below + found.above + found.missing == len(values)
    assert (found.right > found.left).all()


def test_bins_may_be_uneven_and_dimensions_pooled():
    values, edges = heavy(300, 7), [-10, -1, 0, 0.1, 50]
    found = histogram(paths(values, {"time": 3}), edges, dim=["path", "time"])
    assert_array_equal(found["count"], np.histogram(values, edges)[0])


@pytest.mark.parametrize("chunks", CHUNKINGS)
def test_kde_equals_the_plain_sum_of_kernels(chunks):
    values = heavy(503, 2, 3)
    found = kde(paths(values, chunks), 41)
    quartiles = np.quantile(values, [0.25, 0.75], axis=0)
    width = 0.9 * np.minimum(values.std(0, ddof=1), (quartiles[1] - quartiles[0]) / 1.34) / 503**0.2
    assert_allclose(found.bandwidth, width)
    kernels = stats.norm.pdf(found.x.values, values[..., None], width[..., None])
    assert_allclose(found, kernels.mean(axis=0), rtol=0, atol=1e-7)


def test_kde_equals_scipys_at_far_flung_points():
    values = 1e6 + np.r_[heavy(500), 1e9]
    points = 1e6 + np.array([1e9, 0.3, -2.0, 1e7])
    expected = stats.norm.pdf(points, values[:, None], 0.2).mean(axis=0)
    assert_allclose(kde(values, points, bandwidth=0.2), expected, rtol=1e-6)


def test_kde_of_nan_or_of_a_constant_is_nan():
    holed = np.r_[heavy(100), np.nan]
    assert kde(holed).isnull().all()
    assert kde(np.ones(9)).isnull().all()
    assert_allclose(kde(holed, skipna=True), kde(holed[:-1]))


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda x: histogram(x, 0), "at least 1"),
        (lambda x: histogram(x, 10**12), "at most"),
        (lambda x: histogram(x, [1, 1, 2]), "increasing"),
        (lambda x: histogram(x, 5, (2, 1)), "low < high"),
        (lambda x: histogram(x, 5, (0, np.inf)), "finite"),
        (lambda x: histogram(x, [1, 2], (0, 1)), "left out"),
        (lambda x: kde(x, bandwidth=0), "positive"),
        (lambda x: kde(x, [np.nan]), "finite"),
    ],
)
def test_bad_input_is_refused(call, text):
    with pytest.raises(ValueError, match=text):
        call(heavy(10))


@pytest.mark.parametrize(
    "rule", ["auto", "doane", "fd", "rice", "scott", "sqrt", "stone", "sturges"]
)
def test_named_rules_give_numpys_bins(rule):
    values = np.random.default_rng(5).gamma(4, size=3000)
    x = xr.DataArray(np.append(values, [np.nan, 1e15]), dims="path").chunk(path=1100)
    count, edges = np.histogram(values, rule, (0.5, 11))
    found = histogram(x, rule, (0.5, 11))
    assert found["count"].values.tolist() == count.tolist()
    assert found.left.values == pytest.approx(edges[:-1])


def test_a_rule_is_not_moved_by_an_outlier_and_serves_each_sample():
    values = np.random.default_rng(5).normal(size=(1024, 3))
    values[0, 0] = 1e15
    assert histogram(xr.DataArray(values, dims=("path", "time")), "sqrt").bin.size < 60
    assert histogram(np.ones(9), "auto")["count"].values.tolist() == [9]
    with pytest.raises(ValueError, match="one of auto, doane"):
        histogram(values[:, 0], "best")
