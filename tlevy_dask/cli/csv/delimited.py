"""Split the text of a CSV file into cells, whatever separates them.

The separator is chosen from a sample of the lines. The text is then split into rows with the
standard ``csv`` module, so a quoted cell may hold separators, line breaks and "#". Only after that
are comments told from data. ``reader`` calls ``split_text``.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np

from tlevy_dask.cli.csv.cells import MAX_LINES, CellGrid, cell_kind, check_cell_count, padded_grid
from tlevy_dask.cli.csv.numbers import is_number

Row = tuple[str, ...]

# A line that begins with "#", unless that is a spreadsheet's #N/A or #DIV/0!
COMMENT = re.compile(r" *#(?![A-Za-z/0]+[!?]|N/?[AV])")
_EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_UNAMBIGUOUS_SEPARATORS = ("\t", ";", "|")  # no number or date holds one of these
# Spaces that separate cells are replaced by ASCII's unit separator. A file has none of its own, so
# splitting at it with no replacement gives a single column.
_UNIT_SEPARATOR = "\x1f"
# Two further separators, with their patterns: a run of at least two spaces, and any run of spaces.
_SPACE_RUNS = {"  ": r"(?<=\S) {2,}(?=\S)", " ": r"(?<=\S) +(?=\S)"}
_SEPARATORS = (*_UNAMBIGUOUS_SEPARATORS, ",", *_SPACE_RUNS, _UNIT_SEPARATOR)  # ties go to the first
_OPEN_QUOTE = re.compile(r'[ ,;|\t\x1f]"[^"]*$')  # opens a cell, and is not closed on its line
_INVISIBLE = "\u200b\ufeff"  # the zero-width space, and a byte-order mark of a joined file

# The sample that decides the separator. Its end is the larger part, since a title may be long.
_HEAD_LINES, _TAIL_LINES = 100, 200
_SAMPLED_CHARACTERS, _SAMPLED_CELLS = 2000, 20  # of each line
_NEARLY_ALL = 0.9


def split_text(text: str) -> CellGrid:
    """Return the cells of text whose lines end in LF."""
    n_lines = text.count("\n")
    if n_lines > MAX_LINES:
        raise ValueError(f"it has more than {MAX_LINES:,} lines. Keep fewer.")
    if declared := _EXCEL_SEPARATOR_LINE.match(text):
        text = text[declared.end() - 1 :]  # the line break stays, so lines keep their numbers
    text = _without_quotes_around_rows(text)
    separator = declared[1] if declared else _choose_separator(_sample_lines(text))
    check_cell_count(n_lines + (0 if separator in _SPACE_RUNS else text.count(separator)))

    physical_lines = text.split("\n")
    rows, lines, texts = [], [], []
    warnings: list[str] = []
    for line, n_spanned, row in _split_rows(text, separator):
        spanned = physical_lines[line - 1 : line - 1 + n_spanned]
        if any(row):
            rows.append(row)
            lines.append(line)
            texts.append("\n".join(spanned))
        if n_spanned > 1 and not warnings and _are_whole_rows(spanned, len(row), separator):
            warnings.append(
                f"Lines {line} to {line + n_spanned - 1} are in quotes, and were read as one row."
            )
    kept = _rows_without_comments(rows, texts)
    return CellGrid(
        grid=padded_grid([rows[i] for i in kept]),
        lines=np.array(lines)[kept],
        row_texts=[texts[i] for i in kept],
        separator="" if separator == _UNIT_SEPARATOR else separator[0],
        n_comments=len(rows) - len(kept),
        warnings=tuple(warnings),
    )


def _split_rows(text: str, separator: str) -> Iterator[tuple[int, int, Row]]:
    """Yield each row's first line, the number of lines that it spans, and its stripped cells."""
    if separator in _SPACE_RUNS:
        quoted_or_spaces = rf'((?<!\S)"[^"]*")|{_SPACE_RUNS[separator]}'
        text = re.sub(quoted_or_spaces, lambda match: match[1] or _UNIT_SEPARATOR, text)
        separator = _UNIT_SEPARATOR
        check_cell_count(text.count(separator))
    lines = text.split("\n")
    start = 0
    while start < len(lines):
        line = lines[start]
        # A comment may have a stray quote, which must not swallow the rows below.
        if '"' not in line or (line.startswith("# ") and _OPEN_QUOTE.search(line)):
            cells, n_spanned = line.split(separator), 1
        else:
            cells, n_spanned = _split_quoted_row(lines, start, separator)
        yield start + 1, n_spanned, tuple([cell.strip().strip(_INVISIBLE) for cell in cells])
        start += n_spanned


