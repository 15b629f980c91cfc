"""The public pictures of a sample beside its exact law: the density, the tails and a Q-Q plot.

`sample_and_law` prepares the draws and the law. The sample may be larger than memory, so only a
histogram or about a hundred exact order statistics are computed from it. The confidence bands use
the fact that the cdf at the k-th smallest of n draws has the law Beta(k, n - k + 1).

A `SampleAndLaw` is one component of the data. Its ``series`` holds the draws ``x``, their colour,
the prefix of their legend entries, and the index of the component, which is None on the line. Its
``law`` is a frozen distribution, or None.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats

from tlevy_dask._types import Floats, Ints
from tlevy_dask.plot import canvas
from tlevy_dask.plot.atoms import draw_atoms, split_atoms
from tlevy_dask.plot.sample_and_law import SampleAndLaw, samples_and_laws
from tlevy_dask.stats import histogram
from tlevy_dask.stats.sample_matrix import SampleMatrix
from tlevy_dask.stats.selection import order_statistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The numbers of order statistics on each side of the median. The first are spaced geometrically in
# rank, from the extreme to the median, and the second evenly, from the quartile to the median.
N_TAIL_RANKS, N_BODY_RANKS = 40, 8
# An exact curve is drawn through this many points, which is about one for each pixel.
CURVE_POINTS = 601
# The pointwise coverage of the band around an exact law.
BAND_COVERAGE = 0.95
# Points with a larger tail probability are so near the median that they would only stretch the
# logarithmic axis of distance to the left.
MAX_TAIL_PROBABILITY = 0.45
# The exact tail extends by this fraction past the last draw, to show the drop if that is an atom.
CURVE_EXTENSION = 1e-9
# The view ends at this many times the tallest bar, since an exact pdf may have a pole.
MAX_PDF_TO_BAR_RATIO = 2.5
# Powers of ten up to this exponent, and their inverses, are normal floats.
MAX_EXPONENT = 307


class _PlottedPoints(NamedTuple):
    """Some order statistics of a sample of size ``n``, and their ascending ranks from 0."""

    values: Floats
    ranks: Ints
    n: int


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
    samples = samples_and_laws(x, process, t, color, label)
    splits = [(sample, split_atoms(sample.series.x, sample.law)) for sample in samples]
    drawn, histograms = [], []
    for sample, split in splits:
        if split.continuous is not None:
            counts = histogram(split.continuous, bins, range, dim=split.continuous.dims)
            counts["density"] *= 1 - split.frequencies.sum()  # relative to all draws, as the pdf is
            drawn.append(sample)
            histograms.append(counts)
    ax = canvas.axes_or_new(ax)
    pdf_peak = 0.0
    for sample, counts in zip(drawn, histograms, strict=True):
        pdf_peak = max(pdf_peak, _draw_histogram_and_pdf(ax, sample, counts))
    if histograms:
        tallest_bar = canvas.finite_values(counts.density for counts in histograms).max(initial=0)
        if pdf_peak > MAX_PDF_TO_BAR_RATIO * tallest_bar > 0:
            ax.set_ylim(0, MAX_PDF_TO_BAR_RATIO * tallest_bar)
    n_outside = sum(int(counts.below + counts.above) for counts in histograms)
    if n_outside:
        size = n_outside + sum(int(counts["count"].sum()) for counts in histograms)
        canvas.corner_note(ax, f"out of view: {n_outside:,} of {size:,} draws")
    ax.set(xlabel=samples[0].axis_label, ylabel="density", xmargin=0)
    draw_atoms(ax, [(sample.series, split) for sample, split in splits])
    canvas.draw_legend(ax)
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
    samples = samples_and_laws(x, process, t, color, label)
    all_points = [_plotted_points(sample.series.x) for sample in samples]
    ax = canvas.axes_or_new(ax)
    for sample, points in zip(samples, all_points, strict=True):
        # The two tails get different colours, unless colour already names a component or a run.
        colour_is_free = sample.series.component is None and color is None
        _draw_tail(ax, sample, points, sign=1, color=sample.series.color)
        _draw_tail(
            ax, sample, points, sign=-1, color="C1" if colour_is_free else sample.series.color
        )
    if not ax.lines:  # nothing was drawn, but a logarithmic axis needs positive limits
        ax.set_xlim(0.1, 10)
    largest_n = max(points.n for points in all_points)
    # The view ends a little below the most extreme draw, which is drawn at 1 / n.
    ax.set(ylim=(0.3 / largest_n, 1), xscale="log", yscale="log")
    _label_only_decades(ax)
    ax.set(xlabel=f"{samples[0].axis_label}: distance from the median", ylabel="tail probability")
    canvas.draw_legend(ax, "lower left")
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
    samples = samples_and_laws(x, process, t, color, label)
    all_points = [_plotted_points(sample.series.x) for sample in samples]
    ax = canvas.axes_or_new(ax)
    quartiles, everything = [], []
    for (series, law, _), (values, ranks, n) in zip(samples, all_points, strict=True):
        exact = law.ppf(stats.beta.median(ranks + 1, n - ranks))  # each order statistic's median
        low, high = map(law.ppf, _probability_band(ranks + 1, n))
        ax.fill_between(exact, low, high, **_band_style(ax))
        ax.plot(exact, exact, color="0.15", linewidth=0.8)
        name = f"{series.label_prefix}sample"
        ax.plot(exact, values, "o", color=series.color, markersize=3, label=name)
        quartiles.append(law.ppf([0.25, 0.75]))
        everything += [values, low, high]
    canvas.use_symlog_if_needed(ax, "xy", quartiles, everything)
    ax.set(xlabel="exact quantile", ylabel=samples[0].axis_label)
    canvas.draw_legend(ax, "upper left")
    return ax


def _draw_histogram_and_pdf(ax: "Axes", sample: SampleAndLaw, counts: xr.Dataset) -> float:
    """Draw a histogram and the exact pdf, if any. Return the pdf's largest finite value, or 0.

    ``counts`` is the result of `histogram`, with the ``left`` and ``right`` edges of each bin.
    """
    series, law, _ = sample
    edges = np.append(counts.left, counts.right[-1])
    name = f"{series.label_prefix}sample"
    ax.stairs(counts.density, edges, fill=True, color=series.color, alpha=0.45, label=name)
    if law is None:
        return 0.0
    grid = np.linspace(edges[0], edges[-1], CURVE_POINTS)
    pdf = law.pdf(grid)
    ax.plot(grid, pdf, **_exact_curve_style(ax, series, "exact pdf"))
    return canvas.finite_values([pdf]).max(initial=0)


def _draw_tail(
    ax: "Axes", sample: SampleAndLaw, points: _PlottedPoints, sign: int, color: Any
) -> None:
    """Draw the upper (``sign=1``) or lower (``sign=-1``) tail of a sample.

    Each order statistic is drawn at its distance from the sample median, against the fraction of
    the draws that are at least as far out. A law adds its exact tail, and a horizontal band in
    which each order statistic falls with the probability `BAND_COVERAGE`. Points at a distance
    that is 0 or infinite are left out. So are those whose fraction exceeds `MAX_TAIL_PROBABILITY`,
    except for the most extreme draw.
    """
    series, law, _ = sample
    values, ranks, n = points
    median = values[ranks.searchsorted((n - 1) // 2)]
    n_beyond, side, marker = (n - ranks, "upper", "^") if sign > 0 else (ranks + 1, "lower", "v")
    with np.errstate(invalid="ignore"):
        distance = sign * (values - median)
    shown = np.isfinite(distance) & (distance > 0) & (n_beyond <= max(MAX_TAIL_PROBABILITY * n, 1))
    if not shown.any():
        return
    distance, n_beyond = distance[shown], n_beyond[shown]
    name = series.label_prefix + side
    ax.plot(distance, n_beyond / n, marker, label=name, color=color, markersize=4, alpha=0.7)
    if law is None:
        return
    grid = np.geomspace(distance.min(), distance.max(), CURVE_POINTS)
    grid[-1] *= 1 + CURVE_EXTENSION
    exact = law.sf(median + grid) if sign > 0 else law.cdf(median - grid)
    exact = np.maximum(exact, 0.01 / n)  # a logarithmic axis has no 0, and this is below the view
    ax.plot(grid, exact, **_exact_curve_style(ax, series, "exact" if sign < 0 else ""))
    tail_quantile = law.isf if sign > 0 else law.ppf
    p_low, p_high = _probability_band(n_beyond, n)
    # The band is cut off at the nearest point drawn, since the axis has no distance of 0 or less.
    near = np.maximum(sign * (tail_quantile(p_high) - median), grid[0])
    far = np.maximum(sign * (tail_quantile(p_low) - median), near)
    ax.fill_betweenx(n_beyond / n, near, far, **_band_style(ax))


def _label_only_decades(ax: "Axes") -> None:
    """Label only powers of ten on the logarithmic x axis, since other labels would overlap.

    If fewer than two powers of ten lie within the data's range, the axis is widened to show two.
    """
    ax.xaxis.set_minor_formatter(canvas.require_matplotlib("matplotlib.ticker").NullFormatter())
    if ax.lines:
        low, high = np.log10([ax.dataLim.minposx, ax.dataLim.x1])
        if np.floor(high) <= np.ceil(low):
            exponents = np.clip([np.floor(low), np.floor(high) + 1], -MAX_EXPONENT, MAX_EXPONENT)
            ax.update_datalim([(10**exponent, 1) for exponent in exponents], updatey=False)
            ax.autoscale_view(scaley=False)


def _probability_band(k: Ints, n: int) -> tuple[Floats, Floats]:
    """Return a central interval for the exact tail probability at the k-th most extreme of n draws.

    For any continuous law, that probability has the distribution Beta(k, n - k + 1).
    """
    return stats.beta.interval(BAND_COVERAGE, k, n - k + 1)


def _band_style(ax: "Axes") -> dict[str, Any]:
    """Return matplotlib's options for a confidence band, which has one entry in the legend."""
    label = canvas.label_if_new(ax, f"{BAND_COVERAGE:.0%} band")
    return {"color": "0.87", "linewidth": 0, "zorder": 0, "label": label}


