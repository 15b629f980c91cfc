"""A CSV file gives the same returns however it was saved, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

from tlevy_dask.cli.sheets import series
from tlevy_dask.cli.sheets.series import read_series

DAYS = pd.bdate_range("1999-12-01", periods=45)  # across the turn of a century
PRICES = np.round(995 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.01, 45))), 2)
RETURNS = np.diff(np.log(PRICES))
GERMAN = {12: "Dez.", 1: "Januar", 2: "Feb."}


def lines(date="%Y-%m-%d", number="{:.2f}".format, row="{},{}"):
    dates = [date(day) if callable(date) else day.strftime(date) for day in DAYS]
    return [row.format(day, number(price)) for day, price in zip(dates, PRICES, strict=True)]


def european(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def read(rows, encoding="utf-8", end="\n", prices=True, **options):
        (tmp_path / "data.csv").write_bytes((end.join(rows) + end).encode(encoding))
        return read_series(tmp_path / "data.csv", prices=prices, **options)

    return read


CLEAN = ["Date,Close", *lines()]
FORMS = {
    "clean": CLEAN,
    "no header": lines(),
    "newest first": ["Date,Close", *lines()[::-1]],
    "title": ["Index, daily", "", "Exported,2024-03-01", "Rows,45", *CLEAN],
    "dated title": ["2024-03-01", *CLEAN],
    "comments": ["# prices", *CLEAN[:9], "# a gap", *CLEAN[9:]],
    "empty rows": ["", ",", *CLEAN[:9], "", " ", ",", *CLEAN[9:], ",", ""],
    "joined": [*CLEAN[:9], "Date,Close", *CLEAN[9:]],
    "three rows of header": ["Price,Close", "Ticker,^GSPC", "Date,", *lines()],
    "unnamed": [",0", *lines()],
    "tabs": ["Date\tClose", *lines(row="{}\t{}")],
    "bars": ["Date|Close", *lines(row="{} | {}")],
    "spaces": ["Date        Adj Close", *lines(row="{}  {:>9}")],
    "one space": lines(row="{} {}", number=european),
    "hint": ["sep=;", "Date;Close", *lines(row="{};{}")],
    "rows in quotes": [f'"{row}"' for row in CLEAN],
    "a comma too many": [f"{row}," for row in CLEAN],
    "a ticker": ["Date,Name,Close", *lines(row="{},SPX,{}")],
    "row names": ["Close", *lines(row='"{}"\t{}')],
    "row numbers": [",Date,Close", *(f"{i},{row}" for i, row in enumerate(lines()[::-1]))],
    "german": ["Datum;Kurs", *lines("%d.%m.%Y", european, "{};{} €")],
    "decimal commas in quotes": lines(number=european, row='{},"{}"'),
    "thousands": ["Date,Close", *lines(number="${:,.2f}".format, row='{},"{}"')],
    "swiss": lines(number=lambda p: f"{p:,.2f}".replace(",", "'"), row="{};{}"),
    "french": lines(number=lambda p: european(p).replace(".", "\u202f"), row="{};{}"),
    "exponents": lines(number="{:.6E}".format),
}
DATES = [
    *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d%b%Y"),
    *("%b %d, %Y", "%A, %d %B %Y", "%Y-%m-%dT16:00:00-05:00", "%m/%d/%Y 4:00:00 PM"),
    *("%Y-%m-%d %H:%M:%S UTC", "%a %b %d %H:%M:%S %Y"),
    lambda day: f"{day.month}/{day.day}/{day.year}",
    lambda day: f"{day.year}年{day.month}月{day.day}日",
    lambda day: f"{day.day}. {GERMAN[day.month]} {day.year}",
    lambda day: (day - pd.Timestamp("1899-12-30")).days,  # a spreadsheet's serial number
    lambda day: int(day.timestamp()),
]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_returns_of_the_clean_file(read, form):
    found = read(FORMS[form])
    np.testing.assert_allclose(found.increments, RETURNS, atol=1e-14)
    assert (found.skipped, found.notes) == (0, [])


@pytest.mark.parametrize("date", DATES)
@pytest.mark.parametrize("header", [[], ["Date,Close"]])
def test_each_spelling_of_dates_shows_that_the_newest_row_is_first(read, date, header):
    found = read([*header, *lines(date, row='"{}",{}')[::-1]])
    np.testing.assert_allclose(found.increments, RETURNS, atol=1e-14)


@pytest.mark.parametrize(
    ("start", "step", "spelling"),
    [
        ("2001-01-01", "MS", "%m/%d/%Y"),  # which is the day does not matter here
        ("2001-01-01", "MS", "%Y-%m"),
        ("1998-01-01", "MS", "%b-%y"),
        ("2001-01-01", "MS", "%B %Y"),
        ("1950-01-01", "YS", "%d/%m/%y"),
        ("2024-01-30 09:00", "h", "%d/%m/%Y %I:%M %p"),
        ("2024-01-30 09:00", "h", "%Y-%m-%d,%H:%M"),
    ],
)
def test_other_steps_than_days_are_put_in_order(read, start, step, spelling):
    dates = pd.date_range(start, periods=PRICES.size, freq=step).strftime(spelling)
    rows = [f"{date},{price}" for date, price in zip(dates, PRICES, strict=True)]
    np.testing.assert_allclose(read(rows[::-1]).increments, RETURNS, atol=1e-14)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_any_encoding_and_end_of_line(read, encoding, end):
    found = read(["Date;Clôture", *lines(row="{};{} €")], encoding, end, column="clôture")
    np.testing.assert_allclose(found.increments, RETURNS, atol=1e-14)


@pytest.mark.parametrize(
    "number", ["{:.2f}".format, "{:,.2f}".format, european, lambda p: f"{p:.2f}".replace(".", ",")]
)
@pytest.mark.parametrize("header", [[], ["Adj Close"], ["Prices, daily", "Close"]])
def test_one_column_without_dates_is_taken_in_its_order(read, number, header):
    found = read([*header, *map(number, PRICES)])
    np.testing.assert_allclose(found.increments, RETURNS, atol=1e-14)
    assert "oldest" in found.notes[0]


def test_days_with_no_price_are_skipped_and_counted(read):
    marks = ["", ".", "null", "#N/A", "NaN", "-"]
    weekends = pd.date_range("1999-11-27", periods=len(marks), freq="7D").strftime("%Y-%m-%d")
    rows = sorted([*lines(), *map(",".join, zip(weekends, marks, strict=True))])
    found = read(["DATE,SP500", *rows])
    np.testing.assert_allclose(found.increments, RETURNS, atol=1e-14)
    assert (found.skipped, found.column) == (len(marks), "SP500")


def test_shuffled_rows_and_a_footer_get_a_note(read):
    found = read(["Date,Close", *np.random.default_rng(1).permutation(lines()), "Total,45"])
    np.testing.assert_allclose(found.increments, RETURNS, atol=1e-14)
    assert "line 47" in found.notes[0]
    assert "sorted" in found.notes[1]


def test_increments_may_be_percentages_and_accountants_negatives(read):
    found = read(["Return", "1.5%", "(0.25%)", "−2%", "0.5 %"], prices=False)
    assert found.increments.tolist() == [0.015, -0.0025, -0.02, 0.005]


def test_a_column_is_chosen_by_name_or_by_number(read):
    rows = ["Date,Volume,Adj Close", *lines(row="{},100,{}")]
    for column in ("Adj Close", "adj_close", "3"):
        np.testing.assert_allclose(read(rows, column=column).increments, RETURNS, atol=1e-14)


def test_options_settle_what_a_file_leaves_in_doubt(read):
    rows = ["01/02/2020;998", "02/01/2020;1.002", "03/03/2020;1.100", "01/04/2020;1.000"]
    for options, prices in (
        ({"decimal": ",", "dates": "dmy"}, [1002, 998, 1100, 1000]),
        ({"decimal": ".", "dates": "mdy"}, [998, 1, 1.002, 1.1]),
    ):
        np.testing.assert_allclose(read(rows, **options).increments, np.diff(np.log(prices)))
    with pytest.raises(
        ValueError, match=r"line 2 has '1\.002'.*--decimal point or --decimal comma"
    ):
        read(rows)
    with pytest.raises(ValueError, match="--dates dmy or --dates mdy"):
        read(rows, decimal=",")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (["Date,Open,Close", *lines(row="{},1,{}")], {}, "--column with one of 'Open', 'Close'"),
        (CLEAN, {"column": "Last"}, "no column 'Last'. Give --column with one of 'Close'"),
        (["Date,Close", *lines(number="{:,.2f}".format)], {}, "both the separator and a part"),
        (["Date,Close", *lines(number=lambda p: f"{p:.2f}".replace(".", ","))], {}, "both the sep"),
        ([*CLEAN[:5], "1999-12-07,12x", *CLEAN[6:]], {}, "line 6 has '12x', which is not a number"),
        (["Close", "about 12.5", "13", "14"], {}, "line 2 has 'about 12.5'"),
        (["Close", "inf", "13", "14"], {}, "line 2 has 'inf'"),
        ([*CLEAN[:5], "soon,12", *CLEAN[6:]], {}, "line 6 has 'soon', which is no date"),
        ([*CLEAN[:5], "1999-12-07,0", *CLEAN[6:]], {}, "line 6 has the price '0'"),
        ([*CLEAN, CLEAN[3]], {}, "lines 4 and 47 both have the date '1999-12-03'"),
        ([*CLEAN[:5], '1999-12-07,"12', *CLEAN[6:]], {}, "line 6 has a quote that is not closed"),
        (["Date,Close"], {}, "no column of numbers"),
        ([""], {}, "it is empty"),
        (["PK\x03\x04"], {}, "a workbook"),
    ],
)
def test_a_refusal_names_the_cause(read, rows, options, message):
    with pytest.raises(ValueError, match=rf"data\.csv: .*{message}"):
        read(rows, **options)


def test_a_file_above_the_limit_is_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(series.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 32 MiB"):
        read_series(tmp_path / "large.csv")
