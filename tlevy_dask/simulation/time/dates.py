"""Read sequences of dates or durations, in any of the forms of pandas, NumPy, Python or text.

A *stamp* is a date or a duration. `read_stamps` turns a sequence of them into one NumPy array and
the name of its time zone, for `mesh` and for the statistics that take a time as an argument.
"""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tlevy_dask.simulation.time.conversion import zone_name
from tlevy_dask.simulation.time.durations import SpellingError, as_duration, is_duration

# A date must begin with its year. In any other spelling, the day and the month could be swapped.
_YEAR_FIRST_DATE = re.compile(r"\s*[0-9]{4}(?:-[0-9]{2}(?![0-9])|[0-9]{4}T|/[0-9]{1,2}/)")
_YEAR_LAST_DATE = re.compile(r"\s*[0-9]{1,2}[-/. ]+\w+[-/., ]+[0-9]{2}|\s*[A-Za-z]{3,}[-., ]+[0-9]")
_DURATION_START = re.compile(r"\s*(?:[0-9]|P)")
# A word other than AM or PM before a signed number, as in "UTC+02:00" or "CET+1".
_NAMED_OFFSET = re.compile(r"(?<![A-Z])(?![AP]M\b)[A-Z]+\s*[+-]\s*[0-9]", re.IGNORECASE)
# JavaScript adds the zone's name in brackets: "GMT+0200 (Central European Summer Time)".
_UTC_OFFSET = re.compile(
    r"(?:UTC?|GMT)\s*(?P<sign>[+-])\s*(?P<hours>[0-9]{1,2})(?::?(?P<minutes>[0-5][0-9]))?"
    r"\s*(?:\([^()]*\)\s*)?",
    re.IGNORECASE,
)
_RESOLUTIONS = "ns", "us"  # of labels, in order of preference
STAMP_TYPES = [f"{kind}64[{tick}]" for kind in ("datetime", "timedelta") for tick in _RESOLUTIONS]


class Stamps(NamedTuple):
    """Dates or durations. Those of a time ``zone`` are given in UTC."""

    labels: np.ndarray
    zone: str | None = None


def read_stamps(times: Any, name: str = "times") -> Stamps | None:
    """Return the dates or durations that the argument ``name`` holds, or None if it has neither.

    Anything that is not one sequence gives None too, and is left to the checks for numbers.
    """
    if isinstance(times, xr.DataArray | xr.Variable):
        times = times.data
    if isinstance(times, pd.DataFrame) and times.shape[1] == 1:
        times = times.iloc[:, 0]
    dtype = getattr(times, "dtype", None)
    if isinstance(dtype, pd.PeriodDtype):
        return _stamps_of_index(pd.PeriodIndex(times).to_timestamp(), name)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return _stamps_of_index(pd.DatetimeIndex(times), name)
    try:
        values = np.asarray(times)
    except ValueError:  # it is ragged
        return None
    if values.shape[1:] == (1,):  # a table of one column
        values = values[:, 0]
    if values.ndim != 1 or not values.size or np.ma.is_masked(times):
        return None
    if values.dtype.kind in "mM":
        return Stamps(_in_stored_resolution(values, name))
    if values.dtype.kind in "OU":  # objects or text
        return _stamps_of_items(values.tolist(), name)
    return None


def in_utc(index: Any) -> np.ndarray:
    """Return an index of pandas as an array of NumPy. Dates with a time zone are put in UTC."""
    return (index if getattr(index, "tz", None) is None else index.tz_convert(None)).to_numpy()


def is_stamp(item: object) -> bool:
    """Tell whether ``item`` is meant as a date or a duration, even if it is a faulty one."""
    return _classify(item) is not None


def _stamps_of_index(index: pd.Index, name: str) -> Stamps | None:
    """Return the stamps of an index, which messages call ``name``, or None if it is empty."""
    if not len(index):
        return None
    zone = getattr(index, "tz", None)
    return Stamps(_in_stored_resolution(in_utc(index), name), zone and zone_name(zone))


def _stamps_of_items(items: list[Any], name: str) -> Stamps | None:
    """Read objects or strings one by one. The first stamp among them decides what all must be.

    Return None if no item looks like a date or a duration. A date that does not begin with its year
    is ambiguous, and raises ValueError.
    """
    kinds = [_classify(item) for item in items]
    if "ambiguous date" in kinds:
        j = kinds.index("ambiguous date")
        raise ValueError(
            f"A date in text must begin with its year, as in 2024-01-31, but "
            f"{name}[{j}]={items[j]!r}. Read other spellings with pd.to_datetime(..., format=...)."
        )
    expected = next(filter(None, kinds), None)
    if expected is None:
        return None
    stamps = [
        _read_item(item, kind, expected, f"{name}[{j}]", name)
        for j, (item, kind) in enumerate(zip(items, kinds, strict=True))
    ]
    index = pd.TimedeltaIndex(stamps) if expected == "duration" else _date_index(stamps, name)
    return _stamps_of_index(index, name)


