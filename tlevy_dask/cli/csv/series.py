"""Read one column of a file as the increments to fit, with an account of how it was read.

``tlevy fit`` calls ``read_series``, and prints the account so that a wrong reading can be seen.

A *stamp* is a row's time as the file writes it. The *levels* are the column's values, or for log
returns their logarithms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.cli.csv.cells import CellGrid
from tlevy_dask.cli.csv.messages import flag
from tlevy_dask.cli.csv.numbers import MISSING, parse_numbers
from tlevy_dask.cli.csv.order import (
    refuse_several_series,
    stamp_text,
    time_order,
    warn_of_several_series,
)
from tlevy_dask.cli.csv.reader import read_cells
from tlevy_dask.cli.csv.stamps import find_stamps, time_like_columns
from tlevy_dask.cli.csv.table import DataTable, find_table
from tlevy_dask.cli.values import quoted

# What is fitted: the column's values themselves, their log returns, or their differences.
Transform = Literal["none", "log_returns", "differences"]

# A value is far outside the rest if a gap of this many interquartile ranges parts it from them.
# Tails have such gaps too, but a value beyond one is then hardly ever repeated.
_OUTLIER_GAP = 2
_MIN_DISTINCT_VALUES = 8  # fewer give no useful quartiles
_MAX_SUSPECTED_CODES = 3  # that get a warning


@dataclass(frozen=True)
class ReadOptions:
    """The flags of ``tlevy fit`` that say how to read its file."""

    column: str | None = None
    transform: Transform = "none"
    time_column: str | None = None  # "none" keeps the order of the rows
    where: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[str] = ()
    decimal: str | None = None  # "." or ","
    dates: str | None = None  # "ymd", "dmy" or "mdy"
    encoding: str | None = None


class DataPoint(NamedTuple):
    """One row as it was read. Its stamp is text from the file, or None if there is none."""

    line: int
    stamp: str | None
    value: float


@dataclass(frozen=True)
class IncrementSeries:
    """The increments to fit, and how they were read."""

    increments: Floats
    column: str
    time_column: str | None  # several are joined by " + "
    first: DataPoint
    last: DataPoint
    left_out: dict[str, int]  # the number of rows, for each reason
    warnings: list[str]


def read_series(path: Path, options: ReadOptions) -> IncrementSeries:
    """Read a column. Prices are put in the order of time, and increments keep the file's order."""
    where, advice = dict(options.where), ""
    try:
        cells = read_cells(path, options.encoding, where)
        advice = cells.encoding_advice
        return _series(cells, where, options)
    except ValueError as error:
        raise ValueError(f"{path}: {error} {advice}".rstrip()) from None


def _series(cells: CellGrid, where: dict[str, str], options: ReadOptions) -> IncrementSeries:
    """Find the table and its column, order the rows, and collect the warnings of each step."""
    whole, left_out, warnings = find_table(cells, where, options.missing, options.decimal)
    column = _value_column(whole, options.column)
    table, values = _rows_with_values(whole, column, options)
    left_out["no_value"] = len(whole.rows) - len(table.rows)
    if options.transform == "log_returns":
        _require_positive(table, column, values)
    levels = np.log(values) if options.transform == "log_returns" else values
    warnings += _warn_of_missing_codes(table, column, levels)

    time_columns, order, order_warnings = _row_order(table, column, levels, options)
    warnings += order_warnings + warn_of_several_series(table, column)
    if not len(table.header.rows):
        warnings += _warn_of_pandas_header(table, column)
    names = [table.name(each) for each in (column, *time_columns)]
    # A wrongly guessed encoding may garble the names that are printed, or hide a column of times.
    is_name_unchecked = options.column != names[0] and not "".join(names).isascii()
    if cells.encoding_advice and (is_name_unchecked or not time_columns):
        warnings.append(cells.encoding_advice)

    def observation(row: int) -> DataPoint:
        stamp = stamp_text(table, time_columns, row) if time_columns else None
        return DataPoint(int(table.lines[row]), stamp, float(values[row]))

    return IncrementSeries(
        increments=values if options.transform == "none" else np.diff(levels[order]),
        column=names[0],
        time_column=" + ".join(names[1:]) or None,
        first=observation(order[0]),
        last=observation(order[-1]),
        left_out=left_out,
        warnings=warnings,
    )


def _value_column(table: DataTable, wanted: str | None) -> int:
    """Return the column of this name or number, or by default the only one that may be data."""
    numbers, times = table.columns_of("number"), time_like_columns(table)
    choices = [column for column in numbers if column not in times] or numbers
    if wanted is not None:
        return table.find_column(wanted, "--column", choices)
    if len(choices) == 1:
        return choices[0]
    if len(table.rows) == 1:
        raise ValueError(
            "it has only one row of numbers. Write them in a column, one on each line."
        )
    raise ValueError(
        "it has several columns of numbers. Give --column with one of "
        f"{table.describe_columns(choices)}."
    )


