"""Parse a column of dates or times of day, however they are spelled.

Each cell is split into its numbers, a month that it gives by name, and its time of day. The column
is then read in each order of year, month and day. The orders that give a valid date in every cell
remain, and those that also give monotone dates are preferred. If two remain and disagree, the
column is refused.

``parts`` is the frame of the split cells, with the columns first, second, third, named_month,
seconds and offset of ``_split_date``. An ``order`` is "ymd", "dmy" or "mdy", and a *reading* is the
column as read in one order.

``stamps`` calls ``date_seconds``, which needs only the order of the rows. A file of times calls
``iso_dates``, which needs the dates themselves.
"""

import datetime
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from tlevy_dask._types import Floats
from tlevy_dask.cli.values import quoted

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0  # in seconds

_FIELD_ORDERS = ("ymd", "dmy", "mdy")
# How the months begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_PREFIXES = (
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
# Group k of this pattern matches the name of month k.
_MONTH_NAME = re.compile("|".join(rf"(?<![a-z])({names})[a-z]*" for names in _MONTH_PREFIXES))
_CLOCK = re.compile(
    r"(?<![0-9])(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<utc>z|utc|gmt)?"
    # An offset may have one digit, or follow a space, only after a name: UTC+2, GMT +02:00.
    r"(?:(?(utc) ?)(?P<sign>[+-])(?P<offset_hours>(?(utc)[0-9]{1,2}|[0-9]{2}))"
    r"(?::?(?P<offset_minutes>[0-9]{2}))?)?"
)
_NUMERIC_DATE = re.compile(
    r"[0-9]{1,4}\s?([-/.年년]|\s)\s?[0-9]{1,2}\s?(?:\1|[月월])\s?[0-9]{1,4}[.日일]?"  # 31.1.2024
    r"|[0-9]{4}(?:[-/]|[- ]?[qmw])[0-9]{1,2}|q?[0-9]{1,2}[-/ ][0-9]{4}"  # 2024-01, Q1 2024
    r"|(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9]"  # 20240131
)
_BETWEEN_WEEKDAY_AND_ZONE = re.compile(r"(?:[a-z]+[., ]+)?(.*?)(?: +\(?[a-z]{3,4}\)?)?")
_COMPACT_DATE_TIME = re.compile(r"^([0-9]{8})[ t_-]([0-9]{2})([0-9]{2})([0-9]{2}) ?([0-9]*)z?$")
_INTERVAL_MARK = re.compile(r" (?:-|–|to|bis) |–|/(?=[0-9]{4}-[0-9]{2}-)")
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9:.]+(?:Z|[+-][0-9:]+)?)?")
# In "2024-01-31 09:00-10:00", the last part may be an offset from UTC or the end of an interval.
_ISO_WITH_OFFSET_OR_END = re.compile(r".{10}.[0-9]{2}:[0-9]{2}-[0-9]{2}:[0-9]{2}")
_QUARTER_OR_WEEK = re.compile(r"(?<![a-z])[qw][0-9]")
_DIGITS = re.compile(r"[0-9]+")
_POSIX_LAST_YEAR = 2068  # the latest year that two digits stand for, as in strptime
_MAX_LENGTH = 80  # characters of a cell that are examined; enough for an interval with zones
_MAX_WEEK = 53


class _DateFields(NamedTuple):
    """The calendar fields of a column of dates.

    ``period`` is the month, quarter or week of a date that has only it and a year: the 3 of 2024-03
    or 2024Q3. Such a date has month and day 1. For other dates, ``period`` is 0.
    """

    year: pd.Series
    month: pd.Series
    day: pd.Series
    period: pd.Series


def is_clock(cell: str) -> bool:
    """Return whether a cell is a time of day with no date, or an interval of two such times."""
    return bool(_CLOCK.fullmatch(_interval_start(_normalized(cell))))


def is_date(cell: str) -> bool:
    """Return whether a cell is a date, with or without a time of day, or an interval of dates."""
    return _is_single_date(_interval_start(_normalized(cell)))


