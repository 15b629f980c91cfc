"""The Lévy measure of jumps that have decayed by a factor exp(-s), for every s up to a ``span``.

Decay moves a jump along the axis of log x. So the mass per e-fold at x is that of the original
measure over the window from x to x exp(span). It is a sum of positive terms, however short that is.
"""

import math
from functools import lru_cache

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.measures.images import features
from tlevy_dask.measures.measure import LARGEST_OCTAVE, Measure, measure_of
from tlevy_dask.piecewise.curve import fit, on_grid
from tlevy_dask.piecewise.panels import gentle_edges, inside
from tlevy_dask.piecewise.refine import EPS, NODES, WEIGHTS

FOREVER = 500.0  # a span after which a jump is too small for any table to follow
_DEAD = -800.0  # a log mass below which the integral of a tail is taken from its slope
_FAINT = -400.0  # a log mass below which nothing is tabulated, short of a user's underflow
_DEEPER = -300.0  # added to that, it is the floor of a table
_PIECE = 3.0  # e-folds of the first pieces of a table
_NOISY = 1e-8  # noise that is put up with in the log of a user's function, or of a derivative
_STEP = 1e-4  # e-folds over which the slope of a tail is measured
_FAR = 2.0 ** np.array([65, 130, 260])  # in units; a user's function is known up to the last
_NO_POWER = 2e-3  # a tail with an index under this falls only by its logarithms, if it has any


@np.errstate(all="ignore")
def decayed(measure: Measure, span: float, factor: float) -> Measure:
    """``factor`` times the integral, over s up to ``span``, of the measure of exp(-s) x."""
    windows, unit, level = _windows(measure), measure.unit, math.log(factor)
    index = measure.index if span < FOREVER else max(measure.index, 0.0)
    first, last = windows.edges[[0, -1]]
    rise = -index if -math.inf < index < 0 else 0.0

    def faint(u: Floats) -> Floats:
        return _FAINT + np.clip(rise * u, _DEEPER, 0)

    def exact(u: Floats) -> tuple[Floats, Floats]:
        logs = np.maximum(windows(np.maximum(unit * np.exp(u), first), span), faint(u) + _DEEPER)
        return logs, np.where(logs < faint(u), 1, 2 * EPS * (4 + abs(logs) + abs(u)))

    def with_ends(places: Floats) -> Floats:
        return np.union1d(places, places * math.exp(-span)) if span < FOREVER else places

    breaks, marks = with_ends(measure.breaks), with_ends(features(measure))
    breaks, marks = breaks[breaks > first], marks[marks > first]
    low, high = math.log(first / unit), math.log(last) - math.log(unit)
    edges = np.concatenate([np.arange(low, high, _PIECE), np.log(np.append(breaks, marks) / unit)])
    table, _ = fit(exact, np.union1d(edges, [high]), noisy=_NOISY)

    @np.errstate(all="ignore")
    def log_mass(x: Floats) -> Floats:
        u = np.log(np.clip(x, first, last) / unit)
        logs = on_grid(table, np.minimum(u, high))
        untabled = np.flatnonzero((logs < faint(u) + 1) | (x > last))
        logs[untabled] = windows(np.maximum(x[untabled], first), span)
        logs[x < first] -= index * np.log(x[x < first] / first)
        return logs + level

    return measure_of(log_mass, index, unit, breaks, marks)


def decayed_atom(size: float, span: float, factor: float) -> Measure:
    """The same for jumps of one positive ``size``, which come to be uniform in log x."""
    least = size * math.exp(-span) if span < FOREVER else 0.0
    if least:  # the mass must not feel the rounding of a short window
        factor *= span / math.log1p((size - least) / least)

    def log_mass(x: Floats) -> Floats:
        return np.where((x >= least) & (x <= size), math.log(factor), -np.inf)

    index, breaks = (-math.inf, [least, size]) if least else (0.0, [size])
    return measure_of(log_mass, index, size, np.array(breaks))


