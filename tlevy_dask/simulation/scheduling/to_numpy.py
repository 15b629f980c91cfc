"""Turn a Dask array into a NumPy array without holding every number twice.

Dask keeps all chunks until the last is done, and then copies them into the result. Touching that
much fresh memory costs as much as drawing the paths does. Here each task copies its chunk into the
result and lets it go. `dataset` gives this conversion to the variables that it labels.
"""

import secrets
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.base import get_scheduler


def with_direct_conversion(array: da.Array) -> da.Array:
    """Return ``array``, changed so that `numpy.asarray` and ``.values`` fill one result directly.

    Arrays that are derived from it are converted in Dask's usual way.
    """
    # NumPy finds __array__ on the instance. A subclass would not do: xarray refuses to mix types.
    vars(array)["__array__"] = partial(_compute_into_one_array, array)
    return array


def _compute_into_one_array(
    array: da.Array, dtype: Any = None, copy: bool | None = None, **options: Any
) -> np.ndarray:
    """Compute ``array`` by tasks that each copy their chunk into one NumPy array.

    That needs tasks that share this process's memory. Dask's settings are global, and another
    thread may change them at any moment. So the scheduler is chosen once, and the result is used
    only if every chunk is known to have arrived.

    Dask's own conversion is used in those other cases, and also for a single chunk, for
    ``copy=False`` and for any further ``options``.
    """
    scheduler = get_scheduler(collections=[array])
    if options or copy is False or array.npartitions == 1 or not _shares_memory(scheduler):
        return da.Array.__array__(array, dtype, copy, **options)
    out = np.empty(array.shape, array.dtype)
    arrived = np.zeros(array.numblocks, bool)
    edges = [np.cumsum((0, *sizes)).tolist() for sizes in array.chunks]

    def put(chunk: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        region = (slice(axis[k], axis[k + 1]) for axis, k in zip(edges, block_id, strict=True))
        out[tuple(region)] = chunk
        arrived[block_id] = True
        return np.empty((0,) * chunk.ndim)

    # Never the same name twice: a cache that remembered the tasks would leave `out` empty.
    name, nothing = f"put-{secrets.token_hex(16)}", np.empty((0,) * array.ndim)
    da.map_blocks(put, array, name=name, meta=nothing).persist(scheduler=scheduler)
    return np.asarray(out, dtype) if arrived.all() else da.Array.__array__(array, dtype, copy)


def _shares_memory(scheduler: object) -> bool:
    """Tell whether tasks run in this process. Those of a pool of the user's own may not."""
    is_local = scheduler in (dask.local.get_sync, dask.threaded.get)
    return is_local and dask.config.get("pool", None) is None
