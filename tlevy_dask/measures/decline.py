"""How the mass per e-fold k of a Lévy measure falls, which makes its law self-decomposable."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.asymptote import fit_asymptote
from tlevy_dask.measures.images import features
from tlevy_dask.measures.measure import (
    LARGEST_OCTAVE,
    NEGLIGIBLE_MASS,
    Measure,
    measure_of,
    origin_index,
)
from tlevy_dask.piecewise.curve import fit, ladder, on_grid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import EPS

_NOISY = 1e-9  # a relative change of k that may be the noise of a user's function
_BESIDE = 16 * EPS  # keeps a point on its own side of a break
_FAINT = -420.0  # a log of k below which its slope comes from a plain difference
_FLOOR = -700.0
_STEP = 1e-4  # e-folds of that difference
_LEAST_SLOPE = 1e-10  # where a slope that is not 0 throughout has no digits left
_LEVEL = 1e-2  # how far k has fallen from its limit at 0 where an expansion gives way to a table
_EXPANDED = 30.0  # e-folds from which that expansion is fitted


class Rise(NamedTuple):
    """From ``low`` to ``high``, k grows."""

    low: float
    high: float


@np.errstate(all="ignore")
def rise_of(measure: Measure) -> Rise | None:
    """The stretch over which k grows the most, if it grows anywhere."""
    x = measure.panels.nodes.ravel()
    logs = np.maximum(measure.log_mass(x), NEGLIGIBLE_MASS)
    growth = logs - np.minimum.accumulate(logs)
    if growth[top := int(np.argmax(growth))] <= _NOISY:
        return None
    bottom = np.flatnonzero(growth[:top] == 0)[-1]
    return Rise(0.0 if measure.index < 0 and not np.ptp(logs[: bottom + 1]) else x[bottom], x[top])


@np.errstate(all="ignore")
def drops(measure: Measure) -> dict[float, float]:
    """The atoms of the measure -dk: the places at which k falls all at once, and by how much."""
    places = measure.breaks
    before, after = (np.exp(measure.log_mass(places * (1 + s * _BESIDE))) for s in (-1, 1))
    # Where k only reaches 0, what is left of it beside the break is small against k nearby.
    felt = before - after > _NOISY * np.exp(measure.log_mass(places * (1 - _STEP)))
    return dict(zip(places[felt].tolist(), (before - after)[felt].tolist(), strict=True))


@np.errstate(all="ignore")
def decline(measure: Measure, factor: float) -> Measure | None:
    """``factor`` times the rest of the measure -dk, which has a density; None if there is none."""
    log_slope = _log_slope(measure)

    @np.errstate(all="ignore")
    def log_mass(x: Floats) -> Floats:
        logs = measure.log_mass(x)
        return np.where(logs > -np.inf, logs + log_slope(x, logs) + math.log(factor), -np.inf)

    if not (log_mass(measure.panels.nodes.ravel()) > -np.inf).any():
        return None
    index = measure.index or origin_index(log_mass)
    return measure_of(log_mass, index, measure.unit, measure.breaks, features(measure))


def _log_slope(measure: Measure) -> Callable[[Floats, Floats], Floats]:
    """The log of -d log k / d log x, as a function of x and of log k there."""
    unit, index, edges = measure.unit, measure.index, measure.panels.edges
    start, near_0 = (edges[0], None) if index else _expansion(measure)
    octaves = np.exp2(np.arange(math.log2(edges[-1]), LARGEST_OCTAVE))
    end = octaves[min(np.count_nonzero(measure.log_mass(octaves) > _FAINT), octaves.size - 1)]

    def level(u: Floats) -> tuple[Floats, Floats]:
        logs = np.maximum(measure.log_mass(unit * np.exp(u)), _FLOOR)
        return logs + index * u, np.where(logs < _FAINT, 1, EPS * (4 + abs(logs) + abs(u)))

    cuts = np.log([start, *measure.breaks[measure.breaks < end], end]) - math.log(unit)
    marks = np.log(features(measure) / unit)
    first = np.union1d(ladder(cuts[0], cuts[-1], 0.0), [*cuts, *marks[marks > cuts[0]]])
    table, errors = fit(level, first, noisy=_NOISY)
    powers = table.coefficients[:, 1:] * np.arange(1, table.coefficients.shape[1])
    slopes = np.pad(-powers / np.diff(table.edges)[:, None], [(0, 0), (0, 1)])
    slopes[:, 0] += index
    falls = index * np.diff(table.edges) - table.coefficients[:, 1:].sum(axis=1)
    slopes[falls < np.minimum(8 * errors, _NOISY)] = 0  # k is flat there
    derivative = Grid(table.edges, slopes)

    def log_slope(x: Floats, logs: Floats) -> Floats:
        stretch = np.minimum(np.searchsorted(measure.breaks, x), cuts.size - 2)
        low, high = np.nextafter(cuts[stretch], np.inf), np.nextafter(cuts[stretch + 1], -np.inf)
        out = on_grid(derivative, np.clip(np.log(x / unit), low, high))
        out = np.where(out == 0, 0, np.hypot(out, _LEAST_SLOPE))
        far = np.flatnonzero((logs < _FAINT + 1) & (logs > -np.inf))
        inner, outer = (measure.log_mass(x[far] * math.exp(s * _STEP)) for s in (-1, 1))
        out[far] = np.nan_to_num(abs(inner - outer) / (2 * _STEP), posinf=0)
        out = np.log(out)
        if near_0:
            out[x < start] = near_0(x[x < start])
        return out

    return log_slope


def _expansion(measure: Measure) -> tuple[float, RealFunction]:
    """A size and the log slope below it, for a k so near its limit that its fall rounds off."""
    edges = measure.panels.edges
    edges = edges[edges < measure.breaks.min(initial=np.inf) / 2]
    logs = measure.log_mass(edges)
    end = float(edges[np.flatnonzero(logs > logs[0] - _LEVEL)[-1]])

    def error(x: Floats) -> Floats:
        return EPS * (4 + abs(logs[0]) + abs(np.log(x)))

    series = fit_asymptote(measure.log_mass, error, end, -1, _EXPANDED)
    # A term that is only noise must not come to lead toward 0.
    leading = series.powers[(series.powers > 0) & (abs(series.coefficients) > _NOISY)]
    least = leading.min(initial=np.inf)
    terms = list(zip(series.coefficients, series.powers, series.orders, strict=True))

    def log_slope(x: Floats) -> Floats:
        u, total = np.log(x / end), np.zeros(x.shape)
        for c, power, n in (term for term in terms if term[1] >= least):
            total -= c * np.exp((power - least) * u) * (power * u**n + n * u ** max(n - 1, 0))
        return np.log(np.maximum(total, 0)) + least * u

    return end, log_slope
