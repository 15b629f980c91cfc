"""The running maximum, the maximum drawdown and the first passage time of each path.

These public functions take paths along ``time``, and are lazy if the paths are. A path may be split
into several chunks of time. The drawdown and the passage time then use an associative reduction:
each chunk is a *segment* of the path, which is summarised in a small NumPy record, and the records
of consecutive segments are combined in order. The value at time 0 is not stored, so it is combined
with the result last. `extremes.checked_for_side` returns its first argument, and warns if the paths
hold each step's supremum where its infimum is ``needed``, or the reverse.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels import scans
from tlevy_dask.stats import extremes
from tlevy_dask.stats.initial_value import Start, as_aligned_variable, known_start, resolve_start
from tlevy_dask.stats.inputs import as_data_array, check_numbers
from tlevy_dask.stats.sample_matrix import coords_without
from tlevy_dask.stats.times import labels_at, zero_label

# A structured array, with one record for each path and segment.
Records = NDArray[Any]
Summarize = Callable[[NDArray[Any]], Records]
Combine = Callable[[Records, Records], Records]

# What the search for a passage finds at one time. The first two are the bytes of False and True,
# so that a comparison can write them directly. MISSING means that the value or the level is NaN.
NO_EVENT, PASSAGE, MISSING = 0, 1, 2


def running_max(x: xr.DataArray, *, start: Start = None) -> xr.DataArray:
    """The greatest value so far, the start included.

    A path may go higher between two times of the mesh; ``ds.high``, from ``extreme="high"``, gives
    the true running supremum. For the least value, take ``-running_max(-x, start=0)``, where ``x``
    is ``ds.value`` or ``ds.low``.

    Parameters
    ----------
    x : DataArray
        Paths along ``time``.
    start : float, DataArray or "first", optional
        The value at time 0, which is not stored: 100 for ``100 * exp(ds.value)``. ``"first"``
        begins at the first stored time. By default it is 0, or the fixed start of an
        `OrnsteinUhlenbeck`, for a variable straight from a dataset. For anything else it is
        ``"first"``, with a warning unless that time is 0.

    Returns
    -------
    DataArray
        Shaped like ``x``, and lazy if it is. From a NaN on, it is NaN.

    Warns
    -----
    UserWarning
        If ``x`` holds the infimum of each step, as ``ds.low`` does.

    Examples
    --------
    >>> import xarray as xr, tlevy_dask as tl
    >>> x = xr.DataArray([-1.0, 2.0, 1.0], coords={"time": [1, 2, 3]})
    >>> tl.stats.running_max(x, start=0).values
    array([0., 2., 2.])
    """
    paths = _as_paths(x)
    initial = resolve_start(paths, start)
    extremes.warn_if_steps_are_skipped(paths)
    needed = xr.Variable((), extremes.SUPREMA)
    floor = extremes.checked_for_side(initial.value, paths, initial, needed, "the running maximum")
    data = paths.data
    if not isinstance(data, da.Array):
        maxima = _cumulative_max(data)
    elif data.numblocks[-1] == 1:
        maxima = da.map_blocks(_cumulative_max, data, meta=np.empty((0,) * data.ndim, data.dtype))
    else:
        maxima = da.reductions.cumreduction(
            _cumulative_max, np.maximum, -np.inf, data, axis=data.ndim - 1, dtype=data.dtype
        )
    result = np.maximum(xr.Variable(paths.dims, maxima), floor.astype(data.dtype))
    labelled = xr.DataArray(result, coords=paths.coords, name="running_max")
    return labelled.transpose(*getattr(x, "dims", paths.dims))


def max_drawdown(x: xr.DataArray, *, start: Start = None, relative: bool = False) -> xr.DataArray:
    """The largest fall of each path from an earlier peak, as observed on the mesh.

    Parameters
    ----------
    x : DataArray
        Paths along ``time``.
    start : float, DataArray or "first", optional
        The value at time 0, which counts as a peak. See `running_max`.
    relative : bool
        Give the fall as a share of the peak, for prices. A path that goes below 0 gives NaN.

    Returns
    -------
    DataArray
        0 or more, without ``time``, and lazy if ``x`` is. A path that holds NaN gives NaN.

    Warns
    -----
    UserWarning
        If ``x`` is ``high`` or ``low``, or is derived from one. A drawdown needs both sides.

    Examples
    --------
    >>> import xarray as xr, tlevy_dask as tl
    >>> price = xr.DataArray([80.0, 120.0, 110.0], coords={"time": [1, 2, 3]})
    >>> float(tl.stats.max_drawdown(price, start=100))
    20.0
    """
    paths = _as_paths(x)
    initial = resolve_start(paths, start)
    if relative and not isinstance(start, xr.DataArray | str | None):
        _checks.positive("start", start)
    if relative and start is None and known_start(paths) == 0:
        raise ValueError(
            "relative=True needs positive paths, but these start from 0. Pass prices, as in "
            "max_drawdown(100 * np.exp(ds.value), start=100, relative=True)."
        )
    extremes.warn_if_drawdown_of_extremes(paths)
    records = _reduce_over_time(
        paths.data,
        functools.partial(_summarize_drawdown, relative),
        functools.partial(_combine_drawdowns, relative),
    )
    fields = [xr.Variable(paths.dims[:-1], records[key]) for key in ("peak", "trough", "drawdown")]
    finalize = functools.partial(_drawdown_from_start, relative)
    result = _apply_elementwise(finalize, float, *fields, initial.value)
    return xr.DataArray(result, coords=coords_without(paths, "time"), name="max_drawdown")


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
    paths = _as_paths(x)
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
    events = _apply_elementwise(_classify_events, np.int8, upward, paths.variable, barrier)
    events = events.transpose(..., "time")
    records = _reduce_over_time(events.data, _summarize_first_event, _combine_first_events)
    first_events = xr.Variable(events.dims[:-1], records)

    at_start = _apply_elementwise(_classify_events, np.int8, upward, initial.value, first_barrier)
    extremes.warn_if_steps_are_skipped(paths)
    # A path that starts at or past the level has its answer, whichever extremes it holds.
    needed = (upward * extremes.SUPREMA + ~upward * extremes.INFIMA) * (at_start == NO_EVENT)
    at_start = extremes.checked_for_side(at_start, paths, initial, needed, "the time of passage")

    start_label = zero_label(paths) if initial.at_time_zero else labels_at(paths, 0)
    times = _event_times(first_events, paths["time"], start_label.dtype)
    finalize = functools.partial(_passage_time_from_start, start_label)
    result = _apply_elementwise(finalize, start_label.dtype, times, at_start)
    result = result.transpose(*dict.fromkeys([*paths.dims[:-1], *first_barrier.dims]), ...)
    coords = coords_without(paths, "time")
    if isinstance(level, xr.DataArray):
        coords = coords.assign({k: level[k].variable for k in level.indexes if k not in paths.dims})
    return xr.DataArray(result, coords=coords, name="first_passage")


def _as_paths(x: object) -> xr.DataArray:
    """Return ``x`` as floats with ``time`` last, and drop empty chunks, which have no summary."""
    paths = as_data_array(x, "time").transpose(..., "time")
    if paths.dtype.kind != "f":
        paths = paths.astype(float)
    if paths.chunks is not None and 0 in paths.chunks[-1]:
        paths = paths.chunk(time=tuple(size for size in paths.chunks[-1] if size))
    return paths


def _apply_elementwise(
    function: Callable[..., NDArray[Any]], dtype: DTypeLike, *arguments: xr.Variable
) -> xr.Variable:
    """Apply a NumPy function to variables that broadcast by name, lazily if any of them is lazy."""
    return xr.apply_ufunc(function, *arguments, dask="parallelized", output_dtypes=[dtype])


def _cumulative_max(block: NDArray[Any], axis: int = -1, dtype: DTypeLike | None = None) -> Any:
    """Return the running maximum of a block. Dask passes ``dtype``, which is not needed."""
    return np.maximum.accumulate(block, axis=axis)


def _reduce_over_time(data: Any, summarize: Summarize, combine: Combine) -> Any:
    """Reduce the last axis of a NumPy or Dask array to one record for each path.

    ``summarize(block)`` returns the records of one segment, with a last axis of length 1.
    ``combine(earlier, later)`` returns the records of two consecutive segments together.
    """
    if not isinstance(data, da.Array):
        return _summarize_whole_paths(summarize, data)
    example = summarize(np.zeros((1,) * data.ndim, data.dtype))
    meta = np.empty((0,) * (data.ndim - 1), example.dtype)
    if data.numblocks[-1] == 1:
        # A single blockwise layer fuses with the read, and costs nothing for chunks that are
        # never computed.
        summarize_whole = functools.partial(_summarize_whole_paths, summarize)
        return da.map_blocks(summarize_whole, data, drop_axis=data.ndim - 1, meta=meta)
    one_record_each = (*data.chunks[:-1], (1,) * data.numblocks[-1])
    records = da.map_blocks(summarize, data, chunks=one_record_each, meta=example[:0])
    combine_all = functools.partial(_combine_in_order, combine)
    return da.reduction(records, combine_all, combine_all, axis=-1, dtype=meta.dtype, meta=meta)


def _summarize_whole_paths(summarize: Summarize, block: NDArray[Any]) -> Records:
    """Summarise a block that holds all the times, and drop the axis of time."""
    return summarize(block)[..., 0]


def _combine_in_order(combine: Combine, records: Records, axis: Any, keepdims: bool) -> Records:
    """Combine records along the last axis, from first to last, with the signature Dask calls."""
    if records.size == 0:  # as when Dask infers the output type
        return np.zeros(records.shape[:-1] + (1,) * keepdims, records.dtype)
    combined = functools.reduce(combine, np.split(records, records.shape[-1], axis=-1))
    return combined if keepdims else combined[..., 0]


def _make_records(**fields: ArrayLike) -> Records:
    """Broadcast the named arrays, and pack them into one structured array."""
    arrays = dict(zip(fields, np.broadcast_arrays(*fields.values()), strict=True))
    shape = next(iter(arrays.values())).shape
    records = np.empty(shape, [(name, array.dtype) for name, array in arrays.items()])
    for name, array in arrays.items():
        records[name] = array
    return records


def _summarize_drawdown(relative: bool, block: NDArray[Any]) -> Records:
    """Return the maximum (peak), the minimum (trough) and the maximum drawdown of each segment.

    A segment that holds NaN has NaN for its peak and its trough.
    """
    segments = scans.as_kernel_input(block).reshape(-1, block.shape[-1])
    out = np.empty((3, len(segments)))
    scans.drawdown(segments, bool(relative), out)
    peak, trough, drawdown = out.reshape(3, *block.shape[:-1], 1)
    return _make_records(peak=peak, trough=trough, drawdown=drawdown)


def _combine_drawdowns(relative: bool, earlier: Records, later: Records) -> Records:
    """Return the records of `_summarize_drawdown` for two consecutive segments together.

    The largest fall lies within one of the segments, or runs from the peak of the earlier segment
    to the trough of the later one. NaN is carried in the peak and the trough, not the drawdown.
    """
    peak, trough = earlier["peak"], later["trough"]
    with np.errstate(all="ignore"):
        across = 1 - trough / peak if relative else peak - trough
    return _make_records(
        peak=np.maximum(earlier["peak"], later["peak"]),
        trough=np.minimum(earlier["trough"], later["trough"]),
        drawdown=np.fmax(np.fmax(earlier["drawdown"], later["drawdown"]), across),
    )


def _drawdown_from_start(
    relative: bool, peak: Floats, trough: Floats, drawdown: Floats, start: Floats
) -> Floats:
    """Put the initial value before the stored path, and return the drawdown of the whole.

    The result is NaN if the path holds NaN. A relative drawdown is also NaN if the start is not
    positive or the path goes below 0.
    """
    start = np.asarray(start, float)
    initial = _make_records(peak=start, trough=start, drawdown=0.0)
    stored = _make_records(peak=peak, trough=trough, drawdown=drawdown)
    whole = _combine_drawdowns(relative, initial, stored)
    not_a_price = (start <= 0) | (whole["trough"] < 0)
    undefined = np.isnan(whole["peak"]) | (relative & not_a_price)
    return np.where(undefined, np.nan, whole["drawdown"])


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
    return _make_records(kind=kind, step=np.where(kind == NO_EVENT, events.shape[-1], step))


def _combine_first_events(earlier: Records, later: Records) -> Records:
    """Return the first event of two consecutive segments together."""
    # If the earlier segment has no event, its step is its length, to which the later step adds.
    use_later = earlier["kind"] == NO_EVENT
    return _make_records(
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
