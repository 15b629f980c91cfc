"""Find the table in a grid of cells: its header, its rows of data, and what its columns hold.

A file may have a title above the table, headers repeated within it, and totals or further tables
below it. These rows are left out and counted. A row that merely has a faulty cell stays in, so that
the fault is reported with its line. ``series`` calls ``find_table``.

A *block* is a run of rows of data between two headers or titles. ``filled_widths`` counts the cells
of each row up to its last filled one.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tlevy_dask.cli.csv.cells import CellGrid, Kind, Strings, cell_kind, column_kind, evenly_sampled
from tlevy_dask.cli.csv.header import TableHeader, align_header, filled_widths
from tlevy_dask.cli.csv.messages import listed
from tlevy_dask.cli.csv.rows import RowClassifier, continuing_blocks
from tlevy_dask.cli.values import quoted

_MAX_HEADER_ROWS = 3  # as pandas writes columns of two levels
_MAX_NUMBERS_IN_TITLE = 10  # rows; more may be a table of their own, and get a warning
_DECIMAL_POINT = re.compile(r"-?[0-9]+\.(?![0-9]{3}$)[0-9]+")  # that of 1.234 may group thousands


@dataclass(frozen=True)
class DataTable:
    """Rows of data under a header."""

    rows: Strings
    lines: NDArray[np.int64]  # of the file, for each row
    header: TableHeader
    kinds: list[Kind]  # of each column

    def column(self, column: int) -> pd.Series:
        """Return the cells of a column, indexed by their lines."""
        return pd.Series(self.rows[:, column], self.lines, dtype=object)

    def name(self, column: int) -> str:
        return self.header.names[column]

    def flag_value(self, column: int) -> str:
        """Return what names a column in a flag: its name if that is unique, else its number."""
        name = self.name(column)
        return name if self.header.find(name) == [column] else str(column + 1)

    def columns_of(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]

    def select(self, rows: Any) -> "DataTable":
        """Return the table of the rows that a mask or an array of indices selects."""
        return replace(self, rows=self.rows[rows], lines=self.lines[rows])

    def with_only_clock(self, column: int) -> "DataTable":
        """Return the table in which every other column of times of day counts as text."""
        others = set(self.columns_of("clock")) - {column}
        kinds: list[Kind] = ["text" if c in others else kind for c, kind in enumerate(self.kinds)]
        return replace(self, kinds=kinds)

    def find_column(self, wanted: str, flag: str, choices: Sequence[int] | None = None) -> int:
        """Return the one column of this name or number, or raise with the choices for the flag."""
        found = self.header.find(wanted)
        if len(found) == 1:
            return found[0]
        if not self.header.is_aligned:
            cause = "its header and its rows differ in length, so a name may stand for two columns"
        else:
            cause = f"it has {'several columns' if found else 'no column'} {quoted(wanted)}"
        if choices is None:
            choices = self.columns_of("date", "clock", "number", "text")
        raise ValueError(f"{cause}. Give {flag} with one of {self.describe_columns(choices)}.")

    def describe_columns(self, columns: Sequence[int]) -> str:
        """List columns by name. One with no name of its own gets its number and a first cell."""
        is_repeated = pd.Index(self.header.names).duplicated(keep=False)
        descriptions = []
        for column in columns:
            name, number = self.name(column), str(column + 1)
            if name == number:
                descriptions.append(f"{number} (which begins {quoted(self.rows[0, column])})")
            elif is_repeated[column]:
                descriptions.append(f"{number} ({quoted(name)})")
            else:
                descriptions.append(quoted(name))
        return listed(descriptions, quote=str)


def find_table(
    cells: CellGrid, where: Mapping[str, str], missing_codes: Sequence[str], decimal: str | None
) -> tuple[DataTable, dict[str, int], list[str]]:
    """Return the table, the number of rows left out for each reason, and warnings.

    ``where`` maps names of columns to the values that a row must have to be kept. ``missing_codes``
    are the user's codes for no value, and ``decimal`` is the decimal mark, if the user gave one.
    """
    grid = cells.grid
    body = grid[cells.n_header_rows or 0 :]
    kinds = [column_kind(column, missing_codes) for column in body.T]
    if "number" not in kinds:
        raise ValueError(
            "it has no column of numbers. It needs one row for each price or increment."
        )
    classifier = RowClassifier(grid, kinds, missing_codes)
    if cells.n_header_rows is None:
        start, stop = classifier.data_range()
    else:
        start, stop = cells.n_header_rows, len(grid)
    header_start = max(start - _MAX_HEADER_ROWS, 0)
    header_rows = grid[header_start:start]
    blocks = classifier.blocks(start, stop, header_rows)
    if not blocks:
        raise ValueError("it has no row of numbers.")

    first_rows = grid[blocks[0].rows]
    texts = cells.row_texts[header_start : start + 1]
    header = align_header(header_rows, first_rows, kinds, cells.separator, texts)
    whole = DataTable(grid, cells.lines, header, kinds)
    is_selected = _matching_rows(whole, where, np.concatenate([block.rows for block in blocks]))
    blocks = continuing_blocks(
        whole.rows, blocks, is_selected, _stamp_column(whole, blocks[0].rows)
    )
    in_blocks = np.concatenate([block.rows for block in blocks])
    table = whole.select(in_blocks[is_selected[in_blocks]])
    if cells.separator == ",":
        _refuse_commas_in_numbers(table, filled_widths(header_rows).max(initial=0), decimal)

    stop = int(in_blocks[-1]) + 1
    n_header_rows = _count_header_rows(header_rows)
    left_out = {
        "title": start - n_header_rows,
        "comments": cells.n_comments,
        "inner_headers": stop - start - len(in_blocks),
        "after_table": len(grid) - stop,
        "where": len(in_blocks) - len(table.rows),
    }
    warnings = list(cells.warnings)
    if classifier.count_rows_with_numbers(0, header_start) > _MAX_NUMBERS_IN_TITLE:
        warnings.append(
            f"What precedes the data, up to line {cells.lines[start] - 1}, is left out."
        )
    if stop < len(grid):
        warnings.append(f"What follows the data, from line {cells.lines[stop]} on, is left out.")
    if cells.separator == " ":
        warnings += _check_ragged_rows(table)
    return table, left_out, warnings


def _check_ragged_rows(table: DataTable) -> list[str]:
    """Warn if rows that spaces separate differ in length, and raise if cells have visibly moved.

    An empty cell leaves no trace in such a row, and the later cells move one column to the left.
    The move is visible if a column other than the last holds both numbers and text.
    """
    widths = filled_widths(table.rows)
    if not np.ptp(widths):
        return []
    line = table.lines[(widths != np.bincount(widths).argmax()).argmax()]
    fault = (
        f"{line} has more or fewer cells than most. Spaces separate them, so values may stand in "
        "the wrong columns."
    )
    for column in evenly_sampled(table.rows).T[:-1]:
        if {"number", "text"} <= set(map(cell_kind, column)):
            raise ValueError(f"line {fault} Separate the cells with commas or tabs.")
    return [f"Line {fault}"]


def _count_header_rows(above: Strings) -> int:
    """Return how many of the rows above the data are header, and not title.

    The header runs from the first of the fullest rows down to the data. If no row has more than one
    filled cell, only the last row is header.
    """
    n_filled = (above != "").sum(axis=1)
    if n_filled.max(initial=0) <= 1:
        return min(len(above), 1)
    return len(above) - int(n_filled.argmax())


def _stamp_column(table: DataTable, first_rows: NDArray[np.int64]) -> int | None:
    """Return the column that tells a second table from more of the first, if there is one.

    It holds the rows' times. It is the first column of dates, or else the first of several columns
    of numbers, if in ``first_rows``, the first block, it has whole numbers of four digits or more,
    such as 202401.
    """
    if dates := table.columns_of("date"):
        return dates[0]
    first = table.columns_of("number")[0]
    cells = evenly_sampled(table.rows[first_rows, first])
    is_stamp = all(re.fullmatch("[0-9]{4,}", cell) for cell in cells)
    return first if is_stamp and len(table.columns_of("number")) > 1 else None


def _matching_rows(
    table: DataTable, where: Mapping[str, str], data_rows: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Return a mask of the ``data_rows`` that meet every --where. Exact case is preferred."""
    is_selected = np.zeros(len(table.rows), bool)
    is_selected[data_rows] = True
    for name, value in where.items():
        cells = table.rows[:, table.select(data_rows[:1]).find_column(name, "--where")]
        matches = is_selected & (cells == value)
        if not matches.any():
            matches = is_selected & [cell.casefold() == value.casefold() for cell in cells]
        if not matches.any():
            values = list(dict.fromkeys(cells[is_selected]))
            raise ValueError(
                f"no row has {quoted(value)} in the column {quoted(name)}. Give --where "
                f"with one of {listed(values)}."
            )
        is_selected = matches
    return is_selected


