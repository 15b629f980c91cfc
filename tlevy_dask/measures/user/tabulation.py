"""Tabulate the log of a function that is known only by its values, as far as those have digits.

A function of positive sizes goes in, and a `Tabulation` comes out, for `half_line` to check and
extend. Panels are split until the log of the function is a Chebyshev series in log x on each. A
panel that does not fit holds either a break (a jump or a kink), which further splitting locates, or
noise, which splitting cannot reduce. The table ends where noise sets in, unless the function rises
again beyond that size.

Errors are weighed by *importance*: x f(x) for a density, whose ``upper_bound`` is inf, or g(x) for
a tempering function, whose bound is 1, weighted down at very small and large sizes. The size at
which that is largest is the *peak*, and a tail is *faint* below 1e-4 of the peak's importance. The
table may end on either side of the peak: ``outward`` is -1 toward 0 and 1 toward infinity.

A function is *adaptive* if it is computed to a tolerance, as by ``quad``, and so has small
*spurious* jumps, which its author did not mean. A value is *invalid*, and its log is NaN, if it is
out of range. A panel's *residual* is the largest of the last three coefficients of its series, and
its *parent* is the panel from which it was split. ``USER_NOISE`` is the relative noise accepted.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.measure import USER_NOISE
from tlevy_dask.measures.user.discontinuities import noise_level, spurious_jumps
from tlevy_dask.measures.user.log_table import LogTable, chebyshev_series, log_points, log_width
from tlevy_dask.measures.user.thresholds import (
    CENTRAL_OCTAVES,
    LOG_FAINT_TAIL,
    LOG_NEAR_UNDERFLOW,
    LOG_RESURGENCE,
    OCTAVE_OFFSET,
    TABLE_OCTAVES,
    checked_log,
    log_importance,
)
from tlevy_dask.piecewise.refine import EPS

_SMALL_JUMP = 1e-5  # a spurious jump up to this height is smoothed over
_FAILED_JUMP = 0.01  # a higher spurious jump shows that a quadrature has failed
_MEANT_JUMP = 0.3  # a jump in a tail may be meant if it is this high, even at no round number
_ERROR_PER_RESIDUAL = 10  # an error at one node is this many times what it adds to a coefficient
_NEAR_ZERO = 3e-3  # a panel is beside a zero if its values are this fraction of those 1% away
_NARROW_WIDTH = 0.03  # in log x; a narrower panel that does not fit is searched for a jump
_STEEPEST_AT_ZERO = 3.5  # no Lévy density grows faster than x**-3 toward 0
_MAX_PANELS = 100_000  # enough for a thousand breaks

_Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Tabulation:
    """The table of a function, with what was learnt while it was built."""

    table: LogTable
    invalid_sizes: Floats  # for each panel, a size at which the value is out of range, or NaN
    noise_limits: dict[int, float]  # for each ``outward`` with noise, the size at which it starts
    log_peak: float  # the largest `log_importance` of the function
    coarse_table: LogTable  # on the first panels, which reach on into the noise
    adaptive: bool  # whether the function is computed to a tolerance

    def weighted_errors(self, upper_bound: float) -> Floats:
        """Return the error of each panel, times its width and its importance beside the peak."""
        table = self.table
        importance = log_importance(table.edges[1:], table.series[:, 0], upper_bound)
        weights = np.exp(np.minimum(importance - self.log_peak, 0))
        return np.nan_to_num(weights * np.minimum(table.errors, 1) * np.minimum(table.widths, 1))


class _PanelBatch:
    """Some panels from ``low`` to ``high``, with the series through ``logs`` at their nodes ``x``.

    A panel with a zero or an invalid value at any node has an infinite residual. It is tabulated
    as 0 if splitting leaves it so.
    """

    def __init__(self, low: Floats, high: Floats, x: Floats, logs: Floats) -> None:
        self.low, self.high, self.width = low, high, log_width(low, high)
        self.narrow = self.width < _NARROW_WIDTH
        self.max_log = np.fmax.reduce(logs, axis=1, initial=-np.inf)
        finite = np.isfinite(logs.sum(axis=1))
        self.logs = np.where(finite[:, None], logs, 0)
        self.series, residual = chebyshev_series(self.logs)
        self.residual = np.where(finite, residual, np.inf)
        self.set_to_zero(~finite)

        # Of the invalid nodes of a panel, the one nearest to size 1 is kept for messages.
        invalid = np.isnan(logs)
        nearest = np.argmin(np.where(invalid, abs(np.log(x)), np.inf), axis=1)
        self.invalid_sizes = np.where(invalid.any(axis=1), x[np.arange(low.size), nearest], np.nan)

        # Both the values and the nodes are rounded. The second error grows with the slope, which is
        # taken from the flatter half of the panel, since a jump spoils only one half.
        rise = np.minimum(np.ptp(self.logs[:, :8], axis=1), np.ptp(self.logs[:, -8:], axis=1))
        self.rounding = EPS * (2 + abs(self.logs).max(axis=1) + 5 * rise / self.width)

    def set_to_zero(self, where: _Mask) -> None:
        """Tabulate the function as 0, whose log is -inf, on the panels ``where``."""
        self.series[where] = 0
        self.series[where, 0] = -np.inf

    def rows(self, where: _Mask) -> list[Floats]:
        """Return the edges, series, errors and invalid sizes of the panels ``where``."""
        errors = np.maximum(_ERROR_PER_RESIDUAL * self.residual, self.rounding)
        errors = np.where(self.max_log > -np.inf, errors, 0)
        columns = self.low, self.high, self.series, errors, self.invalid_sizes
        return [column[where] for column in columns]


class Tabulator:
    """Builds the table of a ``function`` of sizes, whose values lie in [0, ``upper_bound``].

    The constructor evaluates the function on the first panels, which are two octaves wide over
    the central sizes, and have further edges at ``extra_edges``. `run` refines them.
    """

    def __init__(self, function: RealFunction, upper_bound: float, extra_edges: Floats) -> None:
        self._function, self._upper_bound = function, upper_bound
        self._adaptive = False
        self._noise_limits: dict[int, float] = {}
        self._log_error_floor = -math.inf  # an error times its importance under this is accepted

        outer = np.linspace(CENTRAL_OCTAVES, TABLE_OCTAVES, 11)[1:]
        inner = np.arange(-CENTRAL_OCTAVES, CENTRAL_OCTAVES + 1, 2)
        octaves = np.concatenate([-outer, inner, outer])
        self._first_edges = edges = np.union1d(2.0 ** (octaves + OCTAVE_OFFSET), extra_edges)
        self._first_x = x = log_points(edges[:-1], edges[1:])
        self._first_logs = logs = self._log(x)
        first = _PanelBatch(edges[:-1], edges[1:], x, logs)
        self._coarse_table = LogTable(edges, first.series, first.residual)

        # The peak is sought on panels that fit well, if there are any, since noise can be large.
        central = (abs(np.log2(x)) < CENTRAL_OCTAVES + 1) & np.isfinite(logs)
        self._importance = np.where(central, log_importance(x, logs, upper_bound), -np.inf)
        clean = np.where((first.residual < USER_NOISE / 10)[:, None], self._importance, -np.inf)
        self._peak_size = x.flat[np.argmax(clean if clean.max() > -np.inf else self._importance)]
        self.unresolved_size = float(self._peak_size)  # where to blame, if `run` returns None

    def run(self, adaptive: bool) -> Tabulation | None:
        """Split panels until all are accepted, or return None if the function cannot be resolved.

        ``adaptive`` says whether the function is already known to be computed to a tolerance.
        """
        self._adaptive = adaptive
        edges = self._first_edges
        panels = _PanelBatch(edges[:-1], edges[1:], self._first_x, self._first_logs)
        parent_residual = np.full(panels.low.size, np.inf)
        parent_was_wide = np.ones(panels.low.size, bool)
        finished: list[list[Floats]] = []
        while True:
            done = self._accept(panels, parent_residual, parent_was_wide)
            done |= ~self._within_limits(panels.low, panels.high)
            finished.append(panels.rows(done))
            if done.all():
                return self._assemble(*map(np.concatenate, zip(*finished, strict=True)))
            low, high, narrow = panels.low[~done], panels.high[~done], panels.narrow[~done]
            # Wide panels are halved. Narrow ones hold a break, and are quartered, which locates it
            # with no more values and in half the rounds.
            cuts = log_points(low, high, np.linspace(0, 1, 5))
            cuts[~narrow, 1], cuts[~narrow, 3] = cuts[~narrow, 0], cuts[~narrow, 2]
            parents, parts = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
            if parents.size + sum(batch[0].size for batch in finished) > _MAX_PANELS:
                self.unresolved_size = float(low[np.argmin(abs(np.log(low / self._peak_size)))])
                return None
            low, high = cuts[parents, parts], cuts[parents, parts + 1]
            parent_residual, parent_was_wide = panels.residual[~done][parents], ~narrow[parents]
            x = log_points(low, high)
            panels = _PanelBatch(low, high, x, self._log(x))

    def _log(self, x: Floats) -> Floats:
        return checked_log(self._function(x), self._upper_bound)

    def _within_limits(self, low: Floats, high: Floats) -> _Mask:
        """Return which panels lie between the sizes at which noise has been found to set in."""
        limits = self._noise_limits
        return (low >= limits.get(-1, 0)) & (high <= limits.get(1, math.inf))

    @property
    def _log_peak(self) -> float:
        """The largest `log_importance` at the first nodes, leaving out any noise toward 0."""
        usable = self._first_x >= self._noise_limits.get(-1, 0)
        return float(self._importance[usable].max(initial=-np.inf))

    def _accept(
        self, panels: _PanelBatch, parent_residual: Floats, parent_was_wide: _Mask
    ) -> _Mask:
        """Return which panels need no more splitting, and move the noise limits inward if need be.

        A panel is accepted if it fits to rounding, or to a slight noise that splitting did not
        reduce. So is one that underflows, cannot be split, or has an error that does not matter.
        The other panels are examined for noise and for spurious jumps. A panel that underflows is
        also set to 0. No error is too small to matter until `_end_before` has found noise in a gap.
        """
        residual, magnitude = panels.residual, abs(panels.logs).max(axis=1)
        # For a g near 1 it is 1 - g that matters, so the noise must be small beside log g.
        is_density = math.isinf(self._upper_bound)
        noise_ceiling = USER_NOISE * (1 if is_density else np.minimum(magnitude, 1))
        stalled = (residual < noise_ceiling) & (3 * residual > parent_residual) & ~panels.narrow
        fits = (residual <= panels.rounding) | stalled
        # A series has the rounding error of its largest log, which must not swamp its smallest.
        accepted = fits & (magnitude < 2 * abs(panels.logs).min(axis=1) + 16)
        underflows = panels.max_log < LOG_NEAR_UNDERFLOW
        accepted |= underflows | (panels.width <= 8 * EPS)
        panels.set_to_zero(underflows)
        log_weight = log_importance(panels.low, panels.max_log, self._upper_bound) - self._log_peak
        accepted |= log_weight + np.log(np.minimum(residual, 1)) < self._log_error_floor

        if self._adaptive:
            suspect = ~accepted & ~panels.narrow & (residual > _SMALL_JUMP)
            self._end_at_failed_quadrature(panels, suspect, log_weight)
        k = np.flatnonzero(~accepted & ~fits & self._within_limits(panels.low, panels.high))
        if k.size:
            at_noise_level, lost = self._diagnose(panels, k, log_weight[k], parent_was_wide[k])
            accepted[k] = at_noise_level
            for j in k[lost]:
                accepted[j] |= self._end_before(panels.low[j], panels.high[j], panels.max_log[j])
        return accepted

    def _end_at_failed_quadrature(
        self, panels: _PanelBatch, suspect: _Mask, log_weight: Floats
    ) -> None:
        """End the table just past a wide panel on which the function's own quadrature has failed.

        This saves time, since a quadrature is slowest where it fails. On each side of the peak, the
        two nearest ``suspect`` panels are searched for a spurious jump or an invalid value. Toward
        infinity, only panels whose ``log_weight`` beside the peak is faint are searched.
        """
        for outward, eligible in ((-1, True), (1, log_weight < LOG_FAINT_TAIL)):
            k = np.flatnonzero(suspect & eligible & (outward * (panels.low - self._peak_size) > 0))
            k = k[np.argsort(outward * panels.low[k])][:2]
            if not k.size:
                continue
            jumps = spurious_jumps(self._log, panels.low[k], panels.high[k])
            failed = k[(jumps > _SMALL_JUMP) | np.isfinite(panels.invalid_sizes[k])]
            if failed.size:
                outer_edge = (panels.high if outward > 0 else panels.low)[failed[0]]
                self._end_before(outer_edge, outer_edge, panels.max_log[failed[0]])

    def _diagnose(
        self, panels: _PanelBatch, k: NDArray[np.intp], log_weight: Floats, parent_was_wide: _Mask
    ) -> tuple[_Mask, _Mask]:
        """Find out why the panels ``k`` do not fit, and return two masks over them.

        The first marks the panels that fit as well as noise or a small spurious jump allows, so
        that splitting would not help. The second marks those whose values have lost their digits,
        so that the table should end there. A panel in neither is split further. ``log_weight`` is
        the log of each panel's *weight*, its importance relative to the peak.
        """
        low, high, residual = panels.low[k], panels.high[k], panels.residual[k]
        below_peak = high < self._peak_size
        noise = noise_level(self._log, low, high)
        noisy = residual <= 2 * noise
        # Noise grows as a tail falls, so the start of a steep panel may still have its digits.
        noisy &= (residual < USER_NOISE) | (np.ptp(panels.logs[k], axis=1) < 2) | below_peak

        # Beside a zero of the function, errors are measured against the values 1% away: ``depth``
        # is the panel's largest value as a fraction of those, or 1 if its weight is under 1e-90.
        around = np.fmax.reduce(self._log(np.array([0.99 * low, 1.01 * high])), initial=-np.inf)
        depth = np.exp(np.minimum(panels.max_log[k] - around, 0))
        depth = np.where(log_weight > LOG_NEAR_UNDERFLOW / 3, depth, 1)
        lost = noisy & ((residual - 30 * panels.rounding[k]) * depth > USER_NOISE)
        beside_zero = (depth < _NEAR_ZERO) & (panels.width[k] < _NEAR_ZERO**2)
        noisy |= beside_zero & (np.minimum(residual, 1) * depth < USER_NOISE / 10)

        # A panel is searched for a spurious jump once, when it has first become narrow.
        search = parent_was_wide & panels.narrow[k] & (noise < residual / 1e3)
        jumps = np.zeros(k.size)
        if (j := np.flatnonzero(search & np.isfinite(residual))).size:
            jumps[j] = spurious_jumps(self._log, low[j], high[j])
        highest_smoothed = _FAILED_JUMP if self._adaptive else _SMALL_JUMP
        smoothed = (jumps > 0) & (jumps < highest_smoothed) & (residual < jumps)
        # A smoothed jump at a weight over 1e-8 marks the whole function as adaptive.
        self._adaptive |= bool((smoothed & (log_weight > 2 * LOG_FAINT_TAIL)).any())

        in_tail = (log_weight < LOG_FAINT_TAIL) & (low > self._peak_size)
        if self._adaptive:
            lost |= (jumps > _SMALL_JUMP) & (in_tail | (jumps > _FAILED_JUMP) | below_peak)
            lost |= panels.narrow[k] & np.isfinite(panels.invalid_sizes[k]) & below_peak
        # With no sign of a quadrature, a high jump is taken as meant, if its weight is over 1e-8.
        unmeant = (jumps < _MEANT_JUMP) | (log_weight < 2 * LOG_FAINT_TAIL)
        lost |= in_tail & (jumps > _SMALL_JUMP) & unmeant
        return noisy | smoothed, lost

    def _end_before(self, low: float, high: float, max_log: float) -> bool:
        """End the table on the peak's side of a panel that is lost in noise; say if that was done.

        It is not done if the first nodes show that the function rises again further out, to a
        thousand times any power law that could continue the panel's largest log, ``max_log``. The
        noise is then in a gap between two parts of the function, and later errors are accepted
        wherever they are below the rounding of the peak.
        """
        outward, edge = (1, low) if high > self._peak_size else (-1, high)
        distance = np.log(self._first_x / edge)
        # Toward infinity a density falls at least as 1 / x, and a tempering function need not fall.
        power = _STEEPEST_AT_ZERO if outward < 0 else math.isinf(self._upper_bound)
        envelope = max_log - power * distance
        beyond = (outward * distance > 0) & (self._importance > -np.inf)
        if (self._first_logs - envelope)[beyond].max(initial=0) > LOG_RESURGENCE:
            self._log_error_floor = math.log(EPS)
            return False
        innermost = min if outward > 0 else max
        self._noise_limits[outward] = innermost(self._noise_limits.get(outward, edge), edge)
        return True

    def _assemble(
        self, low: Floats, high: Floats, series: Floats, errors: Floats, invalid_sizes: Floats
    ) -> Tabulation | None:
        """Sort the panels within the noise limits into a table, or return None if there is none."""
        kept = np.flatnonzero(self._within_limits(low, high))
        if not kept.size:
            return None
        kept = kept[np.argsort(low[kept])]
        return Tabulation(
            table=LogTable(np.append(low[kept], high[kept[-1]]), series[kept], errors[kept]),
            invalid_sizes=invalid_sizes[kept],
            noise_limits=self._noise_limits,
            log_peak=self._log_peak,
            coarse_table=self._coarse_table,
            adaptive=self._adaptive,
        )
