"""Exact quantiles."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats, Ints
from tlevy_dask.stats.inputs import Dims, probabilities
from tlevy_dask.stats.selection import order_statistics
from tlevy_dask.stats.table import Table


def quantile(
    x: xr.DataArray, q: ArrayLike, *, dim: Dims = "path", skipna: bool = False
) -> xr.DataArray:
    """Exact quantiles across paths, equal to those of `numpy.quantile`.

    As a rule the data is read twice, after a look at a few chunks. It is never rechunked.

    Parameters
    ----------
    x : DataArray
        The data. A bare vector, such as that of `sample`, will do.
    q : float or sequence of float
        Probabilities in [0, 1].
    dim : str or list of str
        The dimensions to reduce; None for all.
    skipna : bool
        Leave NaN out. Otherwise a sample that holds NaN gives NaN.

    Returns
    -------
    DataArray
        With a first dimension ``quantile`` if ``q`` is a sequence. Between an infinite value and
        its neighbour the result is that infinity, where NumPy's interpolation gives NaN.

    Examples
    --------
    >>> import numpy as np, xarray as xr, tlevy_dask as tl
    >>> x = xr.DataArray(np.arange(101.0), dims="path").chunk(path=7)
    >>> tl.stats.quantile(x, [0.25, 0.995]).values
    array([25. , 99.5])
    """
    q = probabilities("q", q, ends=True)
    table = Table(x, dim)
    values = quantiles_of(table, q.ravel(), skipna)
    return along(table.label(values, "quantile"), "quantile", q).rename(table.x.name)


def quantiles_of(table: Table, q: Floats, skipna: bool) -> Floats:
    """Return the quantiles, with the kept dimensions and then one for ``q``."""
    pairs, sizes = order_statistics(table, lambda sizes: straddle(sizes, q), skipna)
    return interpolate(pairs, sizes[..., None], q, table.dtype)


def straddle(sizes: Ints, q: Floats) -> Ints:
    """Return the ranks just under each quantile, and then those just over."""
    place = (sizes - 1) * q
    return np.hstack([np.floor(place), np.ceil(place)]).astype(np.int64)


def interpolate(pairs: Floats, sizes: Ints, q: Floats, dtype: Any) -> Floats:
    """Interpolate between the values at the ranks of `straddle`, rounding as NumPy does."""
    under, over = np.split(pairs.astype(dtype), 2, axis=-1)
    weight = ((sizes - 1) * q) % 1
    with np.errstate(all="ignore"):
        gap = over - under
        inner = np.where(weight < 0.5, under + gap * weight, over - gap * (1 - weight))
        unbounded = np.where(weight == 0, under, under * (1 - weight) + over * weight)
    return np.where(np.isfinite(gap), inner, unbounded)


def along(result: Any, name: str, labels: Floats) -> Any:
    """Label the dimension ``name`` and put it first, or drop it if the label is one number."""
    result = result.assign_coords({name: labels.ravel()}).transpose(name, ...)
    return result if labels.ndim else result.isel({name: 0})
