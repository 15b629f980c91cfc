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
_NAME = re.compile(r"(?!(?:na|nan|inf|infinity)\Z)[^\W\d]|[(\[]", re.IGNORECASE)


def read_times(path: Path) -> list[float]:
    """Return the numbers of the file, below its header if it has one."""
    try:
        return _column(read_text(path, MAX_BYTES).content)
    except OSError as error:
        raise ValueError(f"times names the file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise ValueError(f"times names the file {path}, but {error}") from None


def _column(text: str) -> list[float]:
    times: list[float] = []
    for number, line in enumerate(text.split("\n"), start=1):
        # A comma that leads is kept: ",5" is a half to some spreadsheets.
        cell = line.rstrip(_PADDING).lstrip(_PADDING.replace(",", ""))
        if not cell or _COMMENT.match(cell) or (not times and _NAME.match(cell)):
            continue
        if re.search(r"[,;]|[0-9.]\s+[0-9.+-]", cell):
            raise ValueError(
                f"line {number} is {values.shown(line.strip())}, which has a decimal comma or "
                "several columns. Keep one column of numbers, with decimal points."
            )
        times.append(values.number(f"line {number}", cell))
    if not times:
        raise ValueError("it holds no numbers.")
    return times
