"""A tabulated law without atoms: its density, both tail probabilities, and their inverses.

Each side of a centre is a ``HalfLineTable``, which holds logs against the log of the distance r.
The density f is held as log(r f), the log mass per e-fold. On those scales a peak of width 1e-60
and a tail at 1e200 have the same relative accuracy. Beyond the table, logs come from the cumulant
function where that is possible, and otherwise from extrapolation. ``assembly`` builds the object.

An argument ``x`` is a point, and ``y`` is its offset from ``origin``, which is ``location +
centre``. ``toward`` and ``side`` are 1 for the upper tail and -1 for the lower. A table has curves
of the log mass ``within`` and ``beyond`` a distance, and the ``total`` mass of its side. Each curve
is continued by the extrapolations ``low`` and ``high``, whose ``slope`` is taken away from the
table and grows by exp(growth_rate) per unit of log r. A growth rate of 0 is a power of r.
``largest_tilt`` is the exponential rate at which a tail decays, which is 0 for a heavy tail.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.accuracy_check import warn_of_extrapolation
from tlevy_dask.densities.density import LOG_NEAR_UNDERFLOW, Density
from tlevy_dask.densities.fourier.far_tails import far_log_tail
from tlevy_dask.densities.fourier.saddle_point import chernoff_log_density
from tlevy_dask.densities.fourier.terms import (
    CumulantFunction,
    Terms,
    has_atom,
    has_no_mass_on,
    largest_tilt,
    total_mass,
)
from tlevy_dask.densities.tables.error_bounds import ErrorBounds
from tlevy_dask.densities.tables.half_line import HalfLineTable
from tlevy_dask.densities.tolerances import PROMISED_RTOL
from tlevy_dask.piecewise.curve import Curve, Extrapolation

# The extrapolation of the density to the centre.
_LIMIT_STEP = 100.0  # the step in log distance over which a slow approach to a limit shows
_LIMIT_REACHED = 1e-9  # a relative change over that step below which the density is constant
_CONVERGING_RATIO = 1.000001  # successive changes that shrink by less than this do not converge
# A log tail counts as straight in log distance, and so as a power, if it bends by less than this.
# A lognormal tail bends thirty times as much.
_MAX_POWER_LAW_GROWTH_RATE = 1e-3
_MAX_POWER_LAW_EXPONENT = 100.0  # a steeper tail that looks straight is more likely to be light
_NO_CGF = CumulantFunction(())


@dataclass(frozen=True, eq=False)
class ContinuousDensity(Density):
    """A law without atoms, as a table for each side of ``location + centre`` that has mass.

    ``sides`` is keyed by 1 and -1. ``cgf`` is the cumulant function that was inverted, if any.
    ``gaps`` has the sorted ends, as offsets, of the intervals on which the density is 0.
    """

    sides: dict[int, HalfLineTable]
    location: float
    centre: float
    support: tuple[float, float]
    error: float
    cgf: CumulantFunction = _NO_CGF
    promised_rtol: float = PROMISED_RTOL
    error_bounds: ErrorBounds | None = None
    gaps: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def origin(self) -> float:
        return self.location + self.centre

    @property
    def origin_parts(self) -> tuple[float, float]:
        return self.location, self.centre

    @property
    def _closed_terms(self) -> Terms:
        """The terms of the cumulant function if they all have closed forms, and otherwise none."""
        return () if any(term.by_quadrature for term in self.cgf.terms) else self.cgf.terms

    @property
    def abs_tol(self) -> float:
        return max(table.abs_tol for table in self.sides.values())

    @property
    def symmetric(self) -> bool:
        return self.sides.get(1) is self.sides.get(-1)

    @property
    def knots(self) -> Floats:
        edges = [
            sign * np.exp(table.log_mass_per_e_fold.grid.edges)
            for sign, table in self.sides.items()
        ]
        return np.unique(np.concatenate([[0.0], *edges]))

    def _support_end(self, side: int) -> float:
        """Return the upper end of the support for ``side`` 1, and the lower end for -1."""
        return self.support[side > 0]

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        out = np.where(np.isnan(y), np.nan, -np.inf)
        for sign, table in self.sides.items():
            index = np.flatnonzero((sign * y > 0) & (sign * y < sign * self._support_end(sign)))
            u = np.log(abs(y[index]))
            out[index] = table.log_mass_per_e_fold(u) - u
        out[y == 0] = max(
            _logpdf_at_centre(table.log_mass_per_e_fold) for table in self.sides.values()
        )
        if self.gaps.size:
            # Strictly inside a gap, both searches pass an odd number of its ends.
            left, right = (np.searchsorted(self.gaps, y, side) for side in ("left", "right"))
            out[left * right % 2 == 1] = -np.inf
        return out

    @np.errstate(all="ignore")
    def extended_logpdf(self, x: Floats) -> Floats:
        """Return the log density at ``x``; where a light tail underflows, by Chernoff's bound."""
        out = self.logpdf(x - self.origin)
        underflows = out < LOG_NEAR_UNDERFLOW
        if underflows.any() and self._closed_terms:
            from_location = x - self.location
            for side, (start, constant, log_density) in self._chernoff_tails.items():
                outward = side * from_location
                where = underflows & (outward > side * start) & np.isfinite(from_location)
                if has_no_mass_on(self._closed_terms, side):
                    where &= outward < 0
                out[where] = constant + log_density(from_location[where])
        return out

    @cached_property
    def _chernoff_tails(self) -> dict[int, tuple[float, float, RealFunction]]:
        """For each side with a light tail, what continues the log density past underflow.

        That is the point at which the continuation starts, measured from the location; the constant
        that makes it meet the table there; and Chernoff's approximation of the log density.
        """
        tails = {}
        for side in (1, -1):
            if not largest_tilt(self._closed_terms, side):
                continue
            y = self.quantile(np.exp([LOG_NEAR_UNDERFLOW]), side)
            log_density = chernoff_log_density(self._closed_terms, side)
            constant = self.logpdf(y) - log_density(y + self.centre)
            tails[side] = float(y[0] + self.centre), float(constant[0]), log_density
        return tails

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        same_side, other_side = self.sides.get(toward), self.sides.get(-toward)
        r = toward * y
        out = np.where(np.isnan(y), np.nan, same_side.total if same_side else 0.0)
        if same_side:
            index = np.flatnonzero(r > 0)
            out[index] = same_side.mass(r[index], beyond=True)
        if other_side:
            index = np.flatnonzero(r < 0)
            out[index] += other_side.mass(-r[index], beyond=False)
        out[r >= toward * self._support_end(toward)] = 0
        if self._support_end(-toward) != 0:
            out[r <= toward * self._support_end(-toward)] = 1
        return np.minimum(out, 1)

    @np.errstate(all="ignore")
    def log_tail(self, x: Floats, toward: int) -> Floats:
        """Return the log of the tail probability at ``x``, also past the table or past underflow.

        There a power tail is extrapolated. Any other tail is inverted anew by ``far_log_tail``.
        Where that fails, the log density stands in for it if the terms have closed forms, and
        otherwise the extrapolation is returned with a warning.
        """
        y = x - self.origin
        out, u = np.log(self.tail(y, toward)), np.log(abs(y))
        if toward in self.sides:  # the tail runs away from the centre
            curve = self.sides[toward].beyond
            end, past_table = curve.high, (toward * y > 0) & (u > curve.grid.edges[-1])
        else:  # the support ends at the centre, and the tail runs toward it
            curve = self.sides[-toward].within
            end, past_table = curve.low, u < curve.grid.edges[0]
        # A finite end of the support is always at the location.
        support_end = 0.0 if np.isfinite(self._support_end(toward)) else np.inf
        in_support = toward * (x - self.location) < support_end
        far = in_support & (past_table | (out < LOG_NEAR_UNDERFLOW))
        out[far] = curve(u[far])
        if far.any() and self.cgf.terms and not _is_power_tail(self.cgf, toward, end):
            estimate = self.extended_logpdf(x[far]) if self._closed_terms else out[far]
            inverted = far_log_tail(self.cgf, x[far] - self.location, toward, estimate)
            out[far] = np.where(np.isnan(inverted), estimate, inverted)
            extrapolated = np.isnan(inverted) & past_table[far]
            if extrapolated.any() and not self._closed_terms:
                warn_of_extrapolation(int(extrapolated.sum()))
        # A tail that contains the location has at least the mass of the atom there.
        contains_location = (x < self.location) == (toward > 0)
        return np.where(contains_location, np.maximum(out, self._log_underflowed_atom), out)

    @property
    def _log_underflowed_atom(self) -> float:
        """The log mass of an atom at ``location`` whose mass underflows, or -inf if there is none.

        A larger atom is not part of this law: a ``MixtureDensity`` holds it.
        """
        # ``total_mass`` is the mean number of jumps, which is inf unless the law is compound
        # Poisson.
        return -math.inf if has_atom(self.cgf.terms) else -total_mass(self.cgf.terms)

    def logpmf(self, y: Floats) -> Floats:
        at_location = y == self.location - self.origin
        return np.where(at_location, self._log_underflowed_atom, super().logpmf(y))

    def log_abs_error(self, y: Floats, toward: int) -> Floats:
        if self.error_bounds is None:
            return super().log_abs_error(y, toward)
        return self.error_bounds.log_abs_error(self, y, toward)

    @np.errstate(all="ignore")
    def logpdf_at_quantile(self, mass: Floats, toward: int) -> Floats:
        out = np.full(mass.size, np.nan)
        for sign, where, u in self._log_quantile_distances(mass, toward):
            curve = self.sides[sign].log_mass_per_e_fold
            u[u == -np.inf] = curve.grid.edges[0]  # a quantile that was rounded to the centre
            out[where] = curve(u) - u
        return out

    def _log_quantile_distances(
        self, mass: Floats, toward: int
    ) -> Iterator[tuple[int, NDArray[np.bool_], Floats]]:
        """Find the quantiles of the tail probabilities ``mass``, as log distances from the centre.

        For each side of the centre, yield its sign, a mask of the probabilities whose quantiles lie
        on that side, and their log distances. Probabilities outside [0, 1] are in neither mask.
        """
        same_side, other_side = self.sides.get(toward), self.sides.get(-toward)
        total = same_side.total if same_side else 0.0
        valid = (mass >= 0) & (mass <= 1)
        on_same = valid & (mass < total if other_side else True)
        if same_side:
            within = total - mass[on_same] if other_side else 1 - mass[on_same]
            yield toward, on_same, same_side.log_distance(within, mass[on_same])
        if other_side:
            on_other = valid & ~on_same
            within, beyond = mass[on_other] - total, 1 - mass[on_other]
            yield -toward, on_other, other_side.log_distance(within, beyond)

    @np.errstate(all="ignore")
    def quantile(self, mass: Floats, toward: int) -> Floats:
        out = np.full(mass.size, np.nan)
        for sign, where, u in self._log_quantile_distances(mass, toward):
            out[where] = sign * np.exp(u)
        out[mass == 0] = self._support_end(toward)
        out[mass == 1] = self._support_end(-toward)
        return np.clip(out, *self.support)