def has_log_moment(measure: Measure) -> bool:
    """Whether log x is integrable over the large jumps.

    The far tail is read as ``x**-index log(x)**-power`` per e-fold, from three of its values.
    """
    with np.errstate(all="ignore"):
        near, far = -np.diff(measure.log_mass(measure.unit * _FAR))
        index, power = (far - near) / math.log(_FAR[0]), (2 * near - far) / math.log(2)
    return not (index < _NO_POWER and 0.5 < power < 2.05)


class _Windows:
    """The log of a measure's mass from x to x exp(span)."""

    def __init__(self, measure: Measure) -> None:
        self._log_mass, edges = measure.log_mass, measure.panels.edges
        more = np.exp2(np.arange(math.log2(edges[-1]) + 1, LARGEST_OCTAVE))
        alive = np.count_nonzero(self._log_mass(np.append(edges[-1], more)) > _DEAD)
        self.edges = gentle_edges(self._log_mass, np.append(edges, more[:alive]), _DEAD, np.abs)
        low, high = self.edges[:-1], self.edges[1:]
        self._alive = np.ones(low.size, bool)
        masses = self._within(np.arange(low.size), low, np.log1p((high - low) / low))
        self._alive = masses > -np.inf
        # Row j has the sums of 2**j panels, so that no run of them is a difference of sums.
        self._runs = [masses]
        while (count := 2 ** (len(self._runs) - 1)) < low.size:
            self._runs.append(np.logaddexp(self._runs[-1][:-count], self._runs[-1][count:]))

    def __call__(self, x: Floats, span: float) -> Floats:
        edges, count = self.edges, self.edges.size - 1
        out, beyond = np.empty(x.size), x >= edges[-1]
        out[beyond] = self._tail(x[beyond], span)
        x = x[~beyond]
        first = np.searchsorted(edges, x, "right") - 1
        last = np.maximum(np.searchsorted(np.log(edges), np.log(x) + span, "right") - 1, first + 1)
        logs = self._within(first, x, np.minimum(_efolds(x, edges[first + 1]), span))
        logs = np.logaddexp(logs, self._run(first + 1, last))
        rest = np.maximum(span - _efolds(x, edges[last]), 0)
        ends, inner = np.full(x.size, -np.inf), (last < count) & (rest > 0)
        ends[inner] = self._within(last[inner], edges[last[inner]], rest[inner])
        ends[last == count] = self._tail(edges[-1:], rest[last == count])
        out[~beyond] = np.logaddexp(logs, ends)
        return out

    def _within(self, panels: Ints, starts: Floats, lengths: Floats) -> Floats:
        """Over some e-folds from each start, which stay within its panel."""
        out, own = np.full(panels.size, -np.inf), self._alive[panels]
        panels, starts, lengths = panels[own], starts[own, None], lengths[own, None]
        nodes = inside(starts * np.exp(lengths * NODES), self.edges[panels], self.edges[panels + 1])
        logs = self._log_mass(nodes.ravel()).reshape(nodes.shape)
        top = np.maximum(logs.max(axis=1, keepdims=True), -1e300)
        out[own] = top[:, 0] + np.log((np.exp(logs - top) * WEIGHTS * lengths).sum(axis=1))
        return out

    def _run(self, starts: Ints, stops: Ints) -> Floats:
        """Over the panels from each start up to its stop."""
        out, counts = np.full(starts.size, -np.inf), stops - starts
        for bit, sums in enumerate(self._runs):
            own = np.flatnonzero(counts >> bit & 1)
            out[own] = np.logaddexp(out[own], sums[starts[own] + counts[own] % 2**bit])
        return out

    def _tail(self, x: Floats, span: Floats | float) -> Floats:
        """From past the last panel, as if the tail kept the power that it has at ``x``."""
        logs = self._log_mass(x)
        power = np.fmax((self._log_mass(x * math.exp(-_STEP)) - logs) / _STEP, EPS)
        return np.where(logs > -np.inf, logs + np.log(-np.expm1(-power * span) / power), -np.inf)


_windows = lru_cache(maxsize=32)(_Windows)


def _efolds(low: Floats, high: Floats) -> Floats:
    near = np.log1p((high - low) / low)
    return np.where(np.isfinite(near), near, np.log(high) - np.log(low))
