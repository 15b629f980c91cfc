"""Histograms and Gaussian kernel density estimates of each sample in a ``DataArray``.

Both add up a result from each chunk, in one pass. Their default range and bandwidth come from
quantiles, so that the outliers of a heavy-tailed sample do not move them. Both functions are
public, and `tlevy_dask.plot.density` calls `histogram`.

A `SampleMatrix` has one sample in each column. Its method ``reduce`` calls a function on each
*block*, which is one chunk as a matrix, with the slice ``columns`` that numbers the block's
columns.
"""

import math
import operator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels import scans
from tlevy_dask.stats.bin_rules import bins_by_rule, check_rule
from tlevy_dask.stats.counting import cumulative_counts
from tlevy_dask.stats.inputs import Dims, check_numbers
from tlevy_dask.stats.moments import describe_columns
from tlevy_dask.stats.quantiles import sample_quantiles
from tlevy_dask.stats.sample_matrix import SampleMatrix, sorted_columns
from tlevy_dask.stats.selection import next_float, order_statistics

# The default range extends this many interquartile ranges past the quartiles, which is 6 standard
# deviations from the mean of a normal law.
RANGE_IQRS = 4.0
# The tail probabilities that are tried in turn: the quartiles, and others if ties make those equal.
RANGE_TAIL_LEVELS = np.array([0.25, 0.05, 0.01, 1e-3, 1e-5, 0.0])
# For its bins to have distinct edges, a range must span this many floats, and a width that is far
# from the subnormal numbers.
MIN_RANGE_ULPS, MIN_RANGE_WIDTH = 2**20, 1e-290
DEFAULT_POINTS = 512


def histogram(
    x: xr.DataArray,
    bins: int | str | ArrayLike = 100,
    range: tuple[float, float] | None = None,
    *,
    dim: Dims = "path",
    skipna: bool = True,
) -> xr.Dataset:
    """Counts across paths in fixed bins, with the counts below and above them.

    Parameters
    ----------
    x : DataArray
        The data. A bare vector, such as that of `sample`, will do.
    bins : int, str or sequence of float
        The number of equal bins, the name of a rule of `numpy.histogram_bin_edges` for it, or their
        increasing edges. As in NumPy, a rule looks only at the values within ``range``, and a bin
        holds its left edge, and the last one both.
    range : (float, float), optional
        The span of equal bins. By default it reaches four interquartile ranges past the quartiles
        of all of ``x``, and no further than the data. Finding it takes two more passes.
    dim : str or list of str
        The dimensions to reduce; None for all.
    skipna : bool
        Leave NaN out, which is the default here, since ``missing`` counts them. Otherwise a sample
        that holds NaN has a density of NaN. The counts are the same either way.

    Returns
    -------
    Dataset
        ``count`` and ``density`` along ``bin`` (the centres, with ``left`` and ``right``), and the
        counts ``below``, ``above`` and ``missing`` (NaN). The density is relative to all values
        that are not NaN, so it estimates the pdf however many lie outside.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> counts = tl.stats.histogram([0.1, 0.2, 0.7, 1e15], bins=2, range=(0, 1))
    >>> counts["count"].values, int(counts.above)
    (array([2, 1]), 1)
    """
    samples = SampleMatrix(x, dim)
    edges = _bin_edges(samples, bins, range)
    # Count the values strictly below each left edge, those up to the last edge, and all values.
    thresholds = np.concatenate([next_float(edges[:-1], -np.inf), [edges[-1], np.inf]])
    cumulative = samples.to_kept_dims(cumulative_counts(samples, thresholds))
    count, size = np.diff(cumulative[..., :-1]), cumulative[..., -1]
    with np.errstate(all="ignore"):
        density = count / size[..., None] / np.diff(edges)
    if not skipna:
        density[size < samples.n_rows] = np.nan
    return xr.Dataset(
        {
            "count": samples.label(count, "bin"),
            "density": samples.label(density, "bin"),
            "below": samples.label(cumulative[..., 0]),
            "above": samples.label(size - cumulative[..., -2]),
            "missing": samples.label(samples.n_rows - size),
        }
    ).assign_coords(
        bin=edges[:-1] / 2 + edges[1:] / 2, left=("bin", edges[:-1]), right=("bin", edges[1:])
    )


def kde(
    x: xr.DataArray,
    points: int | ArrayLike = DEFAULT_POINTS,
    *,
    bandwidth: float | None = None,
    dim: Dims = "path",
    skipna: bool = False,
) -> xr.DataArray:
    """A Gaussian kernel density estimate across paths.

    Parameters
    ----------
    x : DataArray
        The data. A bare vector, such as that of `sample`, will do.
    points : int or sequence of float
        Where to evaluate it. A number spreads that many points over the default range of
        `histogram`.
    bandwidth : float, optional
        The standard deviation of the kernel. The default, for each sample apart, is Silverman's
        ``0.9 min(std, IQR / 1.34) n**-0.2``, which outliers do not move.
    dim : str or list of str
        The dimensions to reduce; None for all.
    skipna : bool
        Leave NaN out. Otherwise a sample that holds NaN gives NaN.

    Returns
    -------
    DataArray
        The density along ``x``, with the coordinate ``bandwidth``. A constant sample has no
        default bandwidth, and gives NaN.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> tl.stats.kde([0.0, 1e15], [0.0, 1.0], bandwidth=1.0).values.round(4)
    array([0.1995, 0.121 ])
    """
    samples = SampleMatrix(x, dim)
    if bandwidth is not None:
        bandwidth = _checks.positive("bandwidth", bandwidth)
    if np.ndim(points) == 0:
        n_points = _checks.count("points", points, least=2)
        samples.check_result_size(n_points)
        grid = np.linspace(*_default_range(samples.x), n_points)
    else:
        grid = check_numbers("points", points)
        samples.check_result_size(len(grid))
    if bandwidth is None:
        bandwidths = _silverman_bandwidths(samples, skipna)
    else:
        bandwidths = np.full(samples.n_columns, bandwidth)
    sorted_grid, grid_order = np.unique(grid, return_inverse=True)
    sums = np.concatenate(samples.reduce(_kernel_sums, operator.add, (sorted_grid, bandwidths)))
    sizes = sums[:, -1:]
    with np.errstate(all="ignore"):
        density = sums[:, grid_order] / (sizes * bandwidths[:, None] * math.sqrt(2 * math.pi))
    density[sizes[:, 0] < (1 if skipna else samples.n_rows)] = np.nan
    result = samples.label(samples.to_kept_dims(density), "x").rename("density")
    return result.assign_coords(
        x=grid, bandwidth=(samples.kept_dims, samples.to_kept_dims(bandwidths))
    )


