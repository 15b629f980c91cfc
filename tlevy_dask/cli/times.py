"""Read the times of a mesh from a file with one column of numbers."""

import re
from pathlib import Path

from tlevy_dask.cli import values
from tlevy_dask.cli.text import read_text

MAX_BYTES = 32 * 2**20  # over a million times at full precision

# What spreadsheets put around a cell: quotes, spaces, and the marks of empty cells beside it.
_PADDING = " \t\N{NO-BREAK SPACE}\"',;"
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #N/A or #DIV/0!
# A header is a name. A line that begins like a number is never skipped, however it goes on.
_NAME = re.compile(r"[^\W\d]|[(\[]")
# What stands in for a number or hides one, as "n/a" and "about 0.25" do, is no header.
_NOT_A_NAME = re.compile(
    r"(?:n[./]?a\.?|nan|inf|infinity|null|none|missing|.*[^\w.][0-9.]*[0-9])\Z", re.IGNORECASE
)


def read_times(path: Path) -> list[float]:
    """Return the numbers of the file, below its header if it has one."""
    try:
        return _column(read_text(path, MAX_BYTES).content)
    except OSError as error:
        raise ValueError(f"times names the file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise ValueError(f"times names the file {path}, but {error}") from None


def _column(text: str) -> list[float]:
    # A comma that leads is kept: ",5" is a half to some spreadsheets.
    lines = (line.rstrip(_PADDING).lstrip(_PADDING.replace(",", "")) for line in text.split("\n"))
    cells = [(n, cell) for n, cell in enumerate(lines, 1) if cell and not _COMMENT.match(cell)]
    first = next((i for i, (_, cell) in enumerate(cells) if not _NAME.match(cell)), None)
    if first is None:
        raise ValueError("it holds no numbers. Keep one column of numbers, with decimal points.")
    # A title above the header may say anything; the line just above the numbers may be one of them.
    if first and _NOT_A_NAME.match(cells[first - 1][1]):
        first -= 1
    return [_time(number, cell) for number, cell in cells[first:]]


def _time(number: int, cell: str) -> float:
    if re.search(r"[,;]|[0-9.]\s+[0-9.+-]", cell):
        raise ValueError(
            f"line {number} is {values.shown(cell)}, which has a decimal comma or "
            "several columns. Keep one column of numbers, with decimal points."
        )
    return values.number(f"line {number}", cell)
