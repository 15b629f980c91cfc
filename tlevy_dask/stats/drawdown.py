"""The running maximum of each path, and the maximum drawdown, its largest fall from that maximum.

`reduce_over_time` summarises each chunk of time, a *segment* of the path, in a NumPy record, and
combines the records of consecutive segments in order. The value at time 0 is not stored, so it is
combined with the result last. `extremes.checked_for_side` returns its first argument, and warns if
the paths hold each step's supremum where its infimum is ``needed``, or the reverse.
"""

import functools
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels import scans
from tlevy_dask.stats import extremes
from tlevy_dask.stats.initial_value import Start, known_start, resolve_start
from tlevy_dask.stats.sample_matrix import coords_without
from tlevy_dask.stats.segments import (
    Records,
    apply_elementwise,
    as_paths,
    make_records,
    reduce_over_time,
)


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
    paths = as_paths(x)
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
    paths = as_paths(x)
    initial = resolve_start(paths, start)
    if relative and not isinstance(start, xr.DataArray | str | None):
        _checks.positive("start", start)
    if relative and start is None and known_start(paths) == 0:
        raise ValueError(
            "relative=True needs positive paths, but these start from 0. Pass prices, as in "
            "max_drawdown(100 * np.exp(ds.value), start=100, relative=True)."
        )
    extremes.warn_if_drawdown_of_extremes(paths)
    records = reduce_over_time(
        paths.data,
        functools.partial(_summarize_drawdown, relative),
        functools.partial(_combine_drawdowns, relative),
    )
    fields = [xr.Variable(paths.dims[:-1], records[key]) for key in ("peak", "trough", "drawdown")]
    finalize = functools.partial(_drawdown_from_start, relative)
    result = apply_elementwise(finalize, float, *fields, initial.value)
    return xr.DataArray(result, coords=coords_without(paths, "time"), name="max_drawdown")


def _cumulative_max(block: NDArray[Any], axis: int = -1, dtype: DTypeLike | None = None) -> Any:
    """Return the running maximum of a block. Dask passes ``dtype``, which is not needed."""
    return np.maximum.accumulate(block, axis=axis)


def _summarize_drawdown(relative: bool, block: NDArray[Any]) -> Records:
    """Return the maximum (peak), the minimum (trough) and the maximum drawdown of each segment.

    A segment that holds NaN has NaN for its peak and its trough.
    """
    segments = scans.as_kernel_input(block).reshape(-1, block.shape[-1])
    out = np.empty((3, len(segments)))
    scans.drawdown(segments, bool(relative), out)
    peak, trough, drawdown = out.reshape(3, *block.shape[:-1], 1)
    return make_records(peak=peak, trough=trough, drawdown=drawdown)


def _combine_drawdowns(relative: bool, earlier: Records, later: Records) -> Records:
    """Return the records of `_summarize_drawdown` for two consecutive segments together.

    The largest fall lies within one of the segments, or runs from the peak of the earlier segment
    to the trough of the later one. NaN is carried in the peak and the trough, not the drawdown.
    """
    peak, trough = earlier["peak"], later["trough"]
    with np.errstate(all="ignore"):
        across = 1 - trough / peak if relative else peak - trough
    return make_records(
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
    initial = make_records(peak=start, trough=start, drawdown=0.0)
    stored = make_records(peak=peak, trough=trough, drawdown=drawdown)
    whole = _combine_drawdowns(relative, initial, stored)
    not_a_price = (start <= 0) | (whole["trough"] < 0)
    undefined = np.isnan(whole["peak"]) | (relative & not_a_price)
    return np.where(undefined, np.nan, whole["drawdown"])
