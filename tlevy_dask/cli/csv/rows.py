"""Tell the rows of data in a grid from titles, headers, totals and further tables.

A row is judged by whether it has numbers and dates in the columns that mostly hold them. Runs of
text rows cut the data into blocks. A later block is more of the same table, as when exports are
joined, or is another table, as in Kenneth French's files of monthly and then yearly returns.
``table`` calls this module.

The *key columns* are the first column of dates, if there is one, and then all columns of numbers.
A *stamp* is a row's time as the file writes it, such as "31 Jan 2024" or "202401".
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlevy_dask.cli.csv.cells import (
    PLAIN_NUMBER,
    SAMPLE_SIZE,
    Kind,
    Strings,
    cell_kind,
    counting_numbers,
    spelling,
)
from tlevy_dask.cli.csv.dates import is_date
from tlevy_dask.cli.csv.numbers import is_number

_MAX_TITLE_ROWS_LIKE_DATA = 3  # rows such as "Rows,45" between a title's start and the header
# What resembles a date or a number, sound or not: "12.5", "about 12.5", "inf" or "2024-O1-31".
_LIKE_A_VALUE = re.compile(
    r"[-+]?(?:inf|infinity|[0-9][-0-9./]{4}\S*)|.{0,20}[0-9][.,][0-9]+", re.IGNORECASE
)
_SUMMARY_LABEL = re.compile(
    r"(?:(?:grand )?totals?|sum|summe|gesamt|average|mean|median|count):?", re.IGNORECASE
)


class RowBlock(NamedTuple):
    """Consecutive rows of data, and what stands between them and the block before."""

    rows: NDArray[np.int64]  # indices into the grid
    has_title: bool
    has_other_header: bool  # a header that differs from the table's own


class RowClassifier:
    """Judges the rows of a grid, given each column's kind and the user's codes for no value."""

    def __init__(self, grid: Strings, kinds: Sequence[Kind], missing_codes: Sequence[str]) -> None:
        self._grid = grid
        self._missing_codes = set(missing_codes)
        self._numbers = [column for column, kind in enumerate(kinds) if kind == "number"]
        self._dates = [column for column, kind in enumerate(kinds) if kind == "date"]
        self._key_columns = self._dates[:1] + self._numbers

    def data_range(self) -> tuple[int, int]:
        """Return the index of the first row of data, and that of the row after the last.

        Rows at either end that only begin like data are included, so that their faults are
        reported. Totals at the end are excluded.
        """
        n_rows = len(self._grid)
        start = next((row for row in range(n_rows) if self._is_data(row)), None)
        if start is None:
            raise ValueError("it has no row of numbers.")
        start = self._below_late_header(start)
        while start and self._begins_like_data(start - 1):
            start -= 1
        if start == 0 and self._has_numeric_header():
            start = 1
        last = next(
            row
            for row in reversed(range(n_rows))
            if self._is_data(row) or self._begins_like_data(row)
        )
        while last > start and self._is_summary(last, start):
            last -= 1
        return start, max(last + 1, start)

    def blocks(self, start: int, stop: int, header: Strings) -> list[RowBlock]:
        """Cut the rows from ``start`` to ``stop`` into blocks, at each run of headers and titles.

        ``header`` holds the rows just above ``start``, which may recur within the data. Text that
        is neither a header nor a title stays in its block, where it is reported as no number.
        """
        header_rows = {tuple(row) for row in header}
        first_cells = set(header[:, self._key_columns[0]])
        blocks: list[RowBlock] = []
        rows: list[int] = []
        text_rows: list[int] = []
        has_title = has_other_header = False
        for row in range(start, stop):
            cells = self._grid[row]
            is_repeat = cells[self._key_columns[0]] in first_cells and tuple(cells) in header_rows
            if is_repeat or self._is_text(row):
                text_rows.append(row)
                continue
            if text_rows and (roles := self._text_roles(text_rows, header_rows)):
                if rows:
                    blocks.append(RowBlock(np.array(rows), has_title, has_other_header))
                rows, has_title, has_other_header = [], "title" in roles, "header" in roles
            else:
                rows += text_rows
            text_rows = []
            rows.append(row)
        if rows := rows + text_rows:
            blocks.append(RowBlock(np.array(rows), has_title, has_other_header))
        return blocks

    def count_rows_with_numbers(self, start: int, stop: int) -> int:
        return sum(any(map(is_number, cells)) for cells in self._grid[start:stop])

    def _kind(self, cell: str) -> Kind:
        """Return the kind of a cell in a column of numbers, where 20240131 is a number."""
        if cell in self._missing_codes and not is_number(cell):
            return "missing"
        kind = cell_kind(cell)
        return "number" if kind == "date" and cell.isdigit() else kind

    def _is_data(self, row: int) -> bool:
        """Return whether a row has a date and a number, or a date and only missing values.

        In a table with no dates, the columns of numbers must hold only numbers and missing values,
        and must not all be empty.
        """
        cells = self._grid[row]
        kinds = set(map(self._kind, cells[self._numbers]))
        if not self._dates:
            return any(cells[self._numbers]) and kinds <= {"number", "missing"}
        if kinds == {"missing"}:
            return is_date(cells[self._dates[0]])
        return "number" in kinds and any(map(is_date, cells[self._dates]))

    def _begins_like_data(self, row: int) -> bool:
        """Return whether a row's first key cell resembles a value, whether sound or faulty.

        Such a row is neither a header nor a note. In a table with no dates, a number that
        _LIKE_A_VALUE does not match, such as 45, counts only if a later key cell ends in a digit.
        """
        first, *others = self._grid[row, self._key_columns]
        if _LIKE_A_VALUE.fullmatch(first):
            return True
        if self._dates:
            return is_date(first)
        return is_number(first) and any(cell[-1:].isdigit() for cell in others)

    def _is_text(self, row: int) -> bool:
        """Return whether a row has text, and has no number or date where the data have them."""
        cells = self._grid[row]
        if PLAIN_NUMBER.fullmatch(cells[self._numbers[-1]]):  # a shortcut for most rows
            return False
        kinds = {self._kind(cells[column]) for column in self._numbers + self._dates}
        return "text" in kinds and kinds <= {"text", "missing"}

    def _below_late_header(self, start: int) -> int:
        """Return ``start``, or the row below the header if ``start`` proves to be in the title.

        A row of a title, such as "Rows,45", can pass for data. The header is then one of the next
        few rows, with text in every key column. It is not looked for if the row above ``start``
        already fills every key column, or if there is only one key column.
        """
        has_header_above = start > 0 and all(self._grid[start - 1, self._key_columns])
        if has_header_above or len(self._key_columns) == 1:
            return start
        for row in range(start + 1, len(self._grid))[:_MAX_TITLE_ROWS_LIKE_DATA]:
            if set(map(self._kind, self._grid[row, self._key_columns])) == {"text"}:
                start = row + 1
        return start

    def _has_numeric_header(self) -> bool:
        """Return whether the first row is a header of numbers, as pandas writes ",0" or "0,1,2"."""
        first, below = self._grid[0], self._grid[1 : SAMPLE_SIZE + 1]
        if len(first) == 1 or not len(below):
            return False
        if first[0] == "":
            return counting_numbers(below[:, 0]) is not None
        is_range = all(cell == str(column) for column, cell in enumerate(first))
        return is_range and not all(map(str.isdigit, below[0]))

    def _is_summary(self, row: int, start: int) -> bool:
        """Return whether a row at the end is labelled as a total, unlike the first row of data."""
        cells = self._grid[row]
        if any(map(is_date, cells[self._dates])):
            return False
        return any(
            _SUMMARY_LABEL.fullmatch(cell) and cell != first
            for cell, first in zip(cells, self._grid[start], strict=True)
        )

    def _text_roles(self, text_rows: list[int], header_rows: set[tuple[str, ...]]) -> set[str]:
        """Return what a run of text rows within the data is, or nothing if it is faulty data.

        A "repeat" is a row of the table's own header. Another "header" has text in at least two
        columns of dates and numbers. A "title" has text in at most the first of them. In a table
        of one such column, text is a title only above a repeat.
        """
        roles = set()
        for row in text_rows:
            cells = self._grid[row]
            is_text = [self._kind(cell) == "text" for cell in cells[sorted(self._key_columns)]]
            if tuple(cells) in header_rows:
                roles.add("repeat")
            elif sum(is_text) > 1:
                roles.add("header")
            else:
                roles.add("title" if is_text[0] and len(is_text) > 1 else "unknown")
        if "repeat" in roles:  # then all other text, with commas or not, is a title
            return {"repeat"} if roles == {"repeat"} else {"repeat", "title"}
        return set() if "unknown" in roles and "header" not in roles else roles


def continuing_blocks(
    grid: Strings, blocks: list[RowBlock], is_selected: NDArray[np.bool_], stamp_column: int | None
) -> list[RowBlock]:
    """Return the blocks up to the first one that begins another table.

    A block begins another table if it has another header. With a column of stamps, it also does if
    none has the format of an earlier block's, or if most have occurred before. With no such column,
    it does if it has a title. Only the stamps of rows in ``is_selected``, the mask of --where,
    count. It is an error if the first table has no such row and another table follows.
    """
    earlier_stamps: set[str] = set()
    formats: set[str] = set()
    last_stamp = ""  # a block may go on within the day on which the one before ends
    for i, block in enumerate(blocks):
        rows = block.rows[is_selected[block.rows]]
        is_new_table = block.has_other_header or (block.has_title and stamp_column is None)
        if stamp_column is not None and len(rows) and len(blocks) > 1:
            stamps = grid[rows, stamp_column]
            own_formats = set(map(_stamp_format, stamps))
            n_repeated = sum(stamp in earlier_stamps and stamp != last_stamp for stamp in stamps)
            is_new_table |= bool(formats) and formats.isdisjoint(own_formats)
            is_new_table |= 2 * n_repeated > len(stamps)
            earlier_stamps.update(stamps)
            formats |= own_formats
            last_stamp = stamps[-1]
        if i and is_new_table:
            if not any(is_selected[earlier.rows].any() for earlier in blocks[:i]):
                raise ValueError("--where selects no row of its first table. Save the other alone.")
            return blocks[:i]
    return blocks


def _stamp_format(stamp: str) -> str:
    """Return a key that is equal for stamps that are written in the same format.

    ``spelling`` turns each run of digits into 0 and each word into a, so "31 Jan 2024" gives
    "0 a 0". Digits alone give their count instead, so that 2024 differs from 202401.
    """
    return str(len(stamp)) if stamp.isdigit() else spelling(stamp)
