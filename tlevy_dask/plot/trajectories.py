"""The public pictures along time: single paths, a fan of quantiles, and a decomposed path.

The paths may be larger than memory. A long path is downsampled chunk by chunk: its times are split
into buckets, and each bucket keeps only its first value, its minimum, its maximum and its last
value. A bucket is narrower than a pixel, so the picture looks like that of the whole path.

A *label* is an entry of the coordinate ``time``, and a *position* is the float at which
`HorizontalAxis` draws it. A dataset need not store the value at time 0. `known_start` gives that
value for a variable straight from a simulation with a fixed start, and otherwise None.
"""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.plot import canvas
from tlevy_dask.plot.time_axis import HorizontalAxis
from tlevy_dask.stats import quantile
from tlevy_dask.stats.initial_value import known_start
from tlevy_dask.stats.inputs import as_data_array, check_probabilities
from tlevy_dask.stats.times import labels_at, zero_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# A long path is downsampled to about this many buckets, more than a figure has pixels across.
N_BUCKETS = 2000
# Quantiles change smoothly, so a fan needs no more times than this.
MAX_FAN_TIMES = 200
# More paths than this cannot be told apart, and `fan` shows them better.
MAX_PATHS = 1000
# A path is an outlier if it leaves the typical range of the paths by this many times that range.
OUTLIER_RANGES = 3.0
# A path ends in a dot. This fraction of the axis is left free after it, so that the dot shows.
END_MARGIN = 0.02
# The opacity of a fan's innermost band. The other bands fade linearly from it.
INNER_OPACITY = 0.5


class _DrawnTimes(NamedTuple):
    """Horizontal positions. If ``start`` is not None, the first is time 0, which has that value."""

    positions: Floats
    start: float | None

    def prepend_start(self, rows: Floats) -> Floats:
        """Put the value at time 0, if it is drawn, before each row of stored values."""
        if self.start is None:
            return rows
        return np.pad(rows, ((0, 0), (1, 0)), constant_values=self.start)


