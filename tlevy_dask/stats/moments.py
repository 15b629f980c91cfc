"""The first four moments, the minimum and the maximum of each sample, in one pass.

Each chunk gives sums of powers of the deviations from its own mean. The sums of two chunks are
combined by shifting both to their common mean, which avoids the cancellation that sums of raw
powers suffer. `summary` is public; `distribution` and `bin_rules` call `describe_columns`.

A `SampleMatrix` has one sample in each column. Its method ``reduce`` calls a function on each
*block*, which is one chunk as a matrix, with the slice ``columns`` that numbers the block's
columns.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tlevy_dask._types import Floats
from tlevy_dask.stats.inputs import Dims
from tlevy_dask.stats.sample_matrix import SampleMatrix, column_batches


class CentralSums(NamedTuple):
    """For each column, the sums m_k of (x - mean)**k, with the size, the mean and the extremes.

    The mean is ``rough_mean + mean_correction``. The two parts are kept apart so that a difference
    of two means stays accurate when the data is far from 0. Between tasks, the fields travel as
    the rows of one array.
    """

    size: Floats
    rough_mean: Floats
    mean_correction: Floats
    m2: Floats
    m3: Floats
    m4: Floats
    minimum: Floats
    maximum: Floats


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
    samples = SampleMatrix(x, dim)
    statistics = describe_columns(samples, skipna)
    return xr.Dataset(
        {name: samples.label(samples.to_kept_dims(values)) for name, values in statistics.items()}
    )


def describe_columns(samples: SampleMatrix, skipna: bool) -> dict[str, NDArray[Any]]:
    """Return the variables of `summary`, each with one entry for each column."""
    parts = samples.reduce(_sums_of_block, _combine_sums, skipna)
    sums = CentralSums(*np.hstack(parts))
    with np.errstate(all="ignore"):
        all_finite = np.isfinite(sums.minimum) & np.isfinite(sums.maximum)
        # With an infinite value, the sum of the extremes is the mean: inf, -inf, or NaN for both.
        infinite_mean = sums.minimum + sums.maximum
        biased_variance = sums.m2 / sums.size
        variance = sums.m2 / (sums.size - 1)
        statistics = {
            "mean": np.where(all_finite, sums.rough_mean + sums.mean_correction, infinite_mean),
            "stderr": np.sqrt(variance / sums.size),
            "variance": variance,
            "skewness": sums.m3 / sums.size / biased_variance**1.5,
            "kurtosis": sums.m4 / sums.size / biased_variance**2 - 3,
            "min": sums.minimum,
            "max": sums.maximum,
        }
    statistics = {name: np.where(sums.size > 0, x, np.nan) for name, x in statistics.items()}
    return {"count": sums.size.astype(np.int64), **statistics}


def _sums_of_block(block: NDArray[Any], columns: slice, skipna: bool) -> Floats:
    """Return the `CentralSums` of a block's columns, with one row for each field."""
    sums = np.empty((len(CentralSums._fields), block.shape[1]))
    for batch in column_batches(block):
        sums[:, batch] = _sums_of_rows(np.array(block[:, batch].T, float, order="C"), skipna)
    return sums


def _sums_of_rows(x: Floats, skipna: bool) -> CentralSums:
    """Return the `CentralSums` of each row of ``x``, which is overwritten with its deviations.

    The mean is subtracted twice. The second mean is the rounding error of the first.
    """
    present: Any = ~np.isnan(x) if skipna else True
    size = present.sum(axis=1) if skipna else np.full(len(x), x.shape[1])
    minimum = x.min(axis=1, where=present, initial=np.inf)
    maximum = x.max(axis=1, where=present, initial=-np.inf)
    rough_mean = x.sum(axis=1, where=present) / np.maximum(size, 1)
    x -= rough_mean[:, None]
    mean_correction = x.sum(axis=1, where=present) / np.maximum(size, 1)
    x -= mean_correction[:, None]
    if skipna:
        x[~present] = 0
    square = x * x
    m2 = square.sum(axis=1)
    m3 = np.einsum("ij,ij->i", square, x)
    m4 = np.einsum("ij,ij->i", square, square)
    return CentralSums(size, rough_mean, mean_correction, m2, m3, m4, minimum, maximum)


def _combine_sums(first: Floats, second: Floats) -> Floats:
    """Return the `CentralSums` of two parts of the data together, from the sums of each part."""
    a, b = CentralSums(*first), CentralSums(*second)
    size = a.size + b.size
    with np.errstate(all="ignore"):
        mean_gap = (b.rough_mean - a.rough_mean) + (b.mean_correction - a.mean_correction)
        # The common mean lies this far above the mean of a, and this far below the mean of b.
        above_a = mean_gap * b.size / size
        below_b = mean_gap * a.size / size
        sums = _shifted_sums(a, -above_a) + _shifted_sums(b, below_b)
        extremes = np.minimum(a.minimum, b.minimum), np.maximum(a.maximum, b.maximum)
        combined = np.array([size, a.rough_mean, a.mean_correction + above_a, *sums, *extremes])
    return np.where(a.size == 0, second, np.where(b.size == 0, first, combined))


def _shifted_sums(sums: CentralSums, d: Floats) -> Floats:
    """Return the sums of (x - mean + d)**k for k = 2, 3 and 4, by the binomial theorem."""
    return np.array(
        [
            sums.m2 + sums.size * d**2,
            sums.m3 + 3 * d * sums.m2 + sums.size * d**3,
            sums.m4 + 4 * d * sums.m3 + 6 * d**2 * sums.m2 + sums.size * d**4,
        ]
    )