def _exact_curve_style(ax: "Axes", series: canvas.PlotSeries, label: str) -> dict[str, Any]:
    """Return matplotlib's options for an exact curve: dark grey, or its component's colour."""
    color = "0.15" if series.component is None else series.color
    return {"color": color, "linewidth": 1.1, "label": canvas.label_if_new(ax, label)}


def _plotted_points(x: xr.DataArray) -> _PlottedPoints:
    """Return the order statistics of ``x`` to draw, leaving out NaN.

    Their ranks are symmetric, dense in both tails, and include the extremes and the median.
    """

    def ranks(sizes: Ints) -> Ints:
        median_rank = np.maximum(sizes - 1, 0) // 2
        tail = (median_rank + 1) ** np.linspace(0, 1, N_TAIL_RANKS) - 1
        body = median_rank * np.linspace(0.5, 1, N_BODY_RANKS, endpoint=False)
        lower_half = np.round(np.hstack([tail, body])).astype(np.int64)
        return np.hstack([lower_half, sizes - 1 - lower_half])

    values, n = order_statistics(SampleMatrix(x, x.dims), ranks, skipna=True)
    if not n:
        raise ValueError("x must hold some numbers, but is all NaN.")
    distinct_ranks, first = np.unique(ranks(n.reshape(1, 1))[0], return_index=True)
    return _PlottedPoints(values[first], distinct_ranks, int(n))
