"""A store keeps its dates to the nanosecond, and knows a run by them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tlevy_dask as tl
from tests.storage.make_fixture import as_plain_xarray_reads_it
from tests.storage.stores import contents
from tlevy_dask import storage

DATES = pd.bdate_range("1969-12-29", periods=8)
RUN = {"process": tl.BrownianMotion(), "n_paths": 3, "seed": 1, "time_unit": "365D"}


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        pd.date_range("2024-03-09", periods=4, tz="America/New_York"),
        np.array([-(10**18) - 1, 17 * 10**17 + 1, 17 * 10**17 + 2], "M8[ns]"),
        pd.to_timedelta([1, 2, 10**17 + 1], "ns"),
    ],
)
def test_labels_survive_the_store_and_plain_xarray(store, times):
    expected = tl.simulate(times=times, **RUN)
    xr.testing.assert_identical(tl.run(store=store, times=times, **RUN), expected)
    plain = xr.open_zarr(store)
    xr.testing.assert_identical(plain, as_plain_xarray_reads_it(expected))
    passages = [tl.stats.first_passage(ds.value, 0.01, start=0) for ds in (plain, expected)]
    xr.testing.assert_identical(*passages)
    assert storage.verify(store).damaged == []


def test_dates_need_format_2_whatever_the_law(store):
    tl.create_run(store=store, times=DATES, **RUN | {"process": tl.Stable(1.5, 1, 1)})
    assert storage.describe(store)["format_version"] == 2


def test_the_same_dates_in_another_spelling_are_the_same_run(store):
    tl.run(store=store, times=DATES, **RUN)
    before = contents(store)
    tl.run(store=store, times=list(DATES.date), **RUN | {"time_unit": pd.Timedelta(hours=8760)})
    assert contents(store) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time_unit": "365.25D"}, "time_unit is 365D there and 365.25D here"),
        ({"times": DATES + pd.Timedelta("7D")}, "1969-12-29 there and 1970-01-05 here"),
        ({"times": DATES.delete(3).append(DATES[-1:] + pd.Timedelta("1D"))}, "times.sha256"),
        ({"times": DATES.tz_localize("UTC")}, "time_zone"),
        ({"times": (DATES - DATES[0]).days / 365, "time_unit": None}, "time_unit"),
    ],
)
def test_other_dates_or_another_unit_are_another_run(store, change, message):
    tl.create_run(store=store, times=DATES, **RUN)
    with pytest.raises(ValueError, match=f"another run.*{message}"):
        tl.run(store=store, **RUN | {"times": DATES} | change)
