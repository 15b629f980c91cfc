"""Statistics of each path, as observed on the mesh and carried across chunks of time."""

import functools
from typing import Any, Literal

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels import scans
from tlevy_dask.stats import extremes
from tlevy_dask.stats.inputs import labelled, numbers
from tlevy_dask.stats.origin import find_origin, known_start, operand
from tlevy_dask.stats.table import coords_without
from tlevy_dask.stats.times import labels_at, zero_label

Start = float | xr.DataArray | Literal["first"] | None

# What a stretch of path does next, as the search for a passage sees it. PASSAGE is True.
NOTHING, PASSAGE, MISSING = 0, 1, 2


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
    paths = _paths(x)
    origin = find_origin(paths, start)
    extremes.warn_if_steps_are_skipped(paths)
    needed = xr.Variable((), extremes.SUPREMA)
    initial = extremes.checked_for_side(origin.value, paths, origin, needed, "the running maximum")
    data = paths.data
    if not isinstance(data, da.Array):
        peaks = _peaks(data)
    elif data.numblocks[-1] == 1:
        peaks = da.map_blocks(_peaks, data, meta=np.empty((0,) * data.ndim, data.dtype))
    else:
        peaks = da.reductions.cumreduction(
            _peaks, np.maximum, -np.inf, data, axis=data.ndim - 1, dtype=data.dtype
        )
    result = np.maximum(xr.Variable(paths.dims, peaks), initial.astype(data.dtype))
    named = xr.DataArray(result, coords=paths.coords, name="running_max")
    return named.transpose(*getattr(x, "dims", paths.dims))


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
    paths = _paths(x)
    origin = find_origin(paths, start)
    if relative and not isinstance(start, xr.DataArray | str | None):
        _checks.positive("start", start)
    if relative and start is None and known_start(paths) == 0:
        raise ValueError(
            "relative=True needs positive paths, but these start from 0. Pass prices, as in "
            "max_drawdown(100 * np.exp(ds.value), start=100, relative=True)."
        )
    extremes.warn_if_drawdown_of_extremes(paths)
    stretches = _reduce(
        paths.data, functools.partial(_stretch, relative), functools.partial(_chain, relative)
    )
    whole = [xr.Variable(paths.dims[:-1], stretches[key]) for key in ("peak", "trough", "fall")]
    result = _apply(functools.partial(_from_start, relative), float, *whole, origin.value)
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
    paths = _paths(x)
    _checks.one_of("direction", direction, ["auto", "up", "down"])
    origin = find_origin(paths, start)
    if not isinstance(level, xr.DataArray) and np.ndim(level) > 0:
        level = xr.DataArray(numbers("level", level), coords={"level": numbers("level", level)})
    barrier = operand("level", level, paths).astype(float)
    opening = barrier.isel(time=0, missing_dims="ignore")
    if direction == "auto":
        upward = opening > origin.value
    else:
        upward = xr.full_like(opening, direction == "up", bool)
    # The first argument's dimensions come first, which keeps time as the fast axis.
    events = _apply(_events, np.int8, upward, paths.variable, barrier).transpose(..., "time")
    stretches = xr.Variable(events.dims[:-1], _reduce(events.data, _first_event, _earliest))
    at_start = _apply(_events, np.int8, upward, origin.value, opening)
    extremes.warn_if_steps_are_skipped(paths)
    # A path that starts at or past the level has its answer, whichever extremes it holds.
    needed = (upward * extremes.SUPREMA + ~upward * extremes.INFIMA) * (at_start == NOTHING)
    at_start = extremes.checked_for_side(at_start, paths, origin, needed, "the time of passage")
    begins = zero_label(paths) if origin.at_zero else labels_at(paths, 0)
    times = _event_times(stretches, paths["time"], begins.dtype)
    result = _apply(functools.partial(_settle, begins), begins.dtype, times, at_start)
    result = result.transpose(*dict.fromkeys([*paths.dims[:-1], *opening.dims]), ...)
    coords = coords_without(paths, "time")
    if isinstance(level, xr.DataArray):
        coords = coords.assign({k: level[k].variable for k in level.indexes if k not in paths.dims})
    return xr.DataArray(result, coords=coords, name="first_passage")


def _paths(x: Any) -> xr.DataArray:
    """Return ``x`` as floats with time last, and with no empty chunk to break a carry."""
    paths = labelled(x, "time").transpose(..., "time")
    if paths.dtype.kind != "f":
        paths = paths.astype(float)
    if paths.chunks is not None and 0 in paths.chunks[-1]:
        paths = paths.chunk(time=tuple(size for size in paths.chunks[-1] if size))
    return paths


def _apply(function: Any, dtype: Any, *arguments: xr.Variable) -> xr.Variable:
    return xr.apply_ufunc(function, *arguments, dask="parallelized", output_dtypes=[dtype])


def _reduce(data: Any, summarise: Any, chain: Any) -> Any:
    """Summarise each stretch of the last axis as a record, and chain the records in order."""
    if not isinstance(data, da.Array):
        return _summarise_whole(summarise, data)
    meta = summarise(np.zeros((1,) * data.ndim, data.dtype))
    empty = np.empty((0,) * (data.ndim - 1), meta.dtype)
    if data.numblocks[-1] == 1:
        # One blockwise layer: it fuses with the read, and costs nothing for chunks never asked for.
        whole = functools.partial(_summarise_whole, summarise)
        return da.map_blocks(whole, data, drop_axis=data.ndim - 1, meta=empty)
    records = da.map_blocks(
        summarise, data, chunks=(*data.chunks[:-1], (1,) * data.numblocks[-1]), meta=meta[:0]
    )
    join = functools.partial(_chain_block, chain)
    return da.reduction(records, join, join, axis=-1, dtype=meta.dtype, meta=empty)


