"""Pictures along time."""

import math
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.plot import canvas
from tlevy_dask.plot.time_axis import TimeAxis
from tlevy_dask.stats import quantile
from tlevy_dask.stats.inputs import labelled, probabilities
from tlevy_dask.stats.origin import known_start
from tlevy_dask.stats.times import labels_at, zero_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A path is drawn in about this many stretches, which is more than a figure has pixels across.
STRETCHES = 2000
# Quantiles change smoothly, so a fan needs no more times than this.
FAN_TIMES = 200
# More paths than this are a blot; `fan` shows them better.
MAX_PATHS = 1000
# The view reaches this many typical ranges past the typical extremes of the paths.
VIEW_REACH = 3.0
# A path's last value has no stretch after it, so it gets a dot, this share clear of the frame.
END_MARGIN = 0.02
# The opacity of a fan's inner band; the others fade evenly from it.
INNER_OPACITY = 0.5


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
    x = labelled(canvas.variable(x), "time")
    n = _checks.count("n", n)
    x = x.isel(path=slice(n)) if "path" in x.dims else x.expand_dims("path")
    if x.sizes["path"] > MAX_PATHS:
        raise ValueError(f"n must be at most {MAX_PATHS}, but n={n}. Use tl.plot.fan for more.")
    parts = canvas.series(x, ("path", "time"), color, label)
    times, outlines = _outlines([part.x for part in parts])
    ax = canvas.axes(ax)
    for part, values in zip(parts, outlines, strict=True):
        style: dict[str, Any] = {} if part.axis is None and color is None else {"color": part.color}
        lines = _steps(ax, times, values.T, linewidth=0.9, **style)
        lines[0].set_label(part.prefix.removesuffix(": "))
    drawn = np.vstack(outlines)
    _keep_in_view(ax, drawn)
    if missing := np.count_nonzero(np.isnan(drawn).any(axis=1)):
        # An unfinished path shows only its start, which would look like a flat one.
        ax.update_datalim([(times[-1], 0)], updatey=False)
        notes = ax.get_title("right"), f"NaN in {missing} of {len(drawn)} paths"
        canvas.note(ax, "; ".join(filter(None, notes)))
    return _finish(ax, x, x.name, END_MARGIN)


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
    x = labelled(canvas.variable(x), ["path", "time"])
    shares = np.unique(probabilities("levels", levels, ends=True))
    canvas.series(x, ("path", "time"), color, label)
    stride = math.ceil(x.sizes["time"] / FAN_TIMES)
    places = slice((x.sizes["time"] - 1) % stride, None, stride)
    shown = x.isel(time=places)
    found = quantile(shown, np.r_[0.5, (1 - shares) / 2, (1 + shares) / 2], skipna=True)
    (times, lead, start), ax = _times(x, places), canvas.axes(ax)
    for part in canvas.series(found, ("quantile", "time"), color, label):
        values = np.pad(part.x.values, ((0, 0), (lead, 0)), constant_values=start)
        lows, highs = np.split(values[1:], 2)
        ax.plot(times, values[0], color=part.color, label=f"{part.prefix}median")
        for k, share in enumerate(shares):
            name = canvas.once(ax, f"{100 * share:g}% of paths")
            alpha = INNER_OPACITY * (1 - k / len(shares))
            style: dict[str, Any] = {"color": part.color, "alpha": alpha, "linewidth": 0}
            ax.fill_between(*_ring(times, lows, highs, k), label=name, **style)
    canvas.compress(ax, "y", [found[[1, 1 + len(shares)]].values], [found.values])
    return _finish(ax, x, x.name)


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
        ds = _one_path(ds, _checks.count("path", path, 0))
    times, outlines = _outlines([ds[name].expand_dims("path") for name in names])
    ax = canvas.axes(ax)
    styles: list[dict[str, Any]] = [
        {"color": "0.6", "linewidth": 2.6},
        {"color": "C1", "linewidth": 1.0},
        {"color": "C0", "linewidth": 1.2},
    ]
    for name, values, style in zip(names, outlines, styles, strict=True):
        _steps(ax, times, values[0], label=name.replace("_", " "), **style)
    first = float(TimeAxis(ds).places(ds["first_jump_time"].values))
    if times[0] <= first <= times[-1]:
        ax.axvline(first, color="0.2", linestyle=":", linewidth=1, label="first large jump")
    canvas.compress(ax, "y", outlines[-1:], outlines)
    return _finish(ax, ds, "value", END_MARGIN)


