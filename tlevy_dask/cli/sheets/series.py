"""The increments that a CSV file holds, and what its reader should know of how it was read."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tlevy_dask._types import Floats
from tlevy_dask.cli.sheets.dates import read_dates
from tlevy_dask.cli.sheets.grid import cells_of
from tlevy_dask.cli.sheets.numbers import MISSING, read_numbers
from tlevy_dask.cli.sheets.sheet import Sheet
from tlevy_dask.cli.text import read_text
from tlevy_dask.cli.values import shown

MAX_BYTES = 32 * 2**20  # some 500,000 rows of a date and six prices
_NOT_TEXT = {b"PK\x03\x04": "a workbook or a zip", b"\xd0\xcf\x11\xe0": "a workbook"}


@dataclass(frozen=True)
class Series:
    """The ``increments`` of a ``column``, and how many of its rows were ``skipped`` as empty."""

    increments: Floats
    column: str
    skipped: int
    notes: list[str]


def read_series(
    path: Path,
    column: str | None = None,
    prices: bool = False,
    decimal: str | None = None,
    dates: str | None = None,
) -> Series:
    """Read a column. That of ``prices`` is put in the order of time, and gives its log returns."""
    try:
        sheet = Sheet.of(*cells_of(_text(path)))
        chosen = sheet.choose(column)
        cells = sheet.rows[chosen]
        given = cells[[not MISSING.fullmatch(cell) for cell in cells]]
        if given.empty:
            raise ValueError(f"its column {shown(sheet.name(chosen))} has no values.")
        values, notes = read_numbers(given, decimal, any_unit=prices), list[str]()
        if sheet.footer:
            notes.append(f"What follows the data, from line {sheet.footer[0]} on, is left out.")
        if prices:
            values = _log_returns(values, sheet, chosen, dates, notes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return Series(values.to_numpy(float), sheet.name(chosen), len(cells) - len(given), notes)


def _text(path: Path) -> str:
    if path.is_file():
        with path.open("rb") as file:
            if kind := _NOT_TEXT.get(file.read(4)):
                raise ValueError(f"it is {kind}. Save the sheet as CSV.")
    return read_text(path, MAX_BYTES).content


def _log_returns(
    prices: pd.Series, sheet: Sheet, column: int, order: str | None, notes: list[str]
) -> pd.Series:
    if (prices <= 0).any():
        line = (prices <= 0).idxmax()
        raise ValueError(
            f"line {line} has the price {shown(sheet.rows.at[line, column])}, but a log return "
            "needs positive prices. Empty that cell; or if these are returns, leave out --prices."
        )
    if not (columns := sheet.times(column)):
        notes.append("There are no dates, so the first row is taken for the oldest.")
        return np.log(prices).diff().iloc[1:]
    first, *clock = (sheet.rows.loc[prices.index, each] for each in columns)
    cells = first + " " + clock[0] if clock else first
    numeric = sheet.kinds[columns[0]] == "number"
    times = read_numbers(cells, None, any_unit=True) if numeric else read_dates(cells, order)
    if times.duplicated().any():
        line = times.duplicated().idxmax()
        raise ValueError(
            f"lines {(times == times[line]).idxmax()} and {line} both have the date "
            f"{shown(cells[line])}. Keep one price for each date, of one asset."
        )
    if not (times.is_monotonic_increasing or times.is_monotonic_decreasing):
        notes.append("The rows are not in the order of their dates, and were sorted.")
    return np.log(prices[times.sort_values().index]).diff().iloc[1:]
