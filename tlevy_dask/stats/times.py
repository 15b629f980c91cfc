"""Reading the coordinate ``time`` of an array, which may hold numbers, dates or durations.

A *label* is an entry of the coordinate. A *time* is a float in the unit of the process. Numeric
labels are times already. Dates and durations are converted by the unit and the origin in the
attributes of the coordinate. Labels are read by position, so that the coordinate of a very long
mesh is never loaded. The statistics, the pictures and the HTML report all read times through here.
"""

import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tlevy_dask._types import Floats
from tlevy_dask.simulation.time.conversion import TimeConverter, time_zone
from tlevy_dask.simulation.time.dates import in_utc, read_stamps

HasTime = xr.DataArray | xr.Dataset


def label_kind(x: HasTime) -> str:
    """Return NumPy's kind of the labels: "f" for any numbers, "M" for dates, "m" for durations."""
    time = x["time"].variable
    if time.dtype.kind == "O" and all(isinstance(t, numbers.Real) for t in time.values.flat):
        return "f"
    return "f" if time.dtype.kind in "iu" else time.dtype.kind


def converter_of(x: HasTime) -> TimeConverter | None:
    """Return the conversion of dates or durations to times, or None if the attributes lack one."""
    kind = label_kind(x)
    converter = TimeConverter.of(x["time"].attrs) if kind in "mM" else None
    if converter is None or (kind == "M" and converter.origin is None):  # dates need an origin too
        return None
    return converter


def has_process_times(x: HasTime) -> bool:
    """Tell whether the labels are times of the process, or can be converted to such times."""
    return label_kind(x) == "f" or converter_of(x) is not None


def labels_at(x: HasTime, positions: Any) -> np.ndarray:
    """Return the labels at ``positions``, and load no others. Dates with a zone come in UTC."""
    time, kind = x["time"].variable[positions], label_kind(x)
    if kind not in "fmM":
        raise TypeError(
            "The coordinate time must hold numbers, NumPy's dates or durations, but its dtype is "
            f"{time.dtype}. Replace it, with x.assign_coords(time=...)."
        )
    if isinstance(time.dtype, pd.DatetimeTZDtype):
        return in_utc(pd.DatetimeIndex(time.data))
    return np.asarray(time.values, float if kind == "f" else None)


def zero_label(x: HasTime) -> Any:
    """Return the label of time 0. For dates with no known origin, that is the first label."""
    if (first := labels_at(x, 0)).dtype.kind != "M":
        return np.zeros_like(first)
    converter = converter_of(x)
    return first if converter is None else np.asarray(converter.origin, first.dtype)


def times_at(x: HasTime, positions: Any) -> np.ndarray:
    """Return the times at ``positions``, in the unit of the process."""
    labels = labels_at(x, positions)
    return labels if labels.dtype.kind == "f" else _require_converter(x).elapsed(labels)


def time_gaps(x: HasTime) -> Floats:
    """Return the time from each label to the next, in the unit of the process."""
    labels = labels_at(x, slice(None))
    if labels.dtype.kind == "f":
        return np.diff(labels)
    return _require_converter(x).elapsed(labels[1:], since=labels[:-1])


def to_process_time(x: HasTime, name: str, value: Any) -> Any:
    """Convert the argument ``name`` to a time if it is a date or a duration, else return it as is.

    A date without a time zone is read in the zone of ``x``, but a NumPy date is always UTC.
    """
    scalar = value.values[()] if isinstance(value, xr.DataArray) and not value.ndim else value
    # For a date or a duration, this gives a NumPy label, and the time zone if the date names one.
    if (stamps := read_stamps([scalar], name)) is None:
        return value
    if "time" not in x.coords or label_kind(x) not in ("M", stamps.labels.dtype.kind):
        raise TypeError(f"{name} must be a number, since x has no dates, but {name}={value!r}.")
    converter, labels = _require_converter(x), stamps.labels
    is_absolute = stamps.zone or isinstance(scalar, np.datetime64)
    if labels.dtype.kind == "M" and converter.zone and not is_absolute:
        labels = in_utc(pd.DatetimeIndex(labels).tz_localize(time_zone(converter.zone)))
    return float(converter.elapsed(labels)[0])


def time_text(x: HasTime, position: Any) -> str:
    """Format the label at ``position`` for a message or a title: as "t = 0.5", or as a date."""
    label = labels_at(x, position)
    if label.dtype.kind == "f":
        return f"t = {label:g}"
    # Formatting needs no unit of time, so without a converter one of 1 ns will do.
    return (converter_of(x) or TimeConverter(unit=1)).text(label[()])


def _require_converter(x: HasTime) -> TimeConverter:
    """Return the conversion of dates or durations to times, or raise if there is none."""
    if (converter := converter_of(x)) is None:
        raise TypeError(
            f"The coordinate time holds {x['time'].dtype}, but lacks the attributes time_unit and "
            "time_origin that say what times of the process those are. Put back the coordinate of "
            "the dataset, as in x.assign_coords(time=ds.time), or give numbers, as in "
            'x.assign_coords(time=(x.time - start) / np.timedelta64(365, "D")), where start is '
            "the date of time 0."
        )
    return converter
