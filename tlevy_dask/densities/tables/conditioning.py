"""Separating the atoms and narrow modes of a law, by conditioning on its numbers of jumps.

Fourier inversion cannot give an atom, and resolves a comb of narrow modes only at great cost. So
the jumps of fixed size, and normal jumps of nearly one size, are counted. Given the counts, they
only shift the sum of the other terms and add to its variance. If that sum is compound Poisson, it
is 0 unless it jumps, which gives an atom for each combination of counts. What remains has a density
that can be inverted. ``tabulate`` calls this first, and passes in the function that does the
inversion.

A ``NormalJumps`` term has ``rate`` jumps on average, each with this ``mean`` and ``std``. The jumps
are fixed if ``std`` is 0. The ``mass`` of any term is its mean number of jumps, which is inf unless
it is compound Poisson. Terms with a ``total_mass`` of m have an atom of exp(-m) at 0, and
``has_atom`` is true unless that underflows. A group is a weighted sum of shifted and scaled
versions of one law.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density, NormalDensity
from tlevy_dask.densities.fourier.closed_forms import NormalJumps
from tlevy_dask.densities.fourier.jump_count_expansion import poisson_counts
from tlevy_dask.densities.fourier.terms import (
    CumulantFunction,
    Gaussian,
    Terms,
    all_except,
    has_atom,
    has_no_mass_on,
    total_mass,
)
from tlevy_dask.densities.tables.location_scale_mixture import LOG_MINOR_MASS, LocationScaleMixture
from tlevy_dask.densities.tables.mixture import LOG_SMALLEST_FLOAT, MixtureDensity
from tlevy_dask.piecewise.refine import EPS, AccuracyError

# Ratios of a normal jump's |mean| to its standard deviation. Above the first, the density has deep
# minima between its modes. Above the second, Fourier inversion would need thousands of panels.
_NARROW_RATIO = 4.0
_VERY_NARROW_RATIO = 300.0
_LOG_SMOOTHED_AWAY = -60.0  # the log amplitude below which the density shows no periodic ripple
_MAX_COMBINATIONS = 4_000_000  # each takes a few floats of memory
_MAX_CONVOLUTION_PAIRS = 1e9  # convolving two lattices with this many pairs takes some ten seconds
_MAX_TABLES = 400  # each takes a Fourier inversion
_MAX_DENOMINATOR = 1_000  # sizes whose ratio is a fraction of integers up to this share a lattice

# Tabulates the law of a cumulant function without its atom at 0. The flag asks for accurate far
# tails, which are needed if they lie between the modes of a mixture.
Tabulator = Callable[[CumulantFunction, bool], Density]


class _CountedJumps(NamedTuple):
    """The law of the sum of the counted jumps, as a mixture of normal laws and of atoms.

    There is an entry for each combination of counts, or for each point of a lattice.
    """

    means: Floats
    variances: Floats
    log_probabilities: Floats


def density_by_conditioning(
    cgf: CumulantFunction, tabulator: Tabulator, log_floor: float = LOG_SMALLEST_FLOAT
) -> Density:
    """Return the law of ``cgf``, from the jump counts with a log probability above ``log_floor``.

    The floor is raised where so long a list would cost too much. The mixture calls this function
    again, with a floor below the default, if it is asked for a log that needs rarer counts.
    """
    counted = _terms_to_count(cgf.terms)
    rest = all_except(cgf.terms, counted)
    gaussians = [term for term in rest if type(term) is Gaussian]
    rest_is_normal = len(gaussians) == len(rest)
    variance, mean = sum(t.variance for t in gaussians), sum(t.mean for t in gaussians)
    if not counted and not has_atom(rest):
        if rest_is_normal:
            return NormalDensity(cgf.location + mean, math.sqrt(variance))
        return tabulator(cgf, False)

    needs_table_per_count = not rest_is_normal and any(term.std for term in counted)
    if log_floor == LOG_SMALLEST_FLOAT and needs_table_per_count:
        log_floor = LOG_MINOR_MASS
    jumps, log_floor = _sum_of_counted(counted, log_floor)
    if log_floor >= LOG_SMALLEST_FLOAT:  # this is the first listing; longer ones share its tables
        tabulator = cache(tabulator)
    is_atom = (jumps.variances == 0) & has_atom(rest)
    groups = []
    if not rest_is_normal:
        groups = _tabulated_groups(cgf, rest, counted, jumps, tabulator)
    elif not is_atom.all():
        shifts = jumps.means[~is_atom] + mean
        scales = np.sqrt(variance + jumps.variances[~is_atom])
        log_weights = jumps.log_probabilities[~is_atom]
        groups = [LocationScaleMixture(NormalDensity(0.0, 1.0), shifts, scales, log_weights)]
    low, high = (0.0 if has_no_mass_on(cgf.terms, side) else side * math.inf for side in (-1, 1))
    return MixtureDensity(
        cgf.location,
        (low, high),
        jumps.means[is_atom],
        jumps.log_probabilities[is_atom] - total_mass(rest),
        groups,
        log_floor,
        partial(density_by_conditioning, cgf, tabulator) if counted else None,
    )


def _tabulated_groups(
    cgf: CumulantFunction,
    rest: Terms,
    counted: list[NormalJumps],
    jumps: _CountedJumps,
    tabulator: Tabulator,
) -> list[LocationScaleMixture]:
    """Return the continuous part of the sum of the terms ``rest`` and the counted ``jumps``.

    For each variance that the counted jumps can add, ``rest`` plus a normal term of that variance
    is tabulated once. The table is then shifted by the mean of each combination with that variance.
    ``AccuracyError`` is raised if that takes more than ``_MAX_TABLES`` tables.
    """
    variances = np.unique(jumps.variances)
    if variances.size > _MAX_TABLES:
        raise _too_many_error(counted)
    # The whole law may be symmetric although the counted jumps, and so the rest, are not.
    symmetric = cgf.symmetric and not counted
    groups = []
    for variance in variances:
        terms = (*rest, Gaussian(variance)) if variance else rest
        part = replace(cgf, terms=terms, location=0.0, symmetric=symmetric)
        table = tabulator(part, bool(counted))
        chosen = jumps.variances == variance
        log_not_at_atom = math.log(-math.expm1(-total_mass(terms)))
        log_weights = jumps.log_probabilities[chosen] + log_not_at_atom
        scales = np.ones(chosen.sum())
        groups.append(LocationScaleMixture(table, jumps.means[chosen], scales, log_weights))
    return groups


def _terms_to_count(terms: Terms) -> list[NormalJumps]:
    """Return the terms whose jumps are so nearly of one size that they give atoms or modes."""
    narrow = [
        term
        for term in terms
        if isinstance(term, NormalJumps) and abs(term.mean) > _NARROW_RATIO * term.std
    ]
    others = all_except(terms, narrow)
    if any(type(term) is not Gaussian for term in others):
        # Each count of normal jumps would need a table, so inversion takes all the terms it can.
        narrow = [term for term in narrow if abs(term.mean) > _VERY_NARROW_RATIO * term.std]
    return [term for term in narrow if _leaves_ripple(term, others, terms)]


def _leaves_ripple(term: NormalJumps, others: Terms, all_terms: Terms) -> bool:
    """Return whether the jumps of ``term`` show in the law, though ``others`` smooth them.

    Jumps of size d make a ripple of period d, whose amplitude is the modulus of the characteristic
    function at z = 2 pi / d. Fixed jumps in a compound Poisson law always show, as atoms.
    """
    if not term.std and all(each.mass < math.inf for each in all_terms):
        return True
    z = math.tau / abs(term.mean)
    # The real part of the characteristic exponent of each other term is its log modulus.
    of_others = sum(
        other.tilt(0.0).function(np.array([min(z, other.highest_frequency)]))[0].real
        for other in others
    )
    log_amplitude = of_others + term.rate * math.expm1(-0.5 * (z * term.std) ** 2)
    return not log_amplitude < _LOG_SMOOTHED_AWAY


def _sum_of_counted(counted: list[NormalJumps], log_floor: float) -> tuple[_CountedJumps, float]:
    """List the law of the sum of the ``counted`` terms, sorted by mean, down to ``log_floor``.

    Fixed jumps on a common lattice are convolved first, and then all combinations of the
    independent parts are formed. If there would be too many, the floor is raised to
    ``LOG_MINOR_MASS``, unless it was lowered past the default on purpose. The second result is the
    floor that was used. ``AccuracyError`` is raised if there are still too many.
    """
    # A Poisson variable has about sqrt(8 rate |log_floor|) values above the floor.
    if any(term.rate * -log_floor > _MAX_COMBINATIONS**2 / 8 for term in counted):
        raise _too_many_error(counted)
    fixed = [term for term in counted if not term.std]
    parts = [_convolve_on_lattice(group, log_floor) for group in _group_by_lattice(fixed)]
    for term in counted:
        if term.std:
            counts, logs = poisson_counts(term.rate, log_floor)
            n = counts.astype(float)
            parts.append(_CountedJumps(n * term.mean, n * term.std**2, logs))
    too_many = len(parts) > 1 and math.prod(part.means.size for part in parts) > _MAX_COMBINATIONS
    if too_many and LOG_SMALLEST_FLOAT <= log_floor < LOG_MINOR_MASS:
        return _sum_of_counted(counted, LOG_MINOR_MASS)

    total = _CountedJumps(np.zeros(1), np.zeros(1), np.zeros(1))
    for part in parts:
        if total.means.size * part.means.size > _MAX_COMBINATIONS:
            raise _too_many_error(counted)
        old, new = np.nonzero(total.log_probabilities[:, None] + part.log_probabilities > log_floor)
        # Means, variances and log probabilities of independent parts all add.
        total = _CountedJumps(*(a[old] + b[new] for a, b in zip(total, part, strict=True)))
    order = np.argsort(total.means, kind="stable")
    return _CountedJumps(*(column[order] for column in total)), log_floor


def _simple_ratio(size: float, unit: float) -> Fraction | None:
    """Return ``size / unit`` as a fraction of small integers, or None if it is not one."""
    ratio = Fraction(size / unit).limit_denominator(_MAX_DENOMINATOR)
    within_rounding = abs(ratio * unit - size) <= 4 * EPS * abs(size)
    return ratio if within_rounding and abs(ratio.numerator) <= _MAX_DENOMINATOR else None


def _group_by_lattice(fixed: list[NormalJumps]) -> list[list[NormalJumps]]:
    """Group fixed jumps so that each size is a simple fraction times its group's smallest size."""
    groups: list[list[NormalJumps]] = []
    for term in sorted(fixed, key=lambda term: abs(term.mean)):
        for group in groups:
            if _simple_ratio(term.mean, group[0].mean):
                group.append(term)
                break
        else:
            groups.append([term])
    return groups


