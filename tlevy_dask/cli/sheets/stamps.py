"""The dates or durations in a file of times."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import pandas as pd

from tlevy_dask.cli.sheets.dates import in_iso, is_clock, is_date
from tlevy_dask.cli.sheets.grid import cells_of
from tlevy_dask.cli.sheets.numbers import MISSING
from tlevy_dask.cli.values import shown

_PROBED = 200  # cells that decide what a column holds
_DURATION = re.compile(r"(?:[0-9]+ days?,? )?[0-9]+:[0-9]{2}:[0-9.]+|[0-9.]+ ?[A-Za-z]{1,7}")
_SPOILT = re.compile(r"NaT|[0-9]\S{5,}", re.IGNORECASE)  # no header, though it is no date


def stamps_in(lines: dict[int, str], text: str) -> tuple[list[str], list[str]] | None:
    """The stamps as pandas reads them without a doubt, and notes; None if the file has none.

    ``lines`` are those of ``text`` that hold something, by their numbers.
    """
    cells = pd.Series(lines, dtype=object)
    if _mostly(cells, _DURATION.fullmatch):
        return list(_below_header(cells, _DURATION.fullmatch, "duration")), []
    if not _mostly(cells, is_date) and (cells := _column_of_dates(text)) is None:
        return None
    cells = _below_header(cells, is_date, "date")
    dates = in_iso(cells)
    read = f"ends with {shown(cells.iloc[-1])}, which was read as {dates[-1]}."
    return dates, [] if re.match("[0-9]{4}", cells.iloc[-1]) else [read]


def _mostly(cells: pd.Series, test: Callable[[str], Any]) -> bool:
    last = cells.iloc[-_PROBED:].map(lambda cell: bool(test(cell)))
    return len(last) > 0 and (2 * last.sum() >= len(last) or last.iloc[-2:].all())


def _column_of_dates(text: str) -> pd.Series | None:
    """The one column of dates in a table, with the times of day if those are in the next."""
    grid, _ = cells_of(text)
    found = [place for place, name in enumerate(grid) if _mostly(grid[name], is_date)]
    if len(found) > 1:
        raise ValueError("it has several columns of dates. Keep one.")
    if not found:
        return None
    dates = grid.iloc[:, found[0]]
    for _, beside in grid.iloc[:, found[0] + 1 :].items():
        if not _mostly(beside, lambda cell: is_clock(cell) or cell.isalpha()):
            break
        if _mostly(beside, lambda cell: is_clock(cell) or cell.upper() in ("AM", "PM")):
            dates = (dates + " " + beside).str.strip()
    return dates


def _below_header(cells: pd.Series, test: Callable[[str], Any], kind: str) -> pd.Series:
    """The cells from the first stamp on. A title may hold a date, but not in their spelling."""
    spellings = cells.iloc[:_PROBED].str.replace(r"[^\W\d]+", "a", regex=True)
    spellings = spellings.str.replace("[0-9]+", "0", regex=True)
    # Telling a date is slow, and a long file is checked again when its dates are read.
    good = cells.iloc[:_PROBED].map(lambda cell: bool(test(cell)))
    usual = Counter(spellings[good]).most_common(1)
    alike = spellings.isin([spelling for spelling, _ in usual])
    numeric = cells.iloc[:_PROBED].str.match("[0-9]") & good
    first = int((good & alike | numeric | good[::-1].cummin()[::-1]).to_numpy().argmax())
    above = cells.iloc[first - 1] if first else ""
    if above and (MISSING.fullmatch(above) or _SPOILT.fullmatch(above)):
        first -= 1
    if not good.iloc[first:].all():
        line = good.iloc[first:].idxmin()
        raise ValueError(f"line {line} has {shown(cells[line])}, which is no {kind}.")
    return cells.iloc[first:]
