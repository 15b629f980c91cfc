"""The horizontal axis of a picture along time, for labels that are numbers, dates or durations.

`trajectories` uses it to turn labels into floats that matplotlib can draw, and to title the axis.

A *label* is an entry of the coordinate ``time``. ``TimeConverter(unit, origin, zone)`` measures the
time from ``origin`` to a label, in units of ``unit`` nanoseconds. `converter_of` gives the one that
the coordinate's attributes record, or None.
"""

import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tlevy_dask._types import Floats
from tlevy_dask.plot import canvas
from tlevy_dask.simulation.time.conversion import TimeConverter, time_zone
from tlevy_dask.simulation.time.durations import nanoseconds, unit_text
from tlevy_dask.stats.times import converter_of, labels_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Matplotlib holds a date as a float number of days, which cannot resolve a shorter span than this.
MIN_CALENDAR_SPAN = np.timedelta64(10, "ms")
# Matplotlib can label dates only between these years.
CALENDAR_LIMITS = np.datetime64("0002", "s"), np.datetime64("9998", "s")
# The units in which elapsed time may be shown, in nanoseconds and from the longest.
_UNITS = [nanoseconds(name) for name in ("D", "h", "min", "s", "ms", "us", "ns")]


class HorizontalAxis:
    """The positions of the time labels of ``x`` in a picture, and the title of that axis.

    Numbers are drawn as they are. Dates are drawn on a calendar, if matplotlib can show them.
    Durations with a known ``time_unit`` are drawn in that unit. All other dates and durations are
    drawn as the time since the first label, in the longest unit that fits twice into their span.
    """

    def __init__(self, x: xr.DataArray | xr.Dataset) -> None:
        ends = labels_at(x, [0, -1])
        first, last = ends.min(), ends.max()
        self.kind = ends.dtype.kind  # "f" for numbers, "M" for dates, "m" for durations
        self.is_calendar = False
        # For labels that are neither numbers nor on a calendar.
        self.converter = TimeConverter(unit=1)
        self.title = "time"
        if self.kind == "f":
            return
        data_converter = converter_of(x)
        zone_name = None if data_converter is None else data_converter.zone
        zone = getattr(x["time"].dtype, "tz", None) or (zone_name and time_zone(zone_name))
        self.zone = zone or datetime.UTC
        if self.kind == "M" and _fits_calendar(first, last):
            self.is_calendar = True
            self.title = f"time ({zone})" if zone else "time"
        elif self.kind == "m" and data_converter:  # the same unit lets several runs share one axis
            self.converter = data_converter
            self.title = f"time, in units of {unit_text(data_converter.unit)}"
        else:
            span_ns = TimeConverter(unit=1, origin=first).elapsed(last)
            unit = next((unit for unit in _UNITS if 2 * unit <= span_ns), 1)
            self.converter = TimeConverter(unit, first, zone_name)
            since = f" since {self.converter.text(first)}" if self.kind == "M" else ""
            unit_name = unit_text(unit)[1:].replace("D", "days")  # "1h" becomes "h"
            self.title = f"time{since} ({unit_name})"

    def positions(self, labels: Any) -> Floats:
        """Return the coordinates of ``labels`` along the axis."""
        if self.is_calendar:
            return canvas.require_matplotlib("matplotlib.dates").date2num(labels)
        return np.asarray(labels, float) if self.kind == "f" else self.converter.elapsed(labels)

    def decorate(self, ax: "Axes") -> None:
        """Set the title of the axis, and for a calendar also its ticks."""
        ax.set_xlabel(self.title)
        if self.is_calendar:
            dates = canvas.require_matplotlib("matplotlib.dates")
            # Any date will do to tell matplotlib that this axis holds dates of this zone.
            ax.xaxis.update_units(datetime.datetime.now(self.zone))
            ticks = dates.AutoDateLocator(self.zone, minticks=3, maxticks=8)
            ax.xaxis.set_major_locator(ticks)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks, self.zone))


def _fits_calendar(first: np.datetime64, last: np.datetime64) -> bool:
    """Tell whether matplotlib can resolve and label the dates from ``first`` to ``last``."""
    earliest, latest = np.array([first, last], "datetime64[s]")
    resolvable = first == last or last >= first + MIN_CALENDAR_SPAN
    return bool(resolvable and CALENDAR_LIMITS[0] <= earliest and latest <= CALENDAR_LIMITS[1])
