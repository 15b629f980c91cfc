"""Pictures of a sample beside its exact law."""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.plot import atoms, canvas
from tlevy_dask.plot.pooled import Pooled
from tlevy_dask.processes import Process, reversion_of, shape_of
from tlevy_dask.simulation.coordinates import same_time
from tlevy_dask.simulation.layout import EXTREMES
from tlevy_dask.stats import histogram
from tlevy_dask.stats.draws import draws_in, warn_if_only_named
from tlevy_dask.stats.inputs import labelled
from tlevy_dask.stats.origin import STEP
from tlevy_dask.stats.selection import order_statistics
from tlevy_dask.stats.table import Table, coords_without
from tlevy_dask.stats.times import as_time, kind_of_times, tells_times, time_text, times_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Order statistics on each side of the median: spread over the tail, and evenly over the body.
TAIL_RANKS, BODY_RANKS = 40, 8
CURVE_POINTS = 601
# The probability of the band around an exact law, at each point apart.
BAND = 0.95
# Nearer to the median than this, points would only stretch a logarithmic axis to the left.
TAIL_SHARE = 0.45
# The exact tail goes on by this share past the last draw, to show the drop if that is on an atom.
PAST_AN_ATOM = 1e-9
# An exact pdf is cut off at this many times the tallest bar, since it may have a pole.
HEADROOM = 2.5
# Powers of ten up to this one, and their inverses, are normal floats.
LAST_DECADE = 307


class _Sample(NamedTuple):
    part: canvas.Series
    law: Any
    name: str


