"""Read a user's function on one side of 0: tabulate it, check it, and continue it at both ends.

A `Formula` goes in, and a `HalfLineFunction` comes out, which gives the log of the function at any
*size* (the absolute value of a jump) without calling the formula again. A function that is out of
range, too noisy or not integrable at a pole is refused with a ValueError. `UserFunction` calls
`read_half_line` once for each sign.

The ``upper_bound`` of a function is 1 for a tempering function and inf for a density. ``outward``
is -1 toward size 0 and 1 toward infinity. A *break* is a jump or a kink; a *singularity* is a
break, a zero or a pole. The table holds the log as a series on each *panel*, an interval of sizes.
An end of the table is *open* if the function goes on past it; a `Continuation` then extends it by
a fitted asymptote. *Importance* is x f(x) for a density, or g(x), weighted down at very small and
large sizes. A tail is *faint* below 1e-4, and `checked_log` is NaN for a value out of range.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.measure import USER_NOISE
from tlevy_dask.measures.user.continuation import Continuation, continue_table, falls_to_zero
from tlevy_dask.measures.user.discontinuities import are_breaks, find_singularities
from tlevy_dask.measures.user.formula import Formula
from tlevy_dask.measures.user.log_table import LogTable, log_points
from tlevy_dask.measures.user.poles import find_poles, smooth_poles
from tlevy_dask.measures.user.tabulation import Tabulation, Tabulator
from tlevy_dask.measures.user.thresholds import (
    CENTRAL_OCTAVES,
    LOG_FAINT_TAIL,
    LOG_NEAR_UNDERFLOW,
    LOG_RESURGENCE,
    OCTAVE_OFFSET,
    checked_log,
    log_importance,
)

_CHECKS_PER_OCTAVE = 96  # the table is checked this densely, so no feature of 1% of x is missed
_ADAPTIVE_STRIDE = 8  # a quadrature gets every eighth check: it is slow, and has no such features
_EXTREME_SIZE = 1e15  # beyond this size, and below its inverse, a formula is allowed to fail
_LOG_NEGLIGIBLE = math.log(1e-10)  # and so it is where its importance is this far below the peak
_LOG_UNDERFLOW_DROP = LOG_NEAR_UNDERFLOW + 20  # a drop to 0 from under 5e-262 counts as underflow
_MAX_CONTINUATION_ERROR = 1e-5  # weighted by importance; a continuation that is worse is refused
_MAX_TABLE_ERROR = 3e-8  # the same for a panel, so the bulk of a function needs about eight digits
_ACROSS_BREAK = 1e-9  # a relative step that is sure to cross a break
_ROUNDING_WIDTH = 1e-6  # in log x; this near to a zero, rounding may make a function negative
_FEATURE_WIDTH = 0.3  # in log x; a narrower panel marks a feature that whole octaves could miss


@dataclass(frozen=True, eq=False)
class HalfLineFunction:
    """A function of the size of a jump, as a table of its log with a continuation at open ends."""

    table: LogTable
    continuations: tuple[Continuation, ...]
    upper_bound: float
    breaks: Floats
    features: Floats  # further edges that a `Measure` needs, so as to miss nothing narrow
    known_to: float  # the size beyond which the tail is only a guess
    exact: bool  # whether no value was lost in noise, or computed to a tolerance
    probe_points: Floats  # sizes at which a later change in the user's function would show
    probe_values: Floats  # the values there, when the table was made

    def log(self, x: Floats) -> Floats:
        """Return the log of the function at the sizes ``x``."""
        sizes = x.ravel()
        logs = self.table(sizes)
        for continuation in self.continuations:
            continuation.apply(sizes, logs)
        return np.minimum(logs, math.log(self.upper_bound)).reshape(x.shape)

    def replace_failures(self, x: Floats, values: Floats) -> Floats:
        """Return the formula's own ``values`` at ``x``, with tabulated ones where it has failed.

        A value has failed if it is out of range, or if it disagrees with a continuation.
        """
        tabulated = np.exp(self.log(x))
        failed = np.isnan(checked_log(values, self.upper_bound))
        for continuation in self.continuations:
            failed |= continuation.covers(x) & ~np.isclose(values, tabulated, USER_NOISE, 0)
        return np.where(failed, tabulated, values)

    @property
    def vanishes(self) -> bool:
        """Whether the function is 0 at every size."""
        return not self.table.positive_panels.size

    @property
    def key(self) -> bytes:
        """Bytes that are equal for two functions only if their tables are."""
        return self.table.edges.tobytes() + self.table.series.tobytes()


@np.errstate(all="ignore")
def read_half_line(
    formula: Formula, sign: int, upper_bound: float, extra_edges: Floats
) -> HalfLineFunction:
    """Tabulate and check ``formula(sign * size)``, with panels that end at ``extra_edges`` too."""
    return _HalfLineReader(formula, sign, upper_bound).read(extra_edges)


@dataclass(frozen=True)
class _HalfLineReader:
    """The steps of `read_half_line`, which share the formula, its side and its upper bound."""

    formula: Formula
    sign: int
    upper_bound: float

    @property
    def _is_density(self) -> bool:
        return math.isinf(self.upper_bound)

    def read(self, extra_edges: Floats) -> HalfLineFunction:
        """Tabulate the function, again if features or poles turn up; then check and continue it."""
        tabulation = self._tabulate(self._values, extra_edges)
        if (missed := self._missed_features(tabulation)).size:
            extra_edges = np.union1d(extra_edges, missed)
            tabulation = self._tabulate(self._values, extra_edges)
        singularities = find_singularities(tabulation.table)
        may_have_poles = singularities.size and self._is_density
        if may_have_poles and (bounded := self._without_poles(singularities)):
            tabulation = self._tabulate(bounded, extra_edges)
            singularities = find_singularities(tabulation.table)
        table = tabulation.table

        ends = {outward: self._open_end(tabulation, outward) for outward in (-1, 1)}
        low, high = ends[-1] or 0.0, ends[1] or math.inf
        self._check_range(tabulation, low, high)
        # An open end looks like a singularity of the table, but is none of the function.
        singularities = singularities[
            (singularities > low * 1.001) & (singularities < high / 1.001)
        ]
        breaks = singularities[are_breaks(lambda x: np.exp(table(x)), singularities)]
        continuations = {
            outward: continue_table(tabulation, singularities, end, outward, self.upper_bound)
            for outward, end in ends.items()
            if end
        }
        self._check_accuracy(tabulation, continuations)

        tail = continuations.get(1)
        features = np.union1d(_feature_edges(table, singularities, low, high), extra_edges)
        beside_breaks = np.outer(breaks, [1 - _ACROSS_BREAK, 1 + _ACROSS_BREAK]).ravel()
        probe_points = np.concatenate([tabulation.coarse_table.edges, beside_breaks, features])
        return HalfLineFunction(
            table=table,
            continuations=tuple(continuations.values()),
            upper_bound=self.upper_bound,
            breaks=breaks,
            features=features,
            known_to=tail.stop if tail and tail.is_guess else math.inf,
            exact=not (tabulation.noise_limits or tabulation.adaptive),
            probe_points=probe_points,
            probe_values=self._values(probe_points),
        )

    def _values(self, sizes: Floats) -> Floats:
        return self.formula(self.sign * sizes)

    def _tabulate(self, function: RealFunction, extra_edges: Floats) -> Tabulation:
        """Tabulate ``function``, or refuse it as noisy if it cannot be resolved."""
        tabulator = Tabulator(function, self.upper_bound, extra_edges)
        tabulation = tabulator.run(adaptive=self.formula.uses_quadrature)
        if tabulation is None:
            raise self._noise_error(tabulator.unresolved_size)
        return tabulation

    def _missed_features(self, tabulation: Tabulation) -> Floats:
        """Return one size in each narrow feature that fell between the nodes of the table.

        The formula is compared with the table on a dense geometric grid. Within the table, a miss
        is a gap beyond the table's error, or an invalid value that the table knows nothing of.
        Past the table's end, a miss is a thousandfold rise of x f(x), or of g(x), above its last
        value. Each run of misses gives its worst point.
        """
        table, count = tabulation.table, CENTRAL_OCTAVES * _CHECKS_PER_OCTAVE
        x = 2.0 ** ((np.arange(-count, count) + OCTAVE_OFFSET) / _CHECKS_PER_OCTAVE)
        x = x[x > table.edges[0]][:: _ADAPTIVE_STRIDE if tabulation.adaptive else 1]
        panels, tabulated = table.panel_of(x), table(x)
        logs = checked_log(self._values(x), self.upper_bound)
        newly_invalid = np.isnan(logs) & np.isnan(tabulation.invalid_sizes[panels])
        newly_invalid &= tabulated > LOG_NEAR_UNDERFLOW
        gaps = abs(np.fmax(logs, LOG_NEAR_UNDERFLOW) - np.maximum(tabulated, LOG_NEAR_UNDERFLOW))
        # ``adaptive`` means that the formula computes to a tolerance, as ``quad`` does.
        # On short intervals of x, a quadrature can be off by far more than its tolerance.
        allowed = 0.1 if tabulation.adaptive else 1e3 * USER_NOISE + 30 * table.errors[panels]
        rise = logs - tabulated + self._is_density * np.log(x / table.edges[-1])
        past_end = x > table.edges[-1]
        missed = np.where(past_end, rise > LOG_RESURGENCE, (gaps > allowed) | newly_invalid)
        return np.array([x[run[np.argmax(gaps[run])]] for run in _runs_of_true(missed)])

    def _without_poles(self, singularities: Floats) -> RealFunction | None:
        """Return the density with its poles smoothed, or None if no singularity is a pole.

        Raise ValueError for a pole that is not integrable.
        """

        def finite_values(sizes: Floats) -> Floats:
            return np.nan_to_num(self._values(sizes), nan=0, posinf=0)

        poles = find_poles(finite_values, singularities)
        for pole in poles:
            if pole.power > 1 - 1e-6:
                raise ValueError(
                    f"{self.formula.name} has infinite mass at x = {self.sign * pole.place:.6g}, "
                    f"where it grows like distance**{-pole.power:.4g}. A pole must be integrable."
                )
        return smooth_poles(self._values, poles) if poles else None

    def _open_end(self, tabulation: Tabulation, outward: int) -> float | None:
        """Return the size at which the table stops although the function goes on, or None.

        The function goes on if it is still positive at the end of the table, if it underflows
        toward infinity, or if it stops only because its formula has failed. It does not go on if it
        falls continuously into a zero, as 1 - x does at 1, or jumps to 0 by design. Underflow
        toward 0 leaves no mass that matters, whereas a tail that has underflowed still decides the
        exponential moments. `_formula_fails_at` may raise ValueError for an error in the formula.
        """
        table = tabulation.table
        positive = table.positive_panels
        if not positive.size:
            return None
        k = positive[-1] + 1 if outward > 0 else positive[0]
        end = float(table.edges[k])
        n_panels = table.errors.size
        if k in (0, n_panels):
            return end
        if falls_to_zero(table, end, outward):
            return None
        last_log = table(np.array([end * (1 - outward * _ACROSS_BREAK)]))
        # Tabulation bisects a drop to 0 down to a few floats, but sets a panel to 0 unsplit if all
        # its values are under 1e-270. So a wide first panel of zeros is a sign of underflow.
        is_abrupt = table.widths[k - (outward < 0)] <= _ACROSS_BREAK
        if not is_abrupt or last_log[0] < _LOG_UNDERFLOW_DROP:
            return end if outward > 0 else None
        return end if self._formula_fails_at(end, outward, last_log, tabulation.log_peak) else None

    def _formula_fails_at(
        self, end: float, outward: int, last_log: Floats, log_peak: float
    ) -> bool:
        """Whether an abrupt ``end`` of the positive values is a numerical failure, and not meant.

        It is a failure if an overflow or underflow starts there. It is meant if the next value is
        a valid 0, or lies outside the domain of `math`. Another invalid value is a failure only
        where it hardly matters. If the function raises an error where it does matter, as an
        interpolant does outside its data, that error is reported. ``last_log`` is the log of the
        function just before the end, and ``log_peak`` is its largest `log_importance`.
        """
        formula = self.formula
        before, after = end * (1 - outward * _ACROSS_BREAK), end * (1 + outward * _ACROSS_BREAK)
        errors_before = formula.range_errors(self.sign * before)
        if formula.range_errors(self.sign * after) - errors_before:
            return True
        value = self._values(np.array([after]))[0]
        if not np.isnan(checked_log(value, self.upper_bound)):
            return False
        log_weight = log_importance(np.array([before]), last_log, self.upper_bound)[0] - log_peak
        is_extreme = not 1 / _EXTREME_SIZE < end < _EXTREME_SIZE
        if is_extreme or (log_weight < _LOG_NEGLIGIBLE and not np.isfinite(value)):
            return True
        # An invalid value that came with no error is left for `_check_range` to refuse.
        if not formula.failure or formula.is_outside_math_domain(self.sign * after):
            return False
        if log_weight > LOG_FAINT_TAIL:
            raise ValueError(
                f"{formula.name} raises an error from x = {self.sign * end:.6g} on: "
                f"{formula.failure} Return 0 where there are no jumps."
            ) from formula.failure
        return True

    def _check_range(self, tabulation: Tabulation, low: float, high: float) -> None:
        """Refuse values that are negative, not finite or too large between ``low`` and ``high``.

        Of each run of panels with invalid values, the size nearest to 1 is examined. Extreme sizes,
        very narrow panels and failures that mean 0 are exempt. A tempering function is also refused
        if its table exceeds 1 by more than its error and the noise that is accepted.
        """
        table = tabulation.table
        x = np.where(table.widths > _ROUNDING_WIDTH, tabulation.invalid_sizes, np.nan)
        invalid = (x > max(low, 1 / _EXTREME_SIZE)) & (x < min(high, _EXTREME_SIZE))
        for run in _runs_of_true(invalid):
            size = _nearest_to_one(x[run])
            if not self._failure_means_zero(size, table):
                raise self._range_error(size)
        if not self._is_density:
            x = log_points(table.edges[:-1], table.edges[1:])
            excess = table(x) - math.log(self.upper_bound) - 3 * table.errors[:, None]
            too_large = x[(excess > USER_NOISE) & (x > low) & (x < high)]
            if too_large.size:
                raise self._range_error(_nearest_to_one(too_large))

    def _failure_means_zero(self, size: float, table: LogTable) -> bool:
        """Whether the invalid value at ``size`` is a NaN or an inf that may be read as 0.

        That is so outside the domain of `math`. It is also so for an overflow, an underflow or an
        error at a size within 5% of which the function is below 1e-100 anyway.
        """
        if np.isfinite(self._values(np.array([size]))[0]):
            return False
        x = self.sign * size
        if self.formula.is_outside_math_domain(x):
            return True
        amid_zeros = (table(size * np.geomspace(0.95, 1.05, 21)) < _LOG_NEGLIGIBLE * 10).all()
        return bool(amid_zeros and (self.formula.range_errors(x) or self.formula.failure))

    def _check_accuracy(
        self, tabulation: Tabulation, continuations: dict[int, Continuation]
    ) -> None:
        """Refuse the function as noisy if a continuation or a panel has an error that matters.

        A faint tail toward infinity is exempt, and so are the panels of a function that is computed
        to a tolerance.
        """
        for outward, continuation in continuations.items():
            inaccurate = continuation.relative_error > _MAX_CONTINUATION_ERROR
            if inaccurate and not (outward > 0 and self._is_faint_tail(continuation)):
                raise self._noise_error(continuation.asymptote.end)
        errors = tabulation.weighted_errors(self.upper_bound)
        if errors.max() > _MAX_TABLE_ERROR and not tabulation.adaptive:
            raise self._noise_error(tabulation.table.edges[np.argmax(errors)])

    def _is_faint_tail(self, tail: Continuation) -> bool:
        """Whether a continued tail stays so low that a guess at its form is acceptable.

        A density is judged by x f(x), its mass per unit of log x, and a tempering function by g(x),
        over 30 units of log x from ``tail.stop``, where the asymptote has replaced the table.
        """
        x = tail.stop * np.exp(np.arange(30.0))
        logs = tail.asymptote(x) + self._is_density * np.log(x)
        return logs.max() < LOG_FAINT_TAIL

    def _range_error(self, size: float) -> ValueError:
        """Return the error for a value out of range, shown at a rounder size if that fails too."""
        sizes = np.array([*(float(f"{size:.{digits}g}") for digits in (1, 2, 3)), size])
        values = self._values(sizes)
        in_range = checked_log(values, self.upper_bound) <= math.log(self.upper_bound) + USER_NOISE
        first = np.argmax(np.append(~in_range[:-1], True))
        name, size, value = self.formula.name, sizes[first], values[first]
        found = f"{name}({self.sign * size:.6g}) = {value:.12g}"
        if value > _EXTREME_SIZE**2:
            found += ", so it has no bound there; use abs(x) for both sides"
        elif np.isnan(value):
            found += "; choose a side or a range with np.where, or use abs(x) for both sides"
        if self._is_density:
            return ValueError(f"{name} must be finite and 0 or more, but {found}.")
        return ValueError(
            f"{name} must lie in [0, 1] everywhere, but {found}. Tempering can only remove jumps."
        )

    def _noise_error(self, size: float) -> ValueError:
        return ValueError(
            f"{self.formula.name} is noisy, oscillates fast or fails from about x = "
            f"{self.sign * size:.3g} on, before it has settled into a form that can be continued. "
            "Compute it in float64 and so that nothing cancels or overflows, as with -np.expm1(-x) "
            "for 1 - np.exp(-x), and give quad epsabs=0 and a small epsrel."
        )


def _feature_edges(table: LogTable, singularities: Floats, low: float, high: float) -> Floats:
    """Return the edges of the table, between ``low`` and ``high``, that a `Measure` must share.

    They are the edges of narrow panels, whose features whole octaves could miss, and of inexact
    panels, where the table has a small kink. Edges among values under 1e-135 are left out. So are
    those near a singularity, which is the only reason why the panels there are narrow.
    """
    edges, widths = table.edges[1:-1], table.widths
    special = (widths < _FEATURE_WIDTH) | (table.errors > 1e-12 * (1 + abs(table.series[:, 0])))
    kept = (special[1:] | special[:-1]) & (table(edges) > LOG_NEAR_UNDERFLOW / 2)
    kept &= (edges > low) & (edges < high)
    for place in singularities:
        distances = abs(np.log(edges / place))
        kept &= (distances > 0.1) & (distances > 8 * np.minimum(widths[1:], widths[:-1]))
    return edges[kept]


def _runs_of_true(mask: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    """Return the indices of each run of consecutive true entries."""
    indices = np.flatnonzero(mask)
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return [run for run in runs if run.size]


def _nearest_to_one(sizes: Floats) -> float:
    """Return the size with the smallest absolute log, which is the most ordinary one to report."""
    return float(sizes[np.argmin(abs(np.log(sizes)))])
