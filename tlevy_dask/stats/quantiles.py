"""Exact quantiles of each sample in a ``DataArray``.

`selection` finds the two order statistics around each quantile, and this module interpolates
linearly between them, as NumPy's default method does. `risk`, `distribution` and `bin_rules` use
the helpers here too.

A `SampleMatrix` has one sample for each entry of the *kept* dimensions, which are those that are
not reduced. The smallest value of a sample has the rank 0, and ``sizes`` leave out NaN.
"""

from typing import TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats, Ints
from tlevy_dask.stats.inputs import Dims, check_probabilities
from tlevy_dask.stats.sample_matrix import SampleMatrix
from tlevy_dask.stats.selection import order_statistics

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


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
    q = check_probabilities("q", q, closed=True)
    samples = SampleMatrix(x, dim)
    result = samples.label(sample_quantiles(samples, q.ravel(), skipna), "quantile")
    return with_leading_coordinate(result, "quantile", q).rename(samples.x.name)


def sample_quantiles(samples: SampleMatrix, q: Floats, skipna: bool) -> Floats:
    """Return the quantiles, with the kept dimensions and then an axis for ``q``."""
    neighbours, sizes = order_statistics(samples, lambda n: neighbouring_ranks(n, q), skipna)
    return interpolate_quantiles(neighbours, sizes[..., None], q, samples.dtype)


def neighbouring_ranks(sizes: Ints, q: Floats) -> Ints:
    """Return the ranks floor((n - 1) q) for every q, followed by the ranks ceil((n - 1) q)."""
    fractional_rank = (sizes - 1) * q
    return np.hstack([np.floor(fractional_rank), np.ceil(fractional_rank)]).astype(np.int64)


def interpolate_quantiles(neighbours: Floats, sizes: Ints, q: Floats, dtype: np.dtype) -> Floats:
    """Interpolate linearly between the order statistics at the `neighbouring_ranks`.

    ``neighbours`` holds those statistics along its last axis, and is first cast to ``dtype``.

    The step is taken from the nearer neighbour, which gives NumPy's result to the bit. Where the
    gap between the neighbours is not finite, a weighted mean is used, which keeps an infinity.
    """
    lower, upper = np.split(neighbours.astype(dtype), 2, axis=-1)
    weight = ((sizes - 1) * q) % 1
    with np.errstate(all="ignore"):
        gap = upper - lower
        from_nearer = np.where(weight < 0.5, lower + gap * weight, upper - gap * (1 - weight))
        weighted_mean = np.where(weight == 0, lower, lower * (1 - weight) + upper * weight)
    return np.where(np.isfinite(gap), from_nearer, weighted_mean)


def with_leading_coordinate(result: Labelled, name: str, labels: Floats) -> Labelled:
    """Label the dimension ``name`` and put it first, or drop it if ``labels`` is a scalar."""
    result = result.assign_coords({name: labels.ravel()}).transpose(name, ...)
    return result if labels.ndim else result.isel({name: 0})
