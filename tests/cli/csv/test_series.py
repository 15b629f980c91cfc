"""A CSV file gives the same returns however it was saved, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

from tests.cli.csv.samples import CLEAN, PRICES, RETURNS, assert_returns, lines
from tlevy_dask.cli.csv.cells import MAX_BYTES
from tlevy_dask.cli.csv.series import ReadOptions, read_series

GERMAN = {12: "Dez.", 1: "Januar", 2: "Feb."}


def european(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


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
    "digits and one space": lines("%Y%m%d", row="{} {}"),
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
    assert (found.left_out["no_value"], found.warnings) == (0, [])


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
    assert "oldest" in found.warnings[0]


def test_days_with_no_price_are_skipped_and_counted(read):
    marks = ["", ".", "null", "#N/A", "NaN", "-"]
    weekends = pd.date_range("1999-11-27", periods=len(marks), freq="7D").strftime("%Y-%m-%d")
    rows = sorted([*lines(), *map(",".join, zip(weekends, marks, strict=True))])
    found = read(["DATE,SP500", *rows])
    np.testing.assert_allclose(found.increments, RETURNS, atol=1e-14)
    assert (found.left_out["no_value"], found.column) == (len(marks), "SP500")


def test_shuffled_rows_and_a_footer_get_a_note(read):
    found = read(["Date,Close", *np.random.default_rng(1).permutation(lines()), "Total,45"])
    np.testing.assert_allclose(found.increments, RETURNS, atol=1e-14)
    assert "line 47" in found.warnings[0]
    assert "sorted" in found.warnings[1]


def test_increments_may_be_percentages_and_accountants_negatives(read):
    found = read(["Return", "1.5%", "(0.25%)", "−2%", "0.5 %"], transform="none")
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


@pytest.mark.parametrize("prices", [("1.234", "1,250", "1.100"), ("1,250", "1.234", "1.100")])
def test_points_and_commas_in_one_column_are_refused_in_any_order(read, prices):
    rows = [f"2020-01-0{day};{price}" for day, price in enumerate(prices, 1)]
    with pytest.raises(ValueError, match="--decimal point or --decimal comma"):
        read(rows)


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
        (["PK\x03\x04"], {}, "not text.* zip archive or workbook"),
    ],
)
def test_a_refusal_names_the_cause(read, rows, options, message):
    with pytest.raises(ValueError, match=rf"data\.csv: .*{message}"):
        read(rows, **options)


def test_a_file_above_the_limit_is_refused(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 32 MiB"):
        read_series(tmp_path / "large.csv", ReadOptions())


def test_the_account_names_the_columns_the_ends_and_the_rows_left_out(read):
    rows = lines(row="A,{},{}")[::-1]
    other = ["B,2000-03-01,5", "A,2000-03-02,", "# a remark"]
    found = read(["Prices", "Id,Date,Close", *other, *rows, "Source: us"], where={"Id": "A"})
    assert (found.column, found.time_column) == ("Close", "Date")
    assert found.first == (50, "1999-12-01", PRICES[0])
    assert found.last == (6, "2000-02-01", PRICES[-1])
    counts = dict.fromkeys(["title", "comments", "after_table", "where", "no_value"], 1)
    assert found.left_out == counts | {"inner_headers": 0}


@pytest.mark.parametrize("codes", [["-99.99"], ["-99.99", "-999"], ["9999", "-99.99"]])
def test_a_repeated_far_value_gets_a_warning_until_it_is_declared_missing(read, codes):
    percent = np.round(400 * RETURNS, 2)
    cells = [*map(str, percent), *(f"{float(code):.2f}" for code in 3 * codes)]
    found = read(["Factor", *cells], transform="none")
    assert sorted(w.split("--missing ")[1] for w in found.warnings) == sorted(
        f"{float(code):.2f}." for code in codes
    )
    found = read(["Factor", *cells], transform="none", missing=codes)
    assert found.increments.tolist() == percent.tolist()
    assert (found.left_out["no_value"], found.warnings) == (3 * len(codes), [])


def test_heavy_tails_and_an_atom_are_not_taken_for_codes(read):
    rng = np.random.default_rng(1)
    for data in (
        rng.standard_t(2, 5000).round(2),
        rng.exponential(1, 300) * (rng.random(300) < 0.5),
    ):
        assert read(list(map(str, data)), transform="none").warnings == []


def test_a_code_may_be_text_and_may_fill_most_rows(read):
    closed = [f"{day:%Y-%m-%d},closed" for day in pd.date_range("2001-01-01", periods=60)]
    assert_returns(read([*CLEAN, *closed], missing=["closed"]))


def test_prices_at_or_below_zero_have_differences(read):
    rows = ["Date,Price", *lines(number=lambda price: f"{price - PRICES[3]:.2f}")[::-1]]
    with pytest.raises(ValueError, match="--differences"):
        read(rows)
    found = read(rows, transform="differences")
    np.testing.assert_allclose(found.increments, np.diff(PRICES), atol=1e-10)


def test_a_factor_of_a_thousand_matters_to_differences(read):
    with pytest.raises(ValueError, match="--decimal"):
        read(["Date;Price", "2024-01-02;1,234", "2024-01-03;1,240"], transform="differences")


@pytest.mark.parametrize(
    ("encoding", "header"),
    [("gbk", "日期,收盘价,成交量"), ("cp932", "日付,終値,出来高"), ("cp1251", "Дата,Цена,Объем")],
)
def test_a_message_offers_the_encoding_that_reads_the_names(read, encoding, header):
    rows, name = [header, *lines(row="{},{},7")], header.split(",")[1]
    for column in (name, None):
        with pytest.raises(ValueError, match=f"--encoding {encoding}"):
            read(rows, encoding, column=column)
    assert f"--encoding {encoding}" in read(rows, encoding, column="2").warnings[0]
    found = read(rows, encoding, column=name, encoding=encoding)
    assert_returns(found)
    assert (found.column, found.warnings) == (name, [])


def test_an_encoding_that_does_not_fit_is_refused(read):
    with pytest.raises(ValueError, match="--encoding is utf-8, but byte 7"):
        read(["Date,Clôture", *lines()], "cp1252", encoding="utf-8")


HOURS = pd.date_range("2024-01-31 05:00", periods=len(PRICES), freq="h")
OHLC = "{0},1.5,2.5,0.5,{1}"
VENDORS = {
    "Yahoo": (
        "Adj Close",
        ["Date,Open,High,Low,Close,Adj Close,Volume", *lines(row="{},1,2,3,4,{},20240105")],
    ),
    "yfinance": (
        "Close",
        ["Price,Close,High", "Ticker,AAPL,AAPL", "Date,,", *lines(row="{},{},2.5")],
    ),
    "Stooq": (
        "close",
        [
            "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>,<VOL>",
            *lines("%Y%m%d", row="A.US,D,{},000000,{},7"),
        ],
    ),
    "FRED": (None, ["observation_date,SP500", "1999-11-25,.", *lines()]),
    "ECB history": ("JPY", ["Date,USD,JPY,CYP,", *lines(row="{},1.0956,{},N/A,")[::-1]]),
    "ECB portal": (
        None,
        [
            '"DATE","TIME PERIOD","US dollar/Euro (EXR.D.USD.EUR.SP00.A)"',
            *lines('"%Y-%m-%d","%d %b %Y"', row='{},"{}"'),
        ],
    ),
    "Binance": (
        "5",
        lines(lambda t: t.value // 10**6, row=OHLC + ",75.1,{0},7515,0", days=HOURS),
    ),
    "MetaTrader 4": ("6", lines("%Y.%m.%d,%H:%M", row=OHLC + ",75", days=HOURS)),
    "MetaTrader 5": (
        "<CLOSE>",
        ["<DATE>\t<TIME>\t<CLOSE>\t<VOL>", *lines("%Y.%m.%d\t%X", row="{}\t{}\t7", days=HOURS)],
    ),
    "HistData": ("2", lines("%Y%m%d %H%M%S", row="{};{};0", days=HOURS)[::-1]),
    "Investing.com": (
        "Price",
        [
            '\ufeff"Date","Price","Vol.","Change %"',
            *lines("%m/%d/%Y", "{:,.2f}".format, '"{}","{}","1.2K","-0.35%"')[::-1],
        ],
    ),
    "Nasdaq": (
        "Close/Last",
        ["Date,Close/Last,Volume", *lines("%m/%d/%Y", row="{},${},4512000")[::-1]],
    ),
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_the_exports_of_vendors_need_only_a_column(read, vendor):
    column, rows = VENDORS[vendor]
    found = read(rows, column=column)
    assert_returns(found)
    assert found.time_column
    assert found.warnings == []
