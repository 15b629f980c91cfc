"""Which rows of a grid are the header and the data, and which columns are dates and numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tlevy_dask.cli import keys
from tlevy_dask.cli.sheets.dates import is_clock, is_date
from tlevy_dask.cli.sheets.numbers import MISSING, is_number
from tlevy_dask.cli.values import shown

_PROBED = 200  # cells that decide the kind of a column
_HEADER_ROWS = 3  # as pandas writes columns of two levels
_LISTED = 30  # columns in a message
_OF_TIME = re.compile(
    r"(?:.*[ _])?(?:date|datetime|time|timestamp)(?:[ _(].*)?|datum|fecha|day|week|month|year|"
    r"period|epoch|t",
    re.IGNORECASE,
)
_LIKE_A_VALUE = re.compile(
    r"[-+]?(?:inf|infinity|[0-9][-0-9./]{4}\S*)|.{0,20}[0-9][.,][0-9]+", re.IGNORECASE
)
_TESTS = {"date": is_date, "number": is_number, "clock": is_clock}


def _kind(cell: str) -> str:
    if MISSING.fullmatch(cell):
        return "missing"
    return next((kind for kind, test in _TESTS.items() if test(cell)), "text")


@dataclass(frozen=True)
class Sheet:
    """The ``rows`` of data by their lines, the ``header`` rows, and the kind of each column."""

    rows: pd.DataFrame
    header: pd.DataFrame
    kinds: dict[int, str]
    footer: list[int]  # lines

    @classmethod
    def of(cls, grid: pd.DataFrame, commas: bool) -> "Sheet":
        """Leave out a title above the header, and notes below the data."""
        kinds = {column: _commonest_kind(grid[column]) for column in grid}
        numbers, dates = ([c for c in grid if kinds[c] == kind] for kind in ("number", "date"))
        if not numbers:
            raise ValueError(
                "it has no column of numbers. It needs one row for each price or increment."
            )

        first, last = _extent(grid, numbers, dates[:1])
        rows, header = grid.iloc[first:last], grid.iloc[:first].iloc[-_HEADER_ROWS:]
        if len(header):  # files that were joined repeat it
            rows = rows[(rows != header.iloc[-1]).any(axis=1)]
        return cls(rows, _aligned(header, rows, commas), kinds, list(grid.index[last:]))

    def name(self, column: int) -> str:
        """Its name in the header row that best tells the columns apart, or its number."""
        rows = [row for _, row in self.header.iloc[::-1].iterrows()]
        best: Any = max(rows, key=lambda row: row[row != ""].nunique(), default={})
        return best.get(column) or str(column + 1)

    def numbers(self) -> list[int]:
        """The columns that may be the data."""
        found = [column for column, kind in self.kinds.items() if kind == "number"]
        return [column for column in found if not self._counts(column)] or found

    def _counts(self, column: int) -> bool:
        """Whether its numbers are times, or count the rows."""
        if _OF_TIME.fullmatch(self.name(column)):
            return True
        cells = self.rows[column]
        if column != min(self.kinds) or not cells.str.fullmatch("[0-9]{1,18}").all():
            return False
        rises = np.diff(cells.map(int))
        return bool((rises > 0).all() or (rises < 0).all())

    def choose(self, wanted: str | None) -> int:
        """The column of this name or number; by default, the only one of numbers."""
        numbers = self.numbers()
        if wanted is None:
            found, cause = numbers, "it has several columns of numbers"
        else:
            found = self._named(wanted)
            cause = f"it has {'several columns' if found else 'no column'} {shown(wanted)}"
        if len(found) == 1:
            return found[0]
        names = [self.name(column) for column in numbers]
        choices = [
            shown(name) if names.count(name) == 1 else f"{column + 1} ({shown(name)})"
            for column, name in zip(numbers, names, strict=True)
        ]
        more = f", and {len(choices) - _LISTED:,} more" if len(choices) > _LISTED else ""
        raise ValueError(
            f"{cause}. Give --column with one of {', '.join(choices[:_LISTED])}{more}."
        )

    def _named(self, wanted: str) -> list[int]:
        names = {column: list(self.header[column]) for column in self.kinds}
        exact = [column for column in names if wanted in names[column]]
        alike = [column for column in names if wanted.strip() and keys.find(wanted, names[column])]
        return exact or alike or [column for column in names if str(column + 1) == wanted]

    def times(self, data: int) -> list[int]:
        """The columns that give the order of time: dates and perhaps clocks, or else a count."""
        dates, clocks, numbers = (
            [column for column, kind in self.kinds.items() if kind == wanted and column != data]
            for wanted in ("date", "clock", "number")
        )
        return dates[:1] + clocks[:1] if dates else [c for c in numbers if self._counts(c)][:1]


def _extent(grid: pd.DataFrame, numbers: list[int], date: list[int]) -> tuple[int, int]:
    """The places of the first row of data and of the row after the last."""
    cells = grid[date + numbers].to_numpy()

    def is_data(place: int) -> bool:
        kinds = set(map(_kind, cells[place, len(date) :]))
        if date:
            return is_date(cells[place, 0]) and ("number" in kinds or kinds == {"missing"})
        return any(cells[place]) and kinds <= {"number", "missing"}

    def is_spoilt(place: int) -> bool:
        """Such a row is to be reported, and not to be taken for a header or a note."""
        return bool(_LIKE_A_VALUE.fullmatch(cells[place, 0])) or is_date(cells[place, 0]) & bool(
            date
        )

    first = next((place for place in range(len(cells)) if is_data(place)), None)
    if first is None:
        raise ValueError("it has no row of numbers.")
    if not (first and all(cells[first - 1])):  # a title may hold a date or a count
        for place in range(first + 1, min(first + 1 + _HEADER_ROWS, len(cells))):
            if cells.shape[1] > 1 and set(map(_kind, cells[place])) == {"text"}:
                first = place + 1
    while first and is_spoilt(first - 1):
        first -= 1
    last = next(p for p in reversed(range(len(cells))) if is_data(p) or is_spoilt(p))
    return first, max(last + 1, first)


def _commonest_kind(cells: pd.Series) -> str:
    cells = cells[cells != ""]
    kinds = Counter(map(_kind, cells.iloc[:: max(len(cells) // _PROBED, 1)]))
    kinds["missing"] = 0
    kinds["text"] -= 1  # its name
    return max(("missing", "date", "number", "clock", "text"), key=kinds.__getitem__)


def _aligned(header: pd.DataFrame, rows: pd.DataFrame, commas: bool) -> pd.DataFrame:
    """The header over its columns. A row with more cells than it has lost its quotes."""
    widths = ((rows != "") * (rows.columns + 1)).max(axis=1)
    named = ((header != "") * (header.columns + 1)).max(axis=None) if len(header) else 0
    if named and (widths == named + 1).all() and not commas:  # R does not name its row names
        return header.shift(1, axis=1, fill_value="")
    width = named if named > 1 else widths.min() if commas else widths.max()
    extra = rows.loc[widths > width, rows.columns >= width]
    spilt = extra.map(lambda cell: cell[:1].isdigit()).any(axis=1)
    if commas and spilt.any() and (named > 1 or (widths.nunique() > 1 and widths.min() > 1)):
        raise ValueError(
            f"line {spilt.idxmax()} has more cells than {'the header' if named > 1 else 'others'}, "
            "so a comma may be both the separator and a part of a number. Put such numbers in "
            "quotes, or separate the cells with semicolons."
        )
    return header
