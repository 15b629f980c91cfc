"""Checks of the arguments that the public statistics and pictures share.

Each check returns its argument in a standard form, or raises an error that names the argument.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from tlevy_dask._types import Floats

Dims = Hashable | Sequence[Hashable]
# As in xarray, these stand for all the dimensions.
EVERY_DIM = (None, ...)


def as_data_array(x: Any, dim: Dims = "path") -> xr.DataArray:
    """Return ``x`` as a real ``DataArray`` that has ``dim``; a plain vector lies along ``dim``."""
    if isinstance(x, xr.Dataset):
        names = ", ".join(map(str, x.data_vars))
        raise TypeError(f"x must be one variable, such as ds.value, but is a Dataset of {names}.")
    if not isinstance(x, xr.DataArray):
        data: Any = x if isinstance(x, da.Array) else np.asarray(x)
        dim = "path" if dim in EVERY_DIM else dim
        if data.ndim != 1 or not isinstance(dim, str):
            raise TypeError(
                f"x must be a DataArray or a vector, but is a {type(x).__name__} of shape "
                f'{data.shape}. Name its axes: xarray.DataArray(x, dims=("path", "time")).'
            )
        if np.isnan(data.size):  # a Dask vector that was filtered by a condition has no known size
            data = data.copy().compute_chunk_sizes()
        x = xr.DataArray(data, dims=dim).rename(None)
    if x.dtype.kind not in "biuf":
        raise TypeError(f"x must hold real numbers, but its dtype is {x.dtype}.")
    for name in dim_names(x, dim):
        if name not in x.dims:
            raise ValueError(f"x must have the dimension {name!r}, but has only {x.dims}.")
    if x.size == 0:
        raise ValueError(f"x must not be empty, but its sizes are {dict(x.sizes)}.")
    return x


def dim_names(x: xr.DataArray, dim: Dims) -> tuple[Hashable, ...]:
    """Return the argument ``dim`` as a tuple of distinct names of dimensions."""
    dim = x.dims if dim in EVERY_DIM else dim
    names = tuple(dim) if isinstance(dim, list | tuple) else (dim,)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"dim must name one or more different dimensions, but dim={dim!r}.")
    return names


def check_numbers(name: str, value: Any) -> Floats:
    """Return a finite number, or a sequence of them, as an array."""
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number or a sequence of numbers, but {name}={value!r}.")
    if array.ndim > 1 or array.size == 0 or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be a finite number or a flat sequence of them, but {name}={value!r}."
        )
    return array.astype(float)


def check_probabilities(name: str, value: Any, *, closed: bool) -> Floats:
    """Return a probability, or a sequence of them, as an array; ``closed`` admits 0 and 1."""
    array = check_numbers(name, value)
    inside = (array >= 0) & (array <= 1) if closed else (array > 0) & (array < 1)
    if not inside.all():
        raise ValueError(
            f"{name} must lie in {'[0, 1]' if closed else '(0, 1)'}, but {name}={value!r}. "
            "Write 99% as 0.99."
        )
    return array


def check_no_nan(nan_count: int) -> None:
    """Raise if NaN was found by a caller whose result has no way to show NaN, such as a p-value."""
    if nan_count:
        raise ValueError(
            f"The data must not hold NaN, but {nan_count:,} of the values read are. If this is an "
            "unfinished run, finish it with tl.resume, or select the paths that are there."
        )
