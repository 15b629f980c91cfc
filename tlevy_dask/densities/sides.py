"""The mass on one side of a centre, from its log per e-fold of distance.

Masses are sums of positive pieces of that curve, so they are monotone and never 1 minus something.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.piecewise.curve import Curve, End, fit, on_grid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import EPS, NODES, WEIGHTS, at_fractions, panel_points, subdivide

_STEEPEST = 8.0  # e-folds of mass across which one panel of quadrature is exact
_LONGEST = 2.0  # e-folds of distance, likewise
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

    def log_radius(self, within: Floats, beyond: Floats) -> Floats:
        """The log distance with these masses on either hand; the smaller of the two decides."""
        far = beyond <= math.exp(self.beyond.low.value)
        u = np.empty(far.size)
        u[far] = self.beyond.solve(np.log(np.maximum(beyond[far], 0)))
        u[~far] = self.within.solve(np.log(np.maximum(within[~far], 0)))
        return u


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
