"""The order and the instants of a column of dates, however they are spelled."""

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
    r"\s*(z|utc|gmt)?([+-][0-9]{2}(?::?[0-9]{2})?)?"
)
_DIGITS = re.compile(r"[0-9]+")
_NUMERIC = re.compile(
    r"[0-9]{1,4}\s?([-/.年년]|\s)\s?[0-9]{1,2}\s?(?:\1|[月월])\s?[0-9]{1,4}[.日일]?"
    r"|[0-9]{4}(?:[-/]|[- ]?[qmw])[0-9]{1,2}|q?[0-9]{1,2}[-/ ][0-9]{4}|(?:19|20)[0-9]{6}(?=t?$)"
)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9:.]+(?:Z|[+-][0-9:]+)?)?")
_PERIOD = re.compile(r"(?<![a-z])[qw][0-9]")
_LAST_SHORT_YEAR = 68  # of this century, among years of two digits, as in POSIX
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
    likely = _likely(cells, readings)
    first, *others = likely.values()
    if any((first.rank() != other.rank()).any() for other in others):
        choices = " or ".join(f"--dates {each}" for each in likely)
        raise ValueError(
            f"line {cells.index[0]} has {shown(cells.iloc[0])}, and the dates do not show which "
            f"part is the day. Give {choices}."
        )
    return first


def in_iso(cells: pd.Series) -> list[str]:
    """The dates in ISO 8601. Here it is not enough that two readings give one order."""
    if all(map(_ISO.fullmatch, cells)):
        return list(cells)
    parts = pd.DataFrame([_parts(cell) for cell in cells], cells.index)
    readings = _likely(cells, {order: _days(parts, order) for order in ORDERS})
    first, *others = readings.values()
    for other in others:
        if (differ := first != other).any():
            line = differ.idxmax()
            raise ValueError(
                f"line {line} has {shown(cells[line])}, which may be {first[line]:%Y-%m-%d} or "
                f"{other[line]:%Y-%m-%d}. Write dates as 2024-01-31."
            )
    days = first.dt.strftime("%Y-%m-%d")
    return [days[line] + _iso_clock(line, cell) for line, cell in cells.items()]


def _likely(cells: pd.Series, readings: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """The readings that make a date of every cell; of those, any that put them in order."""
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
    return in_order or whole


def _days(parts: pd.DataFrame, order: str) -> pd.Series:
    """The days if the numbers come in this order; NaT where that gives none."""
    year, month, day, period = _fields(parts, order)
    month = month.where(period == 0, period)  # as in 2024-03
    year = year.where(year >= 100, year + np.where(year > _LAST_SHORT_YEAR, 1900, 2000))
    valid = year.between(1000, 9999) & month.between(1, 12) & day.between(1, 31)
    valid &= parts[1].notna() | (parts[0] >= 1000)  # "Jan 24" may lack its day or its year
    digits = (10_000 * year + 100 * month + day).where(valid, 0).astype(int).astype(str)
    return pd.to_datetime(digits, format="%Y%m%d", errors="coerce")


def _iso_clock(line: object, cell: str) -> str:
    """The time of day and its offset, if the cell has them."""
    clock = _CLOCK.search(text := _plain(cell))
    if _PERIOD.search(text) or (clock and text[clock.end() :].strip(" 0123456789")):
        raise ValueError(
            f"line {line} has {shown(cell)}, but quarters, weeks and the names of time zones are "
            "not read. Write dates as 2024-01-31, or as 2024-01-31 09:30+01:00."
        )
    if not clock:
        return ""
    seconds = (clock[3] or "00").replace(",", ".")
    return f"T{_hour(clock):02}:{clock[2]}:{seconds}{clock[6] or ('Z' if clock[5] else '')}"


def _hour(clock: re.Match[str]) -> int:
    return int(clock[1]) % 12 + 12 * (clock[4] == "p") if clock[4] else int(clock[1])


def _parts(cell: str) -> tuple[float, ...]:
    """The three numbers of a date, a month that it gives by name, and the seconds of its day."""
    text, seconds, month = _plain(cell), 0.0, np.nan
    if clock := _CLOCK.search(text):
        seconds = (
            3600 * _hour(clock) + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
        )
        text = _CLOCK.sub(" ", text)
    numbers = _DIGITS.findall(text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) < 3 and (names := list(_MONTH.finditer(text))):
        month = names[-1].lastindex or np.nan  # the last, since "mar" is also Tuesday
    padded = [*map(float, numbers), np.nan, np.nan, np.nan]
    return (*padded[:3], month, seconds) if len(numbers) <= 3 else (np.nan,) * 5


def _fields(parts: pd.DataFrame, order: str) -> tuple[pd.Series, ...]:
    """The year, the month, the day and the period, if the numbers come in this order."""
    a, b, c, named = (parts[i] for i in range(4))
    year, month, day = {"ymd": (a, b, c), "dmy": (c, b, a), "mdy": (c, a, b)}[order]
    # With two numbers, one is the year. The other is the day of a named month, or a period.
    late, other = (a, b) if order == "ymd" else (b.fillna(a), a.where(b.notna()))
    year = year.where(c.notna(), late)
    month = month.where(c.notna(), named.fillna(1))
    day = day.where(c.notna(), other.where(named.notna()).fillna(1))
    return year, month, day, other.where(c.isna() & named.isna(), 0)


def _reading(parts: pd.DataFrame, order: str) -> pd.Series:
    """The times if the numbers come in this order; NaN where that gives no date."""
    (year, month, day, period), seconds = _fields(parts, order), parts[4]
    this_year = datetime.date.today().year
    year = year.where(year >= 100, this_year + 1 - (this_year + 1 - year) % 100)
    valid = year.between(1000, 9999) & month.between(1, 12) & day.between(1, 31) & (period <= 53)
    return ((((year * 12 + month) * 31 + day) + period) * _DAY + seconds).where(valid)
