"""Parse the numbers of a column, whichever marks they have for decimals and thousands.

Text cells go in, and floats come out. The decimal mark is chosen for the column as a whole, since
a single cell such as 1.234 does not show it. ``series`` and ``stamps`` call ``parse_numbers``.
"""

import re
import unicodedata

import numpy as np
import pandas as pd

from tlevy_dask._types import Floats
from tlevy_dask.cli.values import quoted

# What programs write for "no value": nothing, dots, dashes, N/A and its kin, spreadsheet errors.
MISSING = re.compile(
    r"|[.?]+|[-–—]+|#?n[./]?[ad]\.?(?: n/a)?|<na>|nan|nat|null|none|nil|missing|\\n|#[a-z/0]+[!?]"
    r"|#nv",
    re.IGNORECASE,
)
_CURRENCY = r"[$€£¥₹₩₽]|US\$|R\$|USD|EUR|GBP|CHF|JPY|kr\.?|zł"
# A spreadsheet writes '1.5 or ="1.5" to keep a number as text.
_QUOTE_OR_CURRENCY = re.compile(rf"^'|^=\"|\"$|\s*(?:{_CURRENCY})\s*")
_UNAMBIGUOUS_GROUPING = re.compile(r"(?<=[0-9])[ '’_](?=[0-9]{3}(?![0-9]))")
_TWO_NUMBERS = re.compile(r"[0-9]{4,} ")  # as in "2024 101.5"; a first group has at most 3 digits
_LEADING_MINUS = re.compile(r"^[−–-]\s*")
_ACCOUNTING_NEGATIVE = re.compile(r"^\((.*)\)$|^(.*[0-9])-$")  # (1.5) or 1.5-
_PERCENT_SIGN = re.compile(r"\s*%$")
_MAX_LENGTH = 100  # characters of a number; bounds the work of the patterns on a huge cell


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with these marks for decimals and for groups of digits.

    The last group has three digits. Earlier groups may have two, as in India: 12,34,567.
    """
    whole = rf"[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{2,3}})*[{group}][0-9]{{3}}|[0-9]+"
    digits = rf"(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?[0-9]{{1,3}})?%?")


_PATTERN_BY_DECIMAL_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    text = _normalized(cell)
    return _matches(text, ".") or _matches(text, ",")


def parse_numbers(cells: pd.Series, decimal: str | None, scale_free: bool) -> Floats:
    """Return the values of text cells, which are indexed by their lines. 1.5% is 0.015.

    ``decimal`` is the decimal mark, "." or ",". If it is None, the mark is the one under which most
    cells are numbers. If all cells are numbers under both marks, the two readings differ by a
    factor of 1000 in each cell that has a mark. That is refused, with two exceptions when every
    cell has the same mark. A point is taken for the decimal mark. A comma is taken to group
    thousands if ``scale_free``, which says that a common factor does not matter, as for log
    returns.
    """
    texts = [_normalized(cell) for cell in cells]
    is_valid = {mark: np.array([_matches(text, mark) for text in texts]) for mark in ".,"}
    mark = decimal or max(is_valid, key=lambda each: is_valid[each].sum())
    if not is_valid[mark].all():
        row = is_valid[mark].argmin()
        if is_number(cells.iloc[row]):
            cause = f"is no number with the decimal mark {mark!r}"
        else:
            cause = "is not a number"
        raise ValueError(
            f"line {cells.index[row]} has {quoted(cells.iloc[row])}, which {cause}. Mend or empty "
            "it, or if it is a code for no value, give it with --missing."
        )
    if not decimal and is_valid["."].all() and is_valid[","].all():
        _refuse_ambiguous_mark(cells, texts, scale_free)
    group = "," if mark == "." else "."
    values = [float(text.rstrip("%").replace(group, "").replace(",", ".")) for text in texts]
    return np.array(values) / [100 if text.endswith("%") else 1 for text in texts]


def _refuse_ambiguous_mark(cells: pd.Series, texts: list[str], scale_free: bool) -> None:
    """Raise if cells that are valid with both marks leave the decimal mark in doubt.

    The cells pass if none has a mark, or if all have a point. They also pass if all have a comma
    and the caller's result is ``scale_free``. ``texts`` are the normalized cells.
    """
    has_point = np.array(["." in text for text in texts])
    has_comma = np.array(["," in text for text in texts])
    has_mark = has_point | has_comma
    if not has_mark.any() or has_point.all() or (scale_free and has_comma.all()):
        return
    row = has_mark.argmax()
    raise ValueError(
        f"line {cells.index[row]} has {quoted(cells.iloc[row])}, whose mark may be for decimals or "
        "for thousands. Give --decimal point or --decimal comma."
    )


def _matches(text: str, decimal: str) -> bool:
    """Return whether normalized text is a number with this decimal mark."""
    return len(text) <= _MAX_LENGTH and bool(_PATTERN_BY_DECIMAL_MARK[decimal].fullmatch(text))


def _normalized(cell: str) -> str:
    """Return a cell with ASCII digits, a leading minus, and no currency or spaces in groups."""
    if len(cell) > _MAX_LENGTH or _matches(cell, "."):
        return cell
    text = unicodedata.normalize("NFKC", cell)
    text = _QUOTE_OR_CURRENCY.sub("", text).strip()
    text = _LEADING_MINUS.sub("-", text)
    if not _TWO_NUMBERS.match(text):
        text = _UNAMBIGUOUS_GROUPING.sub("", text)
    text = _PERCENT_SIGN.sub("%", text)
    return _ACCOUNTING_NEGATIVE.sub(r"-\1\2", text)
