"""Read the times of a mesh from a file with one column of numbers."""

import re
from pathlib import Path

from tlevy_dask.cli import values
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


def read_times(path: Path) -> tuple[list[float], list[str]]:
    """Return the numbers of the file, below its header if it has one, and notes for its reader."""
    try:
        times, doubtful = _column(read_text(path, MAX_BYTES).content)
    except OSError as error:
        raise ValueError(f"times names the file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise ValueError(f"times names the file {path}, but {error}") from None
    note = (
        f"{path} begins with 0, which was read as the time 0. {_PANDAS_HEADER} If it is a time, "
        "write it as 0.0."
    )
    return times, [note] if doubtful else []


def _column(text: str) -> tuple[list[float], bool]:
    """Return the numbers, and whether the first of them may be a header."""
    if text.count("\n") > MAX_LINES:
        raise ValueError(f"it has more than {MAX_LINES:,} lines. Give n_steps and dt.")
    lines = (line.rstrip(_PADDING).lstrip(_LEADING) for line in text.split("\n"))
    cells = [(n, cell) for n, cell in enumerate(lines, 1) if cell and not _COMMENT.match(cell)]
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