def _rows_with_values(
    table: DataTable, column: int, options: ReadOptions
) -> tuple[DataTable, Floats]:
    """Return the rows that have a value in the column, and those values.

    A code of --missing matches by its text, and also by its value: -999 matches -999.00.
    """
    codes = {code.casefold() for code in options.missing}
    cells = table.rows[:, column]
    is_missing = [bool(MISSING.fullmatch(cell)) or cell.casefold() in codes for cell in cells]
    table, values = table.select(~np.array(is_missing)), np.empty(0)
    if len(table.rows):
        # Log returns are the same whether every price is read as 1,234 = 1234 or as 1.234.
        scale_free = options.transform == "log_returns"
        values = parse_numbers(table.column(column), options.decimal, scale_free)
        code_values = np.array([_code_value(code) for code in codes])
        is_percent = np.array([cell.endswith("%") for cell in table.rows[:, column]])
        is_code = np.where(
            is_percent, np.isin(values, code_values / 100), np.isin(values, code_values)
        )
        table, values = table.select(~is_code), values[~is_code]
    if not len(values):
        raise ValueError(f"its column {quoted(table.name(column))} has no values.")
    if np.isinf(values).any():
        row = np.isinf(values).argmax()
        raise ValueError(
            f"line {table.lines[row]} has {quoted(table.rows[row, column])}, which is beyond the "
            "range of a float. Mend or empty it."
        )
    return table, values


def _code_value(code: str) -> float:
    """Return the number that a code of --missing spells, or NaN, which equals no value."""
    try:
        return float(code.replace(",", "."))
    except ValueError:
        return np.nan


def _require_positive(table: DataTable, column: int, prices: Floats) -> None:
    """Raise at the first price that has no logarithm, and name the flags that may apply."""
    if (prices <= 0).any():
        row = (prices <= 0).argmax()
        cell = table.rows[row, column]
        raise ValueError(
            f"line {table.lines[row]} has the price {quoted(cell)}, but a log return "
            "needs positive prices. Give --differences to fit the changes of the prices, or "
            f"{flag('--missing', cell)} if that stands for no value. If these are returns, leave "
            "out --prices."
        )


def _row_order(
    table: DataTable, column: int, levels: Floats, options: ReadOptions
) -> tuple[tuple[int, ...], np.ndarray, list[str]]:
    """Return the columns of the stamps, the indices of the rows in order, and warnings.

    Only prices are sorted, and a table that mixes several series of them is refused. Increments
    keep the file's order, and their stamps serve only the printed account.
    """
    file_order = np.arange(len(table.rows))
    chosen = None
    if options.time_column is not None:
        if options.time_column.lower() == "none":
            return (), file_order, []
        chosen = table.find_column(options.time_column, "--time-column")
        if chosen == column:
            raise ValueError(
                f"--time-column is {quoted(options.time_column)}, which holds the values. Give "
                "another column, or none."
            )
    if options.transform == "none":
        # The order of increments does not change a fit, so faulty stamps are no reason to refuse.
        try:
            stamps = find_stamps(table, column, chosen, options.dates)
        except ValueError:
            columns = table.columns_of("date")[:1] if chosen is None else [chosen]
            return tuple(columns), file_order, []
        return (stamps.columns if stamps else ()), file_order, []
    stamps = find_stamps(table, column, chosen, options.dates)
    if stamps is None:
        warning = "No dates were found, so the first row is taken for the oldest."
        return (), file_order, [warning]
    refuse_several_series(table, stamps, column, levels)
    return stamps.columns, *time_order(table, stamps, was_chosen=chosen is not None)


def _warn_of_missing_codes(table: DataTable, column: int, values: Floats) -> list[str]:
    """Return warnings for the commonest values that are both repeated and far outside the rest.

    Such a value may be a code for no value, as -999 is. It is far outside if a wide gap parts it
    from the median. The median and the quartiles are those of the distinct values, so that a
    frequent code does not move them.
    """
    distinct, first_rows, counts = np.unique(values, return_index=True, return_counts=True)
    if len(distinct) < _MIN_DISTINCT_VALUES:
        return []
    lower, upper = np.quantile(distinct, [0.25, 0.75], method="nearest")
    is_wide_gap = np.diff(distinct) > _OUTLIER_GAP * (upper - lower)
    cluster = np.append(0, np.cumsum(is_wide_gap))  # values between two wide gaps share a number
    suspects = np.flatnonzero((cluster != cluster[len(distinct) // 2]) & (counts > 1))
    warnings = []
    for i in sorted(suspects, key=lambda i: -counts[i])[:_MAX_SUSPECTED_CODES]:
        cell = table.rows[first_rows[i], column]
        warnings.append(
            f"The value {cell} occurs {counts[i]:,} times, first on line "
            f"{table.lines[first_rows[i]]}, and is far outside the rest. If it stands for no "
            f"value, give {flag('--missing', cell)}."
        )
    return warnings


def _warn_of_pandas_header(table: DataTable, column: int) -> list[str]:
    """Return a warning if a lone column begins with a 0 that may be its name."""
    first, *others = table.rows[:, column]
    if table.rows.shape[1] > 1 or first != "0" or any(map(str.isdigit, others)):
        return []
    return [
        "The first line, 0, was read as a value. If it is the header that pandas gives a column "
        "with no name, remove it or give the column a name."
    ]
