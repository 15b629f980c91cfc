"""The rows of data are found, and each name is put over its own column."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.csv.samples import CLEAN, DAYS, PRICES, RETURNS, assert_returns, lines
from tlevy_dask.cli.csv import header

MONTHS = pd.date_range("1990-01-01", periods=len(PRICES), freq="MS")
COUNTED = [f"{i} {price} 7" for i, price in enumerate(PRICES, 1)]


@pytest.mark.parametrize(
    "rows",
    [
        ["Time\tOpen\tClose\tVolume", *lines(row="{}\t1.5\t{}\t7515\t{i}")],
        ["Time;Open;Close;Volume", *lines(row="{};1.5;{};7515;x")],
        ["Time,Open,Close,Volume", *lines(row="{},1.5,{},7515,{i}")],
        ["Time\tClose\tVolume", *lines(lambda day: day.value, row="{}\t{}\t7\t1")],
        ["Open\tClose", *(f"1.5\t{price}\t7" for price in PRICES)],
        # R leaves the first column unnamed.
        ["Open\tClose\tVolume", *lines(row="{}\t1.5\t{}\t7")],
        ['"Spy" "Close"', *lines(row='"{}" 1.5 {}')],
        ['"Date" "Close" "Volume"', *lines(row='"{i}" {} {} 7')],
        ["Close Volume", *COUNTED],
        ["            Spy  Close", *lines(row="{}  1.5  {}")],
        ["Time Close Volume", *lines("%Y-%m-%d 16:00", row="{} {} 7")],
    ],
    ids=lambda rows: rows[0],
)
def test_a_header_that_lacks_one_name_still_names_the_right_column(read, rows):
    assert_returns(read(rows, column="Close"))


@pytest.mark.parametrize(
    "rows",
    [
        ["When\tClose\tVolume", *lines(row="{}\t{}\t7\t1")],
        ["Date Adj Close Volume", *lines(row="{} {} 7")],
        ["id Close", *COUNTED],
    ],
    ids=lambda rows: rows[0],
)
def test_names_that_may_stand_over_two_columns_are_refused(read, rows):
    with pytest.raises(ValueError, match=rf"--column with one of 2 \(which begins '{PRICES[0]}"):
        read(rows, column="Close")
    assert_returns(read(rows, column="2"))


@pytest.mark.parametrize("index", [True, False])
def test_the_numbers_that_pandas_gives_as_names_are_no_data(read, index):
    text = pd.DataFrame({0: RETURNS, 1: 0.5}).to_csv(index=index)
    assert read([text], column="0", transform="none").increments.tolist() == RETURNS.tolist()


def test_a_lone_zero_that_may_be_a_name_gets_a_warning(read):
    assert "pandas" in read(["0", *map(str, RETURNS)], transform="none").warnings[0]


MONTHLY = [",Factor,Other", *lines("%Y%m", row="{},  {},  1.00", days=MONTHS)]
YEARLY = [f"  {year},  5.00,  2.00" for year in range(1900, 1990)]


@pytest.mark.parametrize(
    "below",
    [
        ["", " Annual Factors: January-December ", MONTHLY[0], *YEARLY[:9], "", "Copyright 2024"],
        ["", "Annual, in percent", MONTHLY[0], *YEARLY],
        ["", MONTHLY[0], *YEARLY],
        ["", "Yearly", *YEARLY],
        ["", "Equally weighted", *MONTHLY],
        ["", ",Size,Count", *(f"{200001 + i},5,2" for i in range(9))],
    ],
    ids=lambda rows: rows[1],
)
def test_reading_stops_at_a_second_table_and_says_where(read, below):
    title = ["This file was created using the 202401 database.", "Missing: -99.99, or -999.", ""]
    found = read([*title, *MONTHLY, *below], column="Factor", transform="none")
    assert found.increments.tolist() == PRICES.tolist()
    assert found.warnings == ["What follows the data, from line 51 on, is left out."]
    assert found.left_out["after_table"] == len([row for row in below if row])


def test_a_second_table_without_dates_is_known_by_its_title(read):
    cells = list(map(str, PRICES))
    assert_returns(read(["Close", *cells[:9], "Close", *cells[9:], "Yearly", "Close", "5", "6"]))


def test_exports_that_were_joined_with_their_titles_are_one_table(read):
    found = read(["Export", *CLEAN[:20], "", "Export", "Date,Close", *CLEAN[20:]])
    assert_returns(found)
    assert (found.left_out["inner_headers"], found.warnings) == (2, [])


def test_a_labelled_total_is_no_datum(read):
    rows = ["Name,Close", *(f"A,{price}" for price in PRICES), "Total,99999"]
    assert_returns(read(rows))


@pytest.mark.parametrize(
    "rows",
    [
        ["Date,Note,Close", *lines(row='{},"split\n# {i} of 2",{}')],
        ["Date,Close,Note", CLEAN[1] + ',"a\n#b\n\nc"', *(f"{row},x" for row in CLEAN[2:])],
        ["Trade,Date,Close", *lines(row="#{i},{},{}")],
        ["#,Date,Close", *lines(row="#{i},{},{}")],
        ["Id,Date,Close", *(row.replace("n2,", "#2,") for row in lines(row="n{i},{},{}"))],
        ["Id,Date,Close", *("#" * (i == 2) + f"{i},{row}" for i, row in enumerate(lines()))],
        ["# Date,Close", *lines()],
        ['# 5" disks,"open', *CLEAN, "#2000-03-01,5", "# 2000-03-02,5"],
        ["Id,Date,Close", *lines(row="A,{},{}"), "#A,2000-03-01,5", "# rows,45"],
        ['Date "Adj Close" Close', *lines(row='{} "1 000" {}')],
    ],
    ids=lambda rows: rows[0],
)
def test_quotes_are_parsed_first_and_only_comments_are_dropped(read, rows):
    found = read(rows, column="Close")
    assert_returns(found)
    assert found.warnings == []


def test_lines_keep_their_numbers_below_a_cell_of_several_lines(read):
    with pytest.raises(ValueError, match="line 4 has 'x1'"):
        read(["Date,Close,Note", CLEAN[1] + ',"a\nb"', "1999-12-02,x1,c", *CLEAN[3:]])


def test_a_stray_quote_does_not_swallow_rows_unseen(read):
    rows = ["Date,Close,Note", *lines(row='{},{},"x"')]
    with pytest.raises(ValueError, match="line 4 has a quote that is not closed"):
        read([*rows[:3], rows[3][:-1], *rows[4:]])
    dittos = [row.replace('"x"', '"') for row in rows[3:5]]
    assert "Lines 4 to 5" in read([*rows[:3], *dittos, *rows[5:]]).warnings[0]


def test_an_empty_cell_between_spaces_does_not_move_a_value_unseen(read):
    rows = ["Date  Note  Close", *lines(row="{}  x  {}")]
    with pytest.raises(ValueError, match="line 4 has more or fewer cells"):
        read([*rows[:3], rows[3].replace("x", " "), *rows[4:]])


def test_where_lists_the_values_that_exist(read):
    rows = ["Id,Date,Close", *lines(row="A,{},{}"), "Id,Date,Close", *lines(row="B,{},{}")]
    assert read(rows, where={"id": "b"}).first.line == 48
    with pytest.raises(ValueError, match=r"no row has 'C' .* one of 'A', 'B'"):
        read(rows, where={"Id": "C"})
    with pytest.raises(ValueError, match=r"no column 'Name'\. Give --where with one of 'Id'"):
        read(rows, where={"Name": "A"})


def test_the_work_on_names_is_linear_in_the_width(read, monkeypatch):
    calls = []
    monkeypatch.setattr(header, "normalized_name", lambda name: calls.append(name) or name)
    names = [f"s{i}" for i in range(2000)]
    frame = pd.DataFrame(np.outer(PRICES, np.ones(len(names))), DAYS, names)
    assert_returns(read([frame.to_csv()], column="s1999"))
    assert len(calls) < 3 * len(names)
    with pytest.raises(ValueError, match="'s29', and 1,970 more"):
        read([frame.to_csv()])


def test_one_long_row_is_refused(read):
    with pytest.raises(ValueError, match="only one row of numbers"):
        read([",".join(map(str, np.resize(RETURNS, 20_000)))], transform="none")
