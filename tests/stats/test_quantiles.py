import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from tests.stats.arrays import CHUNKINGS, counted, heavy, paths
from tlevy_dask.stats import quantile, sample_matrix, selection

Q = np.array([0, 1e-4, 0.013, 0.25, 0.5, 0.77, 0.999, 1])
RNG = np.random.default_rng(1)
N = 5003
HARD = {
    "heavy tails": heavy(N) ** 15,
    "ascending": np.sort(heavy(N)),
    "descending": -np.sort(heavy(N)),
    "constant": np.full(N, 3.25),
    "mostly zeros of both signs": heavy(N) * (RNG.random(N) < 0.05),
    "few values": RNG.integers(-2, 3, N),
    "flags": RNG.random(N) < 0.3,
    "neighbouring floats": 1 + RNG.integers(0, 40, N) * 2.0**-52,
    "denormal": RNG.integers(-50, 50, N) * 5e-324,
    "every magnitude": RNG.choice([-1, 1], N) * 10 ** RNG.uniform(-300, 300, N),
    "float32": heavy(N).astype(np.float32),
    "a tie that the sample misses": np.where(np.arange(N) % 499 < 99, heavy(N), 0.1),
}


@pytest.mark.parametrize("chunks", CHUNKINGS)
@pytest.mark.parametrize("small", [False, True])
def test_quantiles_equal_numpys_under_any_chunks(chunks, small, request):
    if small:
        request.getfixturevalue("little_memory")
    values = heavy(503, 7, 3)
    found = quantile(paths(values, chunks), Q)
    assert found.dims == ("quantile", "time", "component")
    assert list(found.component.values) == ["a", "b", "c"]
    assert_array_equal(found["quantile"], Q)
    assert_array_equal(found, np.quantile(values, Q, axis=0))


@pytest.mark.parametrize("kind", HARD)
def test_quantiles_of_hard_data_equal_numpys(kind, little_memory):
    values = HARD[kind]
    expected = np.quantile(values if values.dtype.kind == "f" else values.astype(float), Q)
    assert_array_equal(quantile(paths(values, {"path": 499}), Q), expected)


def test_data_outside_dask_is_streamed_too(little_memory, monkeypatch, no_compute):
    monkeypatch.setattr(sample_matrix, "BLOCK_VALUES", 1000)
    values = heavy(2000, 40)
    before = values.copy()
    assert_array_equal(quantile(paths(values), Q), np.quantile(before, Q, axis=0))
    assert_array_equal(values, before)


@given(arrays(float, st.integers(1, 60), elements=st.floats(-1e300, 1e300)), st.floats(0, 1))
def test_any_floats_give_numpys_quantile(values, q):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "MAX_VALUES_IN_MEMORY", 2)
        patch.setattr(sample_matrix, "BLOCK_VALUES", 7)
        assert quantile(values, q) == np.quantile(values, q)


def test_infinities_sort_to_the_ends(little_memory):
    values = RNG.permutation(np.r_[[-np.inf] * 400, np.arange(201.0), [np.inf] * 400])
    found = quantile(paths(values, {"path": 97}), [0, 0.2, 0.3995, 0.4, 0.5, 0.6005, 0.9, 1])
    assert_array_equal(found, [-np.inf] * 3 + [0, 100] + [np.inf] * 3)


@pytest.mark.parametrize("chunks", CHUNKINGS)
def test_nan_spoils_only_its_own_column_unless_skipped(chunks, little_memory):
    values = heavy(900, 5)
    values[:400, 1] = values[-1, 2] = values[:, 4] = np.nan
    x = paths(values, chunks)
    assert_array_equal(quantile(x, Q), np.quantile(values, Q, axis=0))
    skipped = quantile(x, Q, skipna=True)
    assert_array_equal(skipped[:, :4], np.nanquantile(values[:, :4], Q, axis=0))
    assert skipped[:, 4].isnull().all()


def test_dimensions_may_be_pooled_and_come_in_any_order(little_memory):
    values = heavy(300, 7, 3)
    x = paths(values, CHUNKINGS[-1]).transpose("component", "time", "path")
    assert_array_equal(quantile(x, Q, dim=["path", "time"]), np.quantile(values, Q, axis=(0, 1)))
    assert_array_equal(quantile(x, 0.3), np.quantile(values, 0.3, axis=0).T)


def test_a_bare_dask_vector_is_a_set_of_draws():
    found = quantile(da.from_array(heavy(1000), ((0, 400, 0, 600),)), 0.9)
    assert found.dims == ()
    assert found == np.quantile(heavy(1000), 0.9)


def test_a_filtered_dask_vector_is_a_set_of_draws():
    x = da.from_array(heavy(1000), 97)
    assert quantile(x[x > 0], 0.9) == np.quantile(heavy(1000)[heavy(1000) > 0], 0.9)


@pytest.mark.parametrize("dim", [None, ...])
def test_no_dimension_stands_for_all_as_in_xarray(dim):
    assert quantile(paths(heavy(30, 7)), 0.9, dim=dim) == np.quantile(heavy(30, 7), 0.9)
    assert quantile(heavy(30), 0.9, dim=dim) == np.quantile(heavy(30), 0.9)


@pytest.mark.parametrize("shape", [(400_000,), (8_000, 50)])
@pytest.mark.parametrize("ties", [False, True])
def test_the_data_is_read_little_more_than_twice(shape, ties, monkeypatch):
    monkeypatch.setattr(selection, "MAX_VALUES_IN_MEMORY", 20_000)
    values = heavy(*shape).round() if ties else heavy(*shape) ** 5
    x, reads = counted(values, {"path": shape[0] // 40})
    assert_array_equal(quantile(x, Q), np.quantile(values, Q, axis=0))
    assert sum(reads) <= 2.1 * values.size


def test_worker_processes_give_the_same_quantiles(client, little_memory):
    values = heavy(2000, 6)
    x = paths(values, {"path": 301, "time": 4})
    assert_array_equal(quantile(x, Q), np.quantile(values, Q, axis=0))


def test_data_that_changes_between_passes_is_an_error(little_memory):
    fresh = da.zeros(5000, chunks=500).map_blocks(
        lambda block: np.random.default_rng().random(block.shape), dtype=float
    )
    with pytest.raises(ValueError, match="changed between two passes"):
        quantile(fresh, np.linspace(0.1, 0.9, 20))


@pytest.mark.parametrize(
    ("x", "q", "error", "text"),
    [
        (heavy(5), 99, ValueError, "Write 99% as 0.99"),
        (heavy(5), np.nan, ValueError, "finite"),
        (heavy(5), [], ValueError, "sequence"),
        (heavy(5), "median", TypeError, "number"),
        (heavy(5, 2), 0.5, TypeError, "Name its axes"),
        (heavy(0), 0.5, ValueError, "empty"),
        (heavy(5) * 1j, 0.5, TypeError, "real numbers"),
        (xr.Dataset({"value": paths(heavy(5))}), 0.5, TypeError, "ds.value"),
        (xr.DataArray(heavy(5), dims="time"), 0.5, ValueError, "dimension 'path'"),
        (
            xr.DataArray(da.zeros((1, 10**9)), dims=("path", "time")),
            0.5,
            ValueError,
            "Select fewer",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused(x, q, error, text):
    with pytest.raises(error, match=text):
        quantile(x, q)
