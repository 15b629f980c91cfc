"""A tabulated density on the line, with both tails and their inverses.

Each side of a centre is a curve of log mass per e-fold against log distance, which holds a spike
of width 1e-60 and a tail at 1e200 to the same relative accuracy. Tails are sums of positive
pieces of that curve, so they are monotone and never 1 minus something.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import PAST_THE_TABLE, Density
from tlevy_dask.densities.fourier.saddle import deep_log_density, strip_end
from tlevy_dask.densities.fourier.terms import Term, bounded
from tlevy_dask.piecewise.curve import Curve, End, fit, on_grid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import EPS, NODES, WEIGHTS, at_fractions, panel_points, subdivide

_STEEPEST = 8.0  # e-folds of mass across which one panel of quadrature is exact
_LONGEST = 2.0  # e-folds of distance, likewise
_SLOW_LIMIT = 100.0  # e-folds of distance over which a slow rise to a limit shows
_MASS_TOLERANCE = 2e-15
_TAIL_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Side:
    """The mass on one side of the centre; curves are logs, against the log of the distance."""

    per_e_fold: Curve
    within: Curve  # used up to its last edge, which is about the median of this side
    beyond: Curve  # used from there on
    total: float
    faint: float  # the absolute error of its masses

    def mass(self, r: Floats, beyond: bool) -> Floats:
        """The mass beyond, or within, distance ``r``."""
        u = np.log(r)
        far = u >= self.beyond.grid.edges[0]
        out = np.empty(r.size)
        for where, curve in ((far, self.beyond), (~far, self.within)):
            index = np.flatnonzero(where)
            mass = np.exp(curve(u[index]))
            out[index] = mass if (curve is self.beyond) == beyond else self.total - mass
        return out

    def radius(self, within: Floats, beyond: Floats) -> Floats:
        """The distance with these masses on either hand; the smaller of the two decides."""
        far = beyond <= math.exp(self.beyond.low.value)
        u = np.empty(far.size)
        u[far] = self.beyond.solve(np.log(np.maximum(beyond[far], 0)))
        u[~far] = self.within.solve(np.log(np.maximum(within[~far], 0)))
        return np.exp(u)


class Masses:
    """The integrals of a curve of log mass per e-fold."""

    def __init__(self, curve: Curve) -> None:
        self.curve, edges = curve, curve.grid.edges
        rises = np.diff(at_fractions(curve.grid.coefficients, NODES))
        swing = abs(rises / np.diff(NODES)).max(axis=1)
        counts = np.ceil(np.maximum(swing / _STEEPEST, np.diff(edges) / _LONGEST)).astype(int)
        self.edges = subdivide(edges, counts)
        self.owners = np.repeat(np.arange(counts.size), counts)
        self._rounding = EPS * abs(curve.grid.coefficients[:, 2:]).sum(axis=1)
        self.pieces = self._between(self.edges[:-1], self.edges[1:])
        self.first, self.last = _log_remainder(curve.low), _log_remainder(curve.high)
        self._within = _log_cumsum(np.append(self.first, self.pieces))
        self._beyond = _log_cumsum(np.append(self.pieces, self.last)[::-1])[::-1]
        self.total = math.fsum(np.exp([self.first, *self.pieces, self.last]))

    def _between(self, low: Floats, high: Floats) -> Floats:
        # Nodes stay a hair inside, as the curve may jump at an edge.
        logs = on_grid(
            self.curve.grid,
            np.minimum(panel_points(low, high, NODES), np.nextafter(high, low)[:, None]),
        )
        top = logs.max(axis=1)
        return top + np.log((np.exp(logs - top[:, None]) * WEIGHTS).sum(axis=1) * (high - low))

    def _log_mass(self, u: Floats, beyond: bool) -> tuple[Floats, Floats]:
        k = np.clip(np.searchsorted(self.edges, u, side="right") - 1, 0, self.pieces.size - 1)
        if beyond:
            out = np.logaddexp(self._beyond[k + 1], self._between(u, self.edges[k + 1]))
        else:
            out = np.logaddexp(self._within[k], self._between(self.edges[k], u))
        return out, _MASS_TOLERANCE + self._rounding[self.owners[k]]

    def side(self, scale: float, faint: float) -> Side:
        """The side with its mass divided by ``scale``. Masses under ``faint`` need not be exact."""
        curve, edges, shift = self.curve, self.curve.grid.edges, math.log(scale)
        middle = self.edges[
            np.clip(np.argmax(self._within > self._beyond), 1, self.pieces.size - 1)
        ]

        def tolerance(log_mass: Floats) -> Floats:
            mass = np.exp(log_mass)
            return np.maximum(np.minimum(_MASS_TOLERANCE / mass, _TAIL_TOLERANCE), faint / mass)

        def tabulate(part: Floats, beyond: bool) -> Curve:
            grid, _ = fit(lambda u: self._log_mass(u, beyond), part, tolerance)
            values = on_grid(grid, part[[0, -1]])
            slopes = np.exp(on_grid(curve.grid, part[[0, -1]]) - values) * (
                [1, -1] if beyond else [-1, 1]
            )
            low = End(values[0], slopes[0], 0.0 if beyond else curve.low.bend)
            high = End(values[1], slopes[1], curve.high.bend if beyond else 0.0)
            return _lowered(Curve(grid, low, high), shift)

        within = tabulate(np.append(edges[edges < middle], middle), False)
        beyond = tabulate(np.append(middle, edges[edges > middle]), True)
        return Side(_lowered(curve, shift), within, beyond, self.total / scale, faint)


def _log_cumsum(logs: Floats) -> Floats:
    # Plain sums round less; sums of logs take over where they would underflow.
    plain = np.cumsum(np.exp(logs))
    return np.where(plain > 1e-280, np.log(plain), np.logaddexp.accumulate(logs))


def _log_remainder(end: End) -> float:
    """The log of the integral of ``exp(end.at(d))`` over d > 0."""
    if end.bend == 0:
        return end.value - math.log(-end.slope)
    return end.value + math.log(special.hyperu(1, 1, -end.slope / end.bend) / end.bend)


def _lowered(curve: Curve, shift: float) -> Curve:
    coefficients = curve.grid.coefficients.copy()
    coefficients[:, 0] -= shift
    low, high = (end._replace(value=end.value - shift) for end in (curve.low, curve.high))
    return replace(curve, grid=Grid(curve.grid.edges, coefficients), low=low, high=high)


@dataclass(frozen=True, eq=False)
class SmoothDensity(Density):
    """A law without atoms, as its two ``sides``."""

    sides: dict[int, Side]
    location: float
    centre: float
    support: tuple[float, float]
    error: float
    terms: tuple[Term, ...] = ()  # of the law, if they have closed forms
    gaps: Floats = field(default_factory=lambda: np.empty(0))  # the ends of each, as offsets

    @property
    def origin(self) -> float:
        return self.location + self.centre

    @property
    def origin_parts(self) -> tuple[float, float]:
        return self.location, self.centre

    @property
    def faint(self) -> float:
        return max(side.faint for side in self.sides.values())

    @property
    def symmetric(self) -> bool:
        return self.sides.get(1) is self.sides.get(-1)

    @property
    def marks(self) -> Floats:
        edges = [sign * np.exp(side.per_e_fold.grid.edges) for sign, side in self.sides.items()]
        return np.unique(np.concatenate([[0.0], *edges]))

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        out = np.where(np.isnan(y), np.nan, -np.inf)
        for sign, side in self.sides.items():
            index = np.flatnonzero((sign * y > 0) & (sign * y < sign * self.support[sign > 0]))
            u = np.log(abs(y[index]))
            out[index] = side.per_e_fold(u) - u
        out[y == 0] = max(_log_at_centre(side.per_e_fold) for side in self.sides.values())
        if self.gaps.size:
            out[
                np.searchsorted(self.gaps, y) * np.searchsorted(self.gaps, y, "right") % 2 == 1
            ] = -np.inf
        return out

    @np.errstate(all="ignore")
    def deep_logpdf(self, x: Floats) -> Floats:
        """``logpdf`` of x itself, by Chernoff's bound where a light tail is past the table."""
        out, y = self.logpdf(x - self.origin), x - self.location
        if (lost := out < PAST_THE_TABLE).any() and self.terms:
            for side, (start, level, bound) in self._deep_tails.items():
                where = lost & (side * y > side * start) & np.isfinite(y)
                where &= (side * y < 0) | (not bounded(self.terms, side))
                out[where] = level + bound(y[where])
        return out

    @cached_property
    def _deep_tails(self) -> dict[int, tuple[float, float, RealFunction]]:
        """For each light tail: where it starts, and the constant and the shape of its log."""
        tails = {}
        for side in (side for side in (1, -1) if strip_end(self.terms, side)):
            y = self.quantile(np.exp([PAST_THE_TABLE]), side)
            bound = deep_log_density(self.terms, side)
            level = self.logpdf(y) - bound(y + self.centre)
            tails[side] = float(y[0] + self.centre), float(level[0]), bound
        return tails

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        """The mass beyond ``y``: above it if ``toward`` is 1, below it if -1."""
        ahead, behind = self.sides.get(toward), self.sides.get(-toward)
        r = toward * y
        out = np.where(np.isnan(y), np.nan, ahead.total if ahead else 0.0)
        if ahead:
            index = np.flatnonzero(r > 0)
            out[index] = ahead.mass(r[index], beyond=True)
        if behind:
            index = np.flatnonzero(r < 0)
            out[index] += behind.mass(-r[index], beyond=False)
        out[r >= toward * self.support[toward > 0]] = 0
        if toward * self.support[toward < 0] != 0:
            out[r <= toward * self.support[toward < 0]] = 1
        return np.minimum(out, 1)

    @np.errstate(all="ignore")
    def quantile(self, mass: Floats, toward: int) -> Floats:
        """The inverse of ``tail``."""
        ahead, behind = self.sides.get(toward), self.sides.get(-toward)
        total = ahead.total if ahead else 0.0
        out = np.full(mass.size, np.nan)
        valid = (mass >= 0) & (mass <= 1)
        own = valid & (mass < total if behind else True)
        if ahead:
            within = total - mass[own] if behind else 1 - mass[own]
            out[own] = toward * ahead.radius(within, mass[own])
        if behind:
            other = valid & ~own
            out[other] = -toward * behind.radius(mass[other] - total, 1 - mass[other])
        out[mass == 0], out[mass == 1] = self.support[toward > 0], self.support[toward < 0]
        return np.clip(out, *self.support)


def _log_at_centre(curve: Curve) -> float:
    """The limit of the log density at distance 0."""
    if curve.low.slope < -1 or curve.low.bend:
        return -math.inf
    u = curve.grid.edges[0] + _SLOW_LIMIT * np.arange(3)
    logs = curve(u) - u
    near, far = np.diff(np.exp(logs - logs[0]))
    if u[-1] > -_SLOW_LIMIT or not near < -1e-9:
        return float(logs[0]) if curve.low.slope == -1 else math.inf
    # Still rising where floats end, as a variance-gamma density can: Aitken's extrapolation.
    return float(logs[0] + np.log1p(near**2 / (near - far))) if far < near * 1.000001 else math.inf
