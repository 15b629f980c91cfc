"""What people pass gives the same run as clean input, or a message that names the argument."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import tlevy_dask as tl
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.chunking import MAX_CHUNK_BYTES
from tlevy_dask.simulation.time.mesh import make_mesh

TWEEDIE = tl.Tweedie(0.5, 1.0, 1.0)
PLANE = tl.FactorProcess(np.eye(2), [TWEEDIE, TWEEDIE])
CLEAN = {"process": TWEEDIE, "n_paths": 10, "n_steps": 4, "dt": 0.25, "seed": 3}
LISTED = {"n_steps": None, "dt": None}
TIMES = [0.25, 0.5, 0.75, 1.0]


@pytest.mark.parametrize(
    "change",
    [
        {"n_paths": 1e1},
        {"n_paths": np.uint8(10), "n_steps": np.float32(4)},
        {"n_paths": np.array(10), "dt": xr.DataArray(0.25)},
        {"dt": Fraction(1, 4)},
        {"dt": Decimal("0.25")},
        {"dt": np.float32(0.25)},
        {"seed": np.int64(3)},
        {"seed": 3.0},
        {"dtype": float},
        {"dtype": np.dtype("f8")},
        {"chunks": {"path": 1e3, "time": -1}},
        {"chunks": {"path": np.int32(3), "time": "auto"}},
        LISTED | {"times": TIMES},
        LISTED | {"times": tuple(map(Fraction, TIMES))},
        LISTED | {"times": pd.Series(TIMES, index=list("dcba"))},
        LISTED | {"times": pd.Series(TIMES, dtype="Float64")},
        LISTED | {"times": pd.Index(TIMES)},
        LISTED | {"times": pd.DataFrame({"t": TIMES})},
        LISTED | {"times": xr.DataArray(TIMES)},
        LISTED | {"times": np.array(TIMES, ">f4")},
    ],
    ids=lambda change: " ".join(repr(change).split())[:60],
)
def test_ordinary_input_gives_the_clean_run(change):
    xr.testing.assert_identical(tl.simulate(**CLEAN | change), tl.simulate(**CLEAN))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"process": "Tweedie"}, "process must be a process"),
        ({"process": tl.Tweedie}, "process must be a process"),
        ({"n_paths": 0}, "n_paths must be at least 1, but n_paths=0"),
        ({"n_paths": 2.5}, "n_paths must be a whole number"),
        ({"n_paths": True}, "n_paths must be a real number"),
        ({"n_paths": 1e30}, "n_paths must be at most"),
        ({"n_steps": -1}, "n_steps must be at least 1"),
        ({"n_steps": 1e30}, "n_steps must be at most"),
        ({"dt": -0.1}, "dt must be positive, but dt=-0.1"),
        ({"dt": np.nan}, "dt must be a finite number"),
        ({"dt": 1e308}, "dt must lie between"),
        ({"dt": 1e-300}, "dt must lie between .* but dt=1e-300"),
        (LISTED | {"times": [0, 1e-300, 1]}, r"times\[1\] - times\[0\] must lie between"),
        (LISTED | {"times": [1e300]}, r"times\[0\] must lie between"),
        ({"dt": pd.Timedelta(days=1)}, "dt must be a real number"),
        ({"dt": None}, "Give both n_steps and dt"),
        ({"times": TIMES}, "Give either times or n_steps and dt"),
        (LISTED | {"times": []}, "one or more numbers"),
        (LISTED | {"times": 1.0}, "one or more numbers"),
        (LISTED | {"times": [0]}, "a time after 0"),
        (LISTED | {"times": [1, 2, 2]}, r"strictly increasing, but times\[1\]=2.0"),
        (LISTED | {"times": [-1, 2]}, r"0 or more, but times\[0\]"),
        (LISTED | {"times": [1, np.nan]}, r"times\[1\]=nan"),
        (LISTED | {"times": [1, None]}, r"times\[1\] must be a real number"),
        (LISTED | {"times": [[1], [2, 3]]}, "ragged"),
        (LISTED | {"times": pd.date_range("2020", periods=3)}, 'time_unit="365D"'),
        (LISTED | {"times": np.ma.masked_equal([1, 2], 2)}, "masked"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"seed": "abc"}, "seed must be a non-negative integer"),
        ({"method": "exact"}, "method must be one of"),
        ({"dtype": "int32"}, 'dtype must be "float64" or "float32"'),
        ({"tol": 0}, "tol must lie in"),
        ({"chunks": 100}, 'chunks must be "auto" or a mapping'),
        ({"chunks": {"paths": 5}}, 'must be one of "path", "time", but chunks='),
        ({"chunks": {"path": 0}}, "must be at least 1"),
        ({"n_paths": 1e9, "chunks": {"path": -1, "time": -1}}, "A chunk may take"),
        ({"n_paths": 1e9, "chunks": {"path": 1}}, "Ask for larger chunks"),
        ({"components": ["a"]}, "one-dimensional"),
        ({"process": PLANE, "components": "ab"}, "a list of labels"),
        ({"process": PLANE, "components": ["a"]}, "each of the 2 components"),
        ({"process": PLANE, "components": ["a", "a"]}, "'a' is repeated"),
        ({"process": PLANE, "components": ["a", 1]}, "all strings or all numbers"),
        ({"process": PLANE, "chunks": {"component": 1}}, "drawn together"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_before_any_work(change, message, no_compute):
    with pytest.raises((ValueError, TypeError), match=message):
        tl.simulate(**CLEAN | change)


@pytest.mark.parametrize("chunks", ["auto", {"time": 1}, {"time": 100}], ids=str)
def test_times_from_zero_add_a_column_of_zeros_to_the_even_run(chunks):
    times = np.linspace(0, 1, 253)
    ds = tl.simulate(TWEEDIE, n_paths=3, times=times, seed=1, chunks=chunks).compute()
    even = tl.simulate(TWEEDIE, n_paths=3, n_steps=252, dt=1 / 252, seed=1).compute()
    assert not ds.value[:, 0].any()
    np.testing.assert_array_equal(ds.increment, np.pad(even.increment, [(0, 0), (1, 0)]))
    np.testing.assert_array_equal(ds.proposals, even.proposals)


@pytest.mark.parametrize(
    ("times", "lengths"),
    [
        (np.linspace(0, 30, 100_001), 1),
        (np.arange(1, 10_000) * 0.01, 1),
        (np.cumsum(np.full(10_000, 0.1)), 1),
        (np.linspace(0, 1, 253, dtype=np.float32), 1),
        (np.cumsum([1, 1, 1, 1, 3] * 500) / 365, 2),
        (1000 + np.arange(100) * 0.01, 2),
        ([1, 2, 3 + 1e-12], 2),
    ],
)
def test_steps_that_differ_only_by_rounding_share_a_grid(times, lengths):
    assert len(make_mesh(times=times).lengths) == lengths


@given(st.lists(st.floats(1e-9, 1e9), min_size=1, max_size=40, unique=True).map(sorted))
def test_the_steps_of_any_mesh_add_up_to_its_times(times):
    mesh = make_mesh(times=times)
    groups = np.zeros(len(times), int) if mesh.groups is None else mesh.groups
    np.testing.assert_allclose(np.cumsum(np.take(mesh.lengths, groups)), times, rtol=1e-13)


@given(st.floats(0, 12), st.floats(0, 12))
def test_automatic_chunks_fit_the_budget_at_any_size(path_digits, time_digits):
    n_paths, n_steps = int(10**path_digits), int(10 ** min(time_digits, 13 - path_digits))
    layout = check_arguments(TWEEDIE, n_paths=n_paths, n_steps=n_steps, dt=1).layout
    assert layout.path_chunk * layout.time_chunk * 8 <= 2**26 < MAX_CHUNK_BYTES
    assert [sum(lengths) for lengths in layout.chunks] == [n_paths, n_steps]


ANYTHING = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-3, 12),
    st.sampled_from([0.5, 3.0, -1.0, 1e-3, np.nan, np.inf, 1j, 10**400, "auto", "3", b"3", pd.NA]),
    st.lists(st.sampled_from([0, 0.5, 1, 2, -1, np.nan, "1", None]), max_size=4),
    st.dictionaries(st.sampled_from(["path", "time", 0]), st.sampled_from([-1, 0, 2, None, "x"])),
)


@pytest.mark.parametrize(
    "name", ["n_paths", "n_steps", "dt", "times", "seed", "method", "chunks", "dtype", "tol"]
)
@given(value=ANYTHING)
def test_any_value_gives_sound_paths_or_names_its_argument(name, value):
    arguments = CLEAN | {"method": "rejection"} | (LISTED if name == "times" else {})
    try:
        ds = tl.simulate(**arguments | {name: value}).compute(scheduler="synchronous")
    except (ValueError, TypeError) as error:
        message = str(error)
    else:
        assert np.isfinite(ds.value).all()
        assert (ds.increment >= 0).all()
        np.testing.assert_allclose(ds.value, ds.increment.cumsum("time"), rtol=1e-6)
        return
    assert name in message


@pytest.mark.parametrize(
    "mesh",
    [
        {"n_steps": 7, "dt": np.float32(0.01)},
        {"n_steps": 7, "dt": xr.DataArray(np.float32(0.01))},
        {"times": np.float32([0.01, 0.07])},
        {"times": pd.Series([0.01, 0.07], dtype="float32")},
        {"times": [0.0, *np.float32([0.01, 0.07])]},
    ],
)
def test_a_float32_is_read_as_it_was_typed(mesh):
    assert tl.simulate(TWEEDIE, n_paths=2, seed=1, **mesh).time.values[-1] == 0.07