def _default_range(x: xr.DataArray) -> tuple[float, float]:
    """Return an interval that holds the bulk of all the values, however heavy their tails.

    The interval between the quartiles is widened by `RANGE_IQRS` times its length on each side,
    but not past the smallest and largest finite values found. If the quartiles are too close to
    give distinct bin edges, as with ties, quantiles further out take their place. Constant data get
    an interval of length 1 around their value, or more if that is huge.
    """
    levels = np.concatenate([RANGE_TAIL_LEVELS, 1 - RANGE_TAIL_LEVELS])

    def ranks(sizes: Ints) -> Ints:
        return np.round((sizes - 1) * levels).astype(np.int64)

    quantiles, _ = order_statistics(SampleMatrix(x, x.dims), ranks, skipna=True)
    lows, highs = (part.tolist() for part in np.split(quantiles, 2))
    finite = quantiles[np.isfinite(quantiles)].tolist() or [0.0]
    smallest, largest = min(finite), max(finite)
    for low, high in zip(lows, highs, strict=True):
        low, high = max(low, smallest), min(high, largest)
        margin = RANGE_IQRS * (high - low)
        if margin > max(MIN_RANGE_ULPS * math.ulp(high), MIN_RANGE_WIDTH):
            return max(low - margin, smallest), min(high + margin, largest)
    half_width = max(0.5, MIN_RANGE_ULPS * math.ulp(finite[0]))
    return finite[0] - half_width, finite[0] + half_width


def _bin_edges(samples: SampleMatrix, bins: Any, span: tuple[float, float] | None) -> Floats:
    """Check the arguments ``bins`` and ``range`` (``span``) of `histogram`; return the edges."""
    if np.ndim(bins) == 0:
        # `count` is the number of bins, or the name of a rule until the range is known.
        count = check_rule(bins) if isinstance(bins, str) else _checks.count("bins", bins)
        samples.check_result_size(1 if isinstance(count, str) else count)
        ends = np.array(_default_range(samples.x)) if span is None else check_numbers("range", span)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"range must be (low, high) with low < high, but range={span!r}.")
        if isinstance(count, str):
            count = bins_by_rule(samples, count, ends[0], ends[1])
            samples.check_result_size(count)
        edges = np.linspace(ends[0], ends[1], count + 1)
    elif span is not None:
        raise ValueError(f"bins gives the edges, so range must be left out, but range={span!r}.")
    else:
        edges = check_numbers("bins", bins)
        samples.check_result_size(len(edges))
    if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise ValueError(f"bins must give two or more increasing edges, but they are {edges}.")
    return edges


def _silverman_bandwidths(samples: SampleMatrix, skipna: bool) -> Floats:
    """Return Silverman's bandwidth 0.9 min(std, IQR / 1.34) n**-0.2 for each column.

    An interquartile range of 0 is ignored. A column with no positive, finite bandwidth gets NaN.
    """
    quartiles = samples.to_columns(sample_quantiles(samples, np.array([0.25, 0.75]), skipna))
    summary = describe_columns(samples, skipna)
    with np.errstate(all="ignore"):
        robust_std = (quartiles[:, 1] - quartiles[:, 0]) / 1.34
        scale = np.fmin(np.sqrt(summary["variance"]), np.where(robust_std > 0, robust_std, np.nan))
        bandwidth = 0.9 * scale * summary["count"] ** -0.2
    return np.where((bandwidth > 0) & np.isfinite(bandwidth), bandwidth, np.nan)


def _kernel_sums(block: NDArray[Any], columns: slice, shared: tuple[Floats, Floats]) -> Floats:
    """Return, for each column of a block, the sum of exp(-((point - x) / h)**2 / 2) at each point.

    The sum runs over the column's finite values x, and h is the column's bandwidth. Each row of the
    result has one more entry at its end: the number of the column's values that are not NaN. The
    points must ascend. A column whose bandwidth is NaN has sums of 0.
    """
    points, bandwidths = shared
    sums = np.zeros((block.shape[1], len(points) + 1))
    for row, column, h in zip(sums, sorted_columns(block), bandwidths[columns], strict=True):
        row[-1] = column.searchsorted(np.inf, "right")
        finite = column[column.searchsorted(-np.inf, "right") : column.searchsorted(np.inf)]
        if h > 0:
            scans.gaussian_sums(
                scans.as_kernel_input(finite), float(h), scans.as_kernel_input(points), row[:-1]
            )
    return sums
