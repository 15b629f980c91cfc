"""Taking a law apart into atoms and smooth parts, by conditioning on numbers of jumps.

Fixed jumps, and normal jumps of nearly one size, are counted. Given the counts, they only move the
sum of the other terms and add to its variance. If that sum is compound Poisson, it is 0 unless it
jumps. What is then left has a density that Fourier inversion can find.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.copies import Copies
from tlevy_dask.densities.density import Density, Normal
from tlevy_dask.densities.fourier.closed import NormalJumps
from tlevy_dask.densities.fourier.routes import Terms, has_atom
from tlevy_dask.densities.fourier.terms import CumulantFunction, Gaussian, bounded, total_mass
from tlevy_dask.densities.fourier.troughs import poisson_counts
from tlevy_dask.densities.mixture import UNDERFLOW, Mixture
from tlevy_dask.piecewise.refine import EPS, AccuracyError

_NARROW = 4.0  # of a jump's mean over its standard deviation; from here on, troughs are deep
_NEEDLE = 300.0  # likewise; from here on, inversion needs thousands of panels
_SMOOTHED = -60.0  # the log of a ripple that the other terms have smoothed away
_RARE = -70.0  # the log of the least chance that is listed, where a longer list would cost too much
_MOST_POINTS = 4_000_000
_MOST_PAIRS = 1e9  # of two lattices that are added: some ten seconds
_MOST_TABLES = 400
_DENOMINATOR = 1_000  # sizes whose ratio is a fraction up to this lie on one lattice


# Gives the law of a cumulant function without its atom at 0, and takes whether far tails matter.
Inverter = Callable[[CumulantFunction, bool], Density]


class _Points(NamedTuple):
    """The mean, the variance and the log chance of the counted jumps, for each set of counts."""

    places: Floats
    variances: Floats
    logs: Floats


def mixture_of(cgf: CumulantFunction, invert: Inverter, floor: float = UNDERFLOW) -> Density:
    """The law of ``cgf``, with the counts whose log chance is above ``floor``."""
    counted = _counted(cgf.terms)
    rest = tuple(term for term in cgf.terms if not any(term is other for other in counted))
    normal = [term for term in rest if type(term) is Gaussian]
    closed = len(normal) == len(rest)
    variance, mean = sum(t.variance for t in normal), sum(t.mean for t in normal)
    if not counted and not has_atom(rest):
        return Normal(cgf.location + mean, math.sqrt(variance)) if closed else invert(cgf, False)

    if floor == UNDERFLOW and not closed and any(term.std for term in counted):
        floor = _RARE
    (places, variances, logs), floor = _points(counted, floor)
    invert = cache(invert) if floor >= UNDERFLOW else invert  # a deeper list shares the tables
    at_atom = (variances == 0) & has_atom(rest)
    parts = []
    if closed and not at_atom.all():
        scales = np.sqrt(variance + variances[~at_atom])
        parts.append(Copies(Normal(0.0, 1.0), places[~at_atom] + mean, scales, logs[~at_atom]))
    elif not closed:
        if (added := np.unique(variances)).size > _MOST_TABLES:
            raise _too_many(counted)
        for more in added:
            terms = (*rest, Gaussian(more)) if more else rest
            # The whole may be symmetric though its counted jumps, and so the rest, are not.
            symmetric = cgf.symmetric and not counted
            part = invert(
                replace(cgf, terms=terms, location=0.0, symmetric=symmetric), bool(counted)
            )
            own, chance = variances == more, math.log(-math.expm1(-total_mass(terms)))
            parts.append(Copies(part, places[own], np.ones(own.sum()), logs[own] + chance))
    low, high = (0.0 if bounded(cgf.terms, side) else side * math.inf for side in (-1, 1))
    atoms = places[at_atom], logs[at_atom] - total_mass(rest)
    deeper = partial(mixture_of, cgf, invert) if counted else None
    return Mixture(cgf.location, (low, high), *atoms, parts, floor, deeper)


def _counted(terms: Terms) -> list[NormalJumps]:
    """The terms whose jumps are of so nearly one size that the law shows it."""
    narrow = [t for t in terms if isinstance(t, NormalJumps) and abs(t.mean) > _NARROW * t.std]
    wide = tuple(term for term in terms if not any(term is other for other in narrow))
    if any(type(term) is not Gaussian for term in wide):
        # Each count of normal jumps would need a table, so inversion takes all that it can.
        narrow = [term for term in narrow if abs(term.mean) > _NEEDLE * term.std]
    return [term for term in narrow if _ripples(term, wide, terms)]


def _ripples(term: NormalJumps, wide: Terms, every: Terms) -> bool:
    """Whether the law shows the size of these jumps, in spite of the ``wide`` terms."""
    if not term.std and all(other.mass < math.inf for other in every):
        return True
    z = math.tau / abs(term.mean)
    others = sum(
        t.tilt(0.0).exponent(np.array([min(z, t.highest_frequency)]))[0].real for t in wide
    )
    return not others + term.rate * math.expm1(-0.5 * (z * term.std) ** 2) < _SMOOTHED


def _points(counted: list[NormalJumps], floor: float) -> tuple[_Points, float]:
    """All sets of counts above ``floor`` in the order of their means, and the floor that served."""
    if any(term.rate * -floor > _MOST_POINTS**2 / 8 for term in counted):
        raise _too_many(counted)
    factors = [_lattice(group, floor) for group in _commensurate([t for t in counted if not t.std])]
    for term in (term for term in counted if term.std):
        counts, logs = poisson_counts(term.rate, floor)
        n = counts.astype(float)
        factors.append(_Points(n * term.mean, n * term.std**2, logs))
    if (
        len(factors) > 1
        and math.prod(f.logs.size for f in factors) > _MOST_POINTS
        and UNDERFLOW <= floor < _RARE
    ):
        return _points(counted, _RARE)
    total = _Points(np.zeros(1), np.zeros(1), np.zeros(1))
    for factor in factors:
        if total.logs.size * factor.logs.size > _MOST_POINTS:
            raise _too_many(counted)
        old, new = np.nonzero(total.logs[:, None] + factor.logs > floor)
        total = _Points(*(a[old] + b[new] for a, b in zip(total, factor, strict=True)))
    order = np.argsort(total.places, kind="stable")
    return _Points(*(column[order] for column in total)), floor


def _ratio(size: float, unit: float) -> Fraction | None:
    ratio = Fraction(size / unit).limit_denominator(_DENOMINATOR)
    exact = abs(ratio * unit - size) <= 4 * EPS * abs(size)
    return ratio if exact and abs(ratio.numerator) <= _DENOMINATOR else None


def _commensurate(fixed: list[NormalJumps]) -> list[list[NormalJumps]]:
    groups: list[list[NormalJumps]] = []
    for term in sorted(fixed, key=lambda term: abs(term.mean)):
        home = next((group for group in groups if _ratio(term.mean, group[0].mean)), None)
        if home is None:
            groups.append([term])
        else:
            home.append(term)
    return groups


def _lattice(group: list[NormalJumps], floor: float) -> _Points:
    """The sum of fixed jumps whose sizes are multiples of one step."""
    ratios = [_ratio(term.mean, group[0].mean) or Fraction(1) for term in group]
    steps = math.lcm(*(ratio.denominator for ratio in ratios))
    first, logs = 0, np.zeros(1)
    for term, ratio in zip(group, ratios, strict=True):
        counts, own = poisson_counts(term.rate, floor)
        moves = counts * int(ratio * steps)
        if logs.size + np.ptp(moves) > _MOST_POINTS or logs.size * own.size > _MOST_PAIRS:
            raise _too_many(group)
        total = np.full(logs.size + np.ptp(moves), -np.inf)
        if logs.size == 1:
            total[moves - moves.min()] = logs + own
        else:
            for start, log in zip(moves - moves.min(), own, strict=True):
                window = total[start : start + logs.size]
                np.logaddexp(window, logs + log, out=window)
        first, logs = first + moves.min(), total
    kept = np.flatnonzero(logs > floor)
    return _Points((first + kept) / steps * group[0].mean + 0.0, np.zeros(kept.size), logs[kept])


def _too_many(counted: list[NormalJumps]) -> AccuracyError:
    rates = ", ".join(f"{term.rate:.3g}" for term in counted)
    return AccuracyError(
        f"With {rates} jumps of nearly fixed size on average, this law has too many atoms or modes "
        "to list. Use a shorter t, or the normal law that it is close to."
    )