def month_number(cell: str) -> float:
    """Return the number of the month that a cell names, or NaN if it names none."""
    name = _MONTH_NAME.fullmatch(_normalized(cell).rstrip("."))
    return float(name.lastindex or np.nan) if name else np.nan


def date_seconds(cells: pd.Series, field_order: str | None) -> Floats:
    """Return times in seconds that sort as the dates do. The cells are indexed by their lines.

    The origin is a midnight, so the remainder by a day is the time of day. Offsets from UTC are
    applied, and an interval counts by its start. Gaps across months need not be true to length.
    """
    if field_order in (None, "ymd") and (seconds := _iso_seconds(cells)) is not None:
        return seconds
    parts = _split_dates(cells)
    orders = [field_order] if field_order else _FIELD_ORDERS
    readings = _plausible(cells, {order: _sort_keys(parts, order) for order in orders})
    first, *others = readings.values()
    if any((first.rank() != other.rank()).any() for other in others):
        choices = " or ".join(f"--dates {order}" for order in readings)
        raise ValueError(
            f"line {cells.index[0]} has {quoted(cells.iloc[0])}, and the dates do not show which "
            f"part is the day. Give {choices}."
        )
    return first.to_numpy(float)


def clock_seconds(cells: pd.Series) -> Floats:
    """Return times of day as seconds after midnight, less any offset from UTC."""
    parts = _split_dates(cells)
    for line, cell in cells.items():
        if not is_clock(cell):
            raise ValueError(
                f"line {line} has {quoted(cell)}, which is no time of day. Write it as 09:30, or "
                "give --time-column none to keep the order of the rows."
            )
    return (parts["seconds"] - _utc_offsets(parts)).to_numpy(float)


def iso_dates(cells: pd.Series) -> list[str]:
    """Return the dates in ISO 8601. Two readings must agree on each date, not only on the order."""
    if all(map(_ISO.fullmatch, cells)):
        return list(cells)
    parts = _split_dates(cells)
    readings = _plausible(cells, {order: _calendar_days(parts, order) for order in _FIELD_ORDERS})
    first, *others = readings.values()
    for other in others:
        if (differs := first != other).any():
            line = differs.idxmax()
            raise ValueError(
                f"line {line} has {quoted(cells[line])}, which may be {first[line]:%Y-%m-%d} or "
                f"{other[line]:%Y-%m-%d}. Write dates as 2024-01-31."
            )
    days = first.dt.strftime("%Y-%m-%d")
    return [
        day + _iso_clock(line, cell) for day, (line, cell) in zip(days, cells.items(), strict=True)
    ]


def _normalized(cell: str) -> str:
    """Return a cell in lower case, with no accents or quotes, and 093000 written as 09:30:00."""
    text = cell[:_MAX_LENGTH]
    if not text.isascii():
        decomposed = unicodedata.normalize("NFKD", text)
        letters = "".join(c for c in decomposed if not unicodedata.combining(c))
        text = unicodedata.normalize("NFC", letters)
    text = text.casefold().strip("'=\"")
    if compact := _COMPACT_DATE_TIME.match(text):
        return "{} {}:{}:{}.{}0".format(*compact.groups())
    return text


def _is_single_date(text: str) -> bool:
    """Return whether normalized text is one date, perhaps with a weekday, a time and a zone."""
    day = _CLOCK.sub("", text).strip(" ,")
    if _MONTH_NAME.search(day):
        return 1 <= len(_DIGITS.findall(day)) <= 2
    if _NUMERIC_DATE.fullmatch(day.rstrip("t")):  # the T that stood before the time of day
        return True
    inner = _BETWEEN_WEEKDAY_AND_ZONE.fullmatch(day)
    return bool(inner and _NUMERIC_DATE.fullmatch(inner[1]))


def _interval_start(text: str) -> str:
    """Return the start of an interval such as "8.1.2024 00:00 - 01:00", or else all the text."""
    start, *rest = _INTERVAL_MARK.split(text, maxsplit=1)
    if not rest:
        return text
    ends_with_clock = _CLOCK.search(start) and _CLOCK.fullmatch(rest[0])
    two_dates = _is_single_date(start) and _is_single_date(rest[0])
    return start if ends_with_clock or two_dates else text


