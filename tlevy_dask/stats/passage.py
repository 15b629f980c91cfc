"""The first time at which each path reaches a level.

Each value is classified as a passage, as missing or as no event, and the first event is sought.
`reduce_over_time` summarises each chunk of time, a *segment* of the path, in a NumPy record, and
combines the records of consecutive segments in order. The value at time 0 is not stored, so it is
combined with the result last. `extremes.checked_for_side` returns its first argument, and warns if
the paths hold each step's supremum where its infimum is ``needed``, or the reverse.
"""

import functools
from typing import Any, Literal

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.stats import extremes
from tlevy_dask.stats.initial_value import Start, as_aligned_variable, resolve_start
from tlevy_dask.stats.inputs import check_numbers
from tlevy_dask.stats.sample_matrix import coords_without
from tlevy_dask.stats.segments import (
    Records,
    apply_elementwise,
    as_paths,
    make_records,
    reduce_over_time,
)
from tlevy_dask.stats.times import labels_at, zero_label

# What the search for a passage finds at one time. The first two are the bytes of False and True,
# so that a comparison can write them directly. MISSING means that the value or the level is NaN.
NO_EVENT, PASSAGE, MISSING = 0, 1, 2


def first_passage(
    x: xr.DataArray,
    level: ArrayLike | xr.DataArray,
    *,
    start: Start = None,
    direction: Literal["auto", "up", "down"] = "auto",
) -> xr.DataArray:
    """The first time of the mesh at which each path is at or past a level.

    A passage that is undone before the next time of the mesh goes unseen in ``ds.value``. It is
    seen in ``ds.high`` for a level above the start, and in ``ds.low`` for one below.

    Parameters
    ----------
    x : DataArray
        Paths along ``time``.
    level : float, sequence of float or DataArray
        A sequence adds the dimension ``level``. A ``DataArray`` may vary with time or component.
    start : float, DataArray or "first", optional
        The value at time 0. See `running_max`.
    direction : {"auto", "up", "down"}
        ``"up"`` waits for ``x >= level`` and ``"down"`` for ``x <= level``. ``"auto"`` is up for a
        level above the start, and else down.

    Returns
    -------
    DataArray
        Times, lazy if ``x`` is: 0 for a path that starts at or past the level, ``inf`` for one
        that never gets there, and NaN for one that holds NaN before it does. Among dates or
        durations, they are those too, with NaT for both; dates of a time zone are given in UTC.

    Warns
    -----
    UserWarning
        If an upward passage is sought in ``low``, or a downward one in ``high``.

    Examples
    --------
    >>> import xarray as xr, tlevy_dask as tl
    >>> x = xr.DataArray([1.0, -2.0, 3.0], coords={"time": [0.5, 1.0, 1.5]})
    >>> tl.stats.first_passage(x, [-1, 2, 9], start=0).values
    array([1. , 1.5, inf])
    """
    paths = as_paths(x)
    _checks.one_of("direction", direction, ["auto", "up", "down"])
    initial = resolve_start(paths, start)
    if not isinstance(level, xr.DataArray) and np.ndim(level) > 0:
        levels = check_numbers("level", level)
        level = xr.DataArray(levels, coords={"level": levels})
    barrier = as_aligned_variable("level", level, paths).astype(float)
    first_barrier = barrier.isel(time=0, missing_dims="ignore")
    if direction == "auto":
        upward = first_barrier > initial.value
    else:
        upward = xr.full_like(first_barrier, direction == "up", bool)

    # The first argument's dimensions come first, which keeps time as the contiguous axis.
    events = apply_elementwise(_classify_events, np.int8, upward, paths.variable, barrier)
    events = events.transpose(..., "time")
    records = reduce_over_time(events.data, _summarize_first_event, _combine_first_events)
    first_events = xr.Variable(events.dims[:-1], records)

    at_start = apply_elementwise(_classify_events, np.int8, upward, initial.value, first_barrier)
    extremes.warn_if_steps_are_skipped(paths)
    # A path that starts at or past the level has its answer, whichever extremes it holds.
    needed = (upward * extremes.SUPREMA + ~upward * extremes.INFIMA) * (at_start == NO_EVENT)
    at_start = extremes.checked_for_side(at_start, paths, initial, needed, "the time of passage")

    start_label = zero_label(paths) if initial.at_time_zero else labels_at(paths, 0)
    times = _event_times(first_events, paths["time"], start_label.dtype)
    finalize = functools.partial(_passage_time_from_start, start_label)
    result = apply_elementwise(finalize, start_label.dtype, times, at_start)
    result = result.transpose(*dict.fromkeys([*paths.dims[:-1], *first_barrier.dims]), ...)
    coords = coords_without(paths, "time")
    if isinstance(level, xr.DataArray):
        coords = coords.assign({k: level[k].variable for k in level.indexes if k not in paths.dims})
    return xr.DataArray(result, coords=coords, name="first_passage")


