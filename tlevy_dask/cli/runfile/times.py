"""Read the times of a mesh from a file with a column of numbers, dates or durations.

The file is split into rows by the reader of ``tlevy fit``. The rules here are stricter than for
prices, since every time matters: no row below the header is skipped, and no decimal comma is
guessed. The run file's reader calls ``read_times``.

A *stamp* is a date or a duration as the file writes it. Its ``spelling`` is its format, with 0 for
each run of digits and a for each word: "0 a 0" for "31 Jan 2024".
"""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from tlevy_dask.cli import values
from tlevy_dask.cli.csv.cells import SAMPLE_SIZE, CellGrid, spelling
from tlevy_dask.cli.csv.dates import is_clock, is_date, iso_dates
from tlevy_dask.cli.csv.delimited import COMMENT
from tlevy_dask.cli.csv.numbers import MISSING
from tlevy_dask.cli.csv.reader import read_cells
from tlevy_dask.cli.csv.stamps import AM_OR_PM

CellTest = Callable[[str], object]

# What spreadsheets put around a cell: quotes, spaces, and the marks of empty cells beside it.
_TRAILING_PADDING = " \t\N{NO-BREAK SPACE}\"',;"
_LEADING_PADDING = _TRAILING_PADDING.replace(",", "")  # ",5" is a half to some spreadsheets
_COMMA_OR_SEVERAL_NUMBERS = re.compile(r"[,;]|[0-9.]\s++[0-9.+-]")
# A header is a name. A line that begins like a number is never skipped, however it goes on.
_NAME = re.compile(r"[^\W\d]|[(\[]")
# What stands in for a number or hides one, as "n/a" and "about 0.25" do, is no header.
_FAULTY_NUMBER = re.compile(
    r"(?:n[./]?a\.?|nan|inf|infinity|null|none|missing|.*[^\w.][0-9.]*[0-9])\Z", re.IGNORECASE
)
_FAULTY_STAMP = re.compile(r"NaT|[0-9]\S{5,}", re.IGNORECASE)  # no header, though it is no date
_DURATION = re.compile(r"(?:[0-9]+ days?,? )?[0-9]+:[0-9]{2}:[0-9.]+|[0-9.]+ ?[A-Za-z]{1,7}")
# pandas writes every float with a point or an exponent, so a bare 0 above them stands out.
_POINT_OR_EXPONENT = re.compile(r"[.eE]")
_PANDAS_HEADER_ADVICE = (
    "If the first 0 is the header that pandas gives a column with no name, remove it or write the "
    "file with header=False."
)


