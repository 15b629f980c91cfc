"""The density between two modes, as a sum over the numbers of jumps.

Jumps of nearly one size give a law a mode for each number of jumps, and between two modes the
density can be tiny. No single Esscher tilt makes such a point typical, so no single contour has the
digits. Given the number of jumps of each compound Poisson term, however, the law has one mode. The
density is therefore written as a Poisson-weighted sum over those numbers, and each summand is
inverted through its own saddle point. ``inversion`` tries this beside ``contour_choice``.

The counted terms are those with an atom: compound Poisson terms whose mean number of jumps, their
``mass``, is not so large that the chance of no jump underflows. A contour is the inversion integral
along the line Re w = s, for a tilt s, and ``chooser`` builds it. An expansion is a list of
summands. Each maps x to (log_scale, values, errors), where the last two are in units of
exp(log_scale).
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import special

from tlevy_dask._types import Floats, Ints, RealFunction
from tlevy_dask.densities.fourier.contour_choice import ContourChooser, Expansion, Summand
from tlevy_dask.densities.fourier.factors import GivenJumpCounts, centre_from_phase
from tlevy_dask.densities.fourier.terms import (
    FrequencyFunction,
    Term,
    Terms,
    has_atom,
    largest_tilt,
)

# The tilts to try, times the extent of the law. One of them is within about 2% of a saddle point.
_TILTS = 2.0 ** np.arange(-4, 32, 1 / 16)
_LOG_RAREST_COUNTS = -160.0  # combinations of counts with a lower log probability are not listed
_LOG_SUMMAND_RANGE = 28.0  # a summand is computed if its log bound is within this of the largest
# At this frequency times the mean jump, a jump's characteristic function has a modulus of about
# 1/2 if its standard deviation is a tenth of its mean. Jumps with less spread count as narrow.
_NARROW_JUMP_PHASE = 12.0
_MAX_MODES = 200  # each becomes an edge of the table
_MAX_COMBINATIONS = 3_000  # with more than this, the expansion is not attempted
_MAX_SUMMANDS = 12  # where more summands overlap than this, the density has no deep minimum
_HUGE = 1e100  # stands for an infinite cumulant function, since a count of 0 times inf is NaN


def poisson_counts(rate: float, log_floor: float) -> tuple[Ints, Floats]:
    """Return the Poisson counts whose log probability is above ``log_floor``, and those logs."""
    mode = math.floor(rate)
    # By Bernstein's inequality, counts further than this from the mode are below the floor.
    spread = math.ceil(math.sqrt(-2 * log_floor * rate) - log_floor)
    counts = np.arange(max(mode - spread, 0), mode + spread + 1)
    # Ratios are accumulated from the mode, since k log(rate) - log(k!) cancels for a large rate.
    above = np.cumsum(np.log(rate / counts[counts > mode]))
    below = np.cumsum(np.log((counts[counts < mode][::-1] + 1) / rate))
    logs = np.concatenate([below[::-1], [0], above])
    # Normalise. If the mode is 0, its log probability is exactly -rate.
    logs -= special.logsumexp(logs) if mode else rate
    return counts[logs > log_floor], logs[logs > log_floor]


class JumpCountExpansion:
    """Builds expansions of a density by conditioning on the jumps of its compound Poisson terms.

    ``has_harmonics`` says whether breaks of a Lévy density, that is kinks or discontinuities, make
    the law's transform oscillate.
    """

    def __init__(self, chooser: ContourChooser, has_harmonics: bool) -> None:
        self._chooser, self._has_harmonics = chooser, has_harmonics
        self._counted = tuple(term for term in chooser.cgf.terms if has_atom((term,)))
        self._others = tuple(term for term in chooser.cgf.terms if not has_atom((term,)))

    @cached_property
    def _combinations(self) -> tuple[Ints, Floats]:
        """A row of jump counts, one for each counted term, and the log probability of each row.

        The list is empty if it would be too long. The row of no jumps is left out if it is an atom.
        """
        rows, logs = np.zeros((1, 0), np.int64), np.zeros(1)
        for term in self._counted:
            counts, count_logs = poisson_counts(term.mass, _LOG_RAREST_COUNTS)
            old, new = np.nonzero(logs[:, None] + count_logs > _LOG_RAREST_COUNTS)
            rows = np.column_stack([rows[old], counts[new]])
            logs = logs[old] + count_logs[new]
            if logs.size > _MAX_COMBINATIONS:
                return rows[:0], logs[:0]
        has_density = rows.any(axis=1) | bool(self._others)
        return rows[has_density], logs[has_density]

    @property
    def _can_count(self) -> bool:
        """Whether the law has compound Poisson terms, and few enough combinations of counts."""
        return bool(self._counted and self._combinations[1].size)

    def narrow_modes(self, mode_of: Callable[[Terms], float]) -> Floats:
        """Return the modes that jumps of nearly one size create, the most probable first.

        Each is a sum of such jumps plus the mode of the terms that are not counted, which
        ``mode_of`` finds.
        """
        if not self._can_count:
            return np.empty(0)
        # For each term, the characteristic function of one jump, and from its phase a typical size.
        transforms = [term.jump_tilt(0.0).function for term in self._counted]
        sizes = np.array([centre_from_phase(phi) for phi in transforms])
        narrow = np.array([_is_narrow(*pair) for pair in zip(transforms, sizes, strict=True)])
        if not narrow.any():
            return np.empty(0)
        rows, logs = self._combinations
        rows = rows[np.argsort(-logs, kind="stable")]
        only_narrow_jumps = rows[:, narrow].any(axis=1) & ~rows[:, ~narrow].any(axis=1)
        rows = rows[only_narrow_jumps][:_MAX_MODES]
        return (rows * sizes).sum(axis=1) + (mode_of(self._others) if self._others else 0.0)

    @cached_property
    def _log_mgf_table(self) -> tuple[Floats, Floats]:
        """Tilts s, and log E[exp(s X); these counts], with a row for each combination of counts."""
        positive = _TILTS / self._chooser.max_distance
        s = np.concatenate([-positive[::-1], [0], positive])
        of_one_jump = np.array([_finite_cgf(term, term.real_jump_cgf, s) for term in self._counted])
        of_others = sum(_finite_cgf(term, term.real_cgf, s) for term in self._others)
        rows, logs = self._combinations
        return s, np.einsum("rt,ts->rs", rows, of_one_jump) + of_others + logs[:, None]

    def expansion(self, x: float) -> Expansion:
        """Return an expansion for the density at ``x``, or an empty list if counting cannot help.

        Chernoff's bound estimates the contribution of each combination of counts. The largest get a
        contour each, and the bounds of the others are added to the error.
        """
        # With breaks, and no other term to damp them, the integrands would oscillate for ever.
        if (self._has_harmonics and not self._others) or not self._can_count:
            return []
        s, table = self._log_mgf_table
        best = np.argmin(table - s * x, axis=1)
        saddles, log_mgfs = s[best], table[np.arange(best.size), best]
        log_bounds = log_mgfs - saddles * x
        computed = log_bounds > log_bounds.max() - _LOG_SUMMAND_RANGE
        if computed.sum() > _MAX_SUMMANDS:
            return []
        summands = [
            self._summand(int(row), float(saddles[row]), x) for row in np.flatnonzero(computed)
        ]
        omitted = partial(
            _bound_on_omitted, log_mgfs[~computed], saddles[~computed], self._chooser.max_distance
        )
        return [*summands, omitted]

    def _summand(self, row: int, s: float, x: float) -> Summand:
        """Build the contour at the tilt ``s`` for one combination of counts, with its weight."""
        rows, logs = self._combinations
        counts = rows[row]
        jumping = tuple(term for term, n in zip(self._counted, counts, strict=True) if n)
        factor = GivenJumpCounts(jumping, tuple(counts[counts > 0].tolist())) if jumping else None
        return self._chooser.contour(self._others, s, x, factor, float(logs[row]))


def _is_narrow(characteristic_function: FrequencyFunction, size: float) -> bool:
    """Return whether a jump of about ``size`` has a spread of less than about a tenth of it."""
    if not size:
        return False
    return abs(characteristic_function(np.array([_NARROW_JUMP_PHASE / abs(size)]))[0]) > 0.5


def _finite_cgf(term: Term, cgf: RealFunction, s: Floats) -> Floats:
    """Evaluate ``cgf`` where ``term`` has exponential moments, with ``_HUGE`` for infinity."""
    limits = np.where(s > 0, largest_tilt((term,), 1), largest_tilt((term,), -1))
    in_strip = (s == 0) | (abs(s) < limits)
    out = np.full(s.size, np.inf)
    out[in_strip] = cgf(s[in_strip])
    return np.nan_to_num(out, nan=_HUGE).clip(max=_HUGE)


def _bound_on_omitted(
    log_mgfs: Floats, s: Floats, max_distance: float, x: Floats
) -> tuple[Floats, Floats, Floats]:
    """The summand for the combinations of counts that are not computed: 0, with an error.

    The density of each is estimated by Chernoff's bound exp(log_mgf - s x) on its tail, times the
    rate |s| at which that bound decays. One over ``max_distance``, the extent of the law, is added
    to the rate so that it is not 0 at s = 0. Combinations too rare to be listed add a constant.
    """
    logs = (log_mgfs + np.log(abs(s) + 1 / max_distance))[:, None] - s[:, None] * x
    unlisted = _LOG_RAREST_COUNTS - math.log(max_distance)
    return np.logaddexp.reduce(logs, axis=0, initial=unlisted), np.zeros(x.size), np.ones(x.size)
