"""The grid of text cells that every file format is turned into, and the limits on its size."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from tlevy_dask.cli.csv.dates import is_clock, is_date
from tlevy_dask.cli.csv.numbers import MISSING, is_number

Kind = Literal["missing", "date", "number", "clock", "text"]
Strings = NDArray[np.object_]

MAX_BYTES = 32 * 2**20  # after unpacking; some 500,000 rows of a date and six prices
MAX_LINES = 5_000_000  # more than fit in MAX_BYTES, unless they have under seven characters
MAX_CELLS = 10_000_000  # with short rows counted at the width of the longest
SAMPLE_SIZE = 200  # rows that are examined to tell what a column holds

# Most cells are such numbers. Eight digits are excluded, since 20240131 may be a date.
PLAIN_NUMBER = re.compile(r"(?![0-9]{8}$)-?[0-9]{1,30}(?:\.[0-9]{1,30})?")


@dataclass(frozen=True)
class CellGrid:
    """The rows of a file that are neither empty nor comments."""

    grid: Strings  # rows by columns; cells are stripped, and short rows are padded with ""
    lines: NDArray[np.int64]  # the line on which each row begins, counted from 1
    row_texts: Sequence[str]  # each row as it stands in the file
    separator: str = ""  # " " for any run of spaces, and "" if the format needs none
    n_comments: int = 0
    n_header_rows: int | None = None  # None unless the format marks its header, as Parquet does
    warnings: tuple[str, ...] = ()
    encoding_advice: str = ""  # what to tell the user, if the encoding had to be guessed


def padded_grid(rows: Sequence[Sequence[str]]) -> Strings:
    """Return rows of any lengths as a rectangular array, filled up with empty cells."""
    if not rows:
        raise ValueError("it is empty.")
    widths = np.array([len(row) for row in rows])
    check_cell_count(len(rows) * int(widths.max()))
    grid = np.full((len(rows), widths.max()), "", dtype=object)
    is_given = np.arange(widths.max()) < widths[:, None]
    grid[is_given] = np.array([cell for row in rows for cell in row], dtype=object)
    return grid


def check_cell_count(count: int) -> None:
    if count > MAX_CELLS:
        raise ValueError(f"it has more than {MAX_CELLS:,} cells. Keep the dates and one column.")


def check_unpacked_size(n_bytes: int) -> None:
    """Raise if a file's content, once unpacked, has more than MAX_BYTES."""
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"unpacked, it is larger than the limit of {MAX_BYTES // 2**20} MiB. Keep the dates "
            "and one column, or use tlevy_dask.fit in Python."
        )


def cell_kind(cell: str) -> Kind:
    """Return what a cell holds. A "clock" is a time of day with no date."""
    if PLAIN_NUMBER.fullmatch(cell):
        return "number"
    if MISSING.fullmatch(cell):
        return "missing"
    if is_date(cell):
        return "date"
    if is_number(cell):
        return "number"
    return "clock" if is_clock(cell) else "text"


def column_kind(cells: Strings, missing_codes: Iterable[str] = ()) -> Kind:
    """Return the commonest kind in an evenly spaced sample of a column's filled cells.

    Cells that equal one of ``missing_codes``, the user's codes for no value, are not counted.
    """
    filled = cells[cells != ""]
    for code in missing_codes:
        filled = filled[filled != code]
    counts = Counter(map(cell_kind, evenly_sampled(filled)))
    counts["missing"] = 0  # wins only if the column holds nothing else
    counts["text"] -= 1  # one text cell may be the column's name
    by_priority: tuple[Kind, ...] = ("missing", "date", "number", "clock", "text")
    return max(by_priority, key=lambda kind: counts[kind])


def evenly_sampled(rows: Strings) -> Strings:
    """Return all the rows if they are few, and else at least SAMPLE_SIZE evenly spaced ones."""
    return rows[:: max(len(rows) // SAMPLE_SIZE, 1)]


def monotone_direction(values: NDArray[np.float64]) -> int:
    """Return 1 if the values never fall, -1 if they fall and never rise, and else 0."""
    steps = np.diff(values)
    if (steps >= 0).all():
        return 1
    return -1 if (steps <= 0).all() else 0


def counting_numbers(cells: Strings) -> NDArray[np.float64] | None:
    """Return the cells as numbers if they are whole and strictly monotone, and else None.

    Such a column counts the rows, or holds dates such as 202401. A count may be written #2.
    """
    if not all(re.fullmatch("#?[0-9]{1,19}", cell) for cell in cells):
        return None
    counts = np.array([float(cell.lstrip("#")) for cell in cells])
    is_strict = np.diff(counts).all()
    return counts if is_strict and monotone_direction(counts) else None


def spelling(cell: str) -> str:
    """Return a cell with 0 for each run of digits and a for each word: "0 a 0" for "1 Jan 2024"."""
    return re.sub("[0-9]+", "0", re.sub(r"[^\W\d]+", "a", cell))
