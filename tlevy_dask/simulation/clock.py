"""What dates and durations mean as times of a process."""

import datetime
import re
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tlevy_dask._types import Floats
from tlevy_dask.simulation.durations import NANOSECONDS_IN, nanoseconds, unit_text

_OFFSET = re.compile(r"UTC[+-][0-9]{2}:[0-9]{2}")
_MIDNIGHT = re.compile(r" 00:00:00(?:[+-][0-9:]+)?\Z")


@dataclass(frozen=True)
class Clock:
    """Time 0 is the date ``origin``, and one unit of time lasts ``unit`` nanoseconds.

    Labels are NumPy's, so those of a time zone are in UTC. Durations need no ``origin``.
    """

    unit: int
    origin: np.datetime64 | None = None
    zone: str | None = None

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Clock | None":
        """The clock that `attrs` wrote, if any."""
        if attrs.get("time_unit") is None:
            return None
        origin = None if "time_origin" not in attrs else np.datetime64(attrs["time_origin"])
        return cls(nanoseconds(attrs["time_unit"]), origin, attrs.get("time_zone"))

    @property
    def attrs(self) -> dict[str, str]:
        """The clock as text, which is the same however it was spelled."""
        origin = None if self.origin is None else str(np.datetime_as_string(self.origin, "auto"))
        named = {"time_unit": unit_text(self.unit), "time_origin": origin, "time_zone": self.zone}
        return {name: text for name, text in named.items() if text is not None}

    def zero(self, labels: Any) -> Any:
        """The label of time 0, among labels of this kind."""
        return self.origin if labels.dtype.kind == "M" else np.timedelta64(0, "s")

    def elapsed(self, labels: Any, since: Any = None) -> Floats:
        """The time from ``since``, or from time 0, to each label.

        The difference is taken in whole ticks, so a nanosecond keeps its length after centuries.
        """
        since = self.zero(labels) if since is None else since
        dtype = np.result_type(labels, since, f"{labels.dtype.kind}8[us]")
        late, early = (np.asarray(part, dtype).view(np.int64) for part in (labels, since))
        # Without a sign, the difference has room for any two labels.
        ends = np.maximum(late, early), np.minimum(late, early)
        ticks = np.subtract(*(np.asarray(end).view(np.uint64) for end in ends)).astype(float)
        signed = np.where(late < early, -ticks, ticks) / (self.unit / _tick(dtype))
        return np.where(np.isnat(labels), np.nan, signed)

    def labels(self, times: Floats, dtype: np.dtype) -> np.ndarray:
        """The first label at or after each time; NaT where ``dtype`` has none."""
        zero = np.asarray(self.zero(np.empty(0, dtype)), dtype).view(np.int64)
        with np.errstate(over="ignore"):
            ticks = np.ceil(times * (self.unit / _tick(dtype)))
        known = ticks < np.nextafter(2.0**63 - float(zero), 0)
        labels = np.where(known, ticks, 0).astype(np.uint64) + zero.view(np.uint64)
        return np.where(known, np.asarray(labels).view(dtype), dtype.type("NaT", "s"))

    def index(self, labels: np.ndarray) -> Any:
        """Labels as pandas holds them, in their time zone."""
        index: Any = pd.Index(labels)
        if self.zone is None or labels.dtype.kind != "M":
            return index
        # By name, pandas takes the class of zones that its user's own dates have.
        zone = time_zone(self.zone)
        return index.tz_localize("UTC").tz_convert(getattr(zone, "key", zone))

    def text(self, label: Any) -> str:
        """One label, for a reader."""
        stamp = self.index(np.array([label]))[0]
        return _MIDNIGHT.sub("", str(stamp))


def _tick(dtype: np.dtype) -> int:
    return NANOSECONDS_IN[np.datetime_data(dtype)[0]]


def time_zone(name: str) -> datetime.tzinfo:
    """The zone of this name. Where the machine does not know it, UTC shows the same instants."""
    if _OFFSET.fullmatch(name):
        return datetime.datetime.strptime(name[3:], "%z").tzinfo or datetime.UTC
    try:
        return datetime.UTC if name == "UTC" else zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return datetime.UTC


def zone_name(zone: datetime.tzinfo) -> str:
    """The name by which `time_zone` finds a zone of zoneinfo, pytz or dateutil."""
    if (offset := zone.utcoffset(None)) is not None:
        return str(time_zone(str(datetime.timezone(offset))))
    return str(time_zone(str(zone).rpartition("zoneinfo/")[2].removesuffix("')")))
