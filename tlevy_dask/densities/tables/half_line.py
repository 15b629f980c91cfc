"""The part of a law on one side of its centre: its density, its masses, and their inverses.

The input is the curve log(r f(r)) against u = log r, where f is the density at the distance r from
the centre. r f(r) is the mass per unit of u, called the mass per e-fold. ``HalfLineIntegral``
integrates it by Gauss–Lobatto quadrature, inward and outward, and fits curves to the logs of both
integrals. A small mass is then always a sum of positive terms, never 1 minus something, and keeps
its relative accuracy. ``assembly`` builds these tables, and ``continuous`` reads them.

A ``Curve`` is a ``grid`` of polynomial pieces, continued past its ends by the extrapolations
``low`` and ``high``. Each starts at ``value`` with a ``slope`` that is taken away from the grid,
and that grows by exp(growth_rate) per unit of u.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tlevy_dask._numerics import log_sum_exp
from tlevy_dask._types import Floats
from tlevy_dask.piecewise.curve import Curve, Extrapolation, evaluate_grid, fit_grid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.polynomials import NODES, WEIGHTS, polyval_rows
from tlevy_dask.piecewise.refine import EPS, panel_points, subdivide

# One panel of quadrature is exact to rounding if the curve changes by at most the first of these
# across it, and the panel is no wider in u than the second.
_MAX_PANEL_RISE = 8.0
_MAX_PANEL_WIDTH = 2.0
# A tabulated mass must meet both of these: the first is ten roundings of a mass near 1, and the
# second leaves most of the promised relative error to the density.
_MASS_ATOL = 2e-15
_MASS_RTOL = 1e-11
_SAFE_SUM = 1e-280  # a sum above this has lost nothing to the underflow of its terms


@dataclass(frozen=True, eq=False)
class HalfLineTable:
    """The law on one side of the centre, as three curves of logs against the log distance.

    They are the mass per e-fold, the mass ``within`` a distance, and the mass ``beyond`` it. The
    last two meet at about the median of this side, and each is used where it is the smaller.
    ``total`` is the mass of the side, and ``abs_tol`` is the absolute error of its masses.
    """

    log_mass_per_e_fold: Curve
    within: Curve
    beyond: Curve
    total: float
    abs_tol: float

    def mass(self, r: Floats, beyond: bool) -> Floats:
        """Return the mass beyond the distance ``r`` if ``beyond``, and otherwise that within it."""
        u = np.log(r)
        past_median = u >= self.beyond.grid.edges[0]
        out = np.empty(r.size)
        for where, curve in ((past_median, self.beyond), (~past_median, self.within)):
            index = np.flatnonzero(where)
            mass = np.exp(curve(u[index]))
            out[index] = mass if (curve is self.beyond) == beyond else self.total - mass
        return out

    def log_distance(self, within: Floats, beyond: Floats) -> Floats:
        """Return the log of the distance that has these masses within it and beyond it.

        The two add up to ``total``. Both are passed because only the smaller has all its digits.
        """
        past_median = beyond <= math.exp(self.beyond.low.value)
        u = np.empty(past_median.size)
        u[past_median] = self.beyond.solve(np.log(np.maximum(beyond[past_median], 0)))
        u[~past_median] = self.within.solve(np.log(np.maximum(within[~past_median], 0)))
        return u


class HalfLineIntegral:
    """The integrals of the mass per e-fold, given its log as a ``curve`` of the log distance.

    The pieces of the curve are subdivided into panels, whose masses are ``log_panel_masses``.
    ``log_mass_after`` is the mass of the extrapolation beyond the last panel, and ``total`` is the
    whole mass, with both extrapolations.
    """

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        piece_edges, coefficients = curve.grid.edges, curve.grid.coefficients
        # How far the curve would rise across each piece, at the steepest slope that it has there.
        rises = abs(np.diff(polyval_rows(coefficients, NODES)) / np.diff(NODES)).max(axis=1)
        n_panels = np.maximum(rises / _MAX_PANEL_RISE, np.diff(piece_edges) / _MAX_PANEL_WIDTH)
        n_panels = np.ceil(n_panels).astype(int)
        self._edges = subdivide(piece_edges, n_panels)
        self._piece_of_panel = np.repeat(np.arange(n_panels.size), n_panels)
        # The rounding of a piece is estimated from its monomial coefficients of degree 2 and more.
        self._rounding_of_piece = EPS * abs(coefficients[:, 2:]).sum(axis=1)

        self.log_panel_masses = self._log_mass_between(self._edges[:-1], self._edges[1:])
        log_mass_before = _log_mass_of_extrapolation(curve.low)
        self.log_mass_after = _log_mass_of_extrapolation(curve.high)
        self._log_within_edge = _log_cumsum(np.append(log_mass_before, self.log_panel_masses))
        from_outside = np.append(self.log_panel_masses, self.log_mass_after)[::-1]
        self._log_beyond_edge = _log_cumsum(from_outside)[::-1]
        logs = [log_mass_before, *self.log_panel_masses, self.log_mass_after]
        self.total = math.fsum(np.exp(logs))

    def absolute_error(self, piece_errors: Floats) -> float:
        """Return the integral of the density's error, given its relative error on each piece."""
        return float((np.exp(self.log_panel_masses) * piece_errors[self._piece_of_panel]).sum())

    def _log_mass_between(self, low: Floats, high: Floats) -> Floats:
        """Return the log mass between log distances ``low`` and ``high`` that lie in one panel."""
        # The last node stays just inside the panel, since the curve may jump at an edge.
        nodes = np.minimum(panel_points(low, high, NODES), np.nextafter(high, low)[:, None])
        return log_sum_exp(evaluate_grid(self.curve.grid, nodes), weights=WEIGHTS, scale=high - low)

    def _log_mass(self, u: Floats, beyond: bool) -> tuple[Floats, Floats]:
        """Return the log mass beyond, or within, the log distances ``u``, and the error of the log.

        It is the stored sum over whole panels, plus a quadrature over part of the panel of ``u``.
        """
        edges = self._edges
        k = np.clip(np.searchsorted(edges, u, side="right") - 1, 0, edges.size - 2)
        if beyond:
            whole, part = self._log_beyond_edge[k + 1], self._log_mass_between(u, edges[k + 1])
        else:
            whole, part = self._log_within_edge[k], self._log_mass_between(edges[k], u)
        rounding = self._rounding_of_piece[self._piece_of_panel[k]]
        return np.logaddexp(whole, part), _MASS_ATOL + rounding

    def to_table(self, divisor: float, abs_tol: float) -> HalfLineTable:
        """Tabulate the masses, divided by ``divisor``. They may err by ``abs_tol``."""
        past_median = np.argmax(self._log_within_edge > self._log_beyond_edge)
        median = self._edges[np.clip(past_median, 1, self._edges.size - 2)]
        edges = self.curve.grid.edges
        within = self._fit_log_mass(
            np.append(edges[edges < median], median), beyond=False, abs_tol=abs_tol
        )
        beyond = self._fit_log_mass(
            np.append(median, edges[edges > median]), beyond=True, abs_tol=abs_tol
        )
        log_divisor = math.log(divisor)
        return HalfLineTable(
            _minus_constant(self.curve, log_divisor),
            _minus_constant(within, log_divisor),
            _minus_constant(beyond, log_divisor),
            self.total / divisor,
            abs_tol,
        )

    def _fit_log_mass(self, edges: Floats, beyond: bool, abs_tol: float) -> Curve:
        """Fit a curve to the log mass beyond, or within, the log distances that ``edges`` span.

        The slope at each end is known exactly, as the mass per e-fold over the mass. At the end
        where the mass vanishes, the extrapolation has the growth rate of the density's.
        """

        def tolerance(log_mass: Floats) -> Floats:
            mass = np.exp(log_mass)
            return np.maximum(np.minimum(_MASS_ATOL / mass, _MASS_RTOL), abs_tol / mass)

        grid, _ = fit_grid(lambda u: self._log_mass(u, beyond), edges, tolerance)
        ends = edges[[0, -1]]
        values = evaluate_grid(grid, ends)
        outward_signs = [1, -1] if beyond else [-1, 1]
        slopes = np.exp(evaluate_grid(self.curve.grid, ends) - values) * outward_signs
        low = Extrapolation(values[0], slopes[0], 0.0 if beyond else self.curve.low.growth_rate)
        high = Extrapolation(values[1], slopes[1], self.curve.high.growth_rate if beyond else 0.0)
        return Curve(grid, low, high)


