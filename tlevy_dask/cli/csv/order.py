"""Put the rows of one series in the order of time, and refuse a table that mixes several series.

Equal stamps are ordinary in a file of trades, and when clocks go back. They also mark a long table,
which has a row for each date and asset. A column of labels tells the two apart. ``series`` calls
this module.

A *stamp* is a row's time as the file writes it. ``stamps.times`` are numbers that sort as the
stamps do, and ``stamps.columns`` are the columns that they were read from.
"""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tlevy_dask._types import Floats
from tlevy_dask.cli.csv.cells import monotone_direction
from tlevy_dask.cli.csv.header import name_words
from tlevy_dask.cli.csv.messages import flag, listed, where_flag
from tlevy_dask.cli.csv.stamps import RowTimes
from tlevy_dask.cli.csv.table import DataTable
from tlevy_dask.cli.values import quoted

_ASSET_NAME = re.compile(
    r"symbol|sym|ticker|tic|asset|instrument|security|stock|pair|isin|cusip|permno|ric|series|name"
)
# Prices are of different assets if they move this many times further between labels than within
# one. The bounce between bid and ask, under labels such as "buy" and "sell", is smaller.
_JUMP_RATIO = 10
_MIN_LABEL_CHANGES = 10  # fewer may be the rolls of a futures contract
_KEEP_ORDER = "--time-column none to keep the order of the rows"


def time_order(
    table: DataTable, stamps: RowTimes, was_chosen: bool
) -> tuple[NDArray[np.int64], list[str]]:
    """Return the indices that put the rows in the order of time, and warnings.

    Equal stamps keep the file's order, which is read backwards if the newest row is first. Stamps
    that are both unsorted and repeated are refused, unless ``was_chosen``, which says that the user
    named their column.
    """
    rows, warnings = np.arange(len(table.rows)), []
    is_repeat = pd.Index(stamps.times).duplicated()
    # 1 if the oldest row is first, -1 if the newest is, and 0 if the rows are unsorted. Times that
    # step back only where summer time ends count as sorted.
    direction = stamps.direction()
    if direction:
        order = rows[::direction]
        if not monotone_direction(stamps.times):
            warnings.append(
                "The times step back at night, as when summer time ends. The rows keep their order."
            )
    elif is_repeat.any() and not was_chosen:
        later = is_repeat.argmax()
        earlier = (stamps.times == stamps.times[later]).argmax()
        raise ValueError(
            f"lines {table.lines[earlier]} and {table.lines[later]} both have the date "
            f"{quoted(stamp_text(table, stamps.columns, later))}, and the rows are not in order. "
            f"Keep one price for each date, or give "
            f"{flag('--time-column', table.flag_value(stamps.columns[0]))} to sort them, or "
            f"{_KEEP_ORDER}."
        )
    else:
        order = np.argsort(stamps.times, kind="stable")
        warnings.append(
            f"The rows are not in the order of their dates, and were sorted. Give {_KEEP_ORDER}."
        )
    if is_repeat.any():
        backwards = ", read from the end" if direction < 0 else ""
        warnings.append(
            f"The stamp of line {table.lines[is_repeat.argmax()]} repeats an earlier one "
            f"({is_repeat.sum():,} in all). Such rows keep the file's order{backwards}."
        )
    return order, warnings


def stamp_text(table: DataTable, columns: tuple[int, ...], row: int | np.integer) -> str:
    """Return a row's stamp as the file writes it, with spaces between its columns."""
    return " ".join(table.rows[row, list(columns)])


def refuse_several_series(
    table: DataTable, stamps: RowTimes, value_column: int, values: Floats
) -> None:
    """Raise if a column of labels splits the rows into series that overlap in time.

    A column holds labels if it has at least two distinct cells, and at most one for every two rows.
    It splits the rows if stamps repeat and it has a name such as "symbol" or forms a panel with
    them, or if it holds text and ``values``, the prices or their logarithms, jump with the label.
    """
    has_repeats = stamps.n_distinct() < len(table.rows)
    kinds = ("text", "number", "date") if has_repeats else ("text",)
    columns = [c for c in table.columns_of(*kinds) if c != value_column and c not in stamps.columns]
    columns.sort(
        key=lambda column: (not _names_assets(table, column), table.kinds[column] != "text")
    )
    for column in columns:
        labels, distinct = pd.factorize(table.rows[:, column])
        if not 2 <= len(distinct) <= len(labels) / 2:
            continue
        is_long = has_repeats and (_names_assets(table, column) or _is_panel(stamps, labels))
        if is_long or (table.kinds[column] == "text" and _jumps_with_label(stamps, labels, values)):
            raise ValueError(
                f"{_several_series(table, column)} If they are one, give {_KEEP_ORDER}."
            )


def warn_of_several_series(table: DataTable, value_column: int) -> list[str]:
    """Return a warning if a column with a name such as "symbol" has labels that recur."""
    for column in table.columns_of("text", "number"):
        if column != value_column and _names_assets(table, column):
            n_labels = len(set(table.rows[:, column]) - {""})
            if 2 <= n_labels <= len(table.rows) / 2:
                return [f"All rows were read as one series, but {_several_series(table, column)}"]
    return []


def _several_series(table: DataTable, column: int) -> str:
    """Return the sentences that list a column's labels and offer --where for the first."""
    labels = list(dict.fromkeys(table.rows[:, column]))
    return (
        f"its column {quoted(table.name(column))} marks several series: {listed(labels)}. Choose "
        f"one, as with {where_flag(table.flag_value(column), labels[0])}."
    )


def _names_assets(table: DataTable, column: int) -> bool:
    """Return whether a column has a name such as "symbol" or "ticker"."""
    return bool(_ASSET_NAME.fullmatch(name_words(table.name(column))))


def _is_panel(stamps: RowTimes, labels: NDArray[np.int64]) -> bool:
    """Return whether the rows are about one for each pair of a stamp and a label.

    Most stamps must be shared, and at least half of all pairs must occur. A twentieth of the rows
    may repeat a pair, as they do when clocks go back.
    """
    n_rows, n_stamps = len(labels), stamps.n_distinct()
    n_shared = pd.Index(stamps.times).duplicated(keep=False).sum()
    n_repeated_pairs = pd.MultiIndex.from_arrays([stamps.times, labels]).duplicated().sum()
    n_pairs = n_stamps * (labels.max() + 1)
    return 2 * n_shared > n_rows and 2 * n_rows >= n_pairs and 20 * n_repeated_pairs < n_rows


def _jumps_with_label(stamps: RowTimes, labels: NDArray[np.int64], values: Floats) -> bool:
    """Return whether, in the order of time, values jump far more between labels than within one."""
    order = np.argsort(stamps.times, kind="stable")
    labels, values = labels[order], values[order]
    between = abs(np.diff(values))[np.diff(labels) != 0]
    within = pd.Series(values).groupby(labels).diff().abs().mean()
    return len(between) >= _MIN_LABEL_CHANGES and between.mean() > _JUMP_RATIO * within > 0
