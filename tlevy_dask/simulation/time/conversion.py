"""Convert between the labels of a mesh, which are dates or durations, and the times of a process.

A `TimeConverter` is made from the user's ``times`` and ``time_unit``. It writes itself into the
attributes of the coordinate ``time``, from which statistics, pictures and stores read it back. A
*tick* is the resolution of a NumPy label: a nanosecond for datetime64[ns].
"""

import datetime
import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tlevy_dask._types import Floats
from tlevy_dask.simulation.time.durations import NANOSECONDS_IN, nanoseconds, unit_text

_FIXED_OFFSET_NAME = re.compile(r"UTC[+-][0-9]{2}:[0-9]{2}")
_MIDNIGHT = re.compile(r" 00:00:00(?:[+-][0-9:]+)?\Z")


@dataclass(frozen=True)
class TimeConverter:
    """Time 0 is the date ``origin``, and one unit of time lasts ``unit`` nanoseconds.

    Labels are NumPy's, so those of a time ``zone`` are in UTC. Durations need no ``origin``.
    """

    unit: int
    origin: np.datetime64 | None = None
    zone: str | None = None

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "TimeConverter | None":
        """Return the converter that wrote these attributes, or None if no converter did."""
        if attrs.get("time_unit") is None:
            return None
        origin = None if "time_origin" not in attrs else np.datetime64(attrs["time_origin"])
        return cls(nanoseconds(attrs["time_unit"]), origin, attrs.get("time_zone"))

    @property
    def attrs(self) -> dict[str, str]:
        """The converter as text, which is the same however the user spelled the arguments."""
        origin = None if self.origin is None else str(np.datetime_as_string(self.origin, "auto"))
        named = {"time_unit": unit_text(self.unit), "time_origin": origin, "time_zone": self.zone}
        return {name: text for name, text in named.items() if text is not None}

    def zero(self, labels: Any) -> Any:
        """Return the label of time 0: a date if ``labels`` are dates, and else a duration."""
        return self.origin if labels.dtype.kind == "M" else np.timedelta64(0, "s")

    def elapsed(self, labels: Any, since: Any = None) -> Floats:
        """Return the time from ``since``, or from time 0, to each label; NaN for NaT.

        The difference is taken in whole ticks, so a nanosecond keeps its length after centuries.
        """
        since = self.zero(labels) if since is None else since
        dtype = np.result_type(labels, since, f"{labels.dtype.kind}8[us]")  # microseconds or finer
        end = np.asarray(labels, dtype).view(np.int64)
        start = np.asarray(since, dtype).view(np.int64)
        # The distance between two int64 may overflow an int64, but it always fits in a uint64.
        larger = np.asarray(np.maximum(end, start)).view(np.uint64)
        smaller = np.asarray(np.minimum(end, start)).view(np.uint64)
        distance = np.subtract(larger, smaller).astype(float)
        times = np.where(end < start, -distance, distance) / self._ticks_per_unit(dtype)
        return np.where(np.isnat(labels), np.nan, times)

    def labels(self, times: Floats, dtype: np.dtype) -> np.ndarray:
        """Return the first label at or after each time, or NaT if ``dtype`` has none so late."""
        zero = np.asarray(self.zero(np.empty(0, dtype)), dtype).view(np.int64)
        with np.errstate(over="ignore"):
            ticks = np.ceil(times * self._ticks_per_unit(dtype))
        fits = ticks < np.nextafter(2.0**63 - float(zero), 0)
        # Unsigned addition wraps around, which gives the right bits for an origin before 1970 too.
        labels = np.where(fits, ticks, 0).astype(np.uint64) + zero.view(np.uint64)
        return np.where(fits, np.asarray(labels).view(dtype), dtype.type("NaT", "s"))

    def index(self, labels: np.ndarray) -> Any:
        """Return labels as an index of pandas, in their time zone."""
        index: Any = pd.Index(labels)
        if self.zone is None or labels.dtype.kind != "M":
            return index
        # Given a name, pandas picks the class of time zone that the user's own dates will have.
        zone = time_zone(self.zone)
        return index.tz_localize("UTC").tz_convert(getattr(zone, "key", zone))

    def text(self, label: Any) -> str:
        """Write one label for a reader, in its time zone. A date at midnight shows no time."""
        stamp = self.index(np.array([label]))[0]
        return _MIDNIGHT.sub("", str(stamp))

    def _ticks_per_unit(self, dtype: np.dtype) -> float:
        """Return how many ticks of ``dtype`` make one unit of the process's time."""
        tick, _ = np.datetime_data(dtype)
        return self.unit / NANOSECONDS_IN[tick]


def time_zone(name: str) -> datetime.tzinfo:
    """Return the zone of this name, or UTC, which shows the same instants, if it is not known."""
    if _FIXED_OFFSET_NAME.fullmatch(name):
        return datetime.datetime.strptime(name.removeprefix("UTC"), "%z").tzinfo or datetime.UTC
    try:
        return datetime.UTC if name == "UTC" else zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return datetime.UTC


def zone_name(zone: datetime.tzinfo) -> str:
    """Return the name by which `time_zone` finds a zone of zoneinfo, pytz or dateutil."""
    if (fixed_offset := zone.utcoffset(None)) is not None:
        name = str(datetime.timezone(fixed_offset))
    else:  # dateutil shows a zone as "tzfile('/usr/share/zoneinfo/Europe/Berlin')"
        name = str(zone).rpartition("zoneinfo/")[2].removesuffix("')")
    return str(time_zone(name))
