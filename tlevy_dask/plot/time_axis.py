"""The horizontal axis of a picture along time."""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tlevy_dask._types import Floats
from tlevy_dask.plot import canvas
from tlevy_dask.simulation.clock import Clock, nanoseconds, time_zone, unit_text
from tlevy_dask.stats.times import clock_of, labels_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Matplotlib holds a date as a float of days, which cannot tell the moments of a shorter span apart.
SHORTEST_SPAN = np.timedelta64(10, "ms")
YEARS = np.datetime64("0002", "s"), np.datetime64("9998", "s")  # those that it can label
_UNITS = [nanoseconds(name) for name in ("D", "h", "min", "s", "ms", "us", "ns")]


class TimeAxis:
    """Where the labels of an array go: numbers as they are, and dates on a calendar.

    Durations, and dates that matplotlib cannot draw, go by the time that has passed.
    """

    def __init__(self, x: xr.DataArray | xr.Dataset) -> None:
        ends = labels_at(x, [0, -1])
        first, last, self.kind = ends.min(), ends.max(), ends.dtype.kind
        self.clock, self.calendar, self.name = Clock(1), False, "time"
        if self.kind == "f":
            return
        known = clock_of(x)
        named = None if known is None else known.zone
        zone = getattr(x["time"].dtype, "tz", None) or (named and time_zone(named))
        self.zone = zone or datetime.UTC
        if self.kind == "M":
            early, late = np.array([first, last], "datetime64[s]")
            apart = first == last or last >= first + SHORTEST_SPAN
            self.calendar = apart and YEARS[0] <= early and late <= YEARS[1]
        if self.calendar:
            self.name = f"time ({zone})" if zone else "time"
            return
        if self.kind == "m" and known:  # so that several runs share one axis
            self.clock, self.name = known, f"time, in units of {unit_text(known.unit)}"
            return
        span = Clock(1, first).elapsed(last)
        unit = next((unit for unit in _UNITS if 2 * unit <= span), 1)
        self.clock = Clock(unit, first, named)
        since = f" since {self.clock.text(first)}" if self.kind == "M" else ""
        self.name = f"time{since} ({unit_text(unit)[1:].replace('D', 'days')})"

    def places(self, labels: Any) -> Floats:
        """The positions of labels along the axis."""
        if self.calendar:
            return canvas.require_matplotlib("matplotlib.dates").date2num(labels)
        return np.asarray(labels, float) if self.kind == "f" else self.clock.elapsed(labels)

    def label(self, ax: "Axes") -> None:
        """Name the axis, and give a calendar its ticks."""
        ax.set_xlabel(self.name)
        if self.calendar:
            dates = canvas.require_matplotlib("matplotlib.dates")
            ax.xaxis.update_units(datetime.datetime.now(self.zone))
            ticks = dates.AutoDateLocator(self.zone, minticks=3, maxticks=8)
            ax.xaxis.set_major_locator(ticks)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, self.zone))
