"""The xarray index of the coordinate ``time``, for `dataset`.

Two conveniences rest on parts of pandas and xarray that those do not promise to keep:
`tolerant_index` finds a time up to rounding, and `lazy_index` holds a long even mesh in no memory.
Each is imported and tried once, when it is first needed. If it fails, a plain index serves.

A *column* is one time of the mesh. An *even* mesh has the times dt, 2 dt, ..., and its ``times``
is None. A mesh has a ``converter`` if its times are labelled by dates or durations.
"""

import warnings
from collections.abc import Hashable
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from xarray.indexes import PandasIndex

from tlevy_dask._types import Floats
from tlevy_dask.simulation.time.mesh import Mesh

MAX_LABELS = 2**22  # 34 MB; the times of a longer even mesh are computed on demand
_MAX_FALLBACK_LABELS = 2**28  # 2.1 GB, as for a chunk; where xarray cannot compute them on demand
_TIME_RTOL = 1e-12  # two times that are this close are one time, rounded in two ways

# The library that each optional module depends on, and what the user loses without the module.
_OPTIONAL_MODULES = {
    "tolerant_index": (pd, 'sel(time=...) finds only exact times, unless method="nearest"'),
    "lazy_index": (xr, "the times of a long mesh are held in memory"),
}


def time_index(mesh: Mesh, columns: range, name: Hashable, dim: str) -> xr.Index:
    """Return the index of a range of columns, for the coordinate ``name`` along ``dim``."""
    if mesh.times is None and len(columns) > MAX_LABELS:
        if lazy := _import_if_it_works("lazy_index"):
            return lazy.lazy_index(mesh, columns, name, dim)
        if len(columns) > _MAX_FALLBACK_LABELS:
            raise RuntimeError(
                f"With xarray {xr.__version__}, n_steps may be at most {_MAX_FALLBACK_LABELS:,}, "
                f"but it is {len(columns):,}. Upgrade tlevy_dask, or install an earlier xarray."
            )
    labels = mesh.labels(np.arange(columns.start, columns.stop, columns.step))
    if mesh.converter is not None:
        return PandasIndex(mesh.converter.index(labels).rename(name), dim)
    return PandasIndex(pandas_index(labels, name), dim)


def pandas_index(times: Floats, name: Hashable) -> pd.Index:
    """Return numeric times as an index of pandas, which tolerates rounding if that can be had."""
    tolerant = _import_if_it_works("tolerant_index")
    index_class = tolerant.TimeIndex if tolerant else pd.Index
    return index_class(times, name=name)


def same_time(found: ArrayLike, asked: ArrayLike) -> NDArray[np.bool_]:
    """Tell, entry by entry, whether times differ by no more than rounding."""
    return np.abs(np.subtract(found, asked)) <= _TIME_RTOL * np.abs(found)


@cache
def _import_if_it_works(name: str) -> ModuleType | None:
    """Import an optional module and run its ``check``. If either fails, warn once and give None."""
    try:
        module = import_module(f"{__package__}.{name}")
        module.check()
    except Exception as error:  # there is no telling how a later release will break it
        library, loss = _OPTIONAL_MODULES[name]
        warnings.warn(
            f"With {library.__name__} {library.__version__}, {loss} ({error!r}). The paths are "
            f"not affected. Upgrade tlevy_dask, or install an earlier {library.__name__}.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None
    return module
