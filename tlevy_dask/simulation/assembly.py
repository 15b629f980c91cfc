"""A Dask array that becomes a NumPy one without holding every number twice."""

import secrets
from typing import Any

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.base import get_scheduler


class Assembled(da.Array):
    """Dask keeps all chunks until the last is done, and then copies them together.

    Touching that much fresh memory costs as much as drawing does. Here each chunk is put in its
    place at once, and its memory serves the next. What is made from this array is a plain one.
    """

    __slots__ = ()

    @classmethod
    def of(cls, array: da.Array) -> "Assembled":
        return cls(array.dask, array.name, array.chunks, array.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None, **options: Any) -> np.ndarray:
        if options or copy is False or self.npartitions == 1 or not _runs_here(self):
            return super().__array__(dtype, copy, **options)
        out = np.empty(self.shape, self.dtype)
        starts = [np.cumsum((0, *sizes)).tolist() for sizes in self.chunks]

        def put(chunk: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
            places = zip(starts, block_id, strict=True)
            out[tuple(slice(own[k], own[k + 1]) for own, k in places)] = chunk
            return np.empty((0,) * chunk.ndim)

        # Never the same name twice: a cache that remembered the tasks would leave `out` empty.
        name, nothing = f"put-{secrets.token_hex(16)}", np.empty((0,) * self.ndim)
        da.map_blocks(put, self, name=name, meta=nothing).persist()
        return np.asarray(out, dtype)


def _runs_here(array: da.Array) -> bool:
    """Whether tasks share this process's memory. A pool of the user's own may not."""
    scheduler = get_scheduler(collections=[array])
    local = scheduler in (dask.local.get_sync, dask.threaded.get)
    return local and dask.config.get("pool", None) is None
