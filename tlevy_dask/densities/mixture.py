"""A law made of atoms, and of moved copies of laws that have none.

Every answer is a sum of positive terms, so it keeps the relative accuracy of the parts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask._types import Floats, Ints, RealFunction
from tlevy_dask.densities.density import PAST_THE_TABLE, Density
from tlevy_dask.piecewise.refine import EPS
from tlevy_dask.piecewise.roots import solve_increasing

_BLOCK = 2**16  # pairs of a point and a copy at a time
_MINOR = -70.0  # the log weight of copies that only the far tails feel
_UNFELT = -42.0  # the log of a share that is below rounding
_EVERYWHERE = np.array([-np.inf, np.inf])
_MOST_MARKS = 20_000
_ROUNDING = 4 * EPS  # of a place that is a sum of a few products
_EXACT_BITS = 2.0**20  # multiples of one over this are added without rounding


@dataclass(frozen=True, eq=False)
class Copies:
    """``places + scales * part``, with the weights ``exp(logs)``. Places increase."""

    part: Density
    places: Floats
    scales: Floats
    logs: Floats

    @cached_property
    def log_weight(self) -> float:
        """That of all the copies."""
        return float(np.logaddexp.reduce(self.logs))

    @cached_property
    def _reaches(self) -> Floats:
        """Rows of offsets from its place beyond which a copy has a minor mass, and none."""
        masses = np.array([math.exp(_MINOR), 1e-320])
        low, high = (self.part.origin + self.part.quantile(masses, side) for side in (-1, 1))
        return np.column_stack([np.minimum(low, 0), np.maximum(high, 0)]) * self.scales.max()

    @cached_property
    def _passed(self) -> dict[int, Floats]:
        return _cumulative(np.exp(self.logs))

    def select(self, where: Ints) -> "Copies":
        """Some of the copies."""
        return Copies(self.part, self.places[where], self.scales[where], self.logs[where])

    def _windows(self, y: Floats, reach: Floats) -> Iterator[tuple[slice, Ints, Floats]]:
        """For blocks of ``y``: rows of the copies in reach, and where in its part each is asked."""
        first = np.searchsorted(self.places, y - reach[1])
        width = int((np.searchsorted(self.places, y - reach[0], "right") - first).max(initial=1))
        first = np.minimum(first, self.places.size - width)
        step = max(_BLOCK // width, 1)
        for block in (slice(start, start + step) for start in range(0, y.size, step)):
            index = first[block, None] + np.arange(width)
            yield block, index, (y[block, None] - self.places[index]) / self.scales[index]

    def log_sum(
        self, log: RealFunction, y: Floats, per_length: bool, reach: Floats = _EVERYWHERE
    ) -> Floats:
        """The log of the weighted sum of a function of the part, given by its ``log``."""
        out, logs = np.empty(y.size), self.logs - per_length * np.log(self.scales)
        for block, index, x in self._windows(y, reach):
            terms = logs[index] + log(x.ravel()).reshape(x.shape)
            top = np.nan_to_num(terms.max(axis=1), posinf=0, neginf=0)
            out[block] = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
        return out

    def logpdf(self, y: Floats) -> Floats:
        """The log of the weighted density."""

        def own(x: Floats) -> Floats:
            return self.part.logpdf(x - self.part.origin)

        near, far = self._reaches
        out = self.log_sum(own, y, True, near)
        faint = out + np.log(np.ptp(near)) < self.log_weight + _MINOR - _UNFELT
        out[faint] = self.log_sum(own, y[faint], True, far)
        return out

    def tail(self, y: Floats, toward: int) -> Floats:
        """The weighted mass beyond ``y``."""
        near, far = self._reaches
        out = self._tail(y, toward, near)
        faint = out < math.exp(self.log_weight + _MINOR - _UNFELT)
        out[faint] = self._tail(y[faint], toward, far)
        return out

    def _tail(self, y: Floats, toward: int, reach: Floats) -> Floats:
        out, weights = np.empty(y.size), np.exp(self.logs)
        for block, index, x in self._windows(y, reach):
            tails = self.part.tail(x.ravel() - self.part.origin, toward).reshape(x.shape)
            passed = self._passed[toward][index[:, -1] + 1 if toward > 0 else index[:, 0]]
            out[block] = passed + (weights[index] * tails).sum(axis=1)
        return out


def _cumulative(masses: Floats) -> dict[int, Floats]:
    """For each index k: the sum of the masses from k on, and that of those before k."""
    # Extended precision where there is any, so that thousands of terms add no rounding.
    wide = masses.astype(np.longdouble)
    above, below = np.append(np.cumsum(wide[::-1])[::-1], 0), np.append(0, np.cumsum(wide))
    return {1: above.astype(float), -1: below.astype(float)}


class Mixture(Density):
    """Atoms of mass ``exp(logs)`` at increasing ``places`` past ``location``, and ``parts``."""

    def __init__(
        self,
        location: float,
        support: tuple[float, float],
        places: Floats,
        logs: Floats,
        parts: list[Copies],
    ) -> None:
        self.location, self.support = location, support
        self._places, starts = np.unique(places, return_index=True)
        self._logs = np.logaddexp.reduceat(logs, starts) if starts.size else logs
        self._masses = np.exp(self._logs)
        self._passed = _cumulative(self._masses)
        tiers = [c.select(np.flatnonzero((c.logs > _MINOR) == k)) for c in parts for k in (1, 0)]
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
        out, last = super().pmf(y), self._count(y) - 1
        if self._places.size:
            at = (last >= 0) & (y <= (self._places + self._slack)[last])
            out[at] = self._masses[last[at]]
        return out

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        out = np.where(np.isnan(y), np.nan, -np.inf)
        for copies in self._parts:
            felt = np.flatnonzero(
                np.isfinite(y) & (copies.log_weight > np.minimum(out, 0) + _UNFELT)
            )
            out[felt] = np.logaddexp(out[felt], copies.logpdf(y[felt]))
        return out

    @np.errstate(all="ignore")
    def deep_logpdf(self, x: Floats) -> Floats:
        y = x - self.location
        out = self.logpdf(y)
        if self._parts and (lost := (out < PAST_THE_TABLE) & np.isfinite(y)).any():
            logs = [c.log_sum(c.part.deep_logpdf, y[lost], True) for c in self._parts]
            out[lost] = np.logaddexp.reduce(logs, axis=0)
        return out

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        count = self._count(y)
        out = self._passed[toward][count]
        if not self._parts:  # near 1, the other tail has the digits
            out = np.where(out > 0.5, 1 - self._passed[-toward][count], out)
        for copies in self._parts:
            felt = np.flatnonzero(np.isfinite(y) & (out < math.exp(copies.log_weight - _UNFELT)))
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
