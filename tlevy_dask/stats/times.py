"""The coordinate ``time`` of an array, whether it holds numbers, dates or durations."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tlevy_dask._types import Floats
from tlevy_dask.simulation.clock import Clock, time_zone
from tlevy_dask.simulation.dates import in_utc, read_stamps

Timed = xr.DataArray | xr.Dataset


def kind_of_times(x: Timed) -> str:
    """NumPy's letter for the labels: "f" for any numbers, "M" for dates and "m" for durations."""
    time = x["time"].variable
    if time.dtype.kind == "O" and all(isinstance(t, numbers.Real) for t in time.values.flat):
        return "f"
    return "f" if time.dtype.kind in "iu" else time.dtype.kind


def clock_of(x: Timed) -> Clock | None:
    """What the dates or durations mean, if the attributes of the coordinate still tell."""
    kind = kind_of_times(x)
    clock = Clock.of(x["time"].attrs) if kind in "mM" else None
    return None if clock is None or (kind == "M" and clock.origin is None) else clock


def tells_times(x: Timed) -> bool:
    """Whether `times_at` can answer."""
    return kind_of_times(x) == "f" or clock_of(x) is not None


def labels_at(x: Timed, places: Any) -> np.ndarray:
    """Some of the labels, without loading the others. Dates of a time zone come in UTC."""
    time, kind = x["time"].variable[places], kind_of_times(x)
    if kind not in "fmM":
        raise TypeError(
            "The coordinate time must hold numbers, NumPy's dates or durations, but its dtype is "
            f"{time.dtype}. Replace it, with x.assign_coords(time=...)."
        )
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        return in_utc(pd.DatetimeIndex(time.data))
    return np.asarray(time.values, float if kind == "f" else None)


def zero_label(x: Timed) -> Any:
    """The label of time 0. Among dates that do not tell it, that is the first."""
    if (first := labels_at(x, 0)).dtype.kind != "M":
        return np.zeros_like(first)
    clock = clock_of(x)
    return first if clock is None else np.asarray(clock.origin, first.dtype)


def times_at(x: Timed, places: Any) -> np.ndarray:
    """Some of the times, in the unit of the process."""
    labels = labels_at(x, places)
    return labels if labels.dtype.kind == "f" else _known_clock(x).elapsed(labels)


def gaps(x: Timed) -> Floats:
    """The time from each label to the next."""
    labels = labels_at(x, slice(None))
    if labels.dtype.kind == "f":
        return np.diff(labels)
    return _known_clock(x).elapsed(labels[1:], since=labels[:-1])


def as_time(x: Timed, name: str, value: Any) -> Any:
    """Turn an argument that is a date or a duration into a time; leave any other as it is."""
    single = value.values[()] if isinstance(value, xr.DataArray) and not value.ndim else value
    if (stamps := read_stamps([single], name)) is None:
        return value
    if "time" not in x.coords or kind_of_times(x) not in ("M", stamps.labels.dtype.kind):
        raise TypeError(f"{name} must be a number, since x has no dates, but {name}={value!r}.")
    clock, labels = _known_clock(x), stamps.labels
    absolute = stamps.zone or isinstance(single, np.datetime64)
    if labels.dtype.kind == "M" and clock.zone and not absolute:
        labels = in_utc(pd.DatetimeIndex(labels).tz_localize(time_zone(clock.zone)))
    return float(clock.elapsed(labels)[0])


def time_text(x: Timed, place: Any) -> str:
    """One label, for a reader: "t = 0.5", or a date."""
    label = labels_at(x, place)
    if label.dtype.kind == "f":
        return f"t = {label:g}"
    return (clock_of(x) or Clock(1)).text(label[()])


def _known_clock(x: Timed) -> Clock:
    if (clock := clock_of(x)) is None:
        raise TypeError(
            f"The coordinate time holds {x['time'].dtype}, but lacks the attributes time_unit and "
            "time_origin that say what times of the process those are. Put back the coordinate of "
            "the dataset, as in x.assign_coords(time=ds.time), or give numbers, as in "
            'x.assign_coords(time=(x.time - start) / np.timedelta64(365, "D")), where start is '
            "the date of time 0."
        )
    return clock