def _refuse_commas_in_numbers(table: DataTable, n_names: int, decimal: str | None) -> None:
    """Raise if rows have extra cells that may come from unquoted numbers such as 1,234.5 or 12,5.

    Extra cells are those beyond the header's ``n_names`` names, or beyond the shortest row if the
    header has at most one name; in that case a row of a single cell turns the check off. They count
    only if one begins with a digit. If all rows are equally long, and at most half have two cells
    that could be one number, the extra cells are a column with no name.
    """
    widths = filled_widths(table.rows)
    if n_names <= 1 and widths.min() == 1:
        return
    expected = n_names if n_names > 1 else widths.min()
    too_long = [
        row
        for row in np.flatnonzero(widths > expected)
        if any(cell[:1].isdigit() for cell in table.rows[row, expected:])
    ]
    if not too_long:
        return
    if not np.ptp(widths):
        sample = evenly_sampled(table.rows)
        if 2 * sum(_may_hold_split_number(row, decimal) for row in sample) <= len(sample):
            return
    raise ValueError(
        f"line {table.lines[too_long[0]]} has more cells than "
        f"{'the header' if n_names > 1 else 'others'}, so a comma may be both the separator and a "
        "part of a number. Put such numbers in quotes, or separate the cells with semicolons. If "
        "the extra cells are a column, name it in the header."
    )


def _may_hold_split_number(row: Strings, decimal: str | None) -> bool:
    """Return whether two neighbouring cells may be the parts of one number around a comma.

    The comma may group thousands, as in $1,234. It may also be a decimal mark, as in 12,5, unless
    ``decimal`` or a cell of the row shows that the mark is a point.
    """
    has_points = decimal == "." or any(map(_DECIMAL_POINT.fullmatch, row))
    for left, right in pairwise(row):
        if re.fullmatch(r"\D{0,4}[0-9]{1,3}", left) and re.match(r"[0-9]{3}(?![0-9])", right):
            return True
        if not has_points and re.fullmatch(r"\D{0,4}[0-9.]+", left) and right[:1].isdigit():
            return True
    return False
