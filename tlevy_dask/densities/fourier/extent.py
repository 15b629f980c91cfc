"""Where a law lies: its mode and width, the ends of its tails, and the gaps in its support.

All is read from the cumulant function, before any density is known. ``inversion`` needs these
scales to build its contours, and passes them on to ``tabulate`` to place the pieces of a table.
Points are measured from the location of the cumulant function.

A ``side`` is 1 or -1, and ``term.side`` is the common sign of a term's jumps, or 0. A tail is heavy
if it has no exponential moment, and its ``largest_tilt`` is then 0. A term is ``by_quadrature`` if
its cumulant function is a numerical integral of a Lévy density. A compound Poisson law has an atom
at 0, and ``jumped`` is then the law given at least one jump; otherwise it is None.
"""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.contour_choice import with_factor, without_atom
from tlevy_dask.densities.fourier.factors import AtLeastOneJump
from tlevy_dask.densities.fourier.integrand import Integrand
from tlevy_dask.densities.fourier.saddle_point import chernoff_quantile
from tlevy_dask.densities.fourier.terms import (
    CumulantFunction,
    Term,
    Terms,
    has_atom,
    has_no_mass_on,
    largest_tilt,
)
from tlevy_dask.densities.tolerances import SMALLEST_DISTANCE
from tlevy_dask.measures.measure import origin_index

# The log of the tail probability down to which a law is inverted. A light tail with a closed
# cumulant function is followed until it underflows. Any other is followed to 3e-20, which is less
# than 64 random bits can reach.
LOG_TAIL_UNDERFLOW = -720.0
LOG_TAIL_FLOOR = -45.0
_LARGEST_DISTANCE = 1e250  # densities beyond this would underflow
_POWER_LAW_RTOL = 1e-15  # the relative size of what may disturb the power law beside an atom
_MAX_GAPS = 1_000  # the gaps between sums of more jumps than this are not listed


def tail_ends(cgf: CumulantFunction, log_mass: float) -> dict[int, float]:
    """Return, for the sides 1 and -1, a point beyond which about ``exp(log_mass)`` is left.

    If the law has an atom, masses are conditional on a jump. A heavy tail is followed no further
    than to ``LOG_TAIL_FLOOR``.
    """
    high = _tail_end(cgf.terms, 1, log_mass)
    return {1: high, -1: -high if cgf.symmetric else _tail_end(cgf.terms, -1, log_mass)}


def _tail_end(terms: Terms, side: int, log_mass: float) -> float:
    """Return the end of the tail on ``side``, as the largest jump plus the end of the light terms.

    A heavy tail is due to one large jump, so it ends at the largest jump that is not too rare. The
    light terms are bounded together by Chernoff's inequality. A term whose jumps go both ways, or
    that has none, always counts as light. If a jump reaches ``_LARGEST_DISTANCE``, that is the end.

    A term that is heavy or by quadrature may have a light summand, which ``split`` returns. For a
    term by quadrature that is all its jumps up to the largest, so no jump is left to add. For a
    closed form it is only the normal part of a nearly normal law, and otherwise None, so the
    largest jump is still added.
    """
    _, jumped = without_atom(terms)
    log_rarest_jump = max(log_mass, LOG_TAIL_FLOOR) + (jumped.log_probability if jumped else 0.0)
    light_terms: list[Term] = []
    jump = 0.0
    for term in terms:
        if term.side != side or not (term.by_quadrature or largest_tilt((term,), side) == 0):
            light_terms.append(term)
            continue
        size = max(term.largest_jump(log_rarest_jump), SMALLEST_DISTANCE)
        if size >= _LARGEST_DISTANCE:
            return side * _LARGEST_DISTANCE
        light, _ = term.split(size)
        if light:
            light_terms.append(light)
        if not (light and term.by_quadrature):
            jump = max(jump, size)
    if not light_terms:
        return side * jump
    # If masses are conditional on a jump, the light terms are conditioned on one too.
    bounded_terms = with_factor(*without_atom(tuple(light_terms))) if jumped else tuple(light_terms)
    end = chernoff_quantile(bounded_terms, side, log_mass)
    return side * (jump + max(side * end, 0)) if jump else end