def density(
    x: xr.DataArray,
    process: Any = None,
    *,
    t: Any = None,
    bins: int = 80,
    range: tuple[float, float] | None = None,
    color: Any = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a histogram of the body of a sample, under the exact pdf.

    If the law has atoms, the draws on them are shown apart, as probabilities on a second axis.

    Parameters
    ----------
    x : DataArray
        Values at one time, or paths, of which the last time is taken. ``ds.increment`` is taken
        whole, and its law is then the mixture over the lengths of its steps.
        Components get one colour each.
    process : Process or frozen distribution, optional
        The exact law.
    t : float, date or duration, optional
        Which time to take, if ``x`` has several. Otherwise the time of the law, which by default
        is the coordinate ``time`` of ``x``, or 1 if there is none.
    bins, range
        As in `tlevy_dask.stats.histogram`. The picture says how much lies outside.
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
    >>> process = tl.Tweedie(0.5, 1, 1)
    >>> tl.plot.density(tl.sample(process, 1000, seed=1), process).get_ylabel()
    'density'
    """
    samples = _samples(x, process, t, color, label)
    parted = [(sample, atoms.parted(sample.part.x, sample.law)) for sample in samples]
    dense = [(sample, own) for sample, own in parted if own.rest is not None]
    found = [histogram(own.rest, bins, range, dim=own.rest.dims) for _, own in dense]
    ax = canvas.axes(ax)
    peak = 0.0
    for ((part, law, _), own), counts in zip(dense, found, strict=True):
        counts["density"] *= 1 - own.observed.sum()
        edges = np.append(counts.left, counts.right[-1])
        name = f"{part.prefix}sample"
        ax.stairs(counts.density, edges, fill=True, color=part.color, alpha=0.45, label=name)
        if law is not None:
            grid = np.linspace(edges[0], edges[-1], CURVE_POINTS)
            pdf = law.pdf(grid)
            peak = max(peak, canvas.finite([pdf]).max(initial=0))
            ax.plot(grid, pdf, **_exact_style(ax, part, "exact pdf"))
    tallest = canvas.finite([counts.density for counts in found]).max(initial=0) if found else 0
    if peak > HEADROOM * tallest > 0:
        ax.set_ylim(0, HEADROOM * tallest)
    outside = sum(int(counts.below + counts.above) for counts in found)
    if outside:
        size = outside + sum(int(counts["count"].sum()) for counts in found)
        canvas.note(ax, f"out of view: {outside:,} of {size:,} draws")
    ax.set(xlabel=samples[0].name, ylabel="density", xmargin=0)
    atoms.draw(ax, [(sample.part, own) for sample, own in parted])
    canvas.legend(ax)
    return ax


def tails(
    x: xr.DataArray,
    process: Any = None,
    *,
    t: Any = None,
    color: Any = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw both tail probabilities against the distance from the median, on logarithmic axes.

    A power tail is a straight line, and tempering bends it down. Given the law, each point falls
    in the band with probability 95%.

    Parameters
    ----------
    x, process, t, color, label, ax
        As in `density`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(0.5, 1, 1)
    >>> tl.plot.tails(tl.sample(process, 1000, seed=1), process).get_yscale()
    'log'
    """
    samples = _samples(x, process, t, color, label)
    found = [_ordered(sample.part.x) for sample in samples]
    ax = canvas.axes(ax)
    for (part, law, _), (values, ranks, n) in zip(samples, found, strict=True):
        median = values[ranks.searchsorted((n - 1) // 2)]
        for sign, beyond, side, marker in (
            (1, n - ranks, "upper", "^"),
            (-1, ranks + 1, "lower", "v"),
        ):
            with np.errstate(invalid="ignore"):
                distance = sign * (values - median)
            shown = np.isfinite(distance) & (distance > 0) & (beyond <= max(TAIL_SHARE * n, 1))
            if not shown.any():
                continue
            shade = "C1" if sign < 0 and part.axis is None and color is None else part.color
            style: dict[str, Any] = {"color": shade, "markersize": 4, "alpha": 0.7}
            ax.plot(distance[shown], beyond[shown] / n, marker, label=part.prefix + side, **style)
            if law is not None:
                grid = np.geomspace(distance[shown].min(), distance[shown].max(), CURVE_POINTS)
                grid[-1] *= 1 + PAST_AN_ATOM
                exact = law.sf(median + grid) if sign > 0 else law.cdf(median - grid)
                exact = np.maximum(exact, 0.01 / n)  # below the axes
                ax.plot(grid, exact, **_exact_style(ax, part, "exact" if sign < 0 else ""))
                quantile = law.isf if sign > 0 else law.ppf
                near, far = (sign * (quantile(p) - median) for p in _band(beyond[shown], n)[::-1])
                near = np.maximum(near, grid[0])
                ax.fill_betweenx(beyond[shown] / n, near, np.maximum(far, near), **_band_style(ax))
    if not ax.lines:
        ax.set_xlim(0.1, 10)
    ax.set(ylim=(0.3 / max(n for _, _, n in found), 1), xscale="log", yscale="log")
    _label_decades(ax)
    ax.set(xlabel=f"{samples[0].name}: distance from the median", ylabel="tail probability")
    canvas.legend(ax, "lower left")
    return ax


def qq(
    x: xr.DataArray,
    process: Any,
    *,
    t: Any = None,
    color: Any = None,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw order statistics, out to the extremes, against exact quantiles.

    Each point falls in the band with probability 95%. If the tails dwarf the body, the axes are
    logarithmic away from 0.

    Parameters
    ----------
    x, process, t, color, label, ax
        As in `density`, but the law must be given.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(0.5, 1, 1)
    >>> tl.plot.qq(tl.sample(process, 1000, seed=1), process).get_xlabel()
    'exact quantile'
    """
    if process is None:
        raise TypeError("process must be the law to compare with, but process=None.")
    samples = _samples(x, process, t, color, label)
    found = [_ordered(sample.part.x) for sample in samples]
    ax = canvas.axes(ax)
    body, whole = [], []
    for (part, law, _), (values, ranks, n) in zip(samples, found, strict=True):
        middle = law.ppf(stats.beta.median(ranks + 1, n - ranks))
        low, high = map(law.ppf, _band(ranks + 1, n))
        ax.fill_between(middle, low, high, **_band_style(ax))
        ax.plot(middle, middle, color="0.15", linewidth=0.8)
        ax.plot(middle, values, "o", color=part.color, markersize=3, label=f"{part.prefix}sample")
        body.append(law.ppf([0.25, 0.75]))
        whole += [values, low, high]
    canvas.compress(ax, "xy", body, whole)
    ax.set(xlabel="exact quantile", ylabel=samples[0].name)
    canvas.legend(ax, "upper left")
    return ax


def _label_decades(ax: "Axes") -> None:
    """Label only the powers of ten across, and show at least two: other labels would overprint."""
    ax.xaxis.set_minor_formatter(canvas.require_matplotlib("matplotlib.ticker").NullFormatter())
    if ax.lines:
        low, high = np.log10([ax.dataLim.minposx, ax.dataLim.x1])
        if np.floor(high) <= np.ceil(low):
            powers = np.clip([np.floor(low), np.floor(high) + 1], -LAST_DECADE, LAST_DECADE)
            ax.update_datalim([(10**power, 1) for power in powers], updatey=False)
            ax.autoscale_view(scaley=False)


def _band(k: Ints, n: int) -> tuple[Floats, Floats]:
    """Bound the exact probability out to the ``k``-th of ``n`` draws, which has a beta law."""
    return stats.beta.interval(BAND, k, n - k + 1)


def _band_style(ax: "Axes") -> dict[str, Any]:
    label = canvas.once(ax, f"{BAND:.0%} band")
    return {"color": "0.87", "linewidth": 0, "zorder": 0, "label": label}


def _exact_style(ax: "Axes", part: canvas.Series, label: str) -> dict[str, Any]:
    color = "0.15" if part.axis is None else part.color
    return {"color": color, "linewidth": 1.1, "label": canvas.once(ax, label)}


def _ordered(x: xr.DataArray) -> tuple[Floats, Ints, int]:
    """Return order statistics spread evenly in the logarithm of each tail, their ranks, and n."""

    def ranks(sizes: Ints) -> Ints:
        half = np.maximum(sizes - 1, 0) // 2
        tail = (half + 1) ** np.linspace(0, 1, TAIL_RANKS) - 1
        body = half * np.linspace(0.5, 1, BODY_RANKS, endpoint=False)
        lower = np.round(np.hstack([tail, body])).astype(np.int64)
        return np.hstack([lower, sizes - 1 - lower])

    values, n = order_statistics(Table(x, x.dims), ranks, True)
    if not n:
        raise ValueError("x must hold some numbers, but is all NaN.")
    distinct, first = np.unique(ranks(n.reshape(1, 1))[0], return_index=True)
    return values[first], distinct, int(n)


def _samples(x: Any, process: Any, t: Any, color: Any, label: Any) -> list[_Sample]:
    canvas.require_matplotlib()
    x = canvas.variable(x)
    warn_if_only_named(x, stacklevel=3)
    pooled = isinstance(x, xr.DataArray) and x.name == "increment" and "time" in x.dims
    x = labelled(x, "time" if pooled else "path")
    t = None if t is None else _checks.positive("t", as_time(x, "t", t))
    if x.name in EXTREMES and isinstance(process, Process):
        warnings.warn(
            f"x is named {x.name!r}, so it holds extremes, which do not have the law of the "
            "process that is drawn beside them. Pass value, or leave the process out.",
            UserWarning,
            stacklevel=3,
        )
    steps = None
    if x.name == "increment":
        if isinstance(process, Process) and reversion_of(process):
            raise ValueError(
                "The increments of an Ornstein–Uhlenbeck process depend on its values, so they "
                "have no one law to be compared with. Pass ds.value, or leave the process out."
            )
        if process is not None and t is None:
            x, t, steps = _increments(x)
        name = "increment" if t is None else f"increment over {t:g}"
    else:
        x, t, when = _at_one_time(x, t, needed=hasattr(process, "marginal"))
        name = canvas.literal(x.name or "value") + when
    if t == 0 and process is not None:
        raise ValueError(
            "x must be at a time after 0 to have a law, since X_0 = 0. Select another."
        )
    t = 1.0 if t is None else t
    parts = canvas.series(x, ("path", "time"), color, label)
    return [_Sample(part, _law(process, part.axis, len(parts), t, steps), name) for part in parts]


def _increments(x: xr.DataArray) -> tuple[xr.DataArray, float | None, Floats | None]:
    """Return the increments, and their one length or else that of each step."""
    if not ("time" in x.dims or STEP in x.encoding or "dt" in x.attrs):
        raise ValueError(
            "These increments must have a known step length to be compared with a law. Pass it "
            "as t. If x holds values, pass x.rename('value')."
        )
    draws = draws_in(x)[0]
    t = float(draws.lengths[0]) if draws.steps is None else None
    return draws.x.assign_coords(coords_without(x, "path", "time")), t, draws.steps


def _at_one_time(
    x: xr.DataArray, t: float | None, needed: bool
) -> tuple[xr.DataArray, float | None, str]:
    """Return the draws, their time if it is ``needed`` or known, and the words for it."""
    if "time" in x.dims:
        x, t = x.isel(time=-1) if t is None else _select(x, t), None
    if t is not None or "time" not in x.coords:
        return x, t, "" if t is None else f" at t = {t:g}"
    t = float(times_at(x, ())) if needed or tells_times(x) else None
    return x, t, f" at {time_text(x, ())}"


def _select(x: xr.DataArray, t: float) -> xr.DataArray:
    try:
        if kind_of_times(x) == "f":
            return x.sel(time=t)
        misses = np.abs(times_at(x, slice(None)) - t)
        if same_time(t, t + misses.min()):
            return x.isel(time=misses.argmin())
    except KeyError:
        pass
    raise ValueError(
        f"t must be one of the times of x, which run from {time_text(x, 0)} to "
        f"{time_text(x, -1)}, but t={t!r}."
    )


def _law(process: Any, axis: int | None, dim: int, t: float, steps: Floats | None) -> Any:
    if process is None or hasattr(process, "ppf"):
        return process
    if not hasattr(process, "marginal"):
        raise TypeError(f"process must be a process or a frozen distribution, but is {process!r}.")
    if shape_of(process) != (() if axis is None else (dim,)):
        raise ValueError(
            f"x and process must have the same dimension, but x has {dim} and a value of the "
            f"process has the shape {shape_of(process)}. For one component, use process.project(u)."
        )
    line = process if axis is None else process.project(np.eye(dim)[axis])
    return line.marginal(t) if steps is None else Pooled(line.marginal, steps)
