"""A run does without whatever pandas and xarray may change, and internals are fenced off."""

import ast
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tlevy_dask as tl
from tlevy_dask.simulation.time import index, lazy_index, tolerant_index

TWEEDIE = tl.Tweedie(0.5, 1.0, 1.0)
RUN = {"n_paths": 3, "n_steps": 50, "dt": 0.01, "seed": 1}
PACKAGE = Path(tl.__file__).parent


@pytest.fixture
def expected():
    """Today's dataset. The libraries are tried afresh in the test, and again after it."""
    ds = tl.simulate(TWEEDIE, **RUN).compute()
    index._import_if_it_works.cache_clear()
    yield ds
    index._import_if_it_works.cache_clear()


def without_transforms(monkeypatch):
    monkeypatch.delattr(xr.indexes, "CoordinateTransform")
    monkeypatch.delitem(sys.modules, lazy_index.__name__)


def with_other_transforms(monkeypatch):
    monkeypatch.setattr(xr.indexes.CoordinateTransform, "__init__", lambda self, renamed: None)


def with_a_fixed_class(monkeypatch):
    def refuse(self, name, value):
        if name == "__class__":
            raise TypeError("__class__ assignment only supported for mutable types")
        object.__setattr__(self, name, value)

    monkeypatch.setattr(pd.Index, "__setattr__", refuse)


def with_copies_that_lose_the_class(monkeypatch):
    monkeypatch.setattr(tolerant_index.TimeIndex, "copy", lambda self: pd.Index(self.to_numpy()))


def test_an_ordinary_run_never_loads_the_transforms_of_xarray(expected, monkeypatch, tmp_path):
    without_transforms(monkeypatch)
    xr.testing.assert_identical(tl.run(TWEEDIE, tmp_path, **RUN).compute(), expected)
    assert tl.simulate(TWEEDIE, **RUN | {"n_paths": 10**9}).sel(time=35 * 0.01).time == 0.35
    assert lazy_index.__name__ not in sys.modules


@pytest.mark.parametrize("change", [without_transforms, with_other_transforms])
def test_a_long_mesh_is_listed_if_xarray_changes(change, expected, monkeypatch):
    change(monkeypatch)
    monkeypatch.setattr(index, "MAX_LABELS", 10)
    with pytest.warns(RuntimeWarning, match="With xarray .* held in memory"):
        ds = tl.simulate(TWEEDIE, **RUN)
    xr.testing.assert_identical(ds.compute(), expected)
    assert ds.sel(time=35 * 0.01).time == 0.35
    with pytest.raises(RuntimeError, match=r"at most 268,435,456.* install an earlier xarray"):
        tl.simulate(TWEEDIE, **RUN | {"n_steps": 10**10})


@pytest.mark.parametrize("change", [with_a_fixed_class, with_copies_that_lose_the_class])
def test_a_plain_index_serves_if_pandas_changes(change, expected, monkeypatch, tmp_path):
    change(monkeypatch)
    with pytest.warns(RuntimeWarning, match="With pandas .* only exact times"):
        ds = tl.run(TWEEDIE, tmp_path, **RUN)
    assert type(ds.indexes["time"]) is pd.Index
    np.testing.assert_array_equal(ds.value.sel(time=0.35), expected.value[:, 34])
    long = tl.simulate(TWEEDIE, **RUN | {"n_steps": 10**10})
    assert long.sel(time=slice(0.07, 35 * 0.01)).sizes["time"] == 29


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (start + alias.name for alias in node.names)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "users"),
    [
        (("pandas.core", "xarray.core"), set()),
        ("xarray.indexes.CoordinateTransform", {"lazy_index.py"}),
        ("tlevy_dask.simulation.time.lazy_index", set()),
        # Only a pickle of release 1.1.0 loads forgiving_index, so no import reaches either module.
        ("tlevy_dask.simulation.time.tolerant_index", {"forgiving_index.py"}),
        ("tlevy_dask.simulation.forgiving_index", set()),
    ],
)
def test_what_may_change_is_imported_only_where_it_is_fenced_off(start, users):
    paths = PACKAGE.rglob("*.py")
    assert {p.name for p in paths if any(name.startswith(start) for name in imports_of(p))} == users
