"""Dates in a run file and in a file of times."""

import gzip
import json

import pandas as pd
import pytest

import tlevy_dask as tl
from tlevy_dask.cli.runfile.times import read_times

RUN = """\
output = "dated.zarr"
[process]
model = "BrownianMotion"
[simulation]
n_paths = 50
seed = 1
"""
DAYS = ["2024-01-12", "2024-01-15", "2024-02-01"]
HOURS = ["2024-01-12 09:30", "2024-01-15 16:00"]


@pytest.fixture
def read(tmp_path):
    def reading(text, stamped=True):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_times(tmp_path / "t.csv", stamped)[0]

    return reading


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("[2024-01-12, 2024-01-15, 2024-02-01]", DAYS),
        (json.dumps(DAYS), DAYS),
        ("[2024-01-12T09:30:00, 2024-01-15 16:00:00]", HOURS),
        ("[2024-01-12T09:30:00Z, 2024-01-15T17:00:00+01:00]", pd.to_datetime(HOURS, utc=True)),
        ('["1h", "36h"]', pd.to_timedelta([1, 36], "h")),
        ('"days.csv"', DAYS),
    ],
)
def test_a_run_file_gives_the_run_of_the_call(tlevy, folder, times, expected):
    (folder / "days.csv").write_text("\n".join(["date", *DAYS]))
    (folder / "dated.toml").write_text(f'{RUN}times = {times}\ntime_unit = "365D"\n')
    tlevy("create dated.toml")
    arguments = {"n_paths": 50, "seed": 1, "times": expected, "time_unit": "365D"}
    ds = tl.run(tl.BrownianMotion(), "dated.zarr", **arguments)
    assert ds.identical(tl.simulate(tl.BrownianMotion(), **arguments))


@pytest.mark.slow
def test_info_and_the_report_show_the_dates(tlevy, folder):
    dates = pd.to_datetime(HOURS).tz_localize("Asia/Tokyo")
    tl.run(tl.Tweedie(0.5, 1, 1), "dated.zarr", n_paths=200, times=dates, time_unit="D", seed=1)
    span = "2024-01-12 09:30:00+09:00 to 2024-01-15 16:00:00+09:00"
    assert f"{span} (Asia/Tokyo)" in tlevy("info dated.zarr").output
    facts = json.loads(tlevy("info dated.zarr --json").stdout)
    assert (facts["time_unit"], facts["last_time"]) == ("1D", 78.5 / 24)
    tlevy("report dated.zarr --output page.html")
    page = (folder / "page.html").read_text(encoding="utf-8")
    assert span in page
    assert "The test passed" in page
    assert page.count("<img") == 6


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Exported 2024-06-01\n\nDate\n2024-01-12\n2024-01-15\n2024-02-01\n", DAYS),
        (pd.Series(pd.to_datetime(DAYS)).to_csv(), DAYS),
        (pd.Series([1.5, 2, 3], pd.to_datetime(DAYS), name="Close").to_csv(), DAYS),
        ("Datum;\n12.01.2024;\n15.01.2024;\n01.02.2024;\n", DAYS),
        ("1/12/2024\n1/15/2024\n2/1/2024\n", DAYS),
        ("1/12/24\n1/15/24\n2/1/24\n", DAYS),
        ("Jan 12, 2024\nJan 15, 2024\nFeb 1, 2024\n", DAYS),
        ("20240112\n20240115\n20240201\n", DAYS),
        ("2024-01\n2024-02\n", ["2024-01-01", "2024-02-01"]),
        ("day,time\n1/12/2024,9:30 AM\n1/15/2024,4:00 PM\n", HOURS),
        ("12 Jan 2024 10:30 +01:00\n15 Jan 2024 16:00 GMT\n", [f"{hour}Z" for hour in HOURS]),
        ("13.01.2024 00:00:00,000000001\n", ["2024-01-13 00:00:00.000000001"]),
    ],
)
def test_a_file_of_dates_is_read_as_people_save_it(read, text, expected):
    assert list(map(pd.Timestamp, read(text))) == list(map(pd.Timestamp, expected))


def test_a_file_may_hold_durations(read):
    hours = pd.to_timedelta([1, 36], "h")
    assert pd.to_timedelta(read(pd.Series(hours).to_csv(index=False))).equals(hours)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/02/2024\n01/03/2024\n", "line 1.*may be 2024-02-01 or 2024-01-02"),
        ("date\n2024-01-12\nn/a\n2024-01-15\n2024-01-16\n", "line 3 has 'n/a'"),
        ("date\n2024-O1-12\n2024-01-15\n2024-01-16\n", "line 2"),
        ("28.02.2023\n29.02.2023\n", "line 2"),
        ("13.01.2024 09:00 CET\n13.07.2024 09:00 CEST\n", "names of time zones"),
        ("2024Q1\n2024Q2\n", "quarters"),
        ("2024-01-12,2024-01-14\n2024-01-15,2024-01-17\n", "several columns of dates"),
        ("45303\n45306\n", "no column of dates"),
    ],
)
def test_a_doubtful_file_of_dates_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_without_a_unit_the_message_shows_one(read):
    with pytest.raises(ValueError, match='time_unit = "365D"'):
        read("\n".join(DAYS), stamped=False)
    assert read("20240112\n20240115\n", stamped=False) == [20240112, 20240115]


def test_a_file_of_times_has_the_formats_and_the_quoting_of_a_file_of_prices(read, tmp_path):
    frame = pd.DataFrame({"day": pd.to_datetime(DAYS), "note": ["a\n# b", "c", "d"]})
    assert read(frame.to_csv(index=False)) == DAYS
    frame.to_excel(tmp_path / "t.xlsx", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    for name in ("t.xlsx", "t.parquet"):
        assert read_times(tmp_path / name, True) == (DAYS, [])
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"t\n0.125\n1\n"))
    pd.DataFrame({"0": [0.125, 1]}).to_parquet(tmp_path / "t.parquet")
    for name in ("t.gz", "t.parquet"):
        assert read_times(tmp_path / name) == ([0.125, 1], [])
