"""Arrays that the tests of the statistics share."""

import dask.array as da
import numpy as np
import xarray as xr

# In memory, in one chunk, and in chunks that divide nothing.
CHUNKINGS = [None, {}, {"path": 97}, {"time": 3}, {"path": 211, "time": 4, "component": 2}]


def paths(values, chunks=None):
    """Label an array as a run does, and chunk it."""
    dims = ("path", "time", "component")[: values.ndim]
    x = xr.DataArray(values, dims=dims)
    if "time" in dims:
        x = x.assign_coords(time=0.5 * np.arange(1, x.sizes["time"] + 1))
    if "component" in dims:
        x = x.assign_coords(component=list("abcdefg")[: x.sizes["component"]])
    return x if chunks is None else x.chunk({k: v for k, v in chunks.items() if k in dims})


def heavy(*shape, seed=0):
    """Cauchy draws."""
    return np.random.default_rng(seed).standard_cauchy(shape)


def counted(values, chunks):
    """Return chunked paths, and a list that grows by the size of each chunk that is read."""
    reads = []

    def read(block):
        reads.append(block.size)
        return block

    x = paths(values, chunks)
    meta = np.empty((0,) * x.ndim, x.dtype)
    return x.copy(data=da.map_blocks(read, x.data, meta=meta, name=f"read-{id(reads)}")), reads