def _convolve_on_lattice(group: list[NormalJumps], log_floor: float) -> _CountedJumps:
    """Return the atoms of a sum of fixed jumps whose sizes are integer multiples of one step.

    The Poisson laws of the terms are convolved directly, as logs, so that the smallest atoms keep
    their relative accuracy. ``logs[j]`` is the log mass at ``first + j`` steps.
    """
    ratios = [_simple_ratio(term.mean, group[0].mean) or Fraction(1) for term in group]
    steps_per_size = math.lcm(*(ratio.denominator for ratio in ratios))
    first, logs = 0, np.zeros(1)
    for term, ratio in zip(group, ratios, strict=True):
        counts, count_logs = poisson_counts(term.rate, log_floor)
        steps = counts * int(ratio * steps_per_size)
        length = logs.size + np.ptp(steps)
        if length > _MAX_COMBINATIONS or logs.size * count_logs.size > _MAX_CONVOLUTION_PAIRS:
            raise _too_many_error(group)
        convolved = np.full(length, -np.inf)
        if logs.size == 1:
            convolved[steps - steps.min()] = logs + count_logs
        else:
            for start, count_log in zip(steps - steps.min(), count_logs, strict=True):
                window = convolved[start : start + logs.size]
                np.logaddexp(window, logs + count_log, out=window)
        first, logs = first + steps.min(), convolved
    kept = np.flatnonzero(logs > log_floor)
    positions = (first + kept) / steps_per_size * group[0].mean + 0.0  # the sum turns -0.0 into 0.0
    return _CountedJumps(positions, np.zeros(kept.size), logs[kept])


def _too_many_error(counted: list[NormalJumps]) -> AccuracyError:
    """Return the error for a law with too many combinations of jump counts."""
    rates = ", ".join(f"{term.rate:.3g}" for term in counted)
    return AccuracyError(
        f"With {rates} jumps of nearly fixed size on average, this law has too many atoms or modes "
        "to list. Use a shorter t, or the normal law that it is close to."
    )
