"""From the arguments of `density`, `tails` and `qq` to the draws and the law to compare them with.

Values are taken at one time, and their law is the marginal at that time. Increments are pooled over
all steps, and their law is the marginal of one step, or a mixture if the steps differ. Data in R^d
is split into its components.

A *frozen law* is an object with the methods of a SciPy distribution, such as ``ppf``. A *time* is a
number in the unit of the process, to which dates and durations are converted.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.plot import canvas
from tlevy_dask.plot.increment_mixture import IncrementMixture
from tlevy_dask.processes import Process, shape_of
from tlevy_dask.simulation.layout import EXTREMES
from tlevy_dask.simulation.time.index import same_time
from tlevy_dask.simulation.transitions import RunningSum, transition_of
from tlevy_dask.stats.draws import extract_draws, warn_if_increments_by_name_only
from tlevy_dask.stats.initial_value import DT_KEY
from tlevy_dask.stats.inputs import as_data_array
from tlevy_dask.stats.sample_matrix import coords_without
from tlevy_dask.stats.times import (
    has_process_times,
    label_kind,
    time_text,
    times_at,
    to_process_time,
)


class SampleAndLaw(NamedTuple):
    """The draws of one component, their frozen law or None, and their name on an axis."""

    series: canvas.PlotSeries
    law: Any
    axis_label: str


def samples_and_laws(
    x: Any, process: Any, t: Any, color: Any, label: str | None
) -> list[SampleAndLaw]:
    """Check the arguments that `laws.density` documents, and return an entry for each component."""
    canvas.require_matplotlib()
    x = canvas.value_if_dataset(x)
    warn_if_increments_by_name_only(x, stacklevel=3)
    pools_steps = isinstance(x, xr.DataArray) and x.name == "increment" and "time" in x.dims
    x = as_data_array(x, "time" if pools_steps else "path")
    t = None if t is None else _checks.positive("t", to_process_time(x, "t", t))
    if x.name in EXTREMES and isinstance(process, Process):
        warnings.warn(
            f"x is named {x.name!r}, so it holds extremes, which do not have the law of the "
            "process that is drawn beside them. Pass value, or leave the process out.",
            UserWarning,
            stacklevel=3,
        )
    steps = None
    if x.name == "increment":
        if isinstance(process, Process) and not transition_of(process).increments_are_noise:
            raise ValueError(
                "The increments of an Ornstein–Uhlenbeck process depend on its values, so they "
                "have no one law to be compared with. Pass ds.value, or leave the process out."
            )
        if process is not None and t is None:
            x, t, steps = _increments_and_steps(x)
        axis_label = "increment" if t is None else f"increment over {t:g}"
    else:
        x, t, time_suffix = _values_at_one_time(x, t, time_is_needed=hasattr(process, "marginal"))
        axis_label = canvas.escape_label(x.name or "value") + time_suffix
    if t == 0 and process is not None:
        raise ValueError(
            "x must be at a time after 0 to have a law, since X_0 = 0. Select another."
        )
    t = 1.0 if t is None else t
    all_series = canvas.split_components(x, ("path", "time"), color, label)
    return [
        SampleAndLaw(
            series, _exact_law(process, series.component, len(all_series), t, steps), axis_label
        )
        for series in all_series
    ]


def _increments_and_steps(x: xr.DataArray) -> tuple[xr.DataArray, float | None, Floats | None]:
    """Return the increments of known length, their common length, and the length of each step.

    Exactly one of the last two is None, depending on whether all the steps are equal. The lengths
    come from the coordinate ``time``, or from the step that a simulation recorded in the encoding
    (`DT_KEY`) or in the attribute ``dt``. Raise if there is none of these.
    """
    if not ("time" in x.dims or DT_KEY in x.encoding or "dt" in x.attrs):
        raise ValueError(
            "These increments must have a known step length to be compared with a law. Pass it "
            "as t. If x holds values, pass x.rename('value')."
        )
    # `RunningSum` says that these are the independent increments of a Lévy process.
    draws = extract_draws(x, RunningSum())[0]
    common_length = float(draws.lengths[0]) if draws.steps is None else None
    # The draws come without coordinates, so the names of the components are put back.
    return draws.x.assign_coords(coords_without(x, "path", "time")), common_length, draws.steps


def _values_at_one_time(
    x: xr.DataArray, t: float | None, time_is_needed: bool
) -> tuple[xr.DataArray, float | None, str]:
    """Return the values at one time, that time or None, and text such as " at t = 1" for a label.

    If ``x`` has several times, ``t`` selects one, by default the last. Otherwise a given ``t``
    overrides the coordinate of ``x``. A date that cannot be converted to a time gives None, or an
    error if ``time_is_needed``.
    """
    if "time" in x.dims:
        x = x.isel(time=-1) if t is None else _select_time(x, t)
    elif t is not None:
        return x, t, f" at t = {t:g}"
    if "time" not in x.coords:
        return x, None, ""
    # The coordinate is a scalar here, which the empty position () reads.
    t = float(times_at(x, ())) if time_is_needed or has_process_times(x) else None
    return x, t, f" at {time_text(x, ())}"


def _select_time(x: xr.DataArray, t: float) -> xr.DataArray:
    """Return ``x`` at the process time ``t``, or raise if ``x`` has no such time.

    Dates and durations are converted to times, and the nearest must equal ``t`` but for rounding.
    """
    try:
        if label_kind(x) == "f":  # the coordinate holds numbers
            return x.sel(time=t)
        distances = np.abs(times_at(x, slice(None)) - t)
        if same_time(t, t + distances.min()):
            return x.isel(time=distances.argmin())
    except KeyError:
        pass
    raise ValueError(
        f"t must be one of the times of x, which run from {time_text(x, 0)} to "
        f"{time_text(x, -1)}, but t={t!r}."
    )


def _exact_law(
    process: Any, component: int | None, dim: int, t: float, steps: Floats | None
) -> Any:
    """Return the frozen law of one ``component`` of a process in ``dim`` dimensions.

    That is the marginal at ``t``, or the mixture over ``steps`` if those are given. If ``process``
    is None or is already a frozen law, it is returned unchanged. ``component`` is None for data on
    the line. Raise if the process has another dimension than the data.
    """
    if process is None or hasattr(process, "ppf"):
        return process
    if not hasattr(process, "marginal"):
        raise TypeError(f"process must be a process or a frozen distribution, but is {process!r}.")
    if shape_of(process) != (() if component is None else (dim,)):
        raise ValueError(
            f"x and process must have the same dimension, but x has {dim} and a value of the "
            f"process has the shape {shape_of(process)}. For one component, use process.project(u)."
        )
    univariate = process if component is None else process.project(np.eye(dim)[component])
    if steps is None:
        return univariate.marginal(t)
    return IncrementMixture(univariate.marginal, steps)
