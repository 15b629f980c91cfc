"""Read the times of a mesh from a file with a column of numbers, dates or durations."""

import re
from pathlib import Path
from typing import Any

from tlevy_dask.cli import values
from tlevy_dask.cli.sheets.dates import is_date
from tlevy_dask.cli.sheets.stamps import stamps_in
from tlevy_dask.cli.text import read_text

MAX_BYTES = 32 * 2**20  # over a million times at full precision
MAX_LINES = 5_000_000  # more than there is room for, if each holds a later time than the last

# What spreadsheets put around a cell: quotes, spaces, and the marks of empty cells beside it.
_PADDING = " \t\N{NO-BREAK SPACE}\"',;"
_LEADING = _PADDING.replace(",", "")  # ",5" is a half to some spreadsheets
_SEVERAL = re.compile(r"[,;]|[0-9.]\s++[0-9.+-]")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #N/A or #DIV/0!
# A header is a name. A line that begins like a number is never skipped, however it goes on.
_NAME = re.compile(r"[^\W\d]|[(\[]")
# What stands in for a number or hides one, as "n/a" and "about 0.25" do, is no header.
_NOT_A_NAME = re.compile(
    r"(?:n[./]?a\.?|nan|inf|infinity|null|none|missing|.*[^\w.][0-9.]*[0-9])\Z", re.IGNORECASE
)
# pandas writes every float with a point or an exponent, so a bare 0 above them stands out.
_FLOAT = re.compile(r"[.eE]")
_PANDAS_HEADER = (
    "If the first 0 is the header that pandas gives a column with no name, remove it or write the "
    "file with header=False."
)


def read_times(path: Path, stamped: bool = False) -> tuple[list[Any], list[str]]:
    """Return the times of the file, below its header if it has one, and notes for its reader.

    If they should be ``stamped``, 20240131 is a date and not a number.
    """
    try:
        times, notes = _read(read_text(path, MAX_BYTES).content, stamped)
    except OSError as error:
        raise ValueError(f"times names the file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise ValueError(f"times names the file {path}, but {error}") from None
    return times, [f"{path} {note}" for note in notes]


def _read(text: str, stamped: bool) -> tuple[list[Any], list[str]]:
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"it has more than {MAX_LINES:,} lines. Give n_steps and dt.")
    lines = (line.rstrip(_PADDING).lstrip(_LEADING) for line in text.split("\n"))
    cells = [(n, cell) for n, cell in enumerate(lines, 1) if cell and not _COMMENT.match(cell)]
    if stamped:
        if (stamps := stamps_in(dict(cells), text)) is None:
            raise ValueError(
                "it has no column of dates or durations, which time_unit is for. Write dates as "
                "2024-01-31, not as serial numbers, or leave time_unit out."
            )
        return stamps
    try:
        times, doubtful = _column(cells)
    except ValueError:
        if len(cells) > 1 and _holds_a_date(cells[-1][1]):
            raise ValueError(
                'it holds dates, which need a unit. Add time_unit = "365D" under [simulation] if '
                'the parameters are per year, or "1D" if they are per day.'
            ) from None
        raise
    note = (
        f"begins with 0, which was read as the time 0. {_PANDAS_HEADER} If it is a time, "
        "write it as 0.0."
    )
    return times, [note] if doubtful else []


def _holds_a_date(line: str) -> bool:
    parts = [line, *re.split(r"[,;\t]", line, maxsplit=2)]
    return any(is_date(part) and not part.isdigit() for part in parts)


def _column(cells: list[tuple[int, str]]) -> tuple[list[float], bool]:
    """Return the numbers, and whether the first of them may be a header."""
    first = next((i for i, (_, cell) in enumerate(cells) if not _NAME.match(cell)), None)
    if first is None:
        raise ValueError("it holds no numbers. Keep one column of numbers, with decimal points.")
    # A title above the header may say anything; the line just above the numbers may be one of them.
    if first and _NOT_A_NAME.match(cells[first - 1][1]):
        first -= 1
    times = [_time(number, cell) for number, cell in cells[first:]]
    if cells[0][1] != "0" or len(times) < 2:
        return times, False
    if times[1] == 0:
        raise ValueError(f"it begins with 0 twice, and times must increase. {_PANDAS_HEADER}")
    return times, all(_FLOAT.search(cell) for _, cell in cells[1:])


def _time(number: int, cell: str) -> float:
    if _SEVERAL.search(cell):
        raise ValueError(
            f"line {number} is {values.shown(cell)}, which has a decimal comma or "
            "several columns. Keep one column of numbers, with decimal points."
        )
    return values.number(f"line {number}", cell)
