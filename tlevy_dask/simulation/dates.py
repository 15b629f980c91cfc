"""Read dates and durations in the forms that people hold them."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tlevy_dask.simulation.clock import zone_name
from tlevy_dask.simulation.durations import SpellingError, as_duration, is_duration

# A date begins with its year. In any other spelling, the day and the month could be swapped.
ISO_DATE = re.compile(r"\s*[0-9]{4}(?:-[0-9]{2}(?![0-9])|[0-9]{4}T|/[0-9]{1,2}/)")
_OTHER_DATE = re.compile(r"\s*[0-9]{1,2}[-/. ]+\w+[-/., ]+[0-9]{2}|\s*[A-Za-z]{3,}[-., ]+[0-9]")
_DURATION = re.compile(r"\s*(?:[0-9]|P)")
# A word other than AM or PM before a signed number, as in "UTC+02:00" or "CET+1".
_NAMED_OFFSET = re.compile(r"(?<![A-Z])(?![AP]M\b)[A-Z]+\s*[+-]\s*[0-9]", re.IGNORECASE)
# JavaScript adds the zone's name in brackets: "GMT+0200 (Central European Summer Time)".
_UTC_OFFSET = re.compile(
    r"(?:UTC?|GMT)\s*(?P<sign>[+-])\s*(?P<hours>[0-9]{1,2})(?::?(?P<minutes>[0-5][0-9]))?"
    r"\s*(?:\([^()]*\)\s*)?",
    re.IGNORECASE,
)
_TICKS = "ns", "us"
STAMP_TYPES = [f"{kind}64[{tick}]" for kind in ("datetime", "timedelta") for tick in _TICKS]


class Stamps(NamedTuple):
    """Dates or durations. Those of a time ``zone`` are given in UTC."""

    labels: np.ndarray
    zone: str | None = None


def read_stamps(times: Any, name: str = "times") -> Stamps | None:
    """The dates or durations that a sequence holds, or None if it holds neither."""
    if isinstance(times, xr.DataArray | xr.Variable):
        times = times.data
    if isinstance(times, pd.DataFrame) and times.shape[1] == 1:
        times = times.iloc[:, 0]
    dtype = getattr(times, "dtype", None)
    if isinstance(dtype, pd.PeriodDtype):
        times = pd.PeriodIndex(times).to_timestamp()
    elif isinstance(dtype, pd.DatetimeTZDtype):
        times = pd.DatetimeIndex(times)
    else:
        try:
            values = np.asarray(times)
        except ValueError:
            return None  # ragged
        values = values[:, 0] if values.shape[1:] == (1,) else values
        if values.ndim != 1 or not values.size or np.ma.is_masked(times):
            return None
        if values.dtype.kind in "mM":
            return Stamps(_in_ticks(values, name))
        if values.dtype.kind not in "OU" or (times := _from_items(values, name)) is None:
            return None
    zone = getattr(times, "tz", None)
    return Stamps(_in_ticks(in_utc(times), name), zone and zone_name(zone)) if len(times) else None


def in_utc(index: Any) -> np.ndarray:
    """An index of pandas as an array of NumPy, which knows no time zones."""
    return (index if getattr(index, "tz", None) is None else index.tz_convert(None)).to_numpy()


def is_stamp(item: Any) -> bool:
    """Whether it is meant as a date or a duration."""
    return _kind(item) is not None


def _from_items(values: np.ndarray, name: str) -> Any:
    """An index of the items, which must all be of the kind of the first."""
    items = values.tolist()
    kinds = list(map(_kind, items))
    if (kind := next(filter(None, kinds), None)) is None:
        return None
    for j, (item, own) in enumerate(zip(items, kinds, strict=True)):
        if own == "unclear":
            raise ValueError(
                f"A date in text must begin with its year, as in 2024-01-31, but "
                f"{name}[{j}]={item!r}. Read other spellings with pd.to_datetime(..., format=...)."
            )
        try:
            if own != kind and not pd.isna(item):
                raise ValueError
            items[j] = pd.NaT if own is None else _READERS[kind](item)
        except SpellingError as error:
            raise error.naming(f"{name}[{j}]", item) from None
        except (ValueError, OverflowError):
            raise ValueError(
                f"{name} must be all numbers, all dates or all durations, but {name}[{j}]={item!r} "
                f"is no {kind}."
            ) from None
    if kind == "duration":
        return pd.TimedeltaIndex(items)
    zones = {j: item.tzinfo for j, item in enumerate(items) if item is not pd.NaT}
    if len({zone is None for zone in zones.values()}) > 1:
        bare, zoned = (next(j for j in zones if (zones[j] is None) == lacks) for lacks in (1, 0))
        raise ValueError(
            f"Either all the dates have a time zone or none has, but {name}[{zoned}]="
            f"{items[zoned]} and {name}[{bare}]={items[bare]}."
        )
    if not any(zones.values()):
        try:
            return pd.DatetimeIndex(items)
        except pd.errors.OutOfBoundsDatetime:  # pandas 2 tries nanoseconds alone
            ticks = [item.as_unit("us", round_ok=False).to_datetime64() for item in items]
            return pd.DatetimeIndex(np.array(ticks, "M8[us]"))
    # Offsets that change, as they do in text across a change of the clock, name no zone.
    shared = len(set(map(zone_name, {id(zone): zone for zone in zones.values()}.values()))) == 1
    return pd.to_datetime(items, utc=True).tz_convert(zones[min(zones)] if shared else "UTC")


def _kind(item: Any) -> str | None:
    if item is pd.NaT:
        return None
    if isinstance(item, datetime.date | np.datetime64 | pd.Period):
        return "date"
    if not isinstance(item, str):
        return "duration" if is_duration(item) else None
    if ISO_DATE.match(item):
        return "date"
    if _OTHER_DATE.match(item) and "day" not in item:
        return "unclear"
    return "duration" if _DURATION.match(item) and is_duration(item) else None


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


_READERS = {"date": _as_date, "duration": as_duration}


def _in_ticks(labels: np.ndarray, name: str) -> np.ndarray:
    """In nanoseconds, which plain xarray reads dates in; past their range, in microseconds."""
    if (missing := np.flatnonzero(np.isnat(labels))).size:
        raise ValueError(f"{name} must have no gaps, but {name}[{missing[0]}] is NaT. Drop it.")
    if labels.dtype.kind == "m" and np.datetime_data(labels.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(
            f"Durations must have a fixed length, but {name} are {labels.dtype}. Give them in "
            "days, or add them to a date."
        )
    for tick in _TICKS:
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