def _read_item(item: Any, kind: str | None, expected: str, item_name: str, name: str) -> Any:
    """Read one entry of the argument ``name`` as the ``expected`` kind. A missing one gives NaT.

    ``kind`` is what `_classify` takes the item for, and ``item_name`` is what messages call it, as
    in "times[3]". Raise ValueError if the item is of another kind or unreadable.
    """
    try:
        if kind == expected:
            return _as_date(item) if kind == "date" else as_duration(item)
        if pd.isna(item):
            return pd.NaT
    except SpellingError as error:
        raise error.naming(item_name, item) from None
    except (ValueError, OverflowError):
        if kind == expected:
            raise ValueError(f"{item_name}={item!r} is no {expected}. Mend or remove it.") from None
    raise ValueError(
        f"{name} must be all numbers, all dates or all durations, but {item_name}={item!r} "
        f"is no {expected}."
    )


def _date_index(dates: list[Any], name: str) -> pd.DatetimeIndex:
    """Join timestamps into one index, in the time zone that they share, or else in UTC.

    Dates without a time zone stay so. Raise ValueError if only some have one.
    """
    zones = {j: date.tzinfo for j, date in enumerate(dates) if date is not pd.NaT}
    naive = [j for j, zone in zones.items() if zone is None]
    aware = [j for j, zone in zones.items() if zone is not None]
    if naive and aware:
        raise ValueError(
            f"Either all the dates have a time zone or none has, but {name}[{aware[0]}]="
            f"{dates[aware[0]]} and {name}[{naive[0]}]={dates[naive[0]]}."
        )
    if not aware:
        try:
            return pd.DatetimeIndex(dates)
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds alone
            ticks = [date.as_unit("us", round_ok=False).to_datetime64() for date in dates]
            return pd.DatetimeIndex(np.array(ticks, "M8[us]"))
    # Text that spans a change to summer time has two offsets, and names no zone.
    distinct = {id(zone): zone for zone in zones.values()}  # dateutil's zones cannot be hashed
    is_shared = len({zone_name(zone) for zone in distinct.values()}) == 1
    return pd.to_datetime(dates, utc=True).tz_convert(zones[aware[0]] if is_shared else "UTC")


def _classify(item: object) -> str | None:
    """Return "date", "duration" or "ambiguous date" by the look of an item; None for the rest."""
    if item is pd.NaT:
        return None
    if isinstance(item, datetime.date | np.datetime64 | pd.Period):
        return "date"
    if not isinstance(item, str):
        return "duration" if is_duration(item) else None
    if _YEAR_FIRST_DATE.match(item):
        return "date"
    if _YEAR_LAST_DATE.match(item) and "day" not in item:  # "1 days 02:00:00" matches too
        return "ambiguous date"
    return "duration" if _DURATION_START.match(item) and is_duration(item) else None


def _as_date(item: Any) -> pd.Timestamp:
    """Read one date.

    pandas reads "UTC+02:00" by the rule of POSIX, as two hours behind UTC, and drops the offset of
    "UTC +02:00". People mean two hours ahead, so such an offset is read here.
    """
    if isinstance(item, pd.Period):
        return item.start_time
    if not isinstance(item, str) or not (named := _NAMED_OFFSET.search(item)):
        return pd.Timestamp(item)
    offset = _UTC_OFFSET.fullmatch(item, named.start())
    local = pd.Timestamp(item[: named.start()].strip())
    if offset is None or local.tzinfo is not None:
        raise SpellingError(
            "must give its offset in hours and minutes from UTC",
            'Write it as in "2024-01-31 09:30+02:00".',
        )
    ahead = datetime.timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
    return local.tz_localize(datetime.timezone(ahead if offset["sign"] == "+" else -ahead))


def _in_stored_resolution(labels: np.ndarray, name: str) -> np.ndarray:
    """Convert labels exactly to nanoseconds or, if they lie beyond that range, to microseconds.

    Nanoseconds come first because plain xarray decodes dates to them. A conversion that overflows
    or drops digits does not convert back to the same labels, which is how it is detected. Raise
    ValueError for NaT, for durations of no fixed length, or if neither resolution is exact.
    """
    if (missing := np.flatnonzero(np.isnat(labels))).size:
        raise ValueError(f"{name} must have no gaps, but {name}[{missing[0]}] is NaT. Drop it.")
    if labels.dtype.kind == "m" and np.datetime_data(labels.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(
            f"Durations must have a fixed length, but {name} are {labels.dtype}. Give them in "
            "days, or add them to a date."
        )
    for tick in _RESOLUTIONS:
        try:
            ticks = labels.astype(f"{labels.dtype.kind}8[{tick}]")
        except OverflowError:
            continue
        if (ticks.astype(labels.dtype) == labels).all():
            return ticks
    raise ValueError(
        f"{name} must be whole nanoseconds, within 290,000 years of 1970, but they run from "
        f"{labels[0]} to {labels[-1]}. Give them as numbers."
    )
