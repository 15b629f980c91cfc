"""Reduce each path over time, also if the path is split into several chunks of time.

The reduction is associative. Each chunk is a *segment* of the path, which is summarised in a small
NumPy record, and the records of consecutive segments are combined in order. The result is lazy if
the paths are. `drawdown` and `passage` supply the functions that summarise and combine.
"""

import functools
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from tlevy_dask.stats.inputs import as_data_array

# A structured array, with one record for each path and segment.
Records = NDArray[Any]
Summarize = Callable[[NDArray[Any]], Records]
Combine = Callable[[Records, Records], Records]


def as_paths(x: object) -> xr.DataArray:
    """Return ``x`` as floats with ``time`` last, and drop empty chunks, which have no summary."""
    paths = as_data_array(x, "time").transpose(..., "time")
    if paths.dtype.kind != "f":
        paths = paths.astype(float)
    if paths.chunks is not None and 0 in paths.chunks[-1]:
        paths = paths.chunk(time=tuple(size for size in paths.chunks[-1] if size))
    return paths


def apply_elementwise(
    function: Callable[..., NDArray[Any]], dtype: DTypeLike, *arguments: xr.Variable
) -> xr.Variable:
    """Apply a NumPy function to variables that broadcast by name, lazily if any of them is lazy."""
    return xr.apply_ufunc(function, *arguments, dask="parallelized", output_dtypes=[dtype])


def reduce_over_time(data: Any, summarize: Summarize, combine: Combine) -> Any:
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


def make_records(**fields: ArrayLike) -> Records:
    """Broadcast the named arrays, and pack them into one structured array."""
    arrays = dict(zip(fields, np.broadcast_arrays(*fields.values()), strict=True))
    shape = next(iter(arrays.values())).shape
    records = np.empty(shape, [(name, array.dtype) for name, array in arrays.items()])
    for name, array in arrays.items():
        records[name] = array
    return records
