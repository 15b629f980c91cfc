"""The k-function of a Lévy measure, and the measure -dk that drives its Ornstein–Uhlenbeck process.

Write the Lévy density on the positive half line as k(x) / x, so that log k is the ``log_mass`` of a
`Measure`. A law is self-decomposable if and only if k never increases, on either side of 0. It is
then the stationary law of an Ornstein–Uhlenbeck process, whose driver has the Lévy measure -dk
times the rate of reversion.

`largest_increase` tests the condition. `driver_atoms` and `driver_measure` give the two parts of
-dk, the second by differentiating a piecewise polynomial fit of log k. `processes` calls all three
when a process is given by its stationary law.

Toward 0, k goes as ``x**-index``, for the measure's ``index``. Its ``unit`` is a typical size, and
its ``breaks`` are the sizes at which k jumps or has a kink.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.asymptote import fit_asymptote
from tlevy_dask.measures.measure import (
    LARGEST_OCTAVE,
    LOG_NEGLIGIBLE_MASS,
    SLOPE_STEP,
    USER_NOISE,
    Measure,
    feature_points,
    measure_of,
    origin_index,
)
from tlevy_dask.piecewise.curve import evaluate_grid, fit_grid, graded_edges
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import EPS, JUMP_MARGIN

_LOG_UNRESOLVED = -420.0  # below this log k, the slope is a finite difference and not tabulated
_LOG_FLOOR = -700.0  # the finite log k that stands for k = 0 in the table
_MIN_SLOPE = 1e-10  # a tabulated slope below this has no digits left, unless it is exactly 0
_SERIES_DROP = 1e-2  # a series serves until log k has fallen this far from its limit at 0
_SERIES_WINDOW = 30.0  # the longest interval of log x over which that series is fitted


class IncreasingInterval(NamedTuple):
    """Sizes between which k increases."""

    low: float
    high: float


@np.errstate(all="ignore")
def largest_increase(measure: Measure) -> IncreasingInterval | None:
    """Return the interval over which k grows by the largest factor, or None if k never grows."""
    x = measure.panels.nodes.ravel()
    logs = np.maximum(measure.log_mass(x), LOG_NEGLIGIBLE_MASS)
    growth = logs - np.minimum.accumulate(logs)
    top = int(np.argmax(growth))
    if growth[top] <= USER_NOISE:
        return None
    bottom = np.flatnonzero(growth[:top] == 0)[-1]
    starts_at_zero = measure.index < 0 and not np.ptp(logs[: bottom + 1])
    return IncreasingInterval(0.0 if starts_at_zero else x[bottom], x[top])


@np.errstate(all="ignore")
def driver_atoms(measure: Measure) -> dict[float, float]:
    """Return the atoms of -dk: each size at which k jumps down, and the height of that jump."""
    sizes = measure.breaks
    before, after = (np.exp(measure.log_mass(sizes * (1 + s * JUMP_MARGIN))) for s in (-1, 1))
    heights = before - after
    # Where k reaches 0 continuously, the difference across the break is small beside k nearby.
    is_jump = heights > USER_NOISE * np.exp(measure.log_mass(sizes * (1 - SLOPE_STEP)))
    return dict(zip(sizes[is_jump].tolist(), heights[is_jump].tolist(), strict=True))


@np.errstate(all="ignore")
def driver_measure(measure: Measure, factor: float) -> Measure | None:
    """Return ``factor`` times the part of -dk that has a density, or None if that part is 0.

    Its mass per unit of log x is -x k'(x), which is k times the slope -d log k / d log x.
    """
    log_slope = _log_slope_function(measure)

    @np.errstate(all="ignore")
    def log_mass(x: Floats) -> Floats:
        log_k = measure.log_mass(x)
        return np.where(log_k > -np.inf, log_k + log_slope(x, log_k) + math.log(factor), -np.inf)

    if not (log_mass(measure.panels.nodes.ravel()) > -np.inf).any():
        return None
    # Differentiation keeps a power of x. If k tends to a constant, the power must be measured.
    index = measure.index or origin_index(log_mass)
    return measure_of(log_mass, index, measure.unit, measure.breaks, feature_points(measure))


def _log_slope_function(measure: Measure) -> Callable[[Floats, Floats], Floats]:
    """Return the function that maps x and log k(x) to the log of -d log k / d log x.

    The slope has three sources. Over most sizes it is read from a table. In the far tail, where
    k is too small to be tabulated, it is a central difference. If k has a finite, positive limit
    at 0 (an index of 0), the slope near 0 is lost in the rounding of k, and comes from a series.
    A tabulated slope that is not exactly 0 is raised smoothly to at least ``_MIN_SLOPE``.
    """
    unit, edges = measure.unit, measure.panels.edges
    start, series = (edges[0], None) if measure.index else _log_slope_near_zero(measure)
    octaves = np.exp2(np.arange(math.log2(edges[-1]), LARGEST_OCTAVE))
    n_resolved = np.count_nonzero(measure.log_mass(octaves) > _LOG_UNRESOLVED)
    end = octaves[min(n_resolved, octaves.size - 1)]
    cuts = np.log([start, *measure.breaks[measure.breaks < end], end]) - math.log(unit)
    table = _tabulate_slope(measure, cuts)

    def log_slope(x: Floats, log_k: Floats) -> Floats:
        # The rounding of log x must not carry a point across a break.
        interval = np.minimum(np.searchsorted(measure.breaks, x), cuts.size - 2)
        low, high = np.nextafter(cuts[interval], np.inf), np.nextafter(cuts[interval + 1], -np.inf)
        slopes = evaluate_grid(table, np.clip(np.log(x / unit), low, high))
        slopes = np.where(slopes == 0, 0, np.hypot(slopes, _MIN_SLOPE))
        far = np.flatnonzero((log_k < _LOG_UNRESOLVED + 1) & (log_k > -np.inf))
        inner, outer = (measure.log_mass(x[far] * math.exp(s * SLOPE_STEP)) for s in (-1, 1))
        slopes[far] = np.nan_to_num(abs(inner - outer) / (2 * SLOPE_STEP), posinf=0)
        out = np.log(slopes)
        if series:
            out[x < start] = series(x[x < start])
        return out

    return log_slope


def _tabulate_slope(measure: Measure, cuts: Floats) -> Grid:
    """Return -d log k / du as a piecewise polynomial in u = log(x / unit).

    ``cuts`` are the values of u at the ends of the table and at the breaks of k. The function
    log k + index * u, which is flat near 0, is fitted, and its polynomials are differentiated. A
    piece over which log k falls by no more than its error gets a slope of exactly 0.
    """
    unit, index = measure.unit, measure.index

    def detrended(u: Floats) -> tuple[Floats, Floats]:
        log_k = np.maximum(measure.log_mass(unit * np.exp(u)), _LOG_FLOOR)
        # An error of 1 tells `fit_grid` that a value need not be resolved.
        errors = np.where(log_k < _LOG_UNRESOLVED, 1, EPS * (4 + abs(log_k) + abs(u)))
        return log_k + index * u, errors

    # Narrow peaks and dips of k get edges, or they could fall between the nodes.
    features = np.log(feature_points(measure) / unit)
    edges = graded_edges(cuts[0], cuts[-1], middle=0.0)
    edges = np.union1d(edges, [*cuts, *features[features > cuts[0]]])
    table, errors = fit_grid(detrended, edges, noise_tol=USER_NOISE)
    widths = np.diff(table.edges)
    derivatives = table.coefficients[:, 1:] * np.arange(1, table.coefficients.shape[1])
    slopes = np.pad(-derivatives / widths[:, None], [(0, 0), (0, 1)])
    slopes[:, 0] += index
    falls = index * widths - table.coefficients[:, 1:].sum(axis=1)
    slopes[falls < np.minimum(8 * errors, USER_NOISE)] = 0
    return Grid(table.edges, slopes)


def _log_slope_near_zero(measure: Measure) -> tuple[float, RealFunction]:
    """Return a size, and the log of -d log k / d log x below that size, for a finite k(0).

    Near 0, k differs from its limit by less than rounding, so it cannot be differenced. Instead
    log k is fitted, where its fall is still visible, by a sum of terms c x**p log(x)**n, and that
    sum is differentiated term by term. The size returned is the last edge, short of half the first
    break, at which log k is within ``_SERIES_DROP`` of its limit.
    """
    edges = measure.panels.edges
    edges = edges[edges < measure.breaks.min(initial=np.inf) / 2]
    log_k = measure.log_mass(edges)
    end = float(edges[np.flatnonzero(log_k > log_k[0] - _SERIES_DROP)[-1]])

    def error(x: Floats) -> Floats:
        return EPS * (4 + abs(log_k[0]) + abs(np.log(x)))

    series = fit_asymptote(measure.log_mass, error, end, outward=-1, max_window=_SERIES_WINDOW)
    # The lowest power dominates toward 0, so a low power whose coefficient is noise is dropped.
    significant = (series.powers > 0) & (abs(series.coefficients) > USER_NOISE)
    leading = series.powers[significant].min(initial=np.inf)
    all_terms = zip(series.coefficients, series.powers, series.log_powers, strict=True)
    terms = [(c, power, n) for c, power, n in all_terms if power >= leading]

    def log_slope(x: Floats) -> Floats:
        u, total = np.log(x / end), np.zeros(x.shape)
        for c, power, n in terms:  # x**leading is factored out, so that nothing underflows
            total -= c * np.exp((power - leading) * u) * (power * u**n + n * u ** max(n - 1, 0))
        return np.log(np.maximum(total, 0)) + leading * u

    return end, log_slope
