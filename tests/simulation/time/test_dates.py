"""Dates and durations give the paths of the time that passes between them."""

import datetime as dt
from zoneinfo import ZoneInfo

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tlevy_dask as tl

MOTION = tl.BrownianMotion(0.2, 0.1)
TEXT = ["2024-02-28", "2024-02-29", "2024-03-01", "2024-03-04"]
DATES, DAYS = pd.to_datetime(TEXT), np.array([0, 1, 2, 5])
BERLIN = pd.date_range("2024-03-30", periods=4, freq="D", tz="Europe/Berlin")


def paths(times, time_unit=None, process=MOTION, **arguments):
    return tl.simulate(process, n_paths=3, times=times, time_unit=time_unit, seed=1, **arguments)


def lengths(times, time_unit):
    """The steps as the paths show them: the increments of a drift, with next to no noise."""
    return paths(times, time_unit, tl.BrownianMotion(1e-40, 1.0)).increment.values[0]


@pytest.mark.parametrize(
    "times",
    [
        DATES,
        TEXT,
        tuple(TEXT),
        np.array(TEXT),
        pd.Index(TEXT),
        pd.Series(TEXT),
        list(DATES),
        list(DATES.values),
        DATES.date,
        list(DATES.to_pydatetime()),
        [TEXT[0], DATES[1], DATES[2].date(), DATES.values[3]],
        pd.Series(DATES, index=[7, 5, 3, 1]),
        pd.DataFrame({"day": DATES}),
        DATES.to_period("D"),
        pd.Series(DATES.to_period("D")),
        list(DATES.to_period("D")),
        xr.DataArray(DAYS, coords={"day": DATES}).day,
        *(np.array(TEXT, f"M8[{tick}]") for tick in ("D", "h", "s", "ms", "us", "ns")),
    ],
)
def test_dates_in_any_form_give_the_paths_of_their_elapsed_times(times):
    ds = paths(times, "365D")
    assert_array_equal(ds.value, paths(DAYS / 365).value)
    assert_array_equal(ds.time, DATES)
    assert ds.time.attrs == {"time_unit": "365D", "time_origin": "2024-02-28"}


@pytest.mark.parametrize(
    "times",
    [
        pd.to_timedelta([1, 2, 5], "h"),
        np.array([60, 120, 300], "m8[m]"),
        [dt.timedelta(hours=n) for n in (1, 2, 5)],
        pd.Series(pd.to_timedelta([1, 2, 5], "h")),
        ["1h", "02:00:00", "0 days 05:00:00"],
    ],
)
def test_durations_count_from_time_0(times):
    ds = paths(times, "2h")
    assert_array_equal(ds.value, paths([0.5, 1, 2.5]).value)
    assert_array_equal(ds.value.sel(time="2h"), ds.value[:, 1])


@pytest.mark.parametrize(
    ("unit", "days"),
    [
        *((unit, 1) for unit in ("D", "1d", "24H", "day", "P1D", " 1 day ", pd.offsets.Day())),
        *((unit, 7) for unit in ("W", pd.Timedelta(weeks=1), pd.DateOffset(days=7))),
        (dt.timedelta(days=365), 365),
        (np.timedelta64(30, "D"), 30),
        ("365.25D", 365.25),
        ("1h", 1 / 24),
        *((unit, 1 / 16) for unit in ("90min", "1h 30min", "PT1.5H", "PT90M", "PT1H30M", "P1H30M")),
        *((unit, 365.25) for unit in ("P365.25D", "P365,25D", "P365DT6H", "365 days, 6:00:00")),
        *((unit, 0.5) for unit in ("P0.5D", "PT720M", "P0Y0M0DT12H0M0S", "PT43200.0S")),
        ("P1.5W", 10.5),
        ("86 400 s", 1),
    ],
)
def test_the_unit_is_any_duration(unit, days):
    assert_allclose(lengths(DATES, unit), np.array([0, 1, 1, 3]) / days, rtol=1e-12)


def test_a_comma_before_three_digits_groups_thousands_and_says_so():
    with pytest.warns(UserWarning, match="86,400 is read as 86400"):
        assert_allclose(lengths(DATES, "86,400s"), [0, 1, 1, 3], rtol=1e-12)


