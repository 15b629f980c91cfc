"""Name the columns of a table, and find the column that a flag names.

``table`` passes in the rows just above the data. The hard case is a header with one name fewer
than the rows have cells: R leaves its first column unnamed, and other programs their last.

``kinds`` says what each column mostly holds, where a "clock" is a time of day with no date.
``counting_numbers`` returns None unless a column's cells are whole and strictly monotone.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tlevy_dask.cli.csv.cells import Kind, Strings, counting_numbers
from tlevy_dask.cli.names import normalized_name

_TIME_NAME = re.compile(
    r"(?:.* )?(?:date|datetime|time|timestamp)(?:[ (].*)?|datum|fecha|zeit|day|week|month|year|"
    r"period|epoch|unix|ts|t"
)
_VALUE_NAME = re.compile(
    r"(?:.*[ .])?(?:open|high|low|close|last|price|bid|ask|volume|value|returns?|adjusted)"
)
_COUNT_NAME = re.compile(r"#|n|no\.?|nr\.?|id|index|row|obs|step")


def name_words(name: str) -> str:
    """Return a name as words in lower case: "open time" for <OPEN_TIME> or openTime."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name.strip("<>"))
    return spaced.lower().replace("time stamp", "timestamp")


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name_words(name)))


@dataclass(frozen=True)
class TableHeader:
    """The rows above the data, each cell over its column. There may be no rows."""

    rows: Strings
    is_aligned: bool = True  # False if it is not known which column each name belongs to

    @cached_property
    def names(self) -> list[str]:
        """Each column's name in the row with the most distinct names, or else its number."""
        n_columns = self.rows.shape[1]
        candidates = self.rows[::-1] if self.is_aligned else self.rows[:0]
        best = max(candidates, key=lambda row: len(set(row) - {""}), default=[""] * n_columns)
        return [name or str(number) for number, name in enumerate(best, 1)]

    def find(self, wanted: str) -> list[int]:
        """Return the columns with this name in any row, or else the one with this number.

        An exact match is preferred to one that ignores case, spaces, "_", "-" and "<>".
        """
        columns = range(self.rows.shape[1])
        exact = [column for column in columns if wanted in self.rows[:, column].tolist()]
        key = normalized_name(wanted.strip("<>"))
        similar = [
            column
            for column in columns
            if key
            and any(normalized_name(name.strip("<>")) == key for name in self.rows[:, column])
        ]
        numbered = [column for column in columns if str(column + 1) == wanted]
        return (exact or similar or numbered) if self.is_aligned else numbered


def filled_widths(rows: Strings) -> NDArray[np.int64]:
    """Return the number of cells in each row up to its last filled one."""
    return ((rows != "") * np.arange(1, rows.shape[1] + 1)).max(axis=1)


def align_header(
    header: Strings, rows: Strings, kinds: Sequence[Kind], separator: str, texts: Sequence[str]
) -> TableHeader:
    """Put the header's names over their columns.

    ``texts`` are the header's rows and then the first row of data, as they stand in the file.
    ``separator`` is " " for runs of spaces, and "" for a format that needs none or a single column.
    The result is marked as not aligned if the names cannot be placed with certainty.
    """
    n_names = filled_widths(header).max(initial=0)
    widths = filled_widths(rows)
    if not n_names or not separator:
        return TableHeader(header)
    if widths.max() == n_names + 1 and np.median(widths) > n_names:
        names_row = np.flatnonzero(filled_widths(header) == n_names)[-1]
        # A printed data frame indents its header past the row names, and R quotes them.
        is_indented = separator == " " and texts[names_row][0] == " " != texts[-1][0]
        has_quoted_labels = texts[-1].startswith('"') and not texts[-1].endswith('"')
        names = list(header[names_row, :n_names])
        # A space splits a first column of dates from its times of day, under one name.
        is_split = separator == " " and list(kinds[:2]) == ["date", "clock"]
        is_split &= not any(map(is_time_name, names))  # a name of a time is better evidence
        unnamed = (
            "first"
            if is_indented or is_split
            else _unnamed_end(names, rows, kinds, has_quoted_labels)
        )
        if unnamed == "first":
            return TableHeader(np.roll(header, 1, axis=1))
        return TableHeader(header, is_aligned=unnamed == "last")
    # Spaces also split names and cells, as in "Adj Close", which moves all the later ones.
    if separator == " ":
        return TableHeader(
            header, is_aligned=bool((filled_widths(header) == np.median(widths)).any())
        )
    return TableHeader(header)


def _unnamed_end(
    names: list[str], rows: Strings, kinds: Sequence[Kind], has_quoted_labels: bool
) -> str | None:
    """Return "first" or "last" for the column that has no name, or None if nothing shows it.

    A name such as Date must stand over times. Failing that, the first column is R's row names if
    it counts the rows, or if it holds dates or labels under a name such as Open or in R's quotes.
    A count under a name such as "id" decides nothing. A first column of numbers that are not all
    digits is data, so the last column is the unnamed one. ``has_quoted_labels`` says that the first
    row begins with a quote and does not end with one.
    """

    def holds_times(column: int) -> bool:
        return kinds[column] in ("date", "clock") or counting_numbers(rows[:, column]) is not None

    first_counts = kinds[0] == "number" and holds_times(0)
    if time_names := [column for column, name in enumerate(names) if is_time_name(name)]:
        column = time_names[-1]
        if holds_times(column) != holds_times(column + 1):
            return "last" if holds_times(column) else "first"
        # A space may have split one column of dates from its times of day.
        is_split = (kinds[column], kinds[column + 1]) == ("date", "clock")
        return "first" if is_split or (first_counts and holds_times(column + 1)) else None
    first_name = name_words(names[0])
    if first_counts:
        return None if _COUNT_NAME.fullmatch(first_name) else "first"
    if has_quoted_labels or (
        kinds[0] != "number" and (len(names) == 1 or _VALUE_NAME.fullmatch(first_name))
    ):
        return "first"
    return "last" if kinds[0] == "number" and not all(map(str.isdigit, rows[:, 0])) else None
