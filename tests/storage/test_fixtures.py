"""Stores that earlier releases wrote. They hold their grids, so later grids do not matter here."""

import json
import shutil

import pytest
import xarray as xr

import tlevy_dask as tl
from tests.storage.make_fixture import FIXTURES, as_plain_xarray_reads_it
from tests.storage.stores import contents
from tlevy_dask import storage
from tlevy_dask.samplers.stream import STREAM_VERSION
from tlevy_dask.storage.schema import FORMAT_VERSION, VARIABLES

STORES = [path.with_suffix("") for path in sorted(FIXTURES.glob("*/*.json"))]
each_store = pytest.mark.parametrize("old", STORES, ids=lambda path: "/".join(path.parts[-2:]))


def test_every_format_has_its_stores():
    formats = {f"format-{version}" for version in range(1, FORMAT_VERSION + 1)}
    assert {path.parent.name for path in STORES} == formats


@each_store
def test_an_old_store_opens_with_the_numbers_that_it_was_given(old):
    expected = xr.Dataset.from_dict(json.loads(old.with_suffix(".json").read_text()))
    if "time_origin" in expected.attrs:
        expected["time"] = "time", expected.time.values.astype("M8[ns]"), expected.time.attrs
    xr.testing.assert_identical(as_plain_xarray_reads_it(tl.open_run(old)), expected)
    xr.testing.assert_identical(xr.open_zarr(old), expected)
    found = storage.verify(old)
    assert found.missing == found.damaged == []


@each_store
def test_an_old_store_is_resumed_to_the_same_bytes_or_refused(old, store):
    shutil.copytree(old, store)
    for array in *VARIABLES, "tlevy/totals", "tlevy/starts":
        shutil.rmtree(store / array / "c", ignore_errors=True)
    if storage.describe(store)["stream_version"] != STREAM_VERSION:
        with pytest.raises(ValueError, match="stream_version"):
            tl.resume(store)
    else:
        assert storage.fill(store).chunks >= 6
        assert contents(store) == contents(old)
