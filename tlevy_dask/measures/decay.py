"""The Lévy measure of jumps that have decayed by a factor exp(-s), for every s up to a ``span``.

Over one step, an Ornstein–Uhlenbeck process adds up the jumps of its driver, each shrunk by the
time since it came. `processes` calls this module with the driver's measure, and with the rate times
the step as the span, to get the measure of that sum.

Decay moves a jump down the axis of log x. So the new mass per unit of log x, at x, is the original
measure of the window from x to x exp(span). That is found by Gauss–Lobatto quadrature as a sum of
positive terms, never as a difference of tails, so it keeps its digits however short the window is.

A *log mass* is ``log(x * density(x))``. A `Measure` has one, with ``edges`` that cut its sizes into
panels, a typical size ``unit``, and ``breaks`` at which its density jumps or has a kink. Toward 0,
its mass per unit of log x goes as ``x**-index``; an index of -inf means that there is none.
"""

import math
from functools import lru_cache

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.measures.measure import (
    LARGEST_OCTAVE,
    SLOPE_STEP,
    Measure,
    feature_points,
    measure_of,
)
from tlevy_dask.piecewise.curve import evaluate_grid, fit_grid
from tlevy_dask.piecewise.polynomials import NODES, WEIGHTS
from tlevy_dask.piecewise.refine import EPS, clip_inside, limit_log_variation

INFINITE_SPAN = 500.0  # after this span, a jump is too small for any table to follow
_LOG_END_OF_PANELS = -800.0  # below this log mass, a tail is integrated from its slope alone
_LOG_UNRESOLVED = -400.0  # nothing is tabulated below this, short of where users' values underflow
_FLOOR_OFFSET = -300.0  # a table clips its values this far below the least that it resolves
_FIRST_WIDTH = 3.0  # of the first pieces of a table, in log x
_NOISE_TOL = 1e-8  # noise accepted in a log mass, which may be a user's function differentiated
_FAR_SIZES = 2.0 ** np.array([65, 130, 260])  # in units; a user's function is known up to the last
_MIN_TAIL_INDEX = 2e-3  # a tail with a lower index falls only by its logarithmic factor, if any


@np.errstate(all="ignore")
def decayed(measure: Measure, span: float, factor: float) -> Measure:
    """Return ``factor`` times the integral, over s up to ``span``, of the measure of exp(-s) x.

    The masses of the windows are tabulated against u = log(x / unit). Where they are too small for
    the table they are computed directly, and below the first edge they go on as a power.
    """
    window_mass, unit, log_factor = _window_mass_of(measure), measure.unit, math.log(factor)
    # An infinite window holds all larger jumps, so its mass cannot vanish toward 0.
    index = measure.index if span < INFINITE_SPAN else max(measure.index, 0.0)
    first, last = window_mass.edges[[0, -1]]
    power_at_zero = -index if -math.inf < index < 0 else 0.0

    def least_resolved(u: Floats) -> Floats:
        """Return the least log mass to tabulate, which is lower where a power vanishes at 0."""
        return _LOG_UNRESOLVED + np.clip(power_at_zero * u, _FLOOR_OFFSET, 0)

    def values_and_errors(u: Floats) -> tuple[Floats, Floats]:
        logs = window_mass(np.maximum(unit * np.exp(u), first), span)
        logs = np.maximum(logs, least_resolved(u) + _FLOOR_OFFSET)
        # An error of 1 tells `fit_grid` that a value need not be resolved.
        return logs, np.where(logs < least_resolved(u), 1, 2 * EPS * (4 + abs(logs) + abs(u)))

    def at_either_end(sizes: Floats) -> Floats:
        """Return the x whose window starts or ends at one of ``sizes``."""
        if span < INFINITE_SPAN:
            sizes = np.union1d(sizes, sizes * math.exp(-span))
        return sizes[sizes > first]

    breaks, features = at_either_end(measure.breaks), at_either_end(feature_points(measure))
    low, high = math.log(first / unit), math.log(last) - math.log(unit)
    special_edges = np.log(np.append(breaks, features) / unit)
    edges = np.concatenate([np.arange(low, high, _FIRST_WIDTH), special_edges])
    table, _ = fit_grid(values_and_errors, np.union1d(edges, [high]), noise_tol=_NOISE_TOL)

    @np.errstate(all="ignore")
    def log_mass(x: Floats) -> Floats:
        u = np.log(np.clip(x, first, last) / unit)
        logs = evaluate_grid(table, np.minimum(u, high))
        direct = np.flatnonzero((logs < least_resolved(u) + 1) | (x > last))
        logs[direct] = window_mass(np.maximum(x[direct], first), span)
        logs[x < first] -= index * np.log(x[x < first] / first)
        return logs + log_factor

    return measure_of(log_mass, index, unit, breaks, features)


def decayed_atom(size: float, span: float, factor: float) -> Measure:
    """Return `decayed` of a unit mass at one positive ``size``: a measure uniform in log x."""
    least = size * math.exp(-span) if span < INFINITE_SPAN else 0.0
    if least:  # the total mass must be factor * span, although ``least`` has been rounded
        factor *= span / math.log1p((size - least) / least)

    def log_mass(x: Floats) -> Floats:
        return np.where((x >= least) & (x <= size), math.log(factor), -np.inf)

    index, breaks = (-math.inf, [least, size]) if least else (0.0, [size])
    return measure_of(log_mass, index, size, np.array(breaks))


