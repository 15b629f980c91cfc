"""From the text of a CSV file to its cells, whatever separates them."""

import csv
import io
import re
from collections import Counter
from itertools import pairwise

import pandas as pd

from tlevy_dask.cli.sheets.dates import is_clock, is_date
from tlevy_dask.cli.sheets.numbers import is_number

MAX_CELLS = 10_000_000
_PROBED = 200  # lines that decide the separator
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # Excel's first line
_COMMENT = re.compile(r"^(?:#(?![A-Za-z/0]+[!?]|N/?[AV]).*|[^\S\n]+)$", re.MULTILINE)
_QUOTED = re.compile(r'"[^"\n]*"')
_NONE = "\x1f"  # ASCII's own separator, which stands for spaces, or for none at all
_SPACES = re.compile(r"(?<=\S) {2,}(?=\S)"), re.compile(r"(?<=\S) +(?=\S)")
_SURE = "\t", ";", "|"  # no number or date holds one of these
_SEPARATORS: tuple[str | re.Pattern[str], ...] = *_SURE, ",", *_SPACES, _NONE


def cells_of(text: str) -> tuple[pd.DataFrame, bool]:
    """The rows that are not empty, indexed by their lines; and whether commas separate them."""
    if hint := _HINT.match(text):
        text = text[hint.end() - 1 :]
    text = _COMMENT.sub("", text)
    lines = [line for line in text.split("\n") if line]
    if not lines:
        raise ValueError("it is empty.")
    if 2 * sum(bool(_QUOTED.fullmatch(line.replace('""', ""))) for line in lines) > len(lines):
        # A spreadsheet that opened the file as one column saves each row in quotes.
        text = re.sub(r'^"(.*)"$', lambda row: row[1].replace('""', '"'), text, flags=re.MULTILINE)
        lines = [line for line in text.split("\n") if line]
    separator = (
        hint[1] if hint else _separator(lines[: _PROBED // 2] + lines[_PROBED // 2 :][-_PROBED:])
    )
    if not isinstance(separator, str):
        text, separator = separator.sub(_NONE, text), _NONE
    rows = text.split("\n")
    width = 1 + max(row.count(separator) for row in rows)
    if width * len(rows) > MAX_CELLS:
        raise ValueError(f"it has more than {MAX_CELLS:,} cells. Keep the dates and one column.")
    try:
        table = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    except pd.errors.ParserError:
        line = next((i for i, row in enumerate(rows, 1) if row.count('"') % 2), 1)
        raise ValueError(f"line {line} has a quote that is not closed.") from None
    table = table.map(lambda cell: cell.strip().strip("\u200b\ufeff")).set_axis(table.index + 1)
    filled = table != ""
    return table.loc[filled.any(axis=1), filled.any(axis=0)], separator == ","


def _separator(lines: list[str]) -> str | re.Pattern[str]:
    """The first that cuts most lines, and most cells with a digit into numbers and dates."""

    def cut(separator: str | re.Pattern[str]) -> list[list[str]]:
        if isinstance(separator, str):
            short = (line[: csv.field_size_limit()] for line in lines)
            return [
                next(csv.reader([s], delimiter=separator, skipinitialspace=True)) for s in short
            ]
        return [separator.split(line) for line in lines]

    def merit(separator: str | re.Pattern[str]) -> float:
        rows = [row for row in cut(separator) if any(map(str.isdigit, "".join(row)))]
        if not rows or (separator != _NONE and 2 * sum(len(row) > 1 for row in rows) <= len(rows)):
            return -1
        if separator in _SURE:
            return 2
        cells = [cell.strip() for row in rows for cell in row[:_PROBED] if re.search("[0-9]", cell)]
        good = sum(is_number(cell) or is_date(cell) or is_clock(cell) for cell in cells)
        return round(good / max(len(cells), 1), 1)

    best = max(_SEPARATORS, key=merit)
    one_number = best not in _SURE and merit(_NONE) >= 0.9
    return _NONE if one_number and not _two_columns(cut(best), best == ",") else best


def _two_columns(rows: list[list[str]], commas: bool) -> bool:
    """Whether lines such as 12,5 are two cells: the header is, or the first counts the rows."""
    numeric = [is_number(row[-1]) for row in rows]
    first = numeric.index(True) if any(numeric) else 0
    counts = [int(row[0]) for row in rows[first:] if re.fullmatch("[0-9]{1,18}", row[0])]
    rises = Counter(b - a for a, b in pairwise(counts))
    if max(rises[1], rises[-1]) > 0.9 * len(counts):
        return True
    return commas and first > 0 and {len(row) for row in rows[first:]} == {len(rows[first - 1])}
