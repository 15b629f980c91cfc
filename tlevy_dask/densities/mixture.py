"""A law made of atoms, and of moved copies of laws that have none.

Every answer is a sum of positive terms, so it keeps the relative accuracy of the parts.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.densities.copies import MINOR, UNFELT, Copies, cumulative
from tlevy_dask.densities.density import PAST_THE_TABLE, PROMISED, Density
from tlevy_dask.densities.doubts import warn_of_guess
from tlevy_dask.densities.integrals import integrate_masses
from tlevy_dask.piecewise.refine import EPS, AccuracyError
from tlevy_dask.piecewise.roots import solve_increasing

UNDERFLOW = -745.0  # the log of the least chance that floats hold
_DEEPER = 12.0  # the factor between the floors of two lists
_DEEPEST = -2e6  # the floor of the longest list
_WEIGHTLESS = -30.0  # the log weight of a copy that adds nothing to a mean
_MOST_MARKS = 10_000
_MINOR_MARKS = 50
_ROUNDING = 4 * EPS  # of a place that is a sum of a few products
_EXACT_BITS = 2.0**20  # multiples of one over this are added without rounding


class Mixture(Density):
    """Atoms of mass ``exp(logs)`` at increasing ``places`` past ``location``, and ``parts``.

    If some with a log weight under ``floor`` were left out, ``deeper`` lists them to another floor.
    """

    def __init__(
        self,
        location: float,
        support: tuple[float, float],
        places: Floats,
        logs: Floats,
        parts: list[Copies],
        floor: float = UNDERFLOW,
        deeper: Callable[[float], Density] | None = None,
    ) -> None:
        self.location, self.support = location, support
        self._floor, self._deeper = floor, deeper
        self.promise = max((copies.part.promise for copies in parts), default=PROMISED)
        self._places, starts = np.unique(places, return_index=True)
        self._logs = np.logaddexp.reduceat(logs, starts) if starts.size else logs
        self._masses = np.exp(self._logs)
        self._passed = cumulative(self._masses)
        tiers = [c.select(np.flatnonzero((c.logs > MINOR) == k)) for c in parts for k in (1, 0)]
        self._parts = sorted((c for c in tiers if c.logs.size), key=lambda c: -c.log_weight)
        self.error = 4 * EPS + sum(math.exp(c.log_weight) * c.part.error for c in self._parts)

    @property
    def faint(self) -> float:
        return sum(math.exp(copies.log_weight) * copies.part.faint for copies in self._parts)

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        return self._places[self._masses > 0], self._masses[self._masses > 0]

    @cached_property
    def marks(self) -> Floats:
        marks = [self._places]
        for copies in self._parts:
            if copies.logs.max() <= MINOR:  # no quantile among these needs a narrow bracket
                marks.append(copies.places[:: max(copies.places.size // _MINOR_MARKS, 1)])
                continue
            own = copies.part.origin + copies.part.marks
            room = _MOST_MARKS // len(self._parts) // copies.places.size
            own = np.append(own[np.linspace(0, own.size - 1, min(room, own.size)).astype(int)], 0)
            marks.append((copies.places[:, None] + copies.scales[:, None] * own).ravel())
        return np.unique(np.concatenate(marks))

    @cached_property
    def _slack(self) -> Floats:
        """How far from each atom a point is taken for it: 0.3 is three jumps of 0.1."""
        places = self._places
        exact = ((places * _EXACT_BITS) % 1 == 0) & ((self.location * _EXACT_BITS) % 1 == 0)
        return np.where(exact | (places == 0), 0, _ROUNDING * (abs(places) + abs(self.location)))

    def _count(self, y: Floats) -> Ints:
        """The number of atoms at or below ``y``."""
        return np.searchsorted(self._places - self._slack, y, "right")

    @np.errstate(all="ignore")
    def pmf(self, y: Floats) -> Floats:
        return np.exp(self._listed_logpmf(y))

    def _listed_logpmf(self, y: Floats) -> Floats:
        out, last = np.where(np.isnan(y), np.nan, -np.inf), self._count(y) - 1
        if self._places.size:
            at = (last >= 0) & (y <= (self._places + self._slack)[last])
            out[at] = self._logs[last[at]]
        return out

    @np.errstate(all="ignore")
    def logpmf(self, y: Floats) -> Floats:
        out = self._listed_logpmf(y)
        return self._deepened(out, y, lambda d, at: d.logpmf(y[at])) if self._places.size else out

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The least and the largest place that is listed."""
        places = np.concatenate([self._places, *(copies.places for copies in self._parts)])
        return places.min(), places.max()

    @cached_property
    def _next(self) -> Density | None:
        """The same law with a longer list, unless that would be too long."""
        floor = _DEEPER * min(self._floor, UNDERFLOW)
        with suppress(AccuracyError):
            if self._deeper and floor > _DEEPEST:
                return self._deeper(floor)
        return None

    def _deepened(self, logs: Floats, y: Floats, ask: Callable[[Density, Ints], Floats]) -> Floats:
        """The ``logs``, with those that the end of the list has cut short asked of a longer one."""
        short = (logs < self._floor - UNFELT) & np.isfinite(y) & (self._deeper is not None)
        short &= (y >= self.support[0]) & (y <= self.support[1])
        # Counts that are not listed lie beyond the listed ones, on the sides that have jumps.
        low, high = self._span
        short &= ((y < low / 2) & (low < 0)) | ((y > high / 2) & (high > 0))
        if short.any() and self._next:
            logs[short] = ask(self._next, np.flatnonzero(short))
        elif short.any():
            warn_of_guess(short.sum())
        return logs

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        out = np.where(np.isnan(y), np.nan, -np.inf)
        for copies in self._parts:
            felt = np.flatnonzero(
                np.isfinite(y) & (copies.log_weight > np.minimum(out, 0) + UNFELT)
            )
            if felt.size:
                out[felt] = np.logaddexp(out[felt], copies.logpdf(y[felt]))
        return out

    @np.errstate(all="ignore")
    def deep_logpdf(self, x: Floats) -> Floats:
        y = x - self.location
        out = self.logpdf(y)
        if self._parts and (lost := (out < PAST_THE_TABLE) & np.isfinite(y)).any():
            logs = [c.log_sum(c.part.deep_logpdf, y[lost], True) for c in self._parts]
            out[lost] = np.logaddexp.reduce(logs, axis=0)
        return self._deepened(out, y, lambda d, at: d.deep_logpdf(x[at])) if self._parts else out

    @np.errstate(all="ignore")
    def log_tail(self, x: Floats, toward: int) -> Floats:
        y = x - self.location
        out = np.log(self.tail(y, toward))
        # A part by quadrature is a guess from much higher up than underflow.
        lost = np.flatnonzero((out < UNFELT) & np.isfinite(y))
        passed = np.logaddexp.accumulate(np.append(-np.inf, self._logs[::-toward]))[::-toward]
        logs = [passed[self._count(y[lost])]]
        for copies in self._parts:
            logs.append(
                copies.log_sum(partial(copies.part.log_tail, toward=toward), y[lost], False)
            )
        out[lost] = np.logaddexp.reduce(logs, axis=0)
        return self._deepened(out, y, lambda d, at: d.log_tail(x[at], toward))

    @np.errstate(all="ignore")
    def log_slack(self, y: Floats, toward: int) -> Floats:
        slacks = [copies.log_slack(y, toward) for copies in self._parts if copies.is_tabled]
        return np.logaddexp.reduce([super().log_slack(y, toward), *slacks], axis=0)

    @np.errstate(all="ignore")
    def entropy(self) -> float:
        total = -float((self._masses * self._logs).sum())
        for copies in self._parts:
            for k in np.flatnonzero(copies.logs > _WEIGHTLESS):
                logs = partial(self._logpdf_at, copies.select(np.array([k])))
                total -= math.exp(copies.logs[k]) * integrate_masses(logs, copies.part.corners)[0]
        return total

    def _logpdf_at(self, copy: Copies, mass: Floats, toward: int) -> Floats:
        """At quantiles of one ``copy``, whose own density may be a spike too narrow for floats."""
        part, (place,), (scale,), (log,) = copy.part, copy.places, copy.scales, copy.logs
        y = place + scale * (part.origin + part.quantile(mass, toward))
        others = np.fmax(np.exp(self.logpdf(y)) - np.exp(copy.logpdf(y)), 0)
        return np.logaddexp(log - np.log(scale) + part.logpdf_at(mass, toward), np.log(others))

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        count = self._count(y)
        out = self._passed[toward][count]
        if not self._parts:  # near 1, the other tail has the digits
            out = np.where(out > 0.5, 1 - self._passed[-toward][count], out)
        for copies in self._parts:
            felt = np.flatnonzero(np.isfinite(y) & (out < math.exp(copies.log_weight - UNFELT)))
            if felt.size:
                out[felt] += copies.tail(y[felt], toward)
        out[(y < self.support[0]) | (y == -np.inf)] = toward > 0
        out[y >= self.support[1]] = toward < 0
        return np.where(np.isnan(y), np.nan, np.minimum(out, 1))

    @cached_property
    def _knots(self) -> tuple[Floats, dict[int, Floats]]:
        """Offsets that bracket every quantile, and at each the tails, signed so that they rise."""
        largest = np.finfo(float).max
        y = np.unique(np.clip(np.append(self.marks, [-largest, largest]), *self.support))
        return y, {side: np.maximum.accumulate(-side * self.tail(y, side)) for side in (1, -1)}

    @np.errstate(all="ignore")
    def quantile(self, mass: Floats, toward: int) -> Floats:
        knots, tails = self._knots
        k = np.minimum(np.searchsorted(tails[toward], -toward * mass), knots.size - 1)
        out = knots[k]
        between = (-toward * mass < tails[toward][k] - self.pmf(out)) & (k > 0) & (mass > 0)
        for side in (1, -1) if self._parts else ():
            own = mass if side == toward else 1 - mass
            index = np.flatnonzero(between & ((mass <= 0.5) == (side == toward)) & (own > 0))
            out[index] = self._solve(own[index], side, k[index])
        out[abs(out) == np.finfo(float).max] *= np.inf
        out[mass == 0], out[mass == 1] = self.support[toward > 0], self.support[toward < 0]
        return np.where((mass >= 0) & (mass <= 1), out, np.nan)

    def _solve(self, mass: Floats, side: int, k: Ints) -> Floats:
        """Where the tail toward ``side`` is ``mass``, between knot ``k`` and the one before."""
        if [copies.places.size for copies in self._parts] == [1]:  # it has its own inverse
            (only,), (low, high) = self._parts, self._knots[0][[k - 1, k]]
            own = (mass - self._passed[side][self._count(low)]) / math.exp(only.log_weight)
            y = only.part.origin + only.part.quantile(own.clip(0, 1), side)
            return np.clip(only.places[0] + only.scales[0] * y, low, high)

        def excess(y: Floats, index: Ints) -> tuple[Floats, Floats]:
            tail = self.tail(y, side)
            return -side * np.log(tail / mass[index]), np.exp(self.logpdf(y)) / tail

        knots, tails = self._knots[0], -side * self._knots[1][side]
        share = np.log(mass / tails[k - 1]) / np.log(tails[k] / tails[k - 1])
        return solve_increasing(excess, knots[k - 1], knots[k], share, EPS * (2 - np.log(mass)))

    def corners(self, toward: int) -> Floats:
        places, masses = self.atoms
        if not self._parts:
            return self.tail(places, toward)
        tails = self.tail(places, toward)
        # The tail short of an atom is summed, since a difference would lose it beside a large one.
        short = self.tail(np.nextafter(places - self._slack[self._masses > 0], -np.inf), toward)
        return np.concatenate([tails, np.where(places == 0, short, tails + toward * masses)])

    def resolution(self, size: Floats) -> Floats:
        return np.zeros(size.shape)

    def miss(self, y: Floats, mass: Floats, toward: int) -> Floats:
        # A draw is a float: it stands for all the mass within its rounding, an atom's included.
        step = 4 * np.nan_to_num(super().resolution(abs(y))) + np.finfo(float).smallest_subnormal
        step += 2 * _ROUNDING * abs(self.location) * (self.pmf(y) > 0) * (y != 0)
        least, most = (self.tail(y + sign * toward * step, toward) for sign in (1, -1))
        return np.clip(mass, least, most) - mass