def _classify_events(upward: NDArray[np.bool_], x: NDArray[Any], level: Floats) -> NDArray[np.int8]:
    """Return PASSAGE, MISSING or NO_EVENT for each value of ``x``; the arguments broadcast.

    A passage is ``x >= level`` where ``upward`` holds, and ``x <= level`` elsewhere.
    """
    level = np.asarray(level)  # NumPy would round a Python float to the float32 of x
    events = np.zeros(np.broadcast_shapes(*map(np.shape, (upward, x, level))), np.int8)
    for compare, where in (np.greater_equal, upward), (np.less_equal, np.logical_not(upward)):
        if np.any(where):
            # A comparison without a mask is faster.
            compare(x, level, out=events.view(bool), where=True if np.all(where) else where)
    for missing in np.isnan(x), np.isnan(level):
        if missing.any():
            np.copyto(events, MISSING, where=missing)
    return events


def _summarize_first_event(events: NDArray[np.int8]) -> Records:
    """Return the ``kind`` of each segment's first event, and its position ``step`` in the segment.

    A segment without an event has the kind NO_EVENT, and its length as the step.
    """
    step = np.argmax(events != NO_EVENT, axis=-1, keepdims=True)
    kind = np.take_along_axis(events, step, axis=-1)
    return make_records(kind=kind, step=np.where(kind == NO_EVENT, events.shape[-1], step))


def _combine_first_events(earlier: Records, later: Records) -> Records:
    """Return the first event of two consecutive segments together."""
    # If the earlier segment has no event, its step is its length, to which the later step adds.
    use_later = earlier["kind"] == NO_EVENT
    return make_records(
        kind=np.where(use_later, later["kind"], earlier["kind"]),
        step=earlier["step"] + use_later * later["step"],
    )


def _event_times(first_events: xr.Variable, time: xr.DataArray, dtype: np.dtype) -> xr.Variable:
    """Turn the records of first events into labels of ``time``, lazily if the records are lazy.

    The coordinate goes to the tasks with its index, so a range of times is never expanded. It is
    wrapped in a list, which Dask passes on without looking inside.
    """
    wrapped_time = [time.reset_coords(drop=True).coords.to_dataset()]
    if first_events.chunks is None:
        return xr.Variable(first_events.dims, _look_up_times(first_events.data, wrapped_time))
    shared = dask.delayed(wrapped_time, traverse=False)
    meta = np.empty((0,) * first_events.ndim, dtype)
    times = first_events.data.map_blocks(_look_up_times, shared, meta=meta)
    return xr.Variable(first_events.dims, times)


def _look_up_times(first_events: Records, wrapped_time: list[xr.Dataset]) -> NDArray[Any]:
    """Return the time label of each passage, and "never" or "unknown" for the other records."""
    first_events = np.asarray(first_events)
    (time,) = wrapped_time
    never, unknown = _never_and_unknown(labels_at(time, 0).dtype)
    labels = np.where(first_events["kind"] == MISSING, unknown, never)
    passed = first_events["kind"] == PASSAGE
    if passed.any():
        labels[passed] = labels_at(time, first_events["step"][passed])
    return labels


def _never_and_unknown(dtype: np.dtype) -> NDArray[Any]:
    """Return the passage times of a path that never passes, and of a path that meets NaN first."""
    return np.array([np.inf, np.nan] if dtype.kind == "f" else ["NaT", "NaT"], dtype)


def _passage_time_from_start(
    start_label: NDArray[Any], stored_passage: NDArray[Any], at_start: NDArray[np.int8]
) -> NDArray[Any]:
    """Return the passage time in the stored path, unless the initial value already is an event."""
    # A passage at the start has the time `start_label`, and NaN there leaves the time unknown.
    _, unknown = _never_and_unknown(start_label.dtype)
    time_at_start = np.where(at_start == PASSAGE, start_label, unknown)
    return np.where(at_start == NO_EVENT, stored_passage, time_at_start)