def _iso_seconds(cells: pd.Series) -> Floats | None:
    """Return seconds from the first date's midnight if all cells are ISO 8601, and else None.

    This gives the same order as the general method, and is far quicker. The general method is left
    to handle an invalid date, and a first cell whose offset may be the end of an interval.
    """
    if not all(map(_ISO.fullmatch, cells)) or _ISO_WITH_OFFSET_OR_END.fullmatch(cells.iloc[0]):
        return None
    instants = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    if instants.isna().any():
        return None
    return (instants - instants.iloc[0].normalize()).dt.total_seconds().to_numpy(float)


def _split_dates(cells: pd.Series) -> pd.DataFrame:
    """Return a frame with the result of ``_split_date`` for each cell, indexed by its line."""
    columns = ["first", "second", "third", "named_month", "seconds", "offset"]
    return pd.DataFrame([_split_date(cell) for cell in cells], cells.index, columns)


def _split_date(cell: str) -> tuple[float, ...]:
    """Return a date's three numbers, its named month, its time of day and its offset from UTC.

    The last two are in seconds, and are 0 if absent. The others are NaN if absent. All six are NaN
    if the cell has more than three numbers besides its time of day, which makes the date invalid.
    """
    text = _interval_start(_normalized(cell))
    seconds, offset, named_month = 0.0, 0.0, np.nan
    if clock := _CLOCK.search(text):
        seconds = HOUR * _hour_of_24(clock) + MINUTE * int(clock["minute"])
        seconds += float((clock["second"] or "0").replace(",", "."))
        if clock["sign"]:
            offset = HOUR * int(clock["offset_hours"]) + MINUTE * int(clock["offset_minutes"] or 0)
            offset *= -1 if clock["sign"] == "-" else 1
        text = _CLOCK.sub(" ", text)
    numbers = _DIGITS.findall(text)
    if len(numbers) > 3:
        return (np.nan,) * 6
    if len(numbers) == 1 and len(numbers[0]) == len("20240131"):
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) < 3 and (names := list(_MONTH_NAME.finditer(text))):
        named_month = names[-1].lastindex or np.nan  # the last, since "mar" is also Tuesday
    padded = [*map(float, numbers), np.nan, np.nan, np.nan]
    return (*padded[:3], named_month, seconds, offset)


def _hour_of_24(clock: re.Match[str]) -> int:
    """Return the hour of a match of _CLOCK on the 24-hour clock. 12 AM is 0, and 12 PM is 12."""
    hour = int(clock["hour"])
    if not clock["half"]:
        return hour
    return hour % 12 + (12 if clock["half"] == "p" else 0)


def _utc_offsets(parts: pd.DataFrame) -> pd.Series:
    """Return the offsets from UTC in seconds, or zeros if they are really ends of intervals.

    The end of "09:00-10:00" looks like an offset. But a place has at most two offsets, while the
    ends of intervals take many values and keep a fixed distance from their starts.
    """
    offsets = parts["offset"]
    lengths = (-offsets - parts["seconds"]) % DAY
    are_ends = offsets.nunique() > 2 and lengths.value_counts().max() > len(parts) / 2
    return 0 * offsets if are_ends else offsets


def _fields(parts: pd.DataFrame, order: str, last_year: int) -> _DateFields:
    """Assign each date's numbers to fields, in this order. Absent months and days are 1.

    A year of two digits is put in the hundred years that end with ``last_year``.
    """
    first, second, third = parts["first"], parts["second"], parts["third"]
    named_month = parts["named_month"]
    year, month, day = {
        "ymd": (first, second, third),
        "dmy": (third, second, first),
        "mdy": (third, first, second),
    }[order]
    # With fewer than three numbers, one is the year. The other is the day if the month is named,
    # and else a month, a quarter or a week.
    if order == "ymd":
        short_year, other = first, second
    else:
        short_year, other = second.fillna(first), first.where(second.notna())
    has_three = third.notna()
    year = year.where(has_three, short_year)
    return _DateFields(
        year=year.where(year >= 100, last_year - (last_year - year) % 100),
        month=month.where(has_three, named_month.fillna(1)),
        day=day.where(has_three, other.where(named_month.notna()).fillna(1)),
        period=other.where(~has_three & named_month.isna(), 0),
    )


