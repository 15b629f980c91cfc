"""Value at risk and expected shortfall of samples of profit and loss, with confidence intervals.

The value at risk is an exact sample quantile, and its interval is the distribution-free one between
two order statistics. The expected shortfall is a mean of excesses over a quantile, and its interval
is the normal one with Hall's correction for skewness. Both functions are public.

A `SampleMatrix` has one sample in each column. Its method ``reduce`` calls a function on each
*block*, which is one chunk as a matrix, with the slice ``columns`` that numbers the block's
columns. The *kept* dimensions are those that are not reduced, and each of their entries is one
column. Ranks count from 0, and `order_statistics` gives -inf or inf for a rank outside the sample.
"""

import operator
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.stats.inputs import Dims, check_probabilities
from tlevy_dask.stats.quantiles import (
    interpolate_quantiles,
    neighbouring_ranks,
    with_leading_coordinate,
)
from tlevy_dask.stats.sample_matrix import SampleMatrix
from tlevy_dask.stats.selection import order_statistics

# A variance that is estimated from fewer losses than this gives no usable interval. The effective
# number of losses is (sum e**2)**2 / sum e**4 over the excesses e. If the excesses have infinite
# variance, that number stays small however large the sample.
MIN_EFFECTIVE_LOSSES = 5


def value_at_risk(
    x: xr.DataArray,
    level: ArrayLike = 0.99,
    *,
    confidence: float = 0.95,
    dim: Dims = "path",
    skipna: bool = False,
) -> xr.Dataset:
    """The loss that is exceeded with probability ``1 - level``, with a confidence interval.

    ``x`` is a gain and a loss is positive: the estimate is ``-quantile(x, 1 - level)``.

    Parameters
    ----------
    x : DataArray
        Profit and loss, with profit positive. Pass ``-x`` if it holds losses.
    level : float or sequence of float
        In (0, 1), such as 0.99 for the worst 1%.
    confidence : float
        The least probability with which the interval covers the true value, for any law.
    dim : str or list of str
        The dimensions to reduce, along which values must be independent.
    skipna : bool
        Leave NaN out. Otherwise a sample that holds NaN gives NaN.

    Returns
    -------
    Dataset
        ``estimate``, and the interval from ``lower`` to ``upper``. Its ends are order statistics,
        or infinite if there are too few paths.

    Examples
    --------
    >>> import numpy as np, tlevy_dask as tl
    >>> risk = tl.stats.value_at_risk(np.arange(-500.0, 501.0), 0.75)
    >>> float(risk.lower), float(risk.estimate), float(risk.upper)
    (223.0, 250.0, 277.0)
    """
    level = check_probabilities("level", level, closed=False)
    half_alpha = (1 - _checks.within("confidence", confidence, 0, 1)) / 2
    samples = SampleMatrix(x, dim)
    tail = 1 - level.ravel()

    def ranks(sizes: Ints) -> Ints:
        """Return the two ranks around each quantile, and then the two ends of its interval."""
        distinct_sizes, size_index = np.unique(sizes, return_inverse=True)
        # The number of values below the true quantile is binomial, whatever the law.
        n_below = stats.binom(distinct_sizes[:, None], tail)
        ends = np.hstack([n_below.ppf(half_alpha) - 1, n_below.isf(half_alpha)]).astype(np.int64)
        return np.hstack([neighbouring_ranks(sizes, tail), ends[size_index.ravel()]])

    values, sizes = order_statistics(samples, ranks, skipna)
    neighbours, interval_ends = np.split(values, 2, axis=-1)
    low_gain, high_gain = np.split(interval_ends, 2, axis=-1)
    gain = interpolate_quantiles(neighbours, sizes[..., None], tail, samples.dtype)
    # Subtract from 0, since negation would turn a gain of 0 into a loss of -0.0.
    return _as_dataset(
        samples, level, confidence, estimate=0 - gain, lower=0 - high_gain, upper=0 - low_gain
    )