def paths(
    x: xr.DataArray,
    n: int = 20,
    *,
    color: Any = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the first paths, reading only the chunks that hold them.

    A long path is thinned in a way that keeps its extremes. A path that dwarfs the others leaves
    the view, and the picture says so.

    Parameters
    ----------
    x : DataArray
        Paths along ``time``. Components get one colour each.
    n : int
        How many paths to draw, at most 1,000.
    color, label : optional
        A colour and a name in the legend, to tell apart several runs on one ``ax``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> ds = tl.simulate(tl.Tweedie(0.5, 1, 1), n_paths=100, n_steps=50, dt=0.1, seed=1)
    >>> len(tl.plot.paths(ds.value, n=5).lines)
    5
    """
    canvas.require_matplotlib()
    x = as_data_array(canvas.value_if_dataset(x), "time")
    n = _checks.count("n", n)
    x = x.isel(path=slice(n)) if "path" in x.dims else x.expand_dims("path")
    if x.sizes["path"] > MAX_PATHS:
        raise ValueError(f"n must be at most {MAX_PATHS}, but n={n}. Use tl.plot.fan for more.")
    all_series = canvas.split_components(x, ("path", "time"), color, label)
    times, all_values = _load_downsampled([series.x for series in all_series])
    ax = canvas.axes_or_new(ax)
    for series, values in zip(all_series, all_values, strict=True):
        # Each path gets its own colour, unless colour already names a component or a run.
        colour_is_free = series.component is None and color is None
        style = {} if colour_is_free else {"color": series.color}
        lines = _draw_step_lines(ax, times, values.T, linewidth=0.9, **style)
        lines[0].set_label(series.label_prefix.removesuffix(": "))
    drawn = np.vstack(all_values)
    _limit_view_to_typical_paths(ax, drawn)
    if n_with_nan := np.count_nonzero(np.isnan(drawn).any(axis=1)):
        # An unfinished path shows only its start, so keep all the times in view and say why.
        ax.update_datalim([(times[-1], 0)], updatey=False)
        notes = ax.get_title("right"), f"NaN in {n_with_nan} of {len(drawn)} paths"
        canvas.corner_note(ax, "; ".join(filter(None, notes)))
    return _label_axes(ax, x, x.name, END_MARGIN)


def fan(
    x: xr.DataArray,
    levels: ArrayLike = (0.5, 0.9, 0.99),
    *,
    color: Any = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the median across paths, and bands of exact quantiles, at up to 200 times.

    If the outer band dwarfs the inner one, the vertical axis is logarithmic away from 0.

    Parameters
    ----------
    x : DataArray
        Paths along ``time``. Components get one colour each.
    levels : sequence of float
        The share of the paths inside each band.
    color, label : optional
        A colour and a name in the legend, to tell apart several runs on one ``ax``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> ds = tl.simulate(tl.Tweedie(0.5, 1, 1), n_paths=100, n_steps=50, dt=0.1, seed=1)
    >>> len(tl.plot.fan(ds.value, [0.5, 0.9]).collections)
    2
    """
    canvas.require_matplotlib()
    x = as_data_array(canvas.value_if_dataset(x), ["path", "time"])
    coverages = np.unique(check_probabilities("levels", levels, closed=True))
    canvas.split_components(x, ("path", "time"), color, label)  # refuse before reading any data
    stride = math.ceil(x.sizes["time"] / MAX_FAN_TIMES)
    columns = slice((x.sizes["time"] - 1) % stride, None, stride)  # ends at the last time
    q = np.r_[0.5, (1 - coverages) / 2, (1 + coverages) / 2]
    quantiles = quantile(x.isel(time=columns), q, skipna=True)
    times = _drawn_times(x, columns)
    ax = canvas.axes_or_new(ax)
    for series in canvas.split_components(quantiles, ("quantile", "time"), color, label):
        values = times.prepend_start(series.x.values)
        lows, highs = np.split(values[1:], 2)
        median_label = f"{series.label_prefix}median"
        ax.plot(times.positions, values[0], color=series.color, label=median_label)
        for k, coverage in enumerate(coverages):
            ax.fill_between(
                *_band_outside_previous(times.positions, lows, highs, k),
                label=canvas.label_if_new(ax, f"{100 * coverage:g}% of paths"),
                color=series.color,
                alpha=INNER_OPACITY * (1 - k / len(coverages)),
                linewidth=0,
            )
    inner_band = quantiles[[1, 1 + len(coverages)]]
    canvas.use_symlog_if_needed(ax, "y", [inner_band.values], [quantiles.values])
    return _label_axes(ax, x, x.name)


def decomposition(ds: xr.Dataset, path: int = 0, *, ax: "Axes | None" = None) -> "Axes":
    """Draw one original path as its tempered part plus its large jumps.

    Parameters
    ----------
    ds : Dataset
        The result of `decompose`. In R^d, select a component first.
    path : int
        The label of the path to draw. If no path has the label 0, the default draws the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> ds = tl.decompose(tl.Tweedie(0.5, 1, 1), n_paths=3, n_steps=50, dt=0.1, seed=1)
    >>> [line.get_label() for line in tl.plot.decomposition(ds).lines]
    ['original', 'large jumps', 'tempered', 'first large jump']
    """
    canvas.require_matplotlib()
    names = ["original", "large_jumps", "tempered"]
    if not isinstance(ds, xr.Dataset) or not {*names, "first_jump_time"} <= set(ds):
        raise TypeError(f"ds must be the result of tl.decompose, with {', '.join(names)}.")
    if "component" in ds.dims:
        raise ValueError("ds must have one component. Select it, as in ds.isel(component=0).")
    if "path" in ds.dims:
        ds = _select_path(ds, _checks.count("path", path, least=0))
    times, all_values = _load_downsampled([ds[name].expand_dims("path") for name in names])
    ax = canvas.axes_or_new(ax)
    styles: list[dict[str, Any]] = [
        {"color": "0.6", "linewidth": 2.6},
        {"color": "C1", "linewidth": 1.0},
        {"color": "C0", "linewidth": 1.2},
    ]
    for name, values, style in zip(names, all_values, styles, strict=True):
        _draw_step_lines(ax, times, values[0], label=name.replace("_", " "), **style)
    first_jump = float(HorizontalAxis(ds).positions(ds["first_jump_time"].values))
    if times[0] <= first_jump <= times[-1]:
        ax.axvline(first_jump, color="0.2", linestyle=":", linewidth=1, label="first large jump")
    tempered = all_values[-1]
    canvas.use_symlog_if_needed(ax, "y", [tempered], all_values)
    return _label_axes(ax, ds, "value", END_MARGIN)


def _select_path(ds: xr.Dataset, path: int) -> xr.Dataset:
    """Return the path with the label ``path``. The default label 0 falls back to the first path."""
    try:
        return ds.sel(path=path)
    except (KeyError, IndexError):
        if path == 0:
            return ds.isel(path=0)
        raise ValueError(
            f"path must be one of the labels in ds.path, but path={path}. To choose by position, "
            f"pass ds.isel(path={path})."
        ) from None


def _band_outside_previous(
    times: Floats, lows: Floats, highs: Floats, k: int
) -> tuple[Floats, Floats, Floats]:
    """Return the arguments of ``fill_between`` for the part of band ``k`` outside band ``k - 1``.

    ``lows`` and ``highs`` have a row for each band, from the innermost outwards. The part is a
    lower and an upper strip, which NaN separates. Whole translucent bands would overlap, and so
    look darker than their entries in the legend.
    """
    if k == 0:
        return times, lows[0], highs[0]
    return (
        np.r_[times, np.nan, times],
        np.r_[lows[k], np.nan, highs[k - 1]],
        np.r_[lows[k - 1], np.nan, highs[k]],
    )


def _load_downsampled(arrays: list[xr.DataArray]) -> tuple[Floats, list[Floats]]:
    """Return horizontal positions, and the paths of each array at those positions, in memory.

    The arrays share their times, and are computed together. A mesh of more than `N_BUCKETS` times
    is downsampled. The paths begin at time 0 if their value there is known.
    """
    first = arrays[0]
    n_times = first.sizes["time"]
    bucket_size = math.ceil(n_times / N_BUCKETS)
    data = [x.transpose("path", "time").data for x in arrays]
    if bucket_size == 1:
        columns = np.arange(n_times)
    else:
        chunk_sizes = first.chunksizes.get("time", (n_times,))
        data = [_downsample(values, chunk_sizes, bucket_size) for values in data]
        chunk_starts = np.cumsum([0, *chunk_sizes[:-1]])
        chunks = zip(chunk_starts, chunk_sizes, strict=True)
        columns = np.concatenate([start + _bucket_columns(n, bucket_size) for start, n in chunks])
    times = _drawn_times(first, columns)
    loaded = dask.compute(*data)
    return times.positions, [times.prepend_start(values.astype(float)) for values in loaded]


def _drawn_times(x: xr.DataArray, columns: Ints | slice) -> _DrawnTimes:
    """Return the positions of some columns of ``x``.

    Time 0 is put first if the value there is known, and the columns begin later.
    """
    labels, zero, start = labels_at(x, columns), zero_label(x), known_start(x)
    axis = HorizontalAxis(x)
    if start is not None and labels[0] > zero:
        return _DrawnTimes(axis.positions(np.append(zero, labels)), start)
    return _DrawnTimes(axis.positions(labels), None)


def _bucket_columns(n_times: int, bucket_size: int) -> Ints:
    """Return the columns at which the four points of each bucket are drawn.

    The first value is drawn at the bucket's first column. The minimum, the maximum and the last
    value are all drawn at its last column, as one vertical stroke.
    """
    starts = np.arange(0, n_times, bucket_size)
    ends = np.minimum(starts + bucket_size, n_times) - 1
    return np.stack([starts, ends, ends, ends], axis=1).ravel()


def _downsample(values: Any, chunk_sizes: tuple[int, ...], bucket_size: int) -> Any:
    """Apply `_downsample_block` to a NumPy array, or lazily to each chunk of a Dask array.

    A Dask array is first given the ``chunk_sizes`` along time. Each chunk begins a new bucket, so
    arrays with the same chunks get the same columns.
    """
    if isinstance(values, np.ndarray):
        return _downsample_block(values, bucket_size)
    points_per_chunk = tuple(4 * math.ceil(size / bucket_size) for size in chunk_sizes)
    return values.rechunk({1: chunk_sizes}).map_blocks(
        _downsample_block,
        bucket_size,
        chunks=(values.chunks[0], points_per_chunk),
        meta=np.empty((0, 0), values.dtype),
    )


def _downsample_block(block: NDArray[Any], bucket_size: int) -> NDArray[Any]:
    """Replace each bucket of each row by its first value, minimum, maximum and last value."""
    columns = _bucket_columns(block.shape[1], bucket_size)
    bucket_starts = columns[::4]
    points = block[:, columns]
    points[:, 1::4] = np.minimum.reduceat(block, bucket_starts, axis=1)
    points[:, 2::4] = np.maximum.reduceat(block, bucket_starts, axis=1)
    return points


def _limit_view_to_typical_paths(ax: "Axes", values: Floats) -> None:
    """Fit the vertical limits to the paths that are not outliers, and note how many are left out.

    The typical range runs from the lower quartile of the paths' minima to the upper quartile of
    their maxima. Without this, one huge jump would make all the other paths look flat.
    """
    finite_rows = [canvas.finite_values([row]) for row in values]
    rows = [row for row in finite_rows if len(row)]
    if not rows:
        return
    minima, maxima = np.array([(row.min(), row.max()) for row in rows]).T
    typical_low = np.quantile(minima, 0.25, method="higher")
    typical_high = np.quantile(maxima, 0.75, method="lower")
    allowance = OUTLIER_RANGES * (typical_high - typical_low)
    inside = (minima >= typical_low - allowance) & (maxima <= typical_high + allowance)
    if allowance > 0 and inside.any() and not inside.all():
        low, high = minima[inside].min(), maxima[inside].max()
        margin = ax.margins()[1] * (high - low)  # type: ignore[index]
        ax.set_ylim(low - margin, high + margin)
        canvas.corner_note(ax, f"out of view: {np.count_nonzero(~inside)} of {len(rows)} paths")


def _draw_step_lines(ax: "Axes", times: Floats, values: Floats, **style: Any) -> list["Line2D"]:
    """Draw paths that hold each value until the next time, and that end in a dot."""
    lines = ax.plot(times, values, drawstyle="steps-post", marker=".", markevery=[-1], **style)
    lines[0].sticky_edges.x.append(times[0])  # no margin before the first time
    return lines


def _label_axes(
    ax: "Axes", x: xr.DataArray | xr.Dataset, name: Hashable, x_margin: float = 0.0
) -> "Axes":
    """Label the time axis for ``x`` and the vertical axis with ``name``, and draw the legend."""
    HorizontalAxis(x).decorate(ax)
    ax.set(ylabel=canvas.escape_label(name or "value"), xmargin=x_margin)
    canvas.draw_legend(ax)
    return ax