def _split_quoted_row(lines: list[str], start: int, separator: str) -> tuple[list[str], int]:
    """Return the cells of the row that begins at ``lines[start]``, and how many lines it spans.

    A row of several lines is parsed again strictly. That fails if its quote is never closed, or is
    closed by the opening quote of a later cell.
    """

    def parse(strict: bool) -> tuple[list[str], int]:
        remaining = chain((lines[i] + "\n" for i in range(start, len(lines))), ["\n"])
        reader = csv.reader(remaining, delimiter=separator, skipinitialspace=True, strict=strict)
        return next(reader), reader.line_num

    try:
        cells, n_spanned = parse(strict=False)
        return (cells, 1) if n_spanned == 1 else parse(strict=True)
    except csv.Error:
        raise ValueError(f"line {start + 1} has a quote that is not closed.") from None


def _are_whole_rows(lines: list[str], width: int, separator: str) -> bool:
    """Return whether each line of a row of ``width`` cells has the separators of a whole row.

    Then stray quotes, such as two ditto marks, have probably joined several rows into one.
    """
    return width > 1 and all(line.count(separator) >= width - 1 for line in lines)


def _sample_lines(text: str) -> list[str]:
    """Return the first and the last filled lines, cut short, and without comments if possible."""
    lines = [line for line in text.split("\n") if line.strip()]
    uncommented = [line for line in lines if not COMMENT.match(line)]
    if any(re.search("[0-9]", line) for line in uncommented):  # else the rows are #1, #2, ...
        lines = uncommented
    sample = lines[:_HEAD_LINES] + lines[_HEAD_LINES:][-_TAIL_LINES:]
    return [
        line if len(line) <= _SAMPLED_CHARACTERS else _cut_outside_quotes(line) for line in sample
    ]


def _cut_outside_quotes(line: str) -> str:
    """Return the start of a long line, with a closing quote if the cut falls within quotes."""
    start = line[:_SAMPLED_CHARACTERS]
    return start + '"' * (start.count('"') % 2)


def _without_quotes_around_rows(text: str) -> str:
    """Undo the quotes that a spreadsheet puts around each row of a file opened as one column.

    The text is changed only if more than half of the sampled lines are quoted as a whole.
    """
    if '"' not in text:
        return text
    sample = _sample_lines(text)
    n_quoted = sum(bool(re.fullmatch(r'"[^"]*"', line.replace('""', ""))) for line in sample)
    if 2 * n_quoted <= len(sample):
        return text
    return re.sub(r'^"(.*)"$', lambda row: row[1].replace('""', '"'), text, flags=re.MULTILINE)


def _choose_separator(sample: list[str]) -> str:
    """Return the separator with the best score, or _UNIT_SEPARATOR for a single column.

    A comma or a space may lie within one value, as in 12,5 or "31 Jan 2024". So if nearly all
    unsplit lines are values, they stay whole unless ``_has_two_columns`` finds otherwise.
    """
    rows = {separator: _split_sample(sample, separator) for separator in _SEPARATORS}
    scores = {separator: _separator_score(rows[separator], separator) for separator in rows}
    best = max(scores, key=lambda separator: scores[separator])
    may_be_one_column = (
        best not in _UNAMBIGUOUS_SEPARATORS and scores[_UNIT_SEPARATOR] >= _NEARLY_ALL
    )
    if may_be_one_column and not _has_two_columns(rows[best], best):
        return _UNIT_SEPARATOR
    return best


def _split_sample(sample: list[str], separator: str) -> list[Row]:
    """Split sampled lines into rows. If the sample cuts a quoted cell, ignore its quotes."""
    text = "\n".join(sample)
    try:
        return [row for _, _, row in _split_rows(text, separator)]
    except ValueError:
        closed = [line.replace('"', "") if line.count('"') % 2 else line for line in sample]
        return [_split_line(line, separator) for line in closed]


def _split_line(line: str, separator: str) -> Row:
    """Return the cells of one line, or the whole line as one cell if its quotes are faulty."""
    try:
        return next(_split_rows(line, separator))[2]
    except ValueError:
        return (line,)


