"""The coordinates of a dataset.

Two comforts of ``time`` rest on what pandas and xarray do not promise to keep: `forgiving_index`
and `lazy_index`. Each is tried once, when it is first needed. If it fails, a plain index serves.
"""

import warnings
from collections.abc import Hashable
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from tlevy_dask._types import Floats
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.mesh import Mesh

MAX_LABELS = 2**22  # 34 MB; a longer coordinate is computed on demand, and is not stored
_MOST_LISTED = 2**28  # 2.1 GB, as for a chunk; where xarray cannot compute them on demand
_SAME_TIME = 1e-12  # the relative difference up to which two times are one, rounded in two ways

# The library that each module leans on, and what the user loses without the module.
_COMFORTS = {
    "forgiving_index": (pd, 'sel(time=...) finds only exact times, unless method="nearest"'),
    "lazy_index": (xr, "the times of a long mesh are held in memory"),
}


def coordinates(layout: Layout) -> dict[str, xr.Index]:
    """The index of each dimension."""
    indexes = {
        "path": PandasIndex(pd.RangeIndex(layout.n_paths), "path"),
        "time": time_index(layout.mesh, range(layout.mesh.size), "time", "time"),
    }
    if layout.shape:
        labels = component_labels(layout)
        indexes["component"] = PandasIndex(labels, "component", labels.dtype)
    return indexes


def component_labels(layout: Layout) -> np.ndarray:
    """The user's labels, or else 0, 1, ..."""
    return np.array(range(layout.shape[0]) if layout.components is None else layout.components)


def time_index(mesh: Mesh, columns: range, name: Hashable, dim: str) -> xr.Index:
    """The index of a range of columns."""
    if mesh.times is None and len(columns) > MAX_LABELS:
        if lazy := _if_it_works("lazy_index"):
            return lazy.lazy_index(mesh, columns, name, dim)
        if len(columns) > _MOST_LISTED:
            raise RuntimeError(
                f"With xarray {xr.__version__}, n_steps may be at most {_MOST_LISTED:,}, but it is "
                f"{len(columns):,}. Upgrade tlevy_dask, or install an earlier xarray."
            )
    labels = mesh.labels(np.arange(columns.start, columns.stop, columns.step))
    if mesh.clock is not None:
        return PandasIndex(mesh.clock.index(labels).rename(name), dim)
    return PandasIndex(listed_times(labels, name), dim)


def listed_times(labels: Floats, name: Hashable) -> pd.Index:
    """Times as an index of pandas."""
    forgiving = _if_it_works("forgiving_index")
    return (forgiving.TimeIndex if forgiving else pd.Index)(labels, name=name)


def same_time(found: Any, asked: Any) -> Any:
    """Whether times differ by no more than rounding."""
    return np.abs(found - asked) <= _SAME_TIME * np.abs(found)


@cache
def _if_it_works(name: str) -> ModuleType | None:
    try:
        module = import_module(f"{__package__}.{name}")
        module.check()
    except Exception as error:  # there is no telling how a later release will break it
        library, loss = _COMFORTS[name]
        warnings.warn(
            f"With {library.__name__} {library.__version__}, {loss} ({error!r}). The paths are "
            f"not affected. Upgrade tlevy_dask, or install an earlier {library.__name__}.",
            RuntimeWarning,
            stacklevel=2,
        )
        return None
    return module
