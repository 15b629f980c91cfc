"""The numbers of a column, whichever marks they have for decimals and thousands."""

import re
import unicodedata

import pandas as pd

from tlevy_dask.cli.values import shown

MISSING = re.compile(
    r"|[.?]+|[-–—]+|#?n[./]?[ad]\.?(?: n/a)?|<na>|nan|nat|null|none|nil|missing|\\n|#[a-z/0]+[!?]"
    r"|#nv",
    re.IGNORECASE,
)
_CURRENCY = r"[$€£¥₹₩₽]|US\$|R\$|USD|EUR|GBP|CHF|JPY|kr\.?|zł"
_AROUND = re.compile(rf"^'|^=\"|\"$|\s*(?:{_CURRENCY})\s*")
_GROUPING = re.compile(r"(?<=[0-9])[ '’_](?=[0-9]{3}(?![0-9]))")
_NEGATIVE = re.compile(r"^\((.*)\)$|^(.*[0-9])-$")  # as accountants write it
_PERCENT = re.compile(r"\s*%$")


def _style(decimal: str, group: str) -> re.Pattern[str]:
    """Groups are of three digits, or as in India of two before the last."""
    whole = rf"[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{2,3}})*[{group}][0-9]{{3}}|[0-9]+"
    digits = rf"(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?[0-9]{{1,3}})?%?")


_STYLES = {".": _style(".", ","), ",": _style(",", ".")}
_LONGEST = 100  # characters of a number


def bare(cell: str) -> str:
    """A cell without its currency, with plain digits and its sign in front."""
    if len(cell) > _LONGEST or _STYLES["."].fullmatch(cell):
        return cell
    cell = _AROUND.sub("", unicodedata.normalize("NFKC", cell)).strip()
    cell = _GROUPING.sub("", re.sub(r"^[−–-]\s*", "-", cell))
    return _NEGATIVE.sub(r"-\1\2", _PERCENT.sub("%", cell))


def is_number(cell: str) -> bool:
    """Whether it is one with either decimal mark."""
    cell = bare(cell)
    return len(cell) <= _LONGEST and any(style.fullmatch(cell) for style in _STYLES.values())


def read_numbers(cells: pd.Series, decimal: str | None, any_unit: bool) -> pd.Series:
    """The values of cells that are indexed by their lines.

    With ``any_unit``, a doubt that changes them all by one factor does not matter.
    """
    texts = cells.map(bare)
    fits = {mark: texts.map(lambda text, s=style: len(text) <= _LONGEST and bool(s.fullmatch(text)))
            for mark, style in _STYLES.items()}  # fmt: skip
    mark = decimal or max(fits, key=lambda mark: fits[mark].sum())
    if not fits[mark].all():
        line = fits[mark].idxmin()
        other = any(each[line] for each in fits.values())
        cause = f"is no number with the decimal mark {mark!r}" if other else "is not a number"
        raise ValueError(f"line {line} has {shown(cells[line])}, which {cause}. Mend or empty it.")
    marked = texts.str.contains("[.,]")
    if not decimal and all(each.all() for each in fits.values()) and marked.any():
        line = marked.idxmax()
        if not marked.all() or not (any_unit or "." in texts[line]):
            raise ValueError(
                f"line {line} has {shown(cells[line])}, whose mark may be for decimals or for "
                "thousands. Give --decimal point or --decimal comma."
            )
    percent = texts.str.endswith("%")
    texts = texts.str.rstrip("%").str.replace(",."[mark == ","], "").str.replace(",", ".")
    return texts.map(float) / percent.map({True: 100, False: 1})
