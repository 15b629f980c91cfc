"""Choosing the contours along which the density in a tail keeps its relative accuracy.

A light tail is inverted along the line through its saddle point. That fails if the tail is heavy,
or is due to a term that is tiny beside the others. The terms with the heaviest tail are then split
off, by this identity for the characteristic functions of independent parts:

    phi = phi_light + phi_light (phi_heavy - 1)

The second summand is as small as the heavy terms are, and so is its rounding error. The first has a
lighter tail, and is treated in the same way again. The result is an ``Expansion``: a list of
summands of the density, each a ``Contour`` with its own tilt. ``inversion`` and ``far_tails`` ask
for expansions, and evaluate them with ``evaluate_expansion``.

A ``side`` is 1 for the upper tail and -1 for the lower. The tilt s is the real part of the line of
integration. The strip of a term is the range of s in which its cumulant function K is finite.
``largest_tilt`` is the |s| at which the strip ends on one side, and so the exponential rate at
which that tail decays: 0 for a heavy tail, and inf for one that is lighter than any exponential.
``term.side`` is the sign of all the term's jumps, or 0 if they have no common sign. Compound
Poisson terms, with ``mass`` jumps on average, have an atom of exp(-mass) at 0, and ``has_atom`` is
true unless that underflows. A factor multiplies the transform of the terms: ``TransformMinusOne``
is phi - 1, and ``AtLeastOneJump`` is phi given that there is a jump.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.contour import MAX_PHASE, build_contour
from tlevy_dask.densities.fourier.factors import AtLeastOneJump, TransformFactor, TransformMinusOne
from tlevy_dask.densities.fourier.integrand import Integrand
from tlevy_dask.densities.fourier.saddle_point import saddle_point
from tlevy_dask.densities.fourier.terms import (
    NEGLIGIBLE_TILT,
    CumulantFunction,
    Term,
    Terms,
    all_except,
    has_atom,
    has_no_mass_on,
    largest_tilt,
)
from tlevy_dask.piecewise.refine import AccuracyError

# One summand of a density. It maps x to (log_scale, values, errors), where the summand is
# exp(log_scale) * values, with the absolute error exp(log_scale) * errors.
Summand = Callable[[Floats], tuple[Floats, Floats, Floats]]
Expansion = list[Summand]

_DISTANCE_MARGIN = 1e3  # a contour that is built for x is accurate out to this multiple of |x|
_SPLIT_MARGIN = 1.1  # jumps are split at this multiple of the distance from the mode to x
_SIMILAR_DECAY = 1.5  # tails whose rates of decay are within this factor are split off together


def without_atom(terms: Terms) -> tuple[Terms, AtLeastOneJump | None]:
    """Return the law of the sum of ``terms`` given that it is not at its atom.

    If there is an atom the result is no terms and a factor, and otherwise the terms and no factor.
    """
    return ((), AtLeastOneJump(terms)) if has_atom(terms) else (terms, None)


def with_factor(terms: Terms, factor: TransformFactor | None) -> Terms:
    """Append ``factor``, if there is one, so that a saddle point can be found for the product."""
    return (*terms, factor) if factor else terms


@dataclass(frozen=True)
class ContourChooser:
    """Builds expansions for the law of ``cgf``, which lies within ``max_distance`` of 0.

    ``mode`` is a point near its mode, and ``untilted`` is its contour at s = 0.
    """

    cgf: CumulantFunction
    max_distance: float
    mode: float
    untilted: Summand

    def tail_expansion(self, x: float, side: int, rtol: float) -> Expansion:
        """Return an expansion for the density at ``x``, as a point of the tail on ``side``.

        It is the first whose relative error at ``x`` is below ``rtol``, or else the most accurate.
        """
        best: Expansion = [self.untilted]
        best_error = math.inf
        for expansion in self._candidates(x, side):
            error = _relative_error(expansion, x)
            if error < best_error or best_error == math.inf:
                best, best_error = expansion, error
            if best_error < rtol:
                break
        return best

    def _candidates(self, x: float, side: int) -> Iterator[Expansion]:
        """Yield expansions of the density at ``x`` in which more and more terms are split off.

        Throughout, the density is the sum of the summands in ``split_off`` and of
        ``exp(log_weight)`` times the density of the remaining ``terms``. Each round yields that sum
        with the remaining terms inverted at their saddle point, and then splits off the heaviest.
        """
        size, log_weight = _SPLIT_MARGIN * abs(x - self.mode), 0.0
        # Where K comes from quadrature of a Lévy density, its strip is unknown. Such a term cannot
        # be tilted toward its own side until its large jumps are removed.
        terms, heavy = _split_terms(
            self.cgf.terms, size, lambda term: term.by_quadrature and term.side == side
        )
        split_off = [self.contour(terms, 0.0, x, TransformMinusOne(heavy))] if heavy else []
        while True:
            # The remaining terms may be unable to reach x, and then they add exactly 0.
            if has_no_mass_on(terms, side) and side * x > 0:
                yield [*split_off, partial(zero_on_side, side)]
                return
            continuous, jumped = without_atom(terms)
            s, _ = saddle_point(with_factor(continuous, jumped), x, side)
            s = s if abs(s) * self.max_distance > NEGLIGIBLE_TILT else 0.0
            light, heavy = _split_heaviest(terms, side, size)
            can_split = bool(light and heavy)
            if not s and not split_off:
                yield [self.untilted]
            elif s or not can_split:  # an untilted remainder is inverted only as a last resort
                log_probability = jumped.log_probability if jumped else 0.0
                remainder = self.contour(continuous, s, x, jumped, log_weight + log_probability)
                yield [*split_off, remainder]
            if not can_split:
                return
            if has_atom(heavy):
                # The heavy terms either jump, which gives a law with a saddle point of its own, or
                # they are 0, which has the probability exp(-mass).
                jumped = AtLeastOneJump(heavy)
                s, _ = saddle_point((*light, jumped), x, side)
                summand = self.contour(light, s, x, jumped, log_weight + jumped.log_probability)
                log_weight -= jumped.mass
            else:
                # At the tilt s, their transform is exp(K(s)) (1 + (phi - 1)).
                minus_one = TransformMinusOne(heavy)
                summand = self.contour(light, s, x, minus_one, log_weight)
                log_weight += float(minus_one.real_cgf(np.array([s]))[0]) if s else 0.0
            split_off.append(summand)
            terms = light

    def contour(
        self,
        terms: Terms,
        s: float,
        x: float,
        factor: TransformFactor | None = None,
        log_weight: float = 0.0,
    ) -> Summand:
        """Build the contour at the tilt ``s`` for points near ``x``.

        It inverts the transform of ``terms``, times ``factor``, times ``exp(log_weight)``. If that
        integrand cannot be resolved, the result is ``unknown_summand``.
        """
        # A factor need not decay, so its integral is ended where the phase is lost to rounding.
        highest_frequency = MAX_PHASE / abs(x) if factor and x else math.inf
        distance = _DISTANCE_MARGIN * max(abs(x), 1 / abs(s)) if s else self.max_distance
        try:
            integrand = Integrand(terms, s, factor, log_weight, highest_frequency)
            return build_contour(integrand, min(distance, self.max_distance), self.cgf.user_defined)
        except AccuracyError:
            # Another expansion may succeed. If none does, the checks on the table will say so.
            return unknown_summand


def _split_terms(
    terms: Terms, size: float, is_chosen: Callable[[Term], bool]
) -> tuple[Terms, Terms]:
    """Apply ``Term.split`` at ``size`` to the chosen terms.

    ``split`` writes a term as the sum of a light part and a heavy part, which holds its tail:
    roughly, the jumps above ``size``. A part that does not exist is None, and a term that cannot be
    divided is heavy as a whole. Return the light parts together with all terms that were not
    chosen, and the heavy parts.
    """
    pairs = [term.split(size) if is_chosen(term) else (term, None) for term in terms]
    return tuple(light for light, _ in pairs if light), tuple(heavy for _, heavy in pairs if heavy)


def _split_heaviest(terms: Terms, side: int, size: float) -> tuple[Terms, Terms]:
    """Separate the terms with the heaviest tail on ``side``; return the lighter and the heaviest.

    If some tail decays exponentially or more slowly, every term whose rate of decay is at most
    ``_SIMILAR_DECAY`` times the slowest is split at ``size``, and its heavy part is taken. Beside a
    rate of 0, that selects only the other rates of 0.

    Otherwise there are no rates to compare, and the terms that have an atom and may jump toward
    ``side`` are taken whole. Far enough out, a sum of their jumps is more likely than a normal
    tail, however rare the jumps are.
    """
    slowest_decay = largest_tilt(terms, side)
    if slowest_decay < math.inf:
        limit = _SIMILAR_DECAY * slowest_decay
        return _split_terms(terms, size, lambda term: largest_tilt((term,), side) <= limit)
    heavy = tuple(term for term in terms if term.side != -side and has_atom((term,)))
    return all_except(terms, heavy), heavy


def zero_on_side(side: int, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The summand that is exactly 0 where x has the sign ``side``, and unknown elsewhere."""
    return np.where(side * x > 0, -np.inf, np.inf), np.zeros(x.size), np.ones(x.size)


