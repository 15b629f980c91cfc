"""Saddle points and Chernoff bounds of a sum of terms, from its cumulant function K.

Chernoff's bound says that the tail beyond x has at most the mass exp(K(s) - s x), for every s that
points toward that tail. The s that minimises the bound is the saddle point: the Esscher tilt by s
has its mean at x. ``contour_choice`` puts contours there, ``extent`` uses the bound to find
where a law ends, and ``tables.continuous`` uses it to continue a density past underflow.

``side`` is 1 for the upper tail and -1 for the lower. The strip is the range of s in which K is
finite, and ``largest_tilt`` is the |s| at which it ends on one side: 0 for a heavy tail, and inf if
it has no end. A term's ``highest_frequency`` is the largest Im w at which K(w) can be evaluated.
"""

import math
from collections.abc import Callable

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.fourier.terms import Terms, largest_tilt

_SEARCH_POINTS = 13
_SEARCH_ROUNDS = 7  # each narrows the search sixfold: from all floats to a factor of 1.005
_SMALLEST_TILT = 1e-300
_TILT_PER_FREQUENCY = 1e-6  # a contour needs frequencies far above its tilt, so tilts stop short
_STRIP_MARGIN = 1e-6  # the relative distance kept from the end of the strip, where K may be inf
_TILTS_PER_OCTAVE = 16  # gives the minimum over s to about three digits


def _minimize_over_tilts(
    terms: Terms, side: int, cost: Callable[[Floats, Floats], Floats], largest: float
) -> tuple[float, float]:
    """Minimise ``cost(s, K(side * s))`` over 0 < s <= ``largest``; return s and the minimum.

    The search is on a grid in log s, which is narrowed to the neighbours of its best point in each
    round. It needs no derivative, covers every scale of floats, and ignores costs that overflow.

    ``largest`` is first lowered, if need be, to a small share of each term's highest frequency.
    """
    largest = min(largest, *(term.highest_frequency * _TILT_PER_FREQUENCY for term in terms))
    low, high = math.log(_SMALLEST_TILT), math.log(largest)
    for _ in range(_SEARCH_ROUNDS):
        log_tilts = np.linspace(low, high, _SEARCH_POINTS)
        tilts = np.minimum(np.exp(log_tilts), largest)
        log_mgf = np.asarray(sum(term.real_cgf(side * tilts) for term in terms))
        costs = cost(tilts, log_mgf)
        best = int(np.argmin(np.where(np.isfinite(costs), costs, np.inf)))
        low = log_tilts[max(best - 1, 0)]
        high = log_tilts[min(best + 1, _SEARCH_POINTS - 1)]
    return float(tilts[best]), float(costs[best])


def saddle_point(terms: Terms, x: float, side: int) -> tuple[float, float]:
    """Return the s of sign ``side`` that minimises K(s) - s x, and that minimum.

    A heavy tail allows no tilt toward it, and gives (0, 0). If the strip ends, the search stops
    short of that end by 1/|x|, but goes at least halfway to it.
    """
    largest = largest_tilt(terms, side)
    if largest == 0:
        return 0.0, 0.0
    if largest < math.inf:
        # Staying 1/|x| short of a branch point costs a factor e, and keeps the integrand analytic.
        largest -= min(largest / 2, 1 / abs(x))
    tilt, log_bound = _minimize_over_tilts(
        terms, side, lambda s, log_mgf: log_mgf - s * side * x, largest
    )
    return side * tilt, log_bound


def chernoff_quantile(terms: Terms, side: int, log_mass: float) -> float:
    """Return a point beyond which the light tail on ``side`` has at most ``exp(log_mass)``.

    Chernoff's bound equals that mass at x = (K(s) - log_mass) / s, which is minimised over s.
    """
    largest = largest_tilt(terms, side) * (1 - _STRIP_MARGIN)
    _, distance = _minimize_over_tilts(
        terms, side, lambda s, log_mgf: (log_mgf - log_mass) / s, largest
    )
    return side * distance


def chernoff_log_density(terms: Terms, side: int) -> RealFunction:
    """Return an approximation, up to a constant, of the log density far out in a light tail.

    It is K(s) - s x + log |s| at the saddle point s of x: the log of Chernoff's bound on the tail,
    times the rate |s| at which that bound decays. It has about three correct digits. K is evaluated
    once, on tilts that approach both 0 and the end of the strip geometrically.
    """
    largest = min(largest_tilt(terms, side), *(term.highest_frequency for term in terms))
    fractions = 2.0 ** -np.arange(0, 2000, 1 / _TILTS_PER_OCTAVE)
    # The tilts come to within a relative 2**-30 of the end. The least tilt is 0, and is dropped.
    near_end = 1 - fractions[: 30 * _TILTS_PER_OCTAVE]
    tilts = np.unique(largest * np.append(fractions, near_end))[1:]
    with np.errstate(all="ignore"):
        log_mgf = np.sum([term.real_cgf(side * tilts) for term in terms], axis=0)
        finite = np.isfinite(log_mgf)
        tilts, log_mgf = tilts[finite], log_mgf[finite]
        # The bounds of two neighbouring tilts cross where x is the slope of the chord of K between
        # them. K is convex, so the slopes increase; the running minimum mends their rounding.
        slopes = np.diff(log_mgf) / np.diff(tilts)
        crossings = np.minimum.accumulate(slopes[::-1])[::-1]

    def log_density(x: Floats) -> Floats:
        best = np.searchsorted(crossings, side * x)
        with np.errstate(over="ignore"):
            return log_mgf[best] - tilts[best] * (side * x) + np.log(tilts[best])

    return log_density
