"""From a Dask array to a NumPy one, without holding every number twice."""

import secrets
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.base import get_scheduler


def assembling(array: da.Array) -> da.Array:
    """``array``, which `numpy.asarray` will now put together chunk by chunk.

    Dask keeps all chunks until the last is done, and then copies them. Touching that much fresh
    memory costs as much as drawing does. What is made from this array goes Dask's way.
    """
    # NumPy looks on the instance. A subclass would not do: xarray refuses to mix two types.
    vars(array)["__array__"] = partial(_assembled, array)
    return array


def _assembled(
    array: da.Array, dtype: Any = None, copy: bool | None = None, **options: Any
) -> np.ndarray:
    if options or copy is False or array.npartitions == 1 or not _runs_here(array):
        return da.Array.__array__(array, dtype, copy, **options)
    out = np.empty(array.shape, array.dtype)
    starts = [np.cumsum((0, *sizes)).tolist() for sizes in array.chunks]

    def put(chunk: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        places = zip(starts, block_id, strict=True)
        out[tuple(slice(own[k], own[k + 1]) for own, k in places)] = chunk
        return np.empty((0,) * chunk.ndim)

    # Never the same name twice: a cache that remembered the tasks would leave `out` empty.
    name, nothing = f"put-{secrets.token_hex(16)}", np.empty((0,) * array.ndim)
    da.map_blocks(put, array, name=name, meta=nothing).persist()
    return np.asarray(out, dtype)


def _runs_here(array: da.Array) -> bool:
    """Whether tasks share this process's memory. A pool of the user's own may not."""
    scheduler = get_scheduler(collections=[array])
    local = scheduler in (dask.local.get_sync, dask.threaded.get)
    return local and dask.config.get("pool", None) is None