def _in_range(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """Return which dates have a year of four digits, a month to 12 and a day to 31."""
    return year.between(1000, 9999) & month.between(1, 12) & day.between(1, 31)


def _sort_keys(parts: pd.DataFrame, order: str) -> pd.Series:
    """Return seconds that sort as the dates do when read in this order; NaN for an invalid date.

    Every month counts as 31 days, which also sorts the 30 February of a 360-day calendar. Where
    the offset from UTC varies, it can move a time across midnight, so true months are used.
    """
    # Prices lie in the past, so a short year is at most next year.
    year, month, day, period = _fields(parts, order, datetime.date.today().year + 1)
    is_valid = _in_range(year, month, day) & (period <= _MAX_WEEK)
    months_since_1970 = (12 * (year - 1970) + month - 1).where(is_valid, 0).to_numpy(np.int64)
    offsets = _utc_offsets(parts)
    if offsets.nunique() > 1:
        month_start = months_since_1970.astype("M8[M]").astype("M8[D]").astype(np.int64)
    else:
        month_start = 31 * months_since_1970
    days = (day + period + month_start).where(is_valid)
    return (days - days.min()) * DAY + parts["seconds"] - offsets


def _calendar_days(parts: pd.DataFrame, order: str) -> pd.Series:
    """Return the midnights of the dates when read in this order; NaT for an invalid date."""
    year, month, day, period = _fields(parts, order, _POSIX_LAST_YEAR)
    month = month.where(period == 0, period)  # as in 2024-03
    # "Jan 24" may lack its day or its year, and so is not valid.
    is_complete = parts["second"].notna() | (parts["first"] >= 1000)
    is_valid = _in_range(year, month, day) & is_complete
    digits = (10_000 * year + 100 * month + day).where(is_valid, 0).astype(int).astype(str)
    return pd.to_datetime(digits, format="%Y%m%d", errors="coerce")


def _plausible(cells: pd.Series, readings: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Return the readings that are valid in every cell, or just the monotone ones if any are.

    If none is valid, the error names the first faulty line of the reading with the fewest faults.
    """
    valid = {order: times for order, times in readings.items() if times.notna().all()}
    if not valid:
        most_valid = max(readings.values(), key=lambda times: times.count())
        line = most_valid.isna().idxmax()
        raise ValueError(
            f"line {line} has {quoted(cells[line])}, which is no date in the spelling of the "
            "others. Write dates as 2024-01-31."
        )
    monotone = {
        order: times
        for order, times in valid.items()
        if times.is_monotonic_increasing or times.is_monotonic_decreasing
    }
    return monotone or valid


def _iso_clock(line: object, cell: str) -> str:
    """Return a cell's time of day and offset as "T09:30:00+01:00", or "" if it has none.

    An interval, a quarter, a week or a named zone other than UTC is refused, with its ``line``.
    """
    text = _normalized(cell)
    clock = _CLOCK.search(text)
    names_a_zone = clock and text[clock.end() :].strip(" 0123456789")
    if names_a_zone or _QUARTER_OR_WEEK.search(text) or _interval_start(text) != text:
        raise ValueError(
            f"line {line} has {quoted(cell)}, but intervals, quarters, weeks and the names of time "
            "zones are not read. Write dates as 2024-01-31, or as 2024-01-31 09:30+01:00."
        )
    if not clock:
        return ""
    seconds = (clock["second"] or "00").replace(",", ".")
    zone = "Z" if clock["utc"] else ""
    if clock["sign"]:
        zone = f"{clock['sign']}{int(clock['offset_hours']):02}:{clock['offset_minutes'] or '00'}"
    return f"T{_hour_of_24(clock):02}:{clock['minute']}:{seconds}{zone}"
