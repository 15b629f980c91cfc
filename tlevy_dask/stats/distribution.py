"""Histograms and kernel density estimates that outliers do not wreck."""

import math
import operator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels import scans
from tlevy_dask.stats.bins import bins_by_rule, check_rule
from tlevy_dask.stats.counting import count_up_to
from tlevy_dask.stats.inputs import Dims, numbers
from tlevy_dask.stats.moments import describe
from tlevy_dask.stats.quantiles import quantiles_of
from tlevy_dask.stats.selection import neighbour, order_statistics
from tlevy_dask.stats.table import Table, sorted_columns

# The default window reaches this many interquartile ranges past the quartiles: 6 sigma of a normal.
WINDOW_REACH = 4.0
# Tail probabilities that stand in for the quartiles, in turn, where ties make these equal.
WINDOW_LEVELS = np.array([0.25, 0.05, 0.01, 1e-3, 1e-5, 0.0])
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
    table = Table(x, dim)
    edges = _bin_edges(table, bins, range)
    up_to = np.concatenate([neighbour(edges[:-1], -np.inf), [edges[-1], np.inf]])
    totals = table.unfold(count_up_to(table, up_to))
    count, size = np.diff(totals[..., :-1]), totals[..., -1]
    with np.errstate(all="ignore"):
        density = count / size[..., None] / np.diff(edges)
    if not skipna:
        density[size < table.rows] = np.nan
    return xr.Dataset(
        {
            "count": table.label(count, "bin"),
            "density": table.label(density, "bin"),
            "below": table.label(totals[..., 0]),
            "above": table.label(size - totals[..., -2]),
            "missing": table.label(table.rows - size),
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
    table = Table(x, dim)
    width = None if bandwidth is None else _checks.positive("bandwidth", bandwidth)
    if np.ndim(points) == 0:
        n_points = _checks.count("points", points, 2)
        table.check_result(n_points)
        grid = np.linspace(*window(table.x), n_points)
    else:
        grid = numbers("points", points)
        table.check_result(len(grid))
    widths = _silverman(table, skipna) if width is None else np.full(table.columns, width)
    ascending, places = np.unique(grid, return_inverse=True)
    sums = np.concatenate(table.fold(_kernel_sums, operator.add, (ascending, widths)))
    sizes = sums[:, -1:]
    with np.errstate(all="ignore"):
        density = sums[:, places] / (sizes * widths[:, None] * math.sqrt(2 * math.pi))
    density[sizes[:, 0] < (1 if skipna else table.rows)] = np.nan
    result = table.label(table.unfold(density), "x").rename("density")
    return result.assign_coords(x=grid, bandwidth=(table.kept, table.unfold(widths)))


def window(x: xr.DataArray) -> tuple[float, float]:
    """Return an interval that holds the body of all the values, whatever their tails."""
    levels = np.concatenate([WINDOW_LEVELS, 1 - WINDOW_LEVELS])
    values, _ = order_statistics(
        Table(x, x.dims), lambda sizes: np.round((sizes - 1) * levels).astype(np.int64), True
    )
    lows, highs = (part.tolist() for part in np.split(values, 2))
    finite = values[np.isfinite(values)].tolist() or [0.0]
    for low, high in zip(lows, highs, strict=True):
        low, high = max(low, min(finite)), min(high, max(finite))
        reach = WINDOW_REACH * (high - low)
        # Bins need room between floats: this leaves 2**20 of them, and no denormal ones.
        if reach > max(2**20 * math.ulp(high), 1e-290):
            return max(low - reach, min(finite)), min(high + reach, max(finite))
    half = max(0.5, 2**20 * math.ulp(finite[0]))
    return finite[0] - half, finite[0] + half


def _bin_edges(table: Table, bins: Any, span: Any) -> Floats:
    if np.ndim(bins) == 0:
        count = check_rule(bins) if isinstance(bins, str) else _checks.count("bins", bins)
        table.check_result(1 if isinstance(count, str) else count)
        ends = np.array(window(table.x)) if span is None else numbers("range", span)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"range must be (low, high) with low < high, but range={span!r}.")
        if isinstance(count, str):
            count = bins_by_rule(table, count, ends[0], ends[1])
            table.check_result(count)
        edges = np.linspace(ends[0], ends[1], count + 1)
    elif span is not None:
        raise ValueError(f"bins gives the edges, so range must be left out, but range={span!r}.")
    else:
        edges = numbers("bins", bins)
        table.check_result(len(edges))
    if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise ValueError(f"bins must give two or more increasing edges, but they are {edges}.")
    return edges


def _silverman(table: Table, skipna: bool) -> Floats:
    quartiles = table.by_column(quantiles_of(table, np.array([0.25, 0.75]), skipna))
    found = describe(table, skipna)
    with np.errstate(all="ignore"):
        robust = (quartiles[:, 1] - quartiles[:, 0]) / 1.34
        spread = np.fmin(np.sqrt(found["variance"]), np.where(robust > 0, robust, np.nan))
        width = 0.9 * spread * found["count"] ** -0.2
    return np.where((width > 0) & np.isfinite(width), width, np.nan)


def _kernel_sums(block: NDArray[Any], columns: slice, shared: tuple[Floats, Floats]) -> Floats:
    """Sum the kernels at each point; the last entry of a row is the size of its sample."""
    points, widths = shared
    sums = np.zeros((block.shape[1], len(points) + 1))
    for row, column, width in zip(sums, sorted_columns(block), widths[columns], strict=True):
        row[-1] = column.searchsorted(np.inf, "right")
        finite = column[column.searchsorted(-np.inf, "right") : column.searchsorted(np.inf)]
        if width > 0:
            scans.gaussian_sums(scans.plain(finite), float(width), scans.plain(points), row[:-1])
    return sums
