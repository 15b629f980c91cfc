"""Prices are put in the order of time, or the message names the flag that settles it."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.csv.samples import CLEAN, DAYS, PRICES, RETURNS, assert_returns, lines

N = len(PRICES)
HOURS = pd.date_range("2024-01-31 05:00", periods=N, freq="h")


def across_clock_change(step):
    """Local times around the hour that Berlin had twice."""
    start = pd.Timestamp("2023-10-29 01:00Z") - 20 * pd.Timedelta(step)
    return pd.date_range(start, periods=N, freq=step).tz_convert("Europe/Berlin")


def interval(start, end, mark=" - "):
    return lambda t: t.strftime(start) + mark + (t + pd.Timedelta("1h")).strftime(end)


SHAPES = {
    "AM and PM apart": ("Date,Time,Half", "%m/%d/%Y,%I:%M,%p", HOURS),
    "AM and PM after a date": ("Time,Half", "%Y-%m-%d %I:%M:%S,%p", HOURS),
    "AM and PM after an hour": ("Date,Hour,Half", "%Y-%m-%d,%I,%p", HOURS),
    "HHMMSS": ("<DATE>,<TIME>", "%Y%m%d,%H%M%S", HOURS),
    "HHMM without zeros": ("Date,Time", lambda t: f"{t:%Y-%m-%d},{100 * t.hour}", HOURS),
    "YYMMDD and HHMMSS": ("Date,Time", "%y%m%d,%H%M%S", HOURS),
    "seconds of the day": ("Date,Time", lambda t: f"{t:%Y-%m-%d},{3600 * t.hour + 99}", HOURS),
    "hour ending": ("Date,Hour", lambda t: f"{t:%Y-%m-%d},{t.hour + 1}", HOURS),
    "year, month, day": ("Year,Month,Day", "%Y,%m,%d", DAYS),
    "day, month by name, year": ("Day,Month,Year", "%d,%b,%Y", DAYS),
    "year to minute": ("year,month,day,hour,minute", "%Y,%m,%d,%H,%M", HOURS),
    "year, quarter": (
        "Year,Quarter",
        lambda t: f"{t.year},Q{t.quarter}",
        pd.date_range("2000", periods=N, freq="QS"),
    ),
    "interval": ("MTU", interval("%d.%m.%Y %H:%M", "%d.%m.%Y %H:%M"), HOURS),
    "interval of clocks": ("MTU", interval("%d.%m.%Y %H:%M", "%H:%M"), HOURS),
    "interval like an offset": ("MTU", interval("%Y-%m-%d %H:%M", "%H:%M", "-"), HOURS),
    "interval apart": ("Date,MTU", interval("%Y-%m-%d,%H:%M", "%H:%M"), HOURS),
    "ISO interval": ("MTU", interval("%Y-%m-%dT%H:%MZ", "%Y-%m-%dT%H:%MZ", "/"), HOURS),
    "start and end": ("Start,End", interval("%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M", ","), HOURS),
    "a constant date first": ("Expiry,Date", "2030-01-01,%Y-%m-%d", DAYS),
    "a clock alone": ("Time", "%H:%M", pd.date_range("2024-01-31 09:00", periods=N, freq="min")),
    "offsets": ("Time", "%d.%m.%Y %H:%M:%S.000 GMT%z", across_clock_change("15min")),
    "short offsets": (
        "Time",
        lambda t: f"{t:%d %b %Y %H:%M} UTC+{t.utcoffset().seconds // 3600}",
        across_clock_change("15min"),
    ),
    "offsets apart": ("Date,Time", "%d.%m.%Y,%H:%M%z", across_clock_change("15min")),
    "local hours": ("Time", "%Y-%m-%d %H:%M", across_clock_change("1h")),
    "local quarter hours": ("Time", "%Y-%m-%d %H:%M", across_clock_change("15min")),
    "local minutes": ("Time", "%Y-%m-%d %H:%M", across_clock_change("1min")),
    "names of zones": ("Time", "%d.%m.%Y %H:%M %Z", across_clock_change("15min")),
    "ticks": ("Time", "%Y-%m-%d %X", HOURS[np.arange(N) // 3]),
    "ticks in epochs": ("ts", lambda t: t.value // 10**6, HOURS[np.arange(N) // 3]),
}


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("shape", SHAPES)
def test_stamps_of_any_shape_give_the_order_of_time(read, shape, direction):
    names, spelling, times = SHAPES[shape]
    found = read([f"{names},Close", *lines(spelling, days=times)[::direction]])
    assert_returns(found)
    assert not any("sorted" in warning for warning in found.warnings)


@pytest.mark.parametrize("shape", ["AM and PM apart", "HHMMSS", "year to minute", "offsets"])
def test_shuffled_rows_are_sorted_by_all_their_time_columns(read, shape):
    names, spelling, times = SHAPES[shape]
    rows = [f"{names},Close", *np.random.default_rng(1).permutation(lines(spelling, days=times))]
    for time_column in (None, *names.split(",")):
        found = read(rows, time_column=time_column)
        assert_returns(found)
        assert found.time_column == names.replace(",", " + ")


@pytest.mark.parametrize(("names", "day"), [("Date", "%F"), ("Year,Month,Day", "%Y,%m,%d")])
def test_the_chosen_time_of_day_is_used_though_another_stands_before_it(read, names, day):
    rows = lines(lambda t: f"{t:{day}},{23 - t.hour:02}:00,{t:%H:%M}", days=HOURS)
    found = read([f"{names},Ordered,Filled,Close", *rows], time_column="Filled")
    assert_returns(found)
    assert found.time_column.endswith(" + Filled")


def test_two_rows_swapped_at_night_are_no_change_of_the_clock(read):
    rows = lines("%Y-%m-%d %H:%M", days=pd.date_range("2024-01-31", periods=N, freq="15min"))
    rows[9], rows[10] = rows[10], rows[9]
    assert_returns(read(rows))


@pytest.mark.parametrize("name", ["timestamp", "openTime", "unix"])
def test_a_row_count_does_not_hide_the_time(read, name):
    rows = lines(lambda day: int(day.timestamp()))[::-1]
    found = read([f",{name},close", *(f"{i},{row}" for i, row in enumerate(rows))])
    assert_returns(found)
    assert found.time_column == name


NEWEST_FIRST = lines(lambda day: int(day.timestamp()))[::-1]


@pytest.mark.parametrize(
    ("rows", "time_column"),
    [
        (["n,x,Close", *(f"{i},{row}" for i, row in enumerate(NEWEST_FIRST))], "x"),
        ([",Close", *lines(row="{i},{1}")[::-1]], "1"),
    ],
)
def test_falling_numbers_with_no_name_of_a_time_are_refused(read, rows, time_column):
    with pytest.raises(ValueError, match=f"--time-column {time_column} .* --time-column none"):
        read(rows, column="Close")
    assert_returns(read(rows, column="Close", time_column=time_column))
    kept = read(rows, column="Close", time_column="none")
    np.testing.assert_allclose(kept.increments, -RETURNS[::-1], atol=1e-14)
    assert (kept.time_column, kept.first.stamp, kept.warnings) == (None, None, [])


def test_two_columns_of_dates_that_disagree_are_refused(read):
    rows = [
        "Due,Traded,Close",
        *(f"{d:%F},{row}" for d, row in zip(DAYS[::-1], lines(), strict=True)),
    ]
    with pytest.raises(ValueError, match="--time-column Due, --time-column Traded"):
        read(rows)
    assert_returns(read(rows, time_column="Traded"))


@pytest.mark.parametrize(("name", "a", "b"), [("symbol", "AAA", "BBB"), ("x", "10107", "14593")])
@pytest.mark.parametrize("by_date", [False, True])
def test_a_long_table_is_refused_with_the_where_that_reads_it(read, name, a, b, by_date):
    rows = [*lines(row=a + ",{},{}"), *lines(row=b + ",{},{}", number=lambda p: f"{p + 1:.2f}")]
    rows = [f"{name},date,price", *sorted(rows, key=lambda row: by_date and row.split(",")[1])]
    with pytest.raises(ValueError, match=f"--where {name}={a}"):
        read(rows, column="price")
    found = read(rows, column="price", where={name: a})
    assert_returns(found)
    assert (found.left_out["where"], found.warnings) == (N, [])


def test_trades_of_two_assets_are_refused_though_no_stamps_are_equal(read):
    other = lines("%F 12:00", lambda price: f"{price / 9:.2f}", "B,{},{}")
    rows = sorted([*lines("%F 11:00", row="A,{},{}"), *other], key=lambda row: row[2:])
    with pytest.raises(ValueError, match="--where code=A"):
        read(["code,time,price", *rows])


def test_the_side_of_a_trade_is_no_second_series(read):
    rng = np.random.default_rng(1)
    rows = lines("%F %X", days=HOURS[np.arange(N) // 3])
    rows = [f"{row},{rng.choice(['buy', 'sell'])},{rng.integers(1, 9)}" for row in rows]
    assert_returns(read(["time,price,side,size", *rows], column="price"))


def test_pooled_returns_of_two_assets_get_a_warning(read):
    rows = ["ticker,date,r", *lines(row="A,{},{}"), *lines(row="B,{},{}")]
    assert "--where ticker=A" in read(rows, transform="none").warnings[0]


def test_unsorted_rows_with_equal_stamps_are_sorted_only_on_request(read):
    rows = [*CLEAN, "1999-12-01,7"]
    with pytest.raises(ValueError, match="--time-column Date to sort them"):
        read(rows)
    found = read(rows, time_column="Date")
    np.testing.assert_allclose(found.increments, np.diff(np.log(np.insert(PRICES, 1, 7))))


def test_increments_keep_the_order_of_the_file_whatever_their_dates(read):
    found = read([*CLEAN, "1999-13-45,7"], transform="none")
    assert (found.increments.tolist(), found.time_column) == ([*PRICES, 7], "Date")