def has_log_moment(measure: Measure) -> bool:
    """Whether log x is integrable over the large jumps, as a stationary law needs.

    The far tail is read from three values as ``x**-index log(x)**-power`` per unit of log x. The
    integral diverges if the index is 0 and the power is at most 2. A tail with neither an index
    nor a power above 0.5 would have infinite mass, so it is taken for a power law of tiny index.
    """
    with np.errstate(all="ignore"):
        near_fall, far_fall = -np.diff(measure.log_mass(measure.unit * _FAR_SIZES))
        index = (far_fall - near_fall) / math.log(_FAR_SIZES[0])
        power = (2 * near_fall - far_fall) / math.log(2)
    return not (index < _MIN_TAIL_INDEX and 0.5 < power < 2.05)


class _WindowMass:
    """The function that maps x and a span to the log of the measure of [x, x exp(span)].

    A window is made of a part of its first panel, a run of whole panels, and a part of its last
    panel. The parts are integrated when they are asked for, and the runs come from stored sums.
    """

    def __init__(self, measure: Measure) -> None:
        self._log_mass, edges = measure.log_mass, measure.panels.edges
        more = np.exp2(np.arange(math.log2(edges[-1]) + 1, LARGEST_OCTAVE))
        n_more = np.count_nonzero(self._log_mass(np.append(edges[-1], more)) > _LOG_END_OF_PANELS)
        edges = np.append(edges, more[:n_more])
        # Panels are halved until one Lobatto rule integrates the mass of each.
        self.edges = limit_log_variation(
            self._log_mass, edges, floor=_LOG_END_OF_PANELS, max_width=np.abs
        )
        low, high = self.edges[:-1], self.edges[1:]
        self._has_mass = np.ones(low.size, bool)  # so that the next line skips no panel
        masses = self._part_of_panel(np.arange(low.size), low, np.log1p((high - low) / low))
        self._has_mass = masses > -np.inf
        # Entry [j][i] is the log mass of the 2**j panels from panel i on.
        self._run_sums = [masses]
        while (length := 2 ** (len(self._run_sums) - 1)) < low.size:
            shorter = self._run_sums[-1]
            self._run_sums.append(np.logaddexp(shorter[:-length], shorter[length:]))

    def __call__(self, x: Floats, span: float) -> Floats:
        edges, n_panels = self.edges, self.edges.size - 1
        out, beyond = np.empty(x.size), x >= edges[-1]
        out[beyond] = self._power_tail(x[beyond], span)
        x = x[~beyond]
        first = np.searchsorted(edges, x, "right") - 1
        last = np.maximum(np.searchsorted(np.log(edges), np.log(x) + span, "right") - 1, first + 1)

        logs = self._part_of_panel(first, x, np.minimum(_log_ratio(x, edges[first + 1]), span))
        logs = np.logaddexp(logs, self._whole_panels(first + 1, last))

        rest = np.maximum(span - _log_ratio(x, edges[last]), 0)
        in_panel, in_tail = (last < n_panels) & (rest > 0), last == n_panels
        ends = np.full(x.size, -np.inf)
        ends[in_panel] = self._part_of_panel(last[in_panel], edges[last[in_panel]], rest[in_panel])
        ends[in_tail] = self._power_tail(edges[-1:], rest[in_tail])
        out[~beyond] = np.logaddexp(logs, ends)
        return out

    def _part_of_panel(self, panels: Ints, starts: Floats, lengths: Floats) -> Floats:
        """Return the log of the measure of each [start, start exp(length)], by one Lobatto rule.

        Each interval must lie within its entry of ``panels``. The rule is in log x.
        """
        out, wanted = np.full(panels.size, -np.inf), self._has_mass[panels]
        panels, starts, lengths = panels[wanted], starts[wanted, None], lengths[wanted, None]
        nodes = starts * np.exp(lengths * NODES)
        nodes = clip_inside(nodes, self.edges[panels], self.edges[panels + 1])
        logs = self._log_mass(nodes.ravel()).reshape(nodes.shape)
        # `log_sum_exp` multiplies in another order, which would change the last bits of grids.
        top = np.maximum(logs.max(axis=1, keepdims=True), -1e300)
        out[wanted] = top[:, 0] + np.log((np.exp(logs - top) * WEIGHTS * lengths).sum(axis=1))
        return out

    def _whole_panels(self, starts: Ints, stops: Ints) -> Floats:
        """Return the log of the measure of the panels from each start up to, but not at, its stop.

        Each binary digit j of the number of panels contributes one stored sum of 2**j panels.
        """
        out, counts = np.full(starts.size, -np.inf), stops - starts
        for bit, sums in enumerate(self._run_sums):
            k = np.flatnonzero(counts >> bit & 1)
            out[k] = np.logaddexp(out[k], sums[starts[k] + counts[k] % 2**bit])
        return out

    def _power_tail(self, x: Floats, span: Floats | float) -> Floats:
        """Return the log of the measure of [x, x exp(span)], for ``x`` past the last panel.

        The tail is taken to keep the power p that it has at x, so the measure of the window is
        exp(log_mass(x)) (1 - exp(-p span)) / p. Here p is a finite difference, and at least EPS.
        """
        logs = self._log_mass(x)
        power = np.fmax((self._log_mass(x * math.exp(-SLOPE_STEP)) - logs) / SLOPE_STEP, EPS)
        return np.where(logs > -np.inf, logs + np.log(-np.expm1(-power * span) / power), -np.inf)


_window_mass_of = lru_cache(maxsize=32)(_WindowMass)  # one driver is decayed over many spans


def _log_ratio(low: Floats, high: Floats) -> Floats:
    """Return log(high / low), accurately when the two are close and when their ratio overflows."""
    near = np.log1p((high - low) / low)
    return np.where(np.isfinite(near), near, np.log(high) - np.log(low))
