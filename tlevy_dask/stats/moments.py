"""Moments and extremes, in one pass."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tlevy_dask._types import Floats
from tlevy_dask.stats.inputs import Dims
from tlevy_dask.stats.table import Table, strips


class Moments(NamedTuple):
    """Sums of powers of the deviations from the mean, one entry a column.

    The mean is ``anchor + offset``. In two parts, it keeps its digits when it is far from 0.
    """

    size: Floats
    anchor: Floats
    offset: Floats
    m2: Floats
    m3: Floats
    m4: Floats
    least: Floats
    most: Floats


def summary(x: xr.DataArray, *, dim: Dims = "path", skipna: bool = False) -> xr.Dataset:
    """Moments and extremes across paths, at each time, from one pass over the data.

    Parameters
    ----------
    x : DataArray
        The data. A bare vector, such as that of `sample`, will do.
    dim : str or list of str
        The dimensions to reduce; None for all.
    skipna : bool
        Leave NaN out. Otherwise a sample that holds NaN gives NaN.

    Returns
    -------
    Dataset
        ``count``, ``mean``, ``stderr`` (of the mean), ``variance``, ``skewness``, ``kurtosis``,
        ``min`` and ``max``. As in `scipy.stats.describe`, the variance divides by ``count - 1``,
        and the kurtosis is 0 for a normal law. They describe the sample, and are finite even
        where the law has no such moment.

    Examples
    --------
    >>> import xarray as xr, tlevy_dask as tl
    >>> result = tl.stats.summary(xr.DataArray([1.0, 2.0, 6.0], dims="path"))
    >>> float(result["mean"]), float(result["variance"])
    (3.0, 7.0)
    """
    table = Table(x, dim)
    found = describe(table, skipna)
    return xr.Dataset({name: table.label(table.unfold(values)) for name, values in found.items()})


def describe(table: Table, skipna: bool) -> dict[str, NDArray[Any]]:
    """Return the variables of `summary`, one entry a column."""
    states = table.fold(_measure, _merge, skipna)
    m = Moments(*np.hstack(states))
    with np.errstate(all="ignore"):
        bounded = np.isfinite(m.least) & np.isfinite(m.most)
        spread = m.m2 / m.size
        variance = m.m2 / (m.size - 1)
        found = {
            "mean": np.where(bounded, m.anchor + m.offset, m.least + m.most),
            "stderr": np.sqrt(variance / m.size),
            "variance": variance,
            "skewness": m.m3 / m.size / spread**1.5,
            "kurtosis": m.m4 / m.size / spread**2 - 3,
            "min": m.least,
            "max": m.most,
        }
    found = {name: np.where(m.size > 0, values, np.nan) for name, values in found.items()}
    return {"count": m.size.astype(np.int64), **found}


def _measure(block: NDArray[Any], columns: slice, skipna: bool) -> Floats:
    state = np.empty((len(Moments._fields), block.shape[1]))
    for strip in strips(block):
        state[:, strip] = _measure_rows(np.array(block[:, strip].T, float, order="C"), skipna)
    return state


def _measure_rows(x: Floats, skipna: bool) -> Moments:
    present: Any = ~np.isnan(x) if skipna else True
    size = present.sum(axis=1) if skipna else np.full(len(x), x.shape[1])
    least = x.min(axis=1, where=present, initial=np.inf)
    most = x.max(axis=1, where=present, initial=-np.inf)
    anchor = x.sum(axis=1, where=present) / np.maximum(size, 1)
    x -= anchor[:, None]
    offset = x.sum(axis=1, where=present) / np.maximum(size, 1)
    x -= offset[:, None]
    if skipna:
        x[~present] = 0
    square = x * x
    m3, m4 = (np.einsum("ij,ij->i", square, other) for other in (x, square))
    return Moments(size, anchor, offset, square.sum(axis=1), m3, m4, least, most)


def _merge(first: Floats, second: Floats) -> Floats:
    """Move both sets of sums to the common mean, by the binomial theorem, and add them."""
    a, b = Moments(*first), Moments(*second)
    size = a.size + b.size
    with np.errstate(all="ignore"):
        gap = (b.anchor - a.anchor) + (b.offset - a.offset)
        move = gap * b.size / size
        sums = _recentred(a, -move) + _recentred(b, gap * a.size / size)
        extremes = np.minimum(a.least, b.least), np.maximum(a.most, b.most)
        merged = np.array([size, a.anchor, a.offset + move, *sums, *extremes])
    return np.where(a.size == 0, second, np.where(b.size == 0, first, merged))


def _recentred(m: Moments, d: Floats) -> Floats:
    return np.array(
        [
            m.m2 + m.size * d**2,
            m.m3 + 3 * d * m.m2 + m.size * d**3,
            m.m4 + 4 * d * m.m3 + 6 * d**2 * m.m2 + m.size * d**4,
        ]
    )
