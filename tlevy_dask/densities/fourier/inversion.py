"""The density of a law at any points, with its relative error, by Fourier inversion.

The untilted contour serves the body of the law. Where its error is too large a share of the
density, an expansion is built for that point: by ``contour_choice`` for a tail, or by
``jump_count_expansion`` for a point between two modes. Expansions are kept, since each also serves
the points around its own. ``tabulate`` fits a table to the values.

A contour is the inversion integral along a line Re w = s of the cumulant function, and is untilted
if s = 0. An expansion is a list of such integrals that add up to the density. A side is 1 or -1. A
compound Poisson law has an atom at 0, and ``_jumped`` is then the law given at least one jump;
otherwise it is None. The ``mass`` of a term is its mean number of jumps, which is inf unless it is
compound Poisson. The promised range is where both tail probabilities are at least 1e-12. A law is
``user_defined`` if a Lévy density came from the user, and so may have gaps and noise.
"""

import math
from functools import partial

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.contour import build_contour
from tlevy_dask.densities.fourier.contour_choice import (
    ContourChooser,
    Expansion,
    evaluate_expansion,
    without_atom,
)
from tlevy_dask.densities.fourier.extent import (
    LOG_TAIL_FLOOR,
    LOG_TAIL_UNDERFLOW,
    mode_and_width,
    power_law_radius,
    support_gaps,
    tail_ends,
)
from tlevy_dask.densities.fourier.integrand import Integrand
from tlevy_dask.densities.fourier.jump_count_expansion import JumpCountExpansion
from tlevy_dask.densities.fourier.terms import CumulantFunction, Terms, has_no_mass_on
from tlevy_dask.densities.tolerances import float_range_error
from tlevy_dask.piecewise.refine import AccuracyError

# Targets for the estimate of the relative error, which is some ten times the true error.
_RTOL = 1e-9
_MAX_RELAXED_RTOL = 4e-8  # the target may rise to this where no expansion can reach _RTOL
_USER_RTOL = 1e-7
_FAR_TAIL_RTOL = 1e-5  # for densities far beyond the promised range
_MAX_RTOL = 0.1  # even a density below the absolute tolerance must not be noise
_LOG_PROMISED_TAIL = -31.0  # the log of a tail probability safely beyond the promised range
_LOG_FLOOR_BETWEEN_MODES = -135.0  # no digits are sought of a smaller log mass between two modes
_LOG_DENSITY_IN_GAP = -800.0  # stands for a density of 0, since a table needs finite values

# Limits on the search for expansions.
_MAX_EXPANSIONS = 250
_MAX_FAILURES = 12  # on each side of the mode, expansions that miss the target at their own point
_MAX_USER_FAILURES = 3  # for a user's Lévy density, such points mostly lie in gaps
_NEAR_KINK = 1e-3  # no contour helps within this relative distance of where the density falls to 0
_NEAR_TRIED_POINT = 0.02  # within this relative distance, a new expansion would be no different
_BODY_WIDTHS = 10  # a point within this many widths of the mode may belong to either tail

# Distances of the mode from 0, in widths of the law.
_MAX_MODE_WIDTHS = 1e9  # further out, the phase has lost too many digits for any check
_CENTRE_AT_ZERO_WITHIN = 8.0  # further out, the law has almost no mass near its singular point
_CENTRE_AT_ATOM_WITHIN = 100.0  # an atom can bring a tiny density near 0 into the promised range

# Phases z |x| in radians, which relate the highest frequency to the smallest resolved distance.
_PHASE_AT_POWER_LAW = 1e18  # no frequency is needed that exceeds this at the power-law radius
_CONSTANT_WITHIN_PHASE = 1e-15  # with at most this phase at every frequency, a density is constant
_TRUNCATION_PHASE = 1e3  # with less at the highest frequency, the truncation there would show
_ATOM_TRUNCATION_PHASE = 1e6  # beside an atom the integrand never decays, so it shows further out
_MASS_WITHIN_PHASE = math.exp(-np.euler_gamma)  # |phi(this / r)| is about the mass within r of 0
_TINY_INNER_RADIUS = 1e-200  # beside an atom, only so small a radius can hold unresolved mass


