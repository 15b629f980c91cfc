"""The order of time that a column of dates gives, however they are spelled."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd

from tlevy_dask.cli.values import shown

ORDERS = ("ymd", "dmy", "mdy")
# How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|maa|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_MONTH = re.compile("|".join(rf"(?<![a-z])({names})[a-z]*" for names in _MONTHS))
_CLOCK = re.compile(
    r"(?<![0-9])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.,][0-9]+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:[+-][0-9]{2}:?[0-9]{2})?"
)
_DIGITS = re.compile(r"[0-9]+")
_NUMERIC = re.compile(
    r"[0-9]{1,4}\s?([-/.年년]|\s)\s?[0-9]{1,2}\s?(?:\1|[月월])\s?[0-9]{1,4}[.日일]?"
    r"|[0-9]{4}(?:[-/]|[- ]?[qmw])[0-9]{1,2}|q?[0-9]{1,2}[-/ ][0-9]{4}|(?:19|20)[0-9]{6}(?=t?$)"
)
_LONGEST = 60  # characters of a date
_DAY = 86_400.0


def _plain(cell: str) -> str:
    decomposed = unicodedata.normalize("NFKD", cell[:_LONGEST]).casefold()
    plain = "".join(c for c in decomposed if not unicodedata.combining(c))
    return unicodedata.normalize("NFC", plain).strip("'=\"")


def is_clock(cell: str) -> bool:
    """Whether it is a time of day alone."""
    return bool(_CLOCK.fullmatch(_plain(cell)))


def is_date(cell: str) -> bool:
    """Whether it is spelled as a date, with or without a time of day."""
    day = _CLOCK.sub("", _plain(cell)).strip(" ,")
    if _MONTH.search(day):
        return 1 <= len(_DIGITS.findall(day)) <= 2
    return bool(_NUMERIC.fullmatch(day.rstrip("t"))) or bool(
        (words := re.fullmatch(r"(?:[a-z]+[., ]+)?(.*?)(?: +[a-z]{3,4})?", day))
        and _NUMERIC.fullmatch(words[1])
    )


def read_dates(cells: pd.Series, order: str | None) -> pd.Series:
    """Numbers that rise with the dates, which are indexed by their lines."""
    if order in (None, "ymd") and cells.str.match("[0-9]{4}-[0-9]{2}-").all():
        stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if stamps.notna().all():
            return (stamps - stamps.iloc[0]).dt.total_seconds()
    parts = pd.DataFrame([_parts(cell) for cell in cells], cells.index)
    readings = {each: _reading(parts, each) for each in ([order] if order else ORDERS)}
    whole = {each: times for each, times in readings.items() if times.notna().all()}
    if not whole:
        line = max(readings.values(), key=lambda times: times.count()).isna().idxmax()
        raise ValueError(
            f"line {line} has {shown(cells[line])}, which is no date in the spelling of the "
            "others. Write dates as 2024-01-31."
        )
    in_order = {
        each: times
        for each, times in whole.items()
        if times.is_monotonic_increasing or times.is_monotonic_decreasing
    }
    first, *others = (in_order or whole).values()
    if any((first.rank() != other.rank()).any() for other in others):
        choices = " or ".join(f"--dates {each}" for each in in_order or whole)
        raise ValueError(
            f"line {cells.index[0]} has {shown(cells.iloc[0])}, and the dates do not show which "
            f"part is the day. Give {choices}."
        )
    return first


def _parts(cell: str) -> tuple[float, ...]:
    """The three numbers of a date, a month that it gives by name, and the seconds of its day."""
    text, seconds, month = _plain(cell), 0.0, np.nan
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])
        seconds = 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
        text = _CLOCK.sub(" ", text)
    numbers = _DIGITS.findall(text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) < 3 and (names := list(_MONTH.finditer(text))):
        month = names[-1].lastindex or np.nan  # the last, since "mar" is also Tuesday
    padded = [*map(float, numbers), np.nan, np.nan, np.nan]
    return (*padded[:3], month, seconds) if len(numbers) <= 3 else (np.nan,) * 5


def _reading(parts: pd.DataFrame, order: str) -> pd.Series:
    """The times if the numbers come in this order; NaN where that gives no date."""
    a, b, c, named, seconds = (parts[i] for i in range(5))
    year, month, day = {"ymd": (a, b, c), "dmy": (c, b, a), "mdy": (c, a, b)}[order]
    # With two numbers, one is the year. The other is the day of a named month, or a period.
    late, other = (a, b) if order == "ymd" else (b.fillna(a), a.where(b.notna()))
    year = year.where(c.notna(), late)
    month = month.where(c.notna(), named.fillna(1))
    day = day.where(c.notna(), other.where(named.notna()).fillna(1))
    period = other.where(c.isna() & named.isna(), 0)
    this_year = datetime.date.today().year
    year = year.where(year >= 100, this_year + 1 - (this_year + 1 - year) % 100)
    valid = year.between(1000, 9999) & month.between(1, 12) & day.between(1, 31) & (period <= 53)
    return ((((year * 12 + month) * 31 + day) + period) * _DAY + seconds).where(valid)