def unknown_summand(x: Floats) -> tuple[Floats, Floats, Floats]:
    """The summand whose error is infinite everywhere."""
    return np.full(x.size, np.inf), np.zeros(x.size), np.ones(x.size)


def evaluate_expansion(expansion: Expansion, x: Floats) -> tuple[Floats, Floats]:
    """Add the summands at ``x``; return the log of the density and the log of its absolute error.

    Where the sum is smaller than its error, the error is returned in its place, as an upper bound.
    """
    log_scales, values, errors = np.array([summand(x) for summand in expansion]).transpose(1, 0, 2)
    log_scale = log_scales.max(axis=0)
    weights = np.exp(log_scales - log_scale)
    value = (weights * values).sum(axis=0)
    # A negative sum is wrong by at least its own size.
    error = np.maximum((weights * errors).sum(axis=0), -value)
    log_density = log_scale + np.log(np.maximum(value, error))
    log_abs_error = log_scale + np.log(error)
    return log_density, np.where(np.isfinite(log_abs_error), log_abs_error, np.inf)


def _relative_error(expansion: Expansion, x: float) -> float:
    """Return the relative error of the density at ``x`` by this expansion; inf if it is unknown."""
    log_density, log_abs_error = evaluate_expansion(expansion, np.array([x]))
    return float(np.nan_to_num(np.exp(log_abs_error[0] - log_density[0]), nan=np.inf))