def mode_and_width(
    integrand: Integrand, max_distance: float, symmetric: bool
) -> tuple[float, float]:
    """Return a point near the mode, and the width of the law there, from its untilted integrand.

    With z the first octave at which the characteristic function phi has fallen to exp(-1/2), the
    width is 1/z and the mode is arg(phi(z)) / z. For a normal law these are the mean and, to within
    a factor of 2, the standard deviation.
    """
    z = integrand.scan(lowest=1e-3 / max_distance, per_octave=1).z
    log, multiplier, _ = integrand(z)  # phi is exp(log) * multiplier
    decay = np.maximum.accumulate(-log.real - np.log(abs(multiplier)))
    k = min(int(np.searchsorted(decay, 0.5)), z.size - 1)
    phases = log.imag + np.angle(multiplier)
    # The angle of the multiplier wraps. It is unwrapped by expecting it to double with each octave.
    for j in np.flatnonzero(multiplier[1 : k + 1] != 1) + 1:
        phases[j] += math.tau * round((2 * phases[j - 1] - phases[j]) / math.tau)
    return 0.0 if symmetric else float(phases[k] / z[k]), float(1 / z[k])


def power_law_radius(cgf: CumulantFunction, width: float) -> float:
    """Return the distance from the atom within which the density is a power of the distance.

    So near to the atom the density is that of a single small jump, and need not be inverted. At the
    distance 1/z, a second jump adds a relative m |psi(z)|, for m jumps on average that have the
    characteristic function psi. The result is ``SMALLEST_DISTANCE`` if the law has no atom, or if
    its Lévy densities may have different powers at 0. A user's law is taken to have one power.
    """
    terms = cgf.terms
    if not (has_atom(terms) and (len(terms) == 1 or cgf.user_defined or _share_one_power(terms))):
        return SMALLEST_DISTANCE
    jumped = AtLeastOneJump(terms)
    z = 2.0 ** np.arange(
        math.log2(1 / _POWER_LAW_RTOL / width), math.log2(1 / SMALLEST_DISTANCE), 4
    )
    z = z[z < jumped.highest_frequency]
    second_jump = jumped.mass * abs(jumped.jump_tilt(0.0).function(z))
    return 1 / float(z[second_jump < _POWER_LAW_RTOL].min(initial=1 / SMALLEST_DISTANCE))


def _share_one_power(terms: Terms) -> bool:
    """Return whether all terms are by quadrature, with one power of x as their Lévy density at 0.

    The power must not vanish at 0, or pairs of jumps of opposite signs would outweigh single ones.
    """
    if not all(term.by_quadrature for term in terms):
        return False
    # The index is the a for which a Lévy density goes as x**(-1 - a) at 0.
    indices = {origin_index(term.log_jump_intensity) for term in terms}
    return len(indices) == 1 and min(indices) >= -1


def support_gaps(terms: Terms) -> Floats:
    """Return the sorted ends of the intervals that no sum of jumps can reach.

    If all jumps have one sign and a size from a to b, then n of them add up to between n a and n b.
    That leaves the gap (0, a), and a gap (n b, (n + 1) a) for as long as that is not empty.
    """
    side = terms[0].side
    if not (has_atom(terms) and side and has_no_mass_on(terms, -side)):
        return np.empty(0)
    smallest = min(term.jump_size_bounds[0] for term in terms)
    largest = max(term.jump_size_bounds[1] for term in terms)
    n = np.arange(1, _MAX_GAPS)
    gaps = np.column_stack([np.append(0, n * largest), np.append(smallest, (n + 1) * smallest)])
    return np.sort(side * gaps[gaps[:, 0] < gaps[:, 1]].ravel())