@pytest.mark.parametrize(
    "times",
    [
        BERLIN,
        pd.Series(BERLIN),
        list(BERLIN),
        xr.DataArray(DAYS, coords={"day": BERLIN}).day,
        BERLIN.tz_convert(dateutil.tz.gettz("Europe/Berlin")),
        [dt.datetime(2024, *day, tzinfo=ZoneInfo("Europe/Berlin")) for day in
         ((3, 30), (3, 31), (4, 1), (4, 2))],
    ],
)  # fmt: skip
def test_the_day_on_which_the_clocks_go_forward_has_23_hours(times):
    assert_allclose(lengths(times, "1h"), [0, 24, 23, 24])
    value = paths(times, "1h").value
    assert value.indexes["time"].equals(BERLIN)
    assert_array_equal(value.sel(time=BERLIN[2]), value[:, 2])
    assert_array_equal(value.sel(time=slice("2024-04-01", None)), value[:, 2:])


def test_the_hour_that_comes_twice_is_no_repeat():
    ds = paths(["2024-10-27T02:30+02:00", "2024-10-27T02:30+01:00"], "1h")
    assert (ds.dt, ds.time_zone) == (1, "UTC")
    assert paths(["2024-01-01T00:00-03:30", "2024-01-02T00:00-03:30"], "D").time_zone == "UTC-03:30"


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        *(
            (f"09:30{zone}", "07:30")
            for zone in (" UTC+02:00", " GMT+0200", " UTC+2", " UTC +02:00", "utc+200", " +02:00")
        ),
        ("09:30:00 GMT+0200 (Central European Summer Time)", "07:30"),
        ("09:30 UTC-3", "12:30"),
        ("09:30 GMT+5:45", "03:45"),
        ("09:30 PM UTC+2", "19:30"),
        ("09:30 PM +02:00", "19:30"),
        ("UTC-03:30", "03:30"),
    ],
)
def test_an_offset_after_utc_or_gmt_is_ahead_if_it_is_positive(text, utc):
    ds = paths([f"2024-01-02 {text}", "2024-01-03 00:00Z"], "1h")
    assert ds.time_origin == f"2024-01-02T{utc}"


def test_iso_durations_count_from_time_0():
    assert_allclose(lengths(["PT30M", "PT1.5H", "P0.5D"], "1h"), [0.5, 1, 10.5])


def test_months_have_their_own_lengths():
    for months in (
        pd.period_range("2024-01", periods=3, freq="M"),
        np.arange(648, 651).view("M8[M]"),
    ):
        assert_allclose(lengths(months, "D"), [0, 31, 29])


@pytest.mark.parametrize("years", [40, 500])
def test_nanoseconds_keep_their_length_after_decades(years):
    late = np.datetime64(str(1700 + years), "ns") + np.array([0, 1, 4, 1004], "m8[ns]")
    times = np.append(np.datetime64("1700", "ns"), late)
    assert_allclose(lengths(times, "1s")[2:], [1e-9, 3e-9, 1e-6], rtol=1e-12)
    days = (dt.date(1700 + years, 1, 1) - dt.date(1700, 1, 1)).days
    assert_allclose(lengths(times, "1s")[1], days * 86400, rtol=1e-15)


def test_dates_past_the_range_of_nanoseconds_serve():
    ds = paths([dt.date(2200, 1, 1), dt.date(2600, 1, 1)], "D")
    assert ds.dt == 146_097
    assert ds.time.values[1] == np.datetime64("2600")


def test_a_longer_run_begins_with_the_shorter():
    dates = pd.bdate_range("2000", periods=900)
    assert_array_equal(paths(dates, "365D").value[:, :50], paths(dates[:50], "365D").value)