class FourierInverter:
    """Evaluates the density of the sum of the terms of ``cgf``, without its location.

    If the law has an atom, the density is the one given at least one jump. Far tails get fewer
    digits unless ``accurate_tails`` is true. Where the density times the distance from the centre
    is small, an error of ``abs_tol`` in that product is enough.

    Attributes
    ----------
    ends
        For the sides 1 and -1, the point beyond which the mass is negligible.
    centre, width
        The point from which a table should measure distances, and the width of the law's body.
    inner_radius
        The distance from the centre within which the density is not inverted, because it is
        constant, or a power of the distance, or beyond the range of floats.
    inner_mass
        Roughly the mass within ``inner_radius``.
    gaps, kinks, narrow_modes
        The sorted ends of the intervals with no mass, the points at which the density is not
        smooth, and the modes that jumps of nearly one size create.
    """

    def __init__(
        self, cgf: CumulantFunction, accurate_tails: bool = False, abs_tol: float = 0.0
    ) -> None:
        self.cgf, self._accurate_tails, self._abs_tol = cgf, accurate_tails, abs_tol
        self._rtol = _USER_RTOL if cgf.user_defined else _RTOL
        continuous, self._jumped = without_atom(cgf.terms)
        self._log_jump_probability = self._jumped.log_probability if self._jumped else 0.0

        # Tails are followed until they underflow only if all terms have closed forms, and no
        # absolute error is allowed.
        stop_early = abs_tol or any(term.by_quadrature for term in cgf.terms)
        self.ends = tail_ends(cgf, LOG_TAIL_FLOOR if stop_early else LOG_TAIL_UNDERFLOW)
        self._max_distance = max(abs(end) for end in self.ends.values())
        if not 0 < self._max_distance < math.inf:
            raise float_range_error()
        integrand = Integrand(continuous, 0.0, self._jumped, self._log_jump_probability)
        self._mode, self.width = mode_and_width(integrand, self._max_distance, cgf.symmetric)
        if not abs(self._mode) < _MAX_MODE_WIDTHS * self.width:
            raise AccuracyError(
                f"This law, of width {self.width:.3g}, lies too far out, at {self._mode:.3g}, to "
                "be resolved in float64. Use a shorter t, or the normal law that it is close to."
            )

        radius = power_law_radius(cgf, self.width)
        integrand.highest_frequency = min(integrand.highest_frequency, _PHASE_AT_POWER_LAW / radius)
        untilted = build_contour(integrand, self._max_distance, cgf.user_defined)
        self._chooser = ContourChooser(cgf, self._max_distance, self._mode, untilted)
        self._by_counts = JumpCountExpansion(self._chooser, has_harmonics=bool(untilted.harmonics))
        self._expansions: list[Expansion] = [[untilted]]
        self._tried_points: list[float] = []
        self._failures = {1: 0, -1: 0}  # above the mode, and below it
        self._counting_has_helped = False

        truncation_phase = _ATOM_TRUNCATION_PHASE if self._jumped else _TRUNCATION_PHASE
        self.inner_radius = max(
            _CONSTANT_WITHIN_PHASE / untilted.main.edges[-1],
            truncation_phase / integrand.highest_frequency,
            radius,
        )
        self.inner_mass = 0.0
        if continuous or self.inner_radius < _TINY_INNER_RADIUS:
            log, multiplier, _ = integrand(np.array([_MASS_WITHIN_PHASE / self.inner_radius]))
            self.inner_mass = float(abs(np.exp(log[0]) * multiplier[0]))
        self.centre = 0.0 if self._should_centre_at_zero() else self._mode
        self.gaps = support_gaps(cgf.terms) if self.centre == 0 else np.empty(0)
        # Each harmonic of the integrand has the phase exp(izb), where b is a sum of jump sizes at
        # which a Lévy density is not smooth. A compound Poisson density has a kink at each such b.
        sums_of_breaks = [b for b, _ in untilted.harmonics] if self._jumped else []
        self.kinks = np.append(self.gaps, sums_of_breaks)
        self.narrow_modes = self._by_counts.narrow_modes(self._mode_of)
        self._promised_range = self._range_with_modes()

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the log density at ``x``, and its relative error.

        The expansions are tried in turn on the points that still miss their target, and each point
        keeps its most accurate value. When they run out, new ones are built for as long as allowed.
        """
        log_density, error = np.full(x.size, -np.inf), np.full(x.size, np.inf)
        log_abs_error = np.full(x.size, np.inf)
        in_gap = np.searchsorted(self.gaps, x) % 2 == 1
        todo, n_tried = np.flatnonzero(~in_gap), 0
        while todo.size:
            exhausted = n_tried == len(self._expansions)
            if exhausted and not self._add_expansion(x[todo], log_density[todo]):
                break
            new_log, new_log_error = self._evaluate(self._expansions[n_tried], x[todo])
            n_tried += 1
            better = new_log_error < log_abs_error[todo]
            log_density[todo[better]] = new_log[better]
            log_abs_error[todo[better]] = new_log_error[better]
            error = np.exp(log_abs_error - log_density)
            todo = np.flatnonzero(~(error <= self._targets(x, log_density)) & ~in_gap)
        log_density[in_gap], error[in_gap] = _LOG_DENSITY_IN_GAP, 0.0
        return log_density, error

    def _evaluate(self, expansion: Expansion, x: Floats) -> tuple[Floats, Floats]:
        """Return the logs of the density and of its absolute error, given a jump if need be."""
        log_density, log_abs_error = evaluate_expansion(expansion, x)
        return log_density - self._log_jump_probability, log_abs_error - self._log_jump_probability

    def _targets(self, x: Floats, log_density: Floats) -> Floats:
        """Return the relative error to aim at for the density at each ``x``.

        The density times the distance from the centre estimates the mass near a point. The target
        is looser where that mass is far out in a tail or below the absolute tolerance. It is
        infinite at the bottom of an extremely deep minimum between two modes, except within one
        width of 0 for a law that is not ``user_defined``.
        """
        # Close to the centre, a small mass means a far tail only if the support ends there.
        one_sided = self.centre == 0 and any(has_no_mass_on(self.cgf.terms, s) for s in (1, -1))
        distance = np.maximum(abs(x - self.centre), 0 if one_sided else self.width)
        log_mass = log_density + np.log(distance)
        promised = (self._promised_range[0] < x) & (x < self._promised_range[1])
        log_floor = LOG_TAIL_UNDERFLOW if self._accurate_tails else LOG_TAIL_FLOOR
        targets = np.where((log_mass < log_floor) & ~promised, _FAR_TAIL_RTOL, self._rtol)
        targets = np.fmax(targets, np.minimum(self._abs_tol / np.exp(log_mass), _MAX_RTOL))
        too_deep = promised & (log_mass < _LOG_FLOOR_BETWEEN_MODES) & np.isfinite(log_mass)
        too_deep &= (abs(x) > self.width) | self.cgf.user_defined
        return np.where(too_deep, np.inf, targets)

    def _range_with_modes(self) -> tuple[float, float]:
        """Return the interval in which a tiny density may lie between modes, and not in a tail.

        Accuracy is promised there however small the density is. The interval is empty if no term is
        compound Poisson, and includes the atom unless the atom's mass is negligible.
        """
        if all(term.mass == math.inf for term in self.cgf.terms):
            return 0.0, 0.0
        ends = tail_ends(self.cgf, _LOG_PROMISED_TAIL)
        if self._jumped and self._jumped.mass < -_LOG_PROMISED_TAIL:
            return min(ends[-1], 0.0), max(ends[1], 0.0)
        return ends[-1], ends[1]

    def _mode_of(self, terms: Terms) -> float:
        """Return a point near the mode of the sum of some of the law's terms."""
        return mode_and_width(Integrand(terms, s=0.0), self._max_distance, self.cgf.symmetric)[0]

    def _should_centre_at_zero(self) -> bool:
        """Return whether to centre the table at 0, where a pure-jump density may be singular.

        A table resolves ever smaller distances from its centre, so it can follow a singularity only
        there. Otherwise it is centred at the mode. Three conditions must hold:

        First, every term is the plain sum of its jumps, with no compensation, drift or diffusion,
        since only then is 0 a special point.

        Second, each side of 0 either reaches out to its point in ``ends``, or has exactly no mass.
        A side with any mass gets a table from the centre to that point. If its mass is positive but
        negligible, the point is not on that side of 0, and the table would have no range.

        Third, the mode is near 0. The limit is wider if the law has an atom, whose mass can bring
        the points beside 0 into the promised range however small the density is there.
        """
        terms = self.cgf.terms
        widths = _CENTRE_AT_ATOM_WITHIN if self._jumped else _CENTRE_AT_ZERO_WITHIN
        return (
            all(term.is_sum_of_jumps for term in terms)
            and all(side * self.ends[side] > 0 or has_no_mass_on(terms, side) for side in (1, -1))
            and abs(self._mode) < widths * self.width
        )

    def _add_expansion(self, x: Floats, log_density: Floats) -> bool:
        """Build and keep an expansion for the point of ``x`` with the largest density.

        Points near a kink or near an earlier attempt are skipped, and so is a side of the mode on
        which too many attempts have failed. Return whether an expansion was added, which it is not
        if no point is left or there are too many expansions. A narrow miss relaxes the target.
        """
        eligible = np.ones(x.size, bool)
        for kink in self.kinks[self.kinks != 0]:
            eligible &= abs(x - kink) > _NEAR_KINK * abs(kink)
        for tried in self._tried_points:
            distance = min(abs(tried - self.centre), abs(tried))
            eligible &= abs(x - tried) > _NEAR_TRIED_POINT * distance
        max_failures = _MAX_USER_FAILURES if self.cgf.user_defined else _MAX_FAILURES
        eligible &= np.where(x > self._mode, self._failures[1], self._failures[-1]) < max_failures
        if not eligible.any() or len(self._expansions) > _MAX_EXPANSIONS:
            return False
        point = float(x[eligible][np.argmax(log_density[eligible])])
        side = 1 if point > self._mode else -1
        expansion = self._best_expansion(point, side)
        self._tried_points.append(point)
        self._expansions.append(expansion)

        at = np.array([point])
        log_at_point, log_abs_error = self._evaluate(expansion, at)
        error = float(np.exp(log_abs_error - log_at_point)[0])
        if self._targets(at, log_at_point)[0] < error < _MAX_RELAXED_RTOL:
            # The expansion made for this very point only just missed, as happens near alpha = 2.
            # Others would do no better, so the target is relaxed for all points.
            self._rtol = min(2 * error, _MAX_RELAXED_RTOL)
        if not error <= self._targets(at, log_at_point)[0]:
            self._failures[side] += 1
        return True

    def _best_expansion(self, x: float, side: int) -> Expansion:
        """Return the first expansion that meets the target at ``x``, or else the most accurate.

        The candidates treat ``x`` as a point of the tail on its ``side`` of the mode, as a point of
        the other tail if it is near the mode, and as a point between two modes. The last is tried
        first once it has succeeded for this law.
        """
        rtol = self._rtol / 10
        builders = [partial(self._chooser.tail_expansion, x, side, rtol)]
        if abs(x - self._mode) <= _BODY_WIDTHS * self.width:
            builders.append(partial(self._chooser.tail_expansion, x, -side, rtol))
        by_counts = partial(self._by_counts.expansion, x)
        builders.insert(0 if self._counting_has_helped else len(builders), by_counts)

        best, best_log_error = self._expansions[0], math.inf
        at = np.array([x])
        for build in builders:
            expansion = build()
            if not expansion:
                continue
            log_density, log_abs_error = self._evaluate(expansion, at)
            if log_abs_error[0] < best_log_error:
                best, best_log_error = expansion, log_abs_error[0]
            if np.exp(log_abs_error - log_density) <= self._targets(at, log_density):
                self._counting_has_helped |= build is by_counts
                break
        return best
