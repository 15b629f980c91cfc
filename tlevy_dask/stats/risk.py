"""Value at risk and expected shortfall, with confidence intervals."""

import operator
import warnings
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.stats.inputs import Dims, probabilities
from tlevy_dask.stats.quantiles import along, interpolate, straddle
from tlevy_dask.stats.selection import order_statistics
from tlevy_dask.stats.table import Table

# A variance that rests on fewer values than this, in effect, gives no usable interval. The count
# is (sum e^2)^2 / sum e^4 over the excesses e. It stays small at any size if they have no variance.
FEWEST_EFFECTIVE_LOSSES = 5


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
    level = probabilities("level", level, ends=False)
    miss = (1 - _checks.within("confidence", confidence, 0, 1)) / 2
    table, tail = Table(x, dim), 1 - level.ravel()

    def ranks(sizes: Ints) -> Ints:
        # The number of values under the true quantile is binomial.
        distinct, which = np.unique(sizes, return_inverse=True)
        below = stats.binom(distinct[:, None], tail)
        ends = np.hstack([below.ppf(miss) - 1, below.isf(miss)]).astype(np.int64)
        return np.hstack([straddle(sizes, tail), ends[which.ravel()]])

    values, sizes = order_statistics(table, ranks, skipna)
    pairs, ends = np.split(values, 2, axis=-1)
    under, over = np.split(ends, 2, axis=-1)
    gains = interpolate(pairs, sizes[..., None], tail, table.dtype), over, under
    estimate, lower, upper = (0 - gain for gain in gains)  # -gain would show no loss as -0.0
    return _result(table, level, confidence, estimate=estimate, lower=lower, upper=upper)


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
    level = probabilities("level", level, ends=False)
    z = stats.norm.isf((1 - _checks.within("confidence", confidence, 0, 1)) / 2)
    table, tail = Table(x, dim), 1 - level.ravel()
    cut, sizes = order_statistics(
        table, lambda sizes: np.ceil(sizes * tail).astype(np.int64) - 1, skipna
    )
    sums = table.unfold(np.concatenate(table.fold(_excesses, operator.add, table.by_column(cut))))
    s1, s2, s3, s4 = np.moveaxis(sums, -1, 0)
    n = sizes[..., None].astype(float)
    with np.errstate(all="ignore"):
        # With the excess e = max(cut - x, 0), the shortfall is -cut + E e / tail. An error in the
        # cut changes that only to second order, so the interval is that of a mean.
        mean = s1 / n
        variance = np.maximum(s2 / n - mean**2, 0)
        skew = np.where(variance > 0, (s3 / n - 3 * mean * variance - mean**3) / variance**1.5, 0)
        estimate = np.where(np.isnan(cut), np.nan, mean / tail - cut)
        stderr = np.where(np.isnan(cut), np.nan, np.sqrt(variance / (n - 1)) / tail)
        lower, upper = (estimate - stderr * _pivot(end, skew / np.sqrt(n)) for end in (z, -z))
        few = (s2 > 0) & ~(s2**2 / s4 >= FEWEST_EFFECTIVE_LOSSES)
    _warn_if(few | (n * tail < FEWEST_EFFECTIVE_LOSSES) & ~np.isnan(cut))
    return _result(
        table, level, confidence, estimate=estimate, stderr=stderr, lower=lower, upper=upper
    )


def _excesses(block: NDArray[Any], columns: slice, cuts: Floats) -> Floats:
    """Sum the first four powers of the excess over each cut."""
    sums = np.empty((*cuts[columns].shape, 4))
    for k, cut in enumerate(cuts[columns].T):
        row, column = np.nonzero(block < cut)
        excess = cut[column] - block[row, column]
        for power in range(4):
            sums[:, k, power] = np.bincount(column, excess ** (power + 1), minlength=len(cut))
    return sums


def _pivot(z: float, skew: Floats) -> Floats:
    """Return the quantile of a studentised mean that matches the normal quantile ``z``.

    This inverts Hall's monotone transformation t + s t^2 / 3 + s^2 t^3 / 27 + s / 6, which removes
    the skewness s of the mean. It is written so that nothing cancels at s = 0.
    """
    root = np.cbrt(1 + skew * (z - skew / 6))
    return 3 * (z - skew / 6) / (root**2 + root + 1)


def _warn_if(unsafe: NDArray[np.bool_]) -> None:
    if unsafe.any():
        warnings.warn(
            f"In {unsafe.sum():,} of {unsafe.size:,} expected shortfalls, a few losses carry the "
            "variance, so the interval cannot be trusted. Use more paths or a lower level. If the "
            "losses have no variance, no number of paths will do; value_at_risk needs none.",
            RuntimeWarning,
            stacklevel=3,
        )


def _result(table: Table, level: Floats, confidence: float, **found: Floats) -> xr.Dataset:
    variables = {name: table.label(values, "level") for name, values in found.items()}
    attrs = {"confidence": float(confidence), "sign": "a loss is positive"}
    return along(xr.Dataset(variables, attrs=attrs), "level", level)