def _one_path(ds: xr.Dataset, path: int) -> xr.Dataset:
    try:
        return ds.sel(path=path)
    except (KeyError, IndexError):
        if path == 0:
            return ds.isel(path=0)
        raise ValueError(
            f"path must be one of the labels in ds.path, but path={path}. To choose by position, "
            f"pass ds.isel(path={path})."
        ) from None


def _ring(times: Floats, lows: Floats, highs: Floats, k: int) -> tuple[Floats, Floats, Floats]:
    """Return band ``k`` less the one inside it: stacked bands would be darker than their legend."""
    if k == 0:
        return times, lows[0], highs[0]
    return (
        np.r_[times, np.nan, times],
        np.r_[lows[k], np.nan, highs[k - 1]],
        np.r_[lows[k - 1], np.nan, highs[k]],
    )


def _outlines(arrays: list[xr.DataArray]) -> tuple[Floats, list[Floats]]:
    """Return times, and each array's paths at them, with few points however long the mesh."""
    first = arrays[0]
    stride = math.ceil(first.sizes["time"] / STRETCHES)
    data = [x.transpose("path", "time").data for x in arrays]
    places = np.arange(first.sizes["time"]) if stride == 1 else np.empty(0, np.int64)
    if stride > 1:
        sizes = first.chunksizes.get("time", (first.sizes["time"],))
        data = [_thinned(values, sizes, stride) for values in data]
        offsets = np.cumsum([0, *sizes[:-1]])
        places = np.concatenate(
            [o + _corners(m, stride) for o, m in zip(offsets, sizes, strict=True)]
        )
    times, lead, start = _times(first, places)
    outlines = [
        np.pad(values.astype(float), ((0, 0), (lead, 0)), constant_values=start)
        for values in dask.compute(*data)
    ]
    return times, outlines


def _times(x: xr.DataArray, places: Any) -> tuple[Floats, int, float]:
    """Return where some times go, after time 0 if the start is known; 1 if so; and the start."""
    labels, zero, start = labels_at(x, places), zero_label(x), known_start(x)
    lead = int(start is not None and labels[0] > zero)
    return TimeAxis(x).places(np.append(zero, labels) if lead else labels), lead, start or 0.0


def _corners(size: int, stride: int) -> NDArray[np.int64]:
    """Place each stretch's first value at its start, and its extremes and last value at its end."""
    starts = np.arange(0, size, stride)
    ends = np.minimum(starts + stride, size) - 1
    return np.stack([starts, ends, ends, ends], axis=1).ravel()


def _thinned(values: Any, sizes: tuple[int, ...], stride: int) -> Any:
    if isinstance(values, np.ndarray):
        return _thin(values, stride)
    chunks = (values.chunks[0], tuple(4 * math.ceil(size / stride) for size in sizes))
    meta = np.empty((0, 0), values.dtype)
    return values.rechunk({1: sizes}).map_blocks(_thin, stride, chunks=chunks, meta=meta)


def _thin(block: NDArray[Any], stride: int) -> NDArray[Any]:
    corners = _corners(block.shape[1], stride)
    outline = block[:, corners]
    outline[:, 1::4] = np.minimum.reduceat(block, corners[::4], axis=1)
    outline[:, 2::4] = np.maximum.reduceat(block, corners[::4], axis=1)
    return outline


def _keep_in_view(ax: "Axes", values: Floats) -> None:
    rows = [row for row in (canvas.finite([row]) for row in values) if len(row)]
    if not rows:
        return
    lows, highs = np.array([(row.min(), row.max()) for row in rows]).T
    low, high = np.quantile(lows, 0.25, method="higher"), np.quantile(highs, 0.75, method="lower")
    reach = VIEW_REACH * (high - low)
    inside = (lows >= low - reach) & (highs <= high + reach)
    if reach > 0 and inside.any() and not inside.all():
        low, high = lows[inside].min(), highs[inside].max()
        margin = ax.margins()[1] * (high - low)  # type: ignore[index]
        ax.set_ylim(low - margin, high + margin)
        canvas.note(ax, f"out of view: {np.count_nonzero(~inside)} of {len(rows)} paths")


def _steps(ax: "Axes", times: Floats, values: Floats, **style: Any) -> list[Any]:
    """Draw paths that hold each value until the next time, and end in a dot."""
    lines = ax.plot(times, values, drawstyle="steps-post", marker=".", markevery=[-1], **style)
    lines[0].sticky_edges.x.append(times[0])
    return lines


def _finish(ax: "Axes", x: Any, name: Any, margin: float = 0.0) -> "Axes":
    TimeAxis(x).label(ax)
    ax.set(ylabel=canvas.literal(name or "value"), xmargin=margin)
    canvas.legend(ax)
    return ax
