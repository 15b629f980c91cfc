"""The log of a light tail probability beyond the end of its table, by one inversion a point.

Let E be an exponential variable with a tiny rate, independent of X. The density of X - E at x is
the mean of rate exp(-rate (X - x)) over X > x, which is the rate times P(X > x) to within a tiny
relative error. So the saddle-point contours that give densities give tail probabilities too.
``tables.continuous`` calls this for ``logcdf`` and ``logsf``.

``side`` is 1 for the upper tail and -1 for the lower. A compound Poisson law, with ``total_mass``
jumps on average, has an atom of exp(-total_mass) at 0.
"""

import math
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps
from tlevy_dask.densities.fourier.combine import scale_term
from tlevy_dask.densities.fourier.contour_choice import (
    ContourChooser,
    evaluate_expansion,
    unknown_summand,
)
from tlevy_dask.densities.fourier.terms import (
    CumulantFunction,
    has_atom,
    has_no_mass_on,
    total_mass,
)

_RATE_TIMES_DISTANCE = 1e-12  # the rate of the exponential variable is this over |x|
_MAX_INVERSIONS = 24  # any further points are interpolated between this many
_RTOL = 1e-7  # the relative error of the tail probability that is aimed at
_MAX_RTOL = 0.1  # with a relative error up to this, the log of a far tail still has many digits
_LOWEST_LOG_TAIL = -1e10  # a log below this leaves no digits for the integrand


def far_log_tail(cgf: CumulantFunction, x: Floats, side: int, estimate: Floats) -> Floats:
    """Return the log of the mass beyond each ``x`` on ``side``; NaN where that cannot be computed.

    ``x`` is measured from the location. If the law has an atom, masses are conditional on a jump.
    ``estimate`` is a guess at the result, which says which points are too far out to try. Of many
    points only some are inverted, and a cubic spline gives the others.
    """
    out = np.full(x.size, np.nan)
    feasible = np.flatnonzero(estimate > _LOWEST_LOG_TAIL)
    outward, indices = np.unique(side * x[feasible], return_index=True)
    if not outward.size:
        return out
    ends_at_zero = has_no_mass_on(cgf.terms, side)
    scale = outward[0] / 1e3 if outward[0] > 0 else max(-outward[0], 1e-300)

    def abscissa(r: Floats) -> Floats:
        """Map ``side * x`` to a log-like scale on which log(-log tail) is nearly straight."""
        return -np.log(-r) if ends_at_zero else np.arcsinh(r / scale)

    if outward.size > _MAX_INVERSIONS:
        low, high = abscissa(outward[[0, -1]])
        nearest = np.searchsorted(abscissa(outward), np.linspace(low, high, _MAX_INVERSIONS))
        indices = indices[np.unique(nearest.clip(max=outward.size - 1))]
    points = x[feasible][indices]
    logs = np.array([_invert_log_tail(cgf, float(point), side) for point in points])
    points, logs = points[logs < 0], logs[logs < 0]  # drops failures, and allows log(-logs)
    # Neighbouring floats can have the same abscissa, and a spline needs distinct nodes.
    nodes, distinct = np.unique(abscissa(side * points), return_index=True)
    wanted = abscissa(side * x[feasible])
    if nodes.size > 1:
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        spline = CubicSpline(nodes, np.log(-logs[distinct]), extrapolate=False)
        out[feasible] = -np.exp(spline(wanted))
    elif nodes.size:
        out[feasible[wanted == nodes[0]]] = logs[0]
    for point, log in zip(points, logs, strict=True):
        out[x == point] = log
    return out


def _invert_log_tail(cgf: CumulantFunction, x: float, side: int) -> float:
    """Return the log mass beyond one point, given a jump if the law has an atom; NaN on failure.

    The mass is the density of X - side E at ``x``, divided by the rate of the exponential E.
    """
    rate = _RATE_TIMES_DISTANCE / (abs(x) or 1.0)
    # A term whose jumps go toward this side may have left out the rarest. Include those up to x.
    extended = (term.extended_to(abs(x)) if term.side == side else term for term in cgf.terms)
    exponential = ExponentialJumps(alpha=0.0, c=1.0, rate=rate)  # a gamma law of shape 1
    difference = replace(cgf, terms=(*extended, scale_term(exponential, -side)))
    # The untilted contour has no digits so far out, so one of infinite error stands in for it.
    chooser = ContourChooser(
        difference, max_distance=1e3 / rate, mode=0.0, untilted=unknown_summand
    )
    expansion = chooser.tail_expansion(x, side, _RTOL)
    log_density, log_abs_error = evaluate_expansion(expansion, np.array([x]))
    if not log_abs_error[0] - log_density[0] < math.log(_MAX_RTOL):
        return math.nan
    log_tail = log_density[0] - math.log(rate)
    if not has_atom(cgf.terms):
        return log_tail
    # Remove the atom if it lies in this tail, and divide by the probability of a jump. The share of
    # the atom is kept below 1 by the error of the tail, so that the log stays finite.
    mass = total_mass(cgf.terms)
    share_of_atom = min(np.exp(-mass - log_tail), 1 - _RTOL) if side * x < 0 else 0.0
    return log_tail + math.log1p(-share_of_atom) - math.log(-math.expm1(-mass))