def expected_shortfall(
    x: xr.DataArray,
    level: ArrayLike = 0.99,
    *,
    confidence: float = 0.95,
    dim: Dims = "path",
    skipna: bool = False,
) -> xr.Dataset:
    """The mean loss over the worst share ``1 - level`` of paths, with a confidence interval.

    ``x`` is a gain and a loss is positive. Where that share is no whole number of paths, the
    path on the boundary counts in part.

    Parameters
    ----------
    x : DataArray
        Profit and loss, with profit positive. Pass ``-x`` if it holds losses.
    level : float or sequence of float
        In (0, 1), such as 0.99 for the worst 1%.
    confidence : float
        The probability with which the interval covers the true value, as the paths grow many.
    dim : str or list of str
        The dimensions to reduce, along which values must be independent.
    skipna : bool
        Leave NaN out. Otherwise a sample that holds NaN gives NaN.

    Returns
    -------
    Dataset
        ``estimate``, ``stderr``, and the interval from ``lower`` to ``upper``, which allows for
        the skew of the losses.

    Warns
    -----
    RuntimeWarning
        If a few losses carry the variance, so that the interval cannot be trusted.

    Examples
    --------
    >>> import numpy as np, tlevy_dask as tl
    >>> float(tl.stats.expected_shortfall(-np.arange(1.0, 1001.0), 0.75).estimate)
    875.5
    """
    level = check_probabilities("level", level, closed=False)
    z = stats.norm.isf((1 - _checks.within("confidence", confidence, 0, 1)) / 2)
    samples = SampleMatrix(x, dim)
    tail = 1 - level.ravel()
    # The threshold is the largest gain that counts, wholly or in part, in the worst fraction.
    threshold, sizes = order_statistics(
        samples, lambda sizes: np.ceil(sizes * tail).astype(np.int64) - 1, skipna
    )
    parts = samples.reduce(_excess_power_sums, operator.add, samples.to_columns(threshold))
    s1, s2, s3, s4 = np.moveaxis(samples.to_kept_dims(np.concatenate(parts)), -1, 0)
    n = sizes[..., None].astype(float)
    undefined = np.isnan(threshold)
    with np.errstate(all="ignore"):
        # With the excess e = max(threshold - x, 0), the shortfall is E[e] / tail - threshold. An
        # error in the threshold changes that only to second order, so the interval for the
        # shortfall follows from the interval for the mean of e.
        mean = s1 / n
        variance = np.maximum(s2 / n - mean**2, 0)
        third_moment = s3 / n - 3 * mean * variance - mean**3
        skewness = np.where(variance > 0, third_moment / variance**1.5, 0)
        estimate = np.where(undefined, np.nan, mean / tail - threshold)
        stderr = np.where(undefined, np.nan, np.sqrt(variance / (n - 1)) / tail)
        skewness_of_mean = skewness / np.sqrt(n)
        lower = estimate - stderr * _studentized_quantile(z, skewness_of_mean)
        upper = estimate - stderr * _studentized_quantile(-z, skewness_of_mean)
        few_effective_losses = (s2 > 0) & ~(s2**2 / s4 >= MIN_EFFECTIVE_LOSSES)
    few_losses = (n * tail < MIN_EFFECTIVE_LOSSES) & ~undefined
    _warn_of_unreliable_intervals(few_effective_losses | few_losses)
    return _as_dataset(
        samples, level, confidence, estimate=estimate, stderr=stderr, lower=lower, upper=upper
    )


def _excess_power_sums(block: NDArray[Any], columns: slice, thresholds: Floats) -> Floats:
    """Sum max(threshold - x, 0)**k for k = 1 to 4, with the axes (column, threshold, k)."""
    sums = np.empty((*thresholds[columns].shape, 4))
    for i, threshold in enumerate(thresholds[columns].T):
        row, column = np.nonzero(block < threshold)
        excess = threshold[column] - block[row, column]
        for k in range(1, 5):
            sums[:, i, k - 1] = np.bincount(column, excess**k, minlength=len(threshold))
    return sums


def _studentized_quantile(z: float, skewness: Floats) -> Floats:
    """Return the quantile of t = (estimate - truth) / stderr that matches the normal quantile z.

    If the estimate is a mean with the skewness s, Hall's monotone transformation
    t + s t**2 / 3 + s**2 t**3 / 27 + s / 6 is nearly standard normal. This function inverts that
    cubic at z, in a form in which nothing cancels as s tends to 0.
    """
    root = np.cbrt(1 + skewness * (z - skewness / 6))
    return 3 * (z - skewness / 6) / (root**2 + root + 1)


def _warn_of_unreliable_intervals(unreliable: NDArray[np.bool_]) -> None:
    """Warn once if any shortfall is marked as resting on fewer than `MIN_EFFECTIVE_LOSSES`."""
    if unreliable.any():
        warnings.warn(
            f"In {unreliable.sum():,} of {unreliable.size:,} expected shortfalls, a few losses "
            "carry the variance, so the interval cannot be trusted. Use more paths or a lower "
            "level. If the losses have no variance, no number of paths will do; value_at_risk "
            "needs none.",
            RuntimeWarning,
            stacklevel=3,
        )


def _as_dataset(
    samples: SampleMatrix, level: Floats, confidence: float, **arrays: Floats
) -> xr.Dataset:
    """Label ``arrays``, which have the kept dimensions and then an axis for the levels."""
    variables = {name: samples.label(values, "level") for name, values in arrays.items()}
    attrs = {"confidence": float(confidence), "sign": "a loss is positive"}
    return with_leading_coordinate(xr.Dataset(variables, attrs=attrs), "level", level)