def _separator_score(rows: list[Row], separator: str) -> float:
    """Return a score for ``rows``, the sample as split at ``separator``. Higher is better.

    Only rows with digits count. The score is -1 if there are none, or if at least half are left
    unsplit by a separator other than _UNIT_SEPARATOR, which stands for a single column. Otherwise a
    tab, semicolon or bar scores 2, and so beats the rest.

    The rest score the share of the cells with digits that are not mere text, but numbers, dates or
    times of day. Only the first _SAMPLED_CELLS cells of each row are examined. The share is rounded
    to tenths, so that a title does not break a tie.
    """
    rows = [row for row in rows if re.search(r"\d", "".join(row))]
    n_split = sum(len(row) > 1 for row in rows)
    if not rows or (separator != _UNIT_SEPARATOR and 2 * n_split <= len(rows)):
        return -1
    if separator in _UNAMBIGUOUS_SEPARATORS:
        return 2
    cells = [cell for row in rows for cell in row[:_SAMPLED_CELLS] if re.search("[0-9]", cell)]
    n_understood = sum(cell_kind(cell) != "text" for cell in cells)
    return round(n_understood / max(len(cells), 1), 1)


def _has_two_columns(rows: list[Row], separator: str) -> bool:
    """Return whether lines such as 12,5 are two cells, and not one number.

    They are if their first parts count the rows, up or down in steps of 1, or if the separator is a
    comma and splits the header into as many cells as every row below it.
    """
    first = next((i for i, row in enumerate(rows) if is_number(row[-1])), 0)
    counts = [int(row[0]) for row in rows[first:] if re.fullmatch("[0-9]{1,18}", row[0])]
    steps = Counter(later - earlier for earlier, later in pairwise(counts))
    if max(steps[1], steps[-1]) > _NEARLY_ALL * len(counts):
        return True
    widths = {len(row) for row in rows[first:]}
    return separator == "," and first > 0 and widths == {len(rows[first - 1])}


def _rows_without_comments(rows: list[Row], texts: list[str]) -> list[int]:
    """Return the indices of the rows that are not comments.

    A row that begins with "#" is kept if it is shaped like the data and stands below the header,
    or if it is itself the header, as ``numpy.savetxt`` writes one. That header loses its "#" in
    ``rows``, which is changed in place. ``texts`` are the rows as they stand in the file.
    """
    has_hash = [bool(COMMENT.match(text)) for text in texts]
    if not any(has_hash):
        return list(range(len(rows)))
    plain = [i for i in range(len(rows)) if not has_hash[i]]
    numeric = [i for i in plain if any(map(is_number, rows[i]))]
    typical = rows[numeric[len(numeric) // 2]] if numeric else None
    has_header = bool(numeric) and plain[0] < numeric[0]
    top = plain[0] if has_header else 0
    labels = {rows[i][0] for i in numeric}
    kept = [
        i
        for i in range(top, len(rows))
        if not has_hash[i] or _is_data_with_hash(rows[i], typical, labels)
    ]
    if kept and kept[0] > 0 and any(map(is_number, rows[kept[0]])):
        above = rows[kept[0] - 1]
        if len(above) == len(rows[kept[0]]) > 1 and not any(map(is_number, above)):
            rows[kept[0] - 1] = (above[0].lstrip("# ") or "#", *above[1:])
            kept.insert(0, kept[0] - 1)
    return kept


def _is_data_with_hash(row: Row, typical: Row | None, labels: set[str]) -> bool:
    """Return whether a row that begins with "#" is data, whose first cell is a label such as #2.

    ``typical`` is a row with numbers and no "#", or None if there is none, and ``labels`` are the
    first cells of all such rows. The row's other cells must have numbers and dates, or missing
    values, where ``typical`` has numbers and dates. It is a row that was commented out if the "#"
    precedes a date, a price, or one of the ``labels``. Given a ``typical`` row, a space after the
    "#" also marks a comment, unless the first column holds text and the row has a date.
    """
    kinds = [cell_kind(cell) for cell in row[1:]]
    if "number" not in kinds:
        return False
    label = row[0].lstrip("# ").strip('"')
    if label and label in labels:
        return False
    if typical is None:
        return cell_kind(label) != "date"
    first_kind, *typical_kinds = map(cell_kind, typical)
    if len(kinds) != len(typical_kinds):
        return False
    for kind, expected in zip(kinds, typical_kinds, strict=True):
        if expected in ("number", "date") and kind not in (expected, "missing"):
            return False
    has_date, has_space = "date" in kinds, row[0].startswith("# ")
    if first_kind in ("text", "missing"):
        return has_date or not has_space
    # With no date beside it, a count of four digits or more may itself be a year or a date.
    is_count = typical[0].isdigit() and label.isdigit() and (has_date or len(label) < 4)
    return first_kind == "number" and is_count and not has_space