def _is_power_tail(cgf: CumulantFunction, toward: int, end: Extrapolation) -> bool:
    """Return whether a tail can be extrapolated from the ``end`` of its table as a power.

    It can if it has no exponential moment, or if its log is straight there and not too steep.
    """
    if largest_tilt(cgf.terms, toward) == 0:
        return True
    return end.growth_rate < _MAX_POWER_LAW_GROWTH_RATE and end.slope > -_MAX_POWER_LAW_EXPONENT


def _logpdf_at_centre(curve: Curve) -> float:
    """Return the limit of the log density at distance 0, from the curve of log mass per e-fold.

    Toward the centre the curve has the slope -1 if the density is constant, a steeper one if the
    density vanishes, and a flatter one if it has a pole. A density can also approach a finite limit
    so slowly that it still rises where floats end, as a variance-gamma density does. That limit is
    found by Aitken's delta-squared extrapolation from three points.
    """
    if curve.low.slope < -1 or curve.low.growth_rate:
        return -math.inf
    u = curve.grid.edges[0] + _LIMIT_STEP * np.arange(3)
    logs = curve(u) - u
    inner_change, outer_change = np.diff(np.exp(logs - logs[0]))
    # The extrapolation is used only if all three distances are tiny, and the density still rises
    # toward the centre. Otherwise the slope decides between a constant and a pole.
    if u[-1] > -_LIMIT_STEP or not inner_change < -_LIMIT_REACHED:
        return float(logs[0]) if curve.low.slope == -1 else math.inf
    if not outer_change < inner_change * _CONVERGING_RATIO:
        return math.inf
    return float(logs[0] + np.log1p(inner_change**2 / (inner_change - outer_change)))