def _summarise_whole(summarise: Any, block: NDArray[Any]) -> NDArray[Any]:
    return summarise(block)[..., 0]


def _chain_block(chain: Any, records: NDArray[Any], axis: Any, keepdims: bool) -> NDArray[Any]:
    if records.size == 0:
        return np.zeros(records.shape[:-1] + (1,) * keepdims, records.dtype)
    whole = functools.reduce(chain, np.split(records, records.shape[-1], axis=-1))
    return whole if keepdims else whole[..., 0]


def _record(**fields: Any) -> NDArray[Any]:
    arrays = np.broadcast_arrays(*fields.values())
    record = np.empty(arrays[0].shape, [(k, a.dtype) for k, a in zip(fields, arrays, strict=True)])
    for name, array in zip(fields, arrays, strict=True):
        record[name] = array
    return record


def _peaks(block: NDArray[Any], axis: int = -1, dtype: Any = None) -> NDArray[Any]:
    return np.maximum.accumulate(block, axis=axis)


def _fall(relative: bool, peak: Any, value: Any) -> Floats:
    """Return the fall from ``peak`` to ``value``; NaN passes through the extremes instead."""
    with np.errstate(all="ignore"):
        return 1 - value / peak if relative else peak - value


def _stretch(relative: bool, block: NDArray[Any]) -> NDArray[Any]:
    rows = scans.plain(block).reshape(-1, block.shape[-1])
    found = np.empty((3, len(rows)))
    scans.drawdown(rows, bool(relative), found)
    peak, trough, fall = found.reshape(3, *block.shape[:-1], 1)
    return _record(peak=peak, trough=trough, fall=fall)


def _chain(relative: bool, a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    across = _fall(relative, a["peak"], b["trough"])
    return _record(
        peak=np.maximum(a["peak"], b["peak"]),
        trough=np.minimum(a["trough"], b["trough"]),
        fall=np.fmax(np.fmax(a["fall"], b["fall"]), across),
    )


def _from_start(
    relative: bool, peak: Floats, trough: Floats, fall: Floats, start: Floats
) -> Floats:
    start = np.asarray(start, float)
    rest = _record(peak=peak, trough=trough, fall=fall)
    path = _chain(relative, _record(peak=start, trough=start, fall=0.0), rest)
    void = np.isnan(path["peak"]) | (relative & ((start <= 0) | (path["trough"] < 0)))
    return np.where(void, np.nan, path["fall"])


def _events(upward: NDArray[np.bool_], x: NDArray[Any], level: Floats) -> NDArray[np.int8]:
    level = np.asarray(level)  # as an array it is not rounded to the float32 of x
    events = np.zeros(np.broadcast_shapes(*map(np.shape, (upward, x, level))), np.int8)
    for compare, where in (np.greater_equal, upward), (np.less_equal, np.logical_not(upward)):
        if np.any(where):
            compare(x, level, out=events.view(bool), where=True if np.all(where) else where)
    for missing in np.isnan(x), np.isnan(level):
        if missing.any():
            np.copyto(events, MISSING, where=missing)
    return events


def _first_event(events: NDArray[np.int8]) -> NDArray[Any]:
    step = np.argmax(events != NOTHING, axis=-1, keepdims=True)
    kind = np.take_along_axis(events, step, axis=-1)
    return _record(kind=kind, step=np.where(kind == NOTHING, events.shape[-1], step))


def _earliest(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    """Chain two stretches; the ``step`` of one without an event is its length."""
    later = a["kind"] == NOTHING
    return _record(kind=np.where(later, b["kind"], a["kind"]), step=a["step"] + later * b["step"])


def _event_times(events: xr.Variable, time: xr.DataArray, dtype: np.dtype) -> xr.Variable:
    times = [time.reset_coords(drop=True).coords.to_dataset()]
    if events.chunks is None:
        return xr.Variable(events.dims, _look_up(events.data, times))
    shared, meta = dask.delayed(times, traverse=False), np.empty((0,) * events.ndim, dtype)
    return xr.Variable(events.dims, events.data.map_blocks(_look_up, shared, meta=meta))


def _look_up(events: NDArray[Any], times: list[xr.Dataset]) -> NDArray[Any]:
    events = np.asarray(events)
    never, unknown = _no_times(labels_at(times[0], 0).dtype)
    found = np.where(events["kind"] == MISSING, unknown, never)
    passed = events["kind"] == PASSAGE
    if passed.any():
        found[passed] = labels_at(times[0], events["step"][passed])
    return found


def _no_times(dtype: np.dtype) -> NDArray[Any]:
    """What stands for "never", and for "unknown"."""
    return np.array([np.inf, np.nan] if dtype.kind == "f" else ["NaT", "NaT"], dtype)


def _settle(begins: NDArray[Any], later: NDArray[Any], at_start: NDArray[np.int8]) -> NDArray[Any]:
    _, unknown = _no_times(begins.dtype)
    return np.where(at_start == NOTHING, later, np.where(at_start == PASSAGE, begins, unknown))
