"""A law that is a mixture of atoms and of shifted and scaled continuous laws.

``conditioning`` builds it by listing the numbers of jumps. Densities and tail probabilities are
sums of positive terms, so they keep the relative accuracy of the components. Quantiles are found by
bracketing between knots, and then by a safeguarded Newton iteration on the log of the tail.

An argument ``x`` is a point, and ``y`` is its offset from ``location``. ``toward`` and ``side`` are
1 for the mass above a point, and -1 for the mass at or below it. A group is a weighted sum of
components ``shifts[k] + scales[k] * base``, for one law ``base``, whose own methods work with
offsets from ``base.origin``. A component is minor if its log weight is at most ``LOG_MINOR_MASS``.
Knots are offsets between which a density is smooth. ``LOG_BELOW_ROUNDING``, which is negative, is
the log of a share of a sum that is lost in its rounding.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.densities.accuracy_check import warn_of_extrapolation
from tlevy_dask.densities.density import LOG_NEAR_UNDERFLOW, Density
from tlevy_dask.densities.quantile_integrals import integrate_over_tails
from tlevy_dask.densities.tables.location_scale_mixture import (
    LOG_BELOW_ROUNDING,
    LOG_MINOR_MASS,
    LocationScaleMixture,
    cumulative_masses,
)
from tlevy_dask.densities.tolerances import PROMISED_RTOL
from tlevy_dask.piecewise.refine import EPS, AccuracyError
from tlevy_dask.piecewise.roots import solve_increasing

LOG_SMALLEST_FLOAT = -745.0
# When a log needs rarer components than are listed, the log floor of the list is multiplied by the
# first of these, as often as needed, but never taken below the second.
_FLOOR_GROWTH = 12.0
_LOWEST_LOG_FLOOR = -2e6
_LOG_NEGLIGIBLE_WEIGHT = -30.0  # a component with less log weight adds nothing to the entropy
_MAX_KNOTS = 10_000  # the tails are evaluated at every knot
_KNOTS_PER_MINOR_GROUP = 50
_POSITION_RTOL = 4 * EPS  # the rounding of an atom's position, which is a sum of a few products
_EXACT_DENOMINATOR = 2.0**20  # multiples of one over this are taken to add without rounding


class MixtureDensity(Density):
    """Atoms at ``atom_offsets`` from ``location``, plus ``groups`` of continuous components.

    The offsets are sorted, and equal ones are merged. If components with a log weight below
    ``log_floor`` were left out, then ``relist`` must give the same law with a lower floor.
    """

    def __init__(
        self,
        location: float,
        support: tuple[float, float],
        atom_offsets: Floats,
        atom_log_masses: Floats,
        groups: list[LocationScaleMixture],
        log_floor: float = LOG_SMALLEST_FLOAT,
        relist: Callable[[float], Density] | None = None,
    ) -> None:
        self.location, self.support = location, support
        self._log_floor, self._relist = log_floor, relist
        self.promised_rtol = max((g.base.promised_rtol for g in groups), default=PROMISED_RTOL)
        self._atom_offsets, starts = np.unique(atom_offsets, return_index=True)
        if starts.size:
            atom_log_masses = np.logaddexp.reduceat(atom_log_masses, starts)
        self._atom_log_masses = atom_log_masses
        self._atom_masses = np.exp(atom_log_masses)
        self._cumulative_atom_masses = cumulative_masses(self._atom_masses)
        # Minor components go into groups of their own, and the heaviest group comes first. Most
        # points are then settled before the light groups are reached, and can skip them.
        divided = [
            group.select(np.flatnonzero((group.log_weights > LOG_MINOR_MASS) == is_major))
            for group in groups
            for is_major in (True, False)
        ]
        self._groups = sorted(
            (group for group in divided if group.shifts.size), key=lambda g: -g.log_total_weight
        )
        table_errors = sum(math.exp(g.log_total_weight) * g.base.error for g in self._groups)
        self.error = 4 * EPS + table_errors

    @property
    def abs_tol(self) -> float:
        return sum(math.exp(group.log_total_weight) * group.base.abs_tol for group in self._groups)

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        positive = self._atom_masses > 0
        return self._atom_offsets[positive], self._atom_masses[positive]

    @cached_property
    def knots(self) -> Floats:
        """The atoms, and an even selection of the knots of each continuous component."""
        knots = [self._atom_offsets]
        for group in self._groups:
            if group.log_weights.max() <= LOG_MINOR_MASS:
                # No quantile among such rare components needs a narrow bracket.
                knots.append(group.shifts[:: max(group.shifts.size // _KNOTS_PER_MINOR_GROUP, 1)])
                continue
            of_base = group.base.origin + group.base.knots
            count = min(_MAX_KNOTS // len(self._groups) // group.shifts.size, of_base.size)
            of_base = np.append(of_base[np.linspace(0, of_base.size - 1, count).astype(int)], 0)
            knots.append((group.shifts[:, None] + group.scales[:, None] * of_base).ravel())
        return np.unique(np.concatenate(knots))

    @cached_property
    def _atom_tolerances(self) -> Floats:
        """For each atom, the distance within which a point counts as that atom.

        This allows for rounding, so that 0.3 is recognised as three jumps of 0.1. The distance is 0
        if the atom is at the location, or if its position is exact in floating point.
        """
        offsets = self._atom_offsets
        exact = (offsets * _EXACT_DENOMINATOR) % 1 == 0
        exact &= (self.location * _EXACT_DENOMINATOR) % 1 == 0
        rounding = _POSITION_RTOL * (abs(offsets) + abs(self.location))
        return np.where(exact | (offsets == 0), 0, rounding)

    def _count_atoms_up_to(self, y: Floats) -> Ints:
        """Return the number of atoms at or below each ``y``."""
        return np.searchsorted(self._atom_offsets - self._atom_tolerances, y, "right")

    @np.errstate(all="ignore")
    def pmf(self, y: Floats) -> Floats:
        return np.exp(self._listed_logpmf(y))

    def _listed_logpmf(self, y: Floats) -> Floats:
        """Return the log mass of the listed atom at each ``y``, or -inf if there is none."""
        out = np.where(np.isnan(y), np.nan, -np.inf)
        if self._atom_offsets.size:
            last = self._count_atoms_up_to(y) - 1
            at_atom = (last >= 0) & (y <= (self._atom_offsets + self._atom_tolerances)[last])
            out[at_atom] = self._atom_log_masses[last[at_atom]]
        return out

    @np.errstate(all="ignore")
    def logpmf(self, y: Floats) -> Floats:
        out = self._listed_logpmf(y)
        if not self._atom_offsets.size:
            return out
        return self._with_rarer_components(out, y, lambda law, at: law.logpmf(y[at]))

    @cached_property
    def _listed_range(self) -> tuple[float, float]:
        """The least and the largest offset of a listed atom or component."""
        offsets = np.concatenate([self._atom_offsets, *(group.shifts for group in self._groups)])
        return offsets.min(), offsets.max()

    @cached_property
    def _longer_listing(self) -> Density | None:
        """The same law with rarer components listed too, or None if they would be too many."""
        log_floor = _FLOOR_GROWTH * min(self._log_floor, LOG_SMALLEST_FLOAT)
        with suppress(AccuracyError):
            if self._relist and log_floor > _LOWEST_LOG_FLOOR:
                return self._relist(log_floor)
        return None

    def _with_rarer_components(
        self, logs: Floats, y: Floats, recompute: Callable[[Density, Ints], Floats]
    ) -> Floats:
        """Correct those ``logs`` at the points ``y`` to which unlisted components may contribute.

        These are the logs near or below the floor of the list, far out on a side that has jumps.
        ``recompute(law, indices)`` gives them anew from a longer listing of the law. If there can
        be no longer listing, they are left as they are, with a warning.
        """
        if self._relist is None:
            return logs
        incomplete = (logs < self._log_floor - LOG_BELOW_ROUNDING) & np.isfinite(y)
        incomplete &= (y >= self.support[0]) & (y <= self.support[1])
        # Unlisted counts lie beyond the listed ones. So a point is affected only if it is more than
        # halfway from 0 to an end of the listed range.
        low, high = self._listed_range
        incomplete &= ((y < low / 2) & (low < 0)) | ((y > high / 2) & (high > 0))
        if incomplete.any() and self._longer_listing:
            logs[incomplete] = recompute(self._longer_listing, np.flatnonzero(incomplete))
        elif incomplete.any():
            warn_of_extrapolation(incomplete.sum())
        return logs

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        out = np.where(np.isnan(y), np.nan, -np.inf)
        for group in self._groups:
            # A group is skipped where its weight is lost in the rounding of the density so far.
            # That density counts as at most 1.
            can_show = group.log_total_weight > np.minimum(out, 0) + LOG_BELOW_ROUNDING
            index = np.flatnonzero(np.isfinite(y) & can_show)
            if index.size:
                out[index] = np.logaddexp(out[index], group.logpdf(y[index]))
        return out

    @np.errstate(all="ignore")
    def extended_logpdf(self, x: Floats) -> Floats:
        y = x - self.location
        out = self.logpdf(y)
        if not self._groups:
            return out
        underflows = (out < LOG_NEAR_UNDERFLOW) & np.isfinite(y)
        if underflows.any():
            logs = [
                group.log_weighted_sum(group.base.extended_logpdf, y[underflows], is_density=True)
                for group in self._groups
            ]
            out[underflows] = np.logaddexp.reduce(logs, axis=0)
        return self._with_rarer_components(out, y, lambda law, at: law.extended_logpdf(x[at]))

    @np.errstate(all="ignore")
    def log_tail(self, x: Floats, toward: int) -> Floats:
        y = x - self.location
        out = np.log(self.tail(y, toward))
        # Small tails are summed again as logs. That starts long before underflow, because the table
        # of a law by quadrature is only extrapolated from there on.
        small = np.flatnonzero((out < LOG_BELOW_ROUNDING) & np.isfinite(y))
        from_outside = np.append(-np.inf, self._atom_log_masses[::-toward])
        of_atoms = np.logaddexp.accumulate(from_outside)[::-toward]
        logs = [of_atoms[self._count_atoms_up_to(y[small])]]
        for group in self._groups:
            base_log_tail = partial(group.base.log_tail, toward=toward)
            logs.append(group.log_weighted_sum(base_log_tail, y[small], is_density=False))
        out[small] = np.logaddexp.reduce(logs, axis=0)
        return self._with_rarer_components(out, y, lambda law, at: law.log_tail(x[at], toward))

    @np.errstate(all="ignore")
    def log_abs_error(self, y: Floats, toward: int) -> Floats:
        logs = [group.log_abs_error(y, toward) for group in self._groups if group.is_tabulated]
        return np.logaddexp.reduce([super().log_abs_error(y, toward), *logs], axis=0)

    @np.errstate(all="ignore")
    def entropy(self) -> float:
        """Return the entropy: the mixture's log density is averaged over each component in turn."""
        total = -float((self._atom_masses * self._atom_log_masses).sum())
        for group in self._groups:
            for k in np.flatnonzero(group.log_weights > _LOG_NEGLIGIBLE_WEIGHT):
                logpdf = partial(self._logpdf_at_component_quantile, group.select(np.array([k])))
                mean, _ = integrate_over_tails(logpdf, group.base.quantile_breaks)
                total -= math.exp(group.log_weights[k]) * mean
        return total

    def _logpdf_at_component_quantile(
        self, component: LocationScaleMixture, mass: Floats, toward: int
    ) -> Floats:
        """Return the log density of the whole mixture at quantiles of one ``component``.

        The component may have a peak that is too narrow to be found once its shift is added. So its
        own density is taken at the unshifted quantile, and only the others' at the shifted point.
        """
        base = component.base
        shift, scale, log_weight = (
            component.shifts[0],
            component.scales[0],
            component.log_weights[0],
        )
        y = shift + scale * (base.origin + base.quantile(mass, toward))
        of_others = np.fmax(np.exp(self.logpdf(y)) - np.exp(component.logpdf(y)), 0)
        log_own = log_weight - np.log(scale) + base.logpdf_at_quantile(mass, toward)
        return np.logaddexp(log_own, np.log(of_others))

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        count = self._count_atoms_up_to(y)
        out = self._cumulative_atom_masses[toward][count]
        if not self._groups:  # near 1, the other tail has the digits
            out = np.where(out > 0.5, 1 - self._cumulative_atom_masses[-toward][count], out)
        for group in self._groups:
            can_show = out < math.exp(group.log_total_weight - LOG_BELOW_ROUNDING)
            index = np.flatnonzero(np.isfinite(y) & can_show)
            if index.size:
                out[index] += group.tail(y[index], toward)
        out[(y < self.support[0]) | (y == -np.inf)] = toward > 0
        out[y >= self.support[1]] = toward < 0
        return np.where(np.isnan(y), np.nan, np.minimum(out, 1))

    @cached_property
    def _brackets(self) -> tuple[Floats, dict[int, Floats]]:
        """Sorted offsets that bracket every quantile, and ``-side * tail`` at them for both sides.

        With that sign both tails increase, as a binary search needs.
        """
        largest = np.finfo(float).max
        y = np.unique(np.clip(np.append(self.knots, [-largest, largest]), *self.support))
        return y, {side: np.maximum.accumulate(-side * self.tail(y, side)) for side in (1, -1)}

    @np.errstate(all="ignore")
    def quantile(self, mass: Floats, toward: int) -> Floats:
        points, signed_tails = self._brackets
        signed_mass = -toward * mass
        k = np.minimum(np.searchsorted(signed_tails[toward], signed_mass), points.size - 1)
        out = points[k]
        # The upper end of the bracket is the answer if its atom covers the mass. Otherwise the
        # quantile is solved for, in whichever tail is the smaller.
        unsolved = (signed_mass < signed_tails[toward][k] - self.pmf(out)) & (k > 0) & (mass > 0)
        for side in (1, -1) if self._groups else ():
            tail = mass if side == toward else 1 - mass
            is_smaller = (mass <= 0.5) == (side == toward)
            index = np.flatnonzero(unsolved & is_smaller & (tail > 0))
            out[index] = self._solve_in_bracket(tail[index], side, k[index])
        # The outermost brackets are the largest floats, and stand for infinity.
        out[abs(out) == np.finfo(float).max] *= np.inf
        out[mass == 0], out[mass == 1] = self.support[toward > 0], self.support[toward < 0]
        return np.where((mass >= 0) & (mass <= 1), out, np.nan)

    def _solve_in_bracket(self, mass: Floats, side: int, k: Ints) -> Floats:
        """Return where the tail on ``side`` equals ``mass``, between bracket points k - 1 and k."""
        points, signed_tails = self._brackets
        low, high = points[k - 1], points[k]
        if [group.shifts.size for group in self._groups] == [1]:
            # With one continuous component, subtract the atoms and use that component's inverse.
            (only,) = self._groups
            of_atoms = self._cumulative_atom_masses[side][self._count_atoms_up_to(low)]
            base_mass = (mass - of_atoms) / math.exp(only.log_total_weight)
            y = only.base.origin + only.base.quantile(base_mass.clip(0, 1), side)
            return np.clip(only.shifts[0] + only.scales[0] * y, low, high)

        def log_ratio_and_slope(y: Floats, index: Ints) -> tuple[Floats, Floats]:
            tail = self.tail(y, side)
            return -side * np.log(tail / mass[index]), np.exp(self.logpdf(y)) / tail

        # The iteration starts where the log of the tail, interpolated linearly, reaches the mass.
        tails = -side * signed_tails[side]
        fraction = np.log(mass / tails[k - 1]) / np.log(tails[k] / tails[k - 1])
        # The last argument is the tolerance, which is the rounding of the log of the tail.
        return solve_increasing(log_ratio_and_slope, low, high, fraction, EPS * (2 - np.log(mass)))

    def quantile_breaks(self, toward: int) -> Floats:
        """Return the tail probabilities on both sides of each atom."""
        offsets, masses = self.atoms
        at_atoms = self.tail(offsets, toward)
        if not self._groups:
            return at_atoms
        # The atom at 0 may be large, and subtracting it would lose a small tail. So the tail just
        # below that atom is evaluated directly.
        just_below = np.nextafter(offsets - self._atom_tolerances[self._atom_masses > 0], -np.inf)
        below = np.where(offsets == 0, self.tail(just_below, toward), at_atoms + toward * masses)
        return np.concatenate([at_atoms, below])

    def offset_rounding(self, size: Floats) -> Floats:
        """Return 0, because ``quantile_residual`` here allows for the rounding itself."""
        return np.zeros(size.shape)

    def quantile_residual(self, y: Floats, mass: Floats, toward: int) -> Floats:
        """Return how far ``mass`` is from the tail probabilities within the rounding of ``y``.

        A draw is a float, and stands for all the mass that rounds to it, including any atom.
        """
        rounding = 4 * np.nan_to_num(super().offset_rounding(abs(y)))
        rounding = rounding + np.finfo(float).smallest_subnormal
        rounding += 2 * _POSITION_RTOL * abs(self.location) * (self.pmf(y) > 0) * (y != 0)
        least, most = (self.tail(y + sign * toward * rounding, toward) for sign in (1, -1))
        return np.clip(mass, least, most) - mass