def _log_cumsum(logs: Floats) -> Floats:
    """Return ``log(cumsum(exp(logs)))``. Plain sums round less, and serve unless they underflow."""
    sums = np.cumsum(np.exp(logs))
    return np.where(sums > _SAFE_SUM, np.log(sums), np.logaddexp.accumulate(logs))


def _log_mass_of_extrapolation(end: Extrapolation) -> float:
    """Return the log of the integral over d > 0 of the exponential of a curve's extrapolation.

    At the distance d past its end the curve is ``value + slope * expm1(g d) / g``, where g is the
    growth rate. The result is an exponential integral: exp(a) E1(a) = U(1, 1, a), at -slope / g.
    """
    if end.growth_rate == 0:
        return end.value - math.log(-end.slope)
    return end.value + math.log(
        special.hyperu(1, 1, -end.slope / end.growth_rate) / end.growth_rate
    )


def _minus_constant(curve: Curve, constant: float) -> Curve:
    """Return a copy of ``curve``, with ``constant`` subtracted from it and its extrapolations."""
    coefficients = curve.grid.coefficients.copy()
    coefficients[:, 0] -= constant
    low, high = (end._replace(value=end.value - constant) for end in (curve.low, curve.high))
    return replace(curve, grid=Grid(curve.grid.edges, coefficients), low=low, high=high)