def read_times(
    path: Path, has_time_unit: bool = False
) -> tuple[list[float] | list[str], list[str]]:
    """Return the times of the file, below its header if it has one, and warnings.

    With a time unit, the times are dates or durations as text, and 20240131 is a date.
    """
    try:
        cells = read_cells(path, encoding=None, where={})
        times, warnings = _stamps(cells) if has_time_unit else _numbers(cells)
    except OSError as error:
        raise ValueError(f"times names the file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise ValueError(f"times names the file {path}, but {error}") from None
    return times, [f"{path} {warning}" for warning in warnings]


def _whole_rows(cells: CellGrid) -> pd.Series:
    """Return the text of each row without its padding, indexed by its line.

    A file of one column is read by whole rows, since a date such as "Jan 12, 2024" has a comma.
    """
    texts = (text.rstrip(_TRAILING_PADDING).lstrip(_LEADING_PADDING) for text in cells.row_texts)
    rows = pd.Series(list(texts), cells.lines, dtype=object)
    return rows[[bool(text) and not COMMENT.match(text) for text in rows]]


def _numbers(cells: CellGrid) -> tuple[list[float], list[str]]:
    """Return the times of a file with one number or fraction in each row, and warnings.

    A first row of "0" may be a time, or the header that pandas gives a column with no name. It is
    refused if the next time is 0 too, and gets a warning if all later rows are written as floats.
    """
    rows = _whole_rows(cells).iloc[cells.n_header_rows or 0 :]
    first = next((i for i, text in enumerate(rows) if not _NAME.match(text)), None)
    try:
        if first is None:
            raise ValueError(
                "it holds no numbers. Keep one column of numbers, with decimal points."
            )
        # A title may say anything, but the row just above the numbers may be a faulty one of them.
        if first and _FAULTY_NUMBER.match(rows.iloc[first - 1]):
            first -= 1
        times = [_parse_time(line, text) for line, text in rows.iloc[first:].items()]
    except ValueError:
        if len(rows) > 1 and _holds_a_date(rows.iloc[-1]):
            raise ValueError(
                'it holds dates, which need a unit. Add time_unit = "365D" under [simulation] if '
                'the parameters are per year, or "1D" if they are per day.'
            ) from None
        raise
    if rows.iloc[0] != "0" or len(times) < 2 or cells.n_header_rows:
        return times, []
    if times[1] == 0:
        raise ValueError(
            f"it begins with 0 twice, and times must increase. {_PANDAS_HEADER_ADVICE}"
        )
    if not all(map(_POINT_OR_EXPONENT.search, rows.iloc[1:])):
        return times, []
    return times, [
        f"begins with 0, which was read as the time 0. {_PANDAS_HEADER_ADVICE} If it is a time, "
        "write it as 0.0."
    ]


def _parse_time(line: object, text: str) -> float:
    """Return the number or fraction of one row, and refuse a comma or a second number."""
    if _COMMA_OR_SEVERAL_NUMBERS.search(text):
        raise ValueError(
            f"line {line} is {values.quoted(text)}, which has a decimal comma or "
            "several columns. Keep one column of numbers, with decimal points."
        )
    return values.number(f"line {line}", text)


def _holds_a_date(text: str) -> bool:
    """Return whether a row is a date, or has one among its first cells. 20240131 does not count."""
    parts = [text, *re.split(r"[,;\t]", text, maxsplit=2)]
    return any(is_date(part) and not part.isdigit() for part in parts)


def _stamps(cells: CellGrid) -> tuple[list[str], list[str]]:
    """Return a file's durations as they stand, or its dates in ISO 8601, and warnings."""
    rows = _whole_rows(cells)
    if _mostly(rows, _DURATION.fullmatch):
        return list(_below_header(rows, _DURATION.fullmatch, "duration")), []
    if not _mostly(rows, is_date):
        rows = _date_column(cells)
    rows = _below_header(rows, is_date, "date")
    dates = iso_dates(rows)
    if re.match("[0-9]{4}", rows.iloc[-1]):  # with the year first, there is only one reading
        return dates, []
    return dates, [f"ends with {values.quoted(rows.iloc[-1])}, which was read as {dates[-1]}."]


def _mostly(cells: pd.Series, test: CellTest) -> bool:
    """Return whether half of the last cells pass the test, or below a long title the last two."""
    passes = [bool(test(cell)) for cell in cells.iloc[-SAMPLE_SIZE:]]
    return bool(passes) and (2 * sum(passes) >= len(passes) or all(passes[-2:]))


def _date_column(cells: CellGrid) -> pd.Series:
    """Return the one column of dates in a table, joined with times of day in the next columns."""
    columns = [
        pd.Series(column, cells.lines, dtype=object) for column in cells.grid.T if any(column)
    ]
    found = [i for i, column in enumerate(columns) if _mostly(column, is_date)]
    if len(found) > 1:
        raise ValueError("it has several columns of dates. Keep one.")
    if not found:
        raise ValueError(
            "it has no column of dates or durations, which time_unit is for. Write dates as "
            "2024-01-31, not as serial numbers, or leave time_unit out."
        )
    dates = columns[found[0]]
    for column in columns[found[0] + 1 :]:
        if _mostly(column, lambda cell: is_clock(cell) or AM_OR_PM.fullmatch(cell)):
            dates = (dates + " " + column).str.strip()
        elif not _mostly(column, str.isalpha):  # a weekday may stand before the time of day
            break
    return dates


def _below_header(cells: pd.Series, is_stamp: CellTest, kind: str) -> pd.Series:
    """Return the cells from the first stamp on, and refuse a later cell that is no stamp.

    A title may hold a date too. So the first stamp must begin with a digit, or be spelled as most
    are, or be followed by stamps only. Telling a date is slow, so only the first rows are checked
    here; a fault in later ones is found when they are parsed. The cell just above the first stamp
    is refused too if it is a missing value or resembles a stamp. ``kind`` is the message's noun.
    """
    head = cells.iloc[:SAMPLE_SIZE]
    passes = [bool(is_stamp(cell)) for cell in head]
    spellings = Counter(spelling(cell) for cell, ok in zip(head, passes, strict=True) if ok)
    usual = [pattern for pattern, _ in spellings.most_common(1)]
    starts = (
        i
        for i, cell in enumerate(head)
        if passes[i] and (cell[0].isdigit() or spelling(cell) in usual or all(passes[i:]))
    )
    first = next(starts, 0)
    above = cells.iloc[first - 1] if first else ""
    if above and (MISSING.fullmatch(above) or _FAULTY_STAMP.fullmatch(above)):
        first -= 1
    if not all(passes[first:]):
        line = head.index[passes.index(False, first)]
        raise ValueError(f"line {line} has {values.quoted(cells[line])}, which is no {kind}.")
    return cells.iloc[first:]