@pytest.mark.parametrize(
    ("times", "unit", "message"),
    [
        (DATES, None, 'dates, so time_unit.*time_unit="365D"'),
        (DATES - DATES[0], None, "durations, so time_unit"),
        *(
            (DATES, unit, 'fixed length.*"365D"')
            for unit in ("1Y", "M", "MS", "1 year", "252B", "YE-DEC", "P1M", np.timedelta64(1, "Y"))
        ),
        (DATES, pd.DateOffset(years=1), "fixed length"),
        (DATES, pd.offsets.BDay(252), "fixed length"),
        *((DATES, unit, "must be a duration") for unit in (365, "365", 1 / 252, "1e3")),
        *((DATES, unit, "fixed length") for unit in ("P1Y", "P0.5Y", "P1Y2M", "P1M15D", "P1MT1M")),
        *(
            (DATES, unit, 'inside a number.*"365.25D"')
            for unit in ("365,25D", "0,500s", "1,5000s", "1 2D", "01:30:00,5", "01:30:00,500")
        ),
        *((DATES, unit, "no duration") for unit in ("1.5.2D", "1+2D", "P", "PT", "P1D1M", "P1.D")),
        (["P1M", "P3M"], "D", r"times\[0\] must have a fixed length.*'P1M'"),
        (["7D", "3M"], "D", r"times\[1\] must have a fixed length"),
        (["1h", "1,5h"], "D", r"times\[1\] must have no comma"),
        *(
            ([f"2024-01-02 09:30 {zone}"], "D", r"times\[0\] must give its offset")
            for zone in ("CET+1", "EST -5", "Z+02", "UTC+5.5", "+01:00 UTC+2")
        ),
        (DATES, "fortnight", "no duration"),
        (DATES, "NaT", "no duration"),
        (DATES, "-1D", "longer than 0"),
        (DATES[[0, 1, 1]], "D", r"times\[1\]=2024-02-29 and times\[2\]=2024-02-29"),
        (BERLIN[::-1], "D", r"times\[0\]=2024-04-02 and times\[1\]=2024-04-01"),
        (DATES[:1], "D", "only 2024-02-28, which is time 0"),
        (DATES - DATES[1], "D", "0 or more"),
        (DATES.insert(2, pd.NaT), "D", r"times\[2\] is NaT"),
        ([TEXT[0], None], "D", r"times\[1\] is NaT"),
        ([TEXT[0], "2024-02-30"], "D", r"^times\[1\]='2024-02-30' is no date"),
        (np.array([1.0, "31/01/2024"], object), "D", r"begin with its year.*times\[1\]"),
        ([DATES[0], 0.5], "D", r"times\[1\]=0.5 is no date"),
        (["01/02/2024", "02/02/2024"], "D", "begin with its year"),
        ([DATES[0], BERLIN[0]], "D", r"time zone.*times\[1\].*times\[0\]"),
        (np.array([1, 2], "m8[M]"), "D", "fixed length"),
        (pd.Series([1.0, 2, 3, 4], DATES), "D", "are its index"),
        (None, "D", "date_range"),
    ],
)
def test_a_fault_is_named_with_its_place(times, unit, message):
    with pytest.raises((TypeError, ValueError), match=message):
        paths(times, unit)


def test_extremes_and_estimates_take_dates():
    assert_array_equal(
        paths(DATES, "365D", extreme="low").low, paths(DAYS / 365, extreme="low").low
    )
    means = [
        tl.expectation(MOTION, lambda x: x[:, -1], n_paths=100, seed=1, **mesh).mean
        for mesh in ({"times": DATES, "time_unit": "365D"}, {"times": DAYS / 365})
    ]
    assert means[0] == means[1]


def test_the_first_large_jump_has_a_date():
    arguments = {"process": tl.Tweedie(0.5, 0.1, 1), "n_paths": 200, "seed": 1}
    ds = tl.decompose(times=DATES, time_unit="D", **arguments).compute()
    days = tl.decompose(times=DAYS, **arguments).first_jump_time
    assert_allclose((ds.first_jump_time - ds.time[0]) / np.timedelta64(1, "D"), days, atol=1e-13)
    assert_array_equal(ds.original != ds.tempered, (ds.time >= ds.first_jump_time).T)
    slow = tl.decompose(times=DATES, time_unit="36500D", **arguments).first_jump_time
    assert_array_equal(slow.isnull(), days * 36500 > (pd.Timestamp.max - DATES[0]).days)
