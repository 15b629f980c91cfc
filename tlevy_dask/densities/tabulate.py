"""Building the checked ``Density`` of a law from its cumulant function, or of one jump.

This is the entry point that ``processes`` calls. ``tables.conditioning`` first separates any atoms
and lattices. Each continuous part that remains is evaluated by ``fourier.inversion``, and
tabulated on each side of its centre as the curve

    u -> log(r f(centre +- r)), where r = exp(u) and f is the density.

r f is the mass per unit of log distance, or mass per e-fold. Piecewise polynomials are fitted to
the curve by adaptive bisection, and ``tables.assembly`` integrates them and checks their total
mass.

A ``Grid`` holds the polynomials, and a ``Curve`` adds an ``Extrapolation(value, slope,
growth_rate)`` at each end. Its slope is taken away from the grid, and grows by exp(growth_rate) per
unit of u. So a growth rate of 0 is a power of r, and 1 is an exponential tail. ``integrable_end``
replaces an extrapolation that does not decay by one that does. A law is ``user_defined`` if a Lévy
density came from the user.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.fourier.combine import TermSum, weighted_sum, with_unimodal_terms
from tlevy_dask.densities.fourier.extent import LOG_TAIL_FLOOR, LOG_TAIL_UNDERFLOW
from tlevy_dask.densities.fourier.inversion import FourierInverter
from tlevy_dask.densities.fourier.terms import CumulantFunction, has_no_mass_on
from tlevy_dask.densities.tables.assembly import (
    NEGLIGIBLE_TAIL_ERROR,
    FittedCurve,
    assemble_density,
    integrable_end,
)
from tlevy_dask.densities.tables.conditioning import density_by_conditioning
from tlevy_dask.densities.tables.continuous import ContinuousDensity
from tlevy_dask.densities.tables.error_bounds import ErrorBounds, errors_by_distance
from tlevy_dask.densities.tolerances import (
    MAX_TV_ERROR,
    MAX_USABLE_ERROR,
    PROMISED_RTOL,
    float_range_error,
)
from tlevy_dask.measures.measure import Measure
from tlevy_dask.piecewise.curve import (
    Curve,
    Extrapolation,
    evaluate_grid,
    extrapolation_of,
    fit_grid,
    graded_edges,
)
from tlevy_dask.piecewise.grid import Grid

_FIT_RTOL = 1e-10  # the relative error of a fitted density: a thousandth of the promise
# The error of the mass per e-fold. It is this small because a step may be the sum of a thousand
# draws, each with this error.
_FIT_ATOL = 1e-14
# For a user's Lévy density: the same error beside a discontinuity, the absolute error of a tail
# probability, and the estimated relative error above which an answer gets a warning.
_USER_FIT_ATOL = 1e-11
_USER_TAIL_ATOL = 1e-16
_USER_PROMISED_RTOL = 1e-5
# A user's law may have narrow modes with nothing between them, so the last e-folds of its table
# start with short pieces.
_USER_OUTER_E_FOLDS = 8
_USER_OUTER_STEP = 0.25
_FINITE_LIMIT_SLOPE = 1e-5  # a slope this close to that of a constant density is taken to be it

# The law of one jump.
_JUMP_ATOL_SHARE = 1e-7  # the error of its mass per e-fold, as a share of the tolerance
# The tolerance over its relative noise. Removed jumps have the factor 1 - g, for the tempering
# function g, and that has few digits where g is near 1.
_TOL_OVER_JUMP_NOISE = 1e4
_LOG_NO_JUMPS = -150.0  # stands for a mass per e-fold of 0, since a table needs finite values
_NARROW_PANEL = 0.6  # a panel under this many e-folds, less than an octave, marks a feature

# The continuation of a tail by the Lévy density.
_SLOPE_STEP = 0.02  # the step in log distance of a difference quotient
_SAME_SLOPE = 0.25  # a tail is due to one jump if its slope is this close to the Lévy density's
_MAX_LOG_RATIO = 1e4  # of the two densities; a larger one is the rounding past a cutoff
_MAX_DECAY_RATE = 4  # the log ratio of the two densities decays at most like this power of r
_PROBE_STEP = 0.125  # the spacing in log distance at which the end of the continuation is sought
_LOG_LARGEST_DISTANCE = math.log(1e300)
# Two log masses per e-fold just above underflow. A table that ends below the first is not
# continued, and a continuation stops at the second.
_LOG_END_OF_FULL_TABLE = LOG_TAIL_UNDERFLOW + 20
_LOG_END_OF_CONTINUATION = LOG_TAIL_UNDERFLOW + 40


@np.errstate(all="ignore")
def tabulate(cgf: CumulantFunction, abs_tol: float = 0.0) -> Density:
    """Return the law with this cumulant function; raise ``AccuracyError`` if its body is wrong.

    A table that only serves draws may allow an error of ``abs_tol`` in the mass per e-fold. That
    spares the far tails, and is much quicker.
    """
    simplified = weighted_sum([1.0], [cgf])  # this drops the terms that are identically 0
    if cgf.user_defined:
        simplified = with_unimodal_terms(simplified)
    return density_by_conditioning(simplified, partial(_tabulate_continuous, abs_tol=abs_tol))


def _tabulate_continuous(
    cgf: CumulantFunction, accurate_tails: bool, abs_tol: float
) -> ContinuousDensity:
    """Tabulate a law by Fourier inversion; if it has an atom, its law given at least one jump.

    ``accurate_tails`` asks for full accuracy also at tail probabilities far below the promised
    1e-12. ``abs_tol`` is as in ``tabulate``.
    """
    inverter = FourierInverter(cgf, accurate_tails, abs_tol)
    curves: dict[int, FittedCurve] = {}
    errors: dict[int, Floats] = {}
    for sign in (1, -1):
        if cgf.symmetric and sign < 0:
            curves[sign], errors[sign] = curves[1], errors[1]
        elif not (inverter.centre == 0 and has_no_mass_on(cgf.terms, sign)):
            curves[sign], errors[sign] = _fit_side(inverter, sign)
    low = -inverter.centre if has_no_mass_on(cgf.terms, -1) else -math.inf
    high = -inverter.centre if has_no_mass_on(cgf.terms, 1) else math.inf
    tail_atol = max(_USER_TAIL_ATOL if cgf.user_defined else 0.0, abs_tol)
    density = replace(
        assemble_density(curves, tail_atol, inverter.inner_mass),
        location=cgf.location,
        centre=inverter.centre,
        support=(low, high),
        cgf=cgf,
        promised_rtol=_USER_PROMISED_RTOL if cgf.user_defined else PROMISED_RTOL,
        gaps=inverter.gaps - inverter.centre,
    )
    return replace(density, error_bounds=ErrorBounds(density, errors))


@np.errstate(all="ignore")
def tabulate_jumps(measures: dict[int, Measure], total: float, tol: float) -> Density:
    """Return the law of one jump, accurately enough for draws within ``tol`` in total variation.

    ``measures`` has a finite Lévy measure for each sign of the jumps, and ``total`` is their mass.
    The density is known, so it is fitted directly and nothing is inverted.
    """

    def tolerance(log_mass: Floats) -> Floats:
        return np.maximum(_FIT_RTOL / 10, _JUMP_ATOL_SHARE * tol / np.exp(log_mass))

    def log_mass(measure: Measure, u: Floats) -> tuple[Floats, Floats]:
        logs = np.maximum(measure.log_mass(np.exp(u)) - math.log(total), _LOG_NO_JUMPS)
        return logs, np.full(u.size, tol / _TOL_OVER_JUMP_NOISE)

    curves = {}
    for sign, measure in measures.items():
        panel_edges = np.log(measure.panels.edges)
        # Quadrature panels start as octaves, and the density is not smooth at its ``breaks``.
        narrow = panel_edges[1:-1][np.diff(panel_edges)[1:] < _NARROW_PANEL]
        edges = graded_edges(panel_edges[0], panel_edges[-1], math.log(measure.unit))
        edges = np.union1d(edges, np.append(np.log(measure.breaks), narrow))
        grid, errors = fit_grid(partial(log_mass, measure), edges, tolerance)
        inner, outer = (
            integrable_end(extrapolation_of(grid, -1)),
            integrable_end(extrapolation_of(grid, 1)),
        )
        curves[sign] = FittedCurve(Curve(grid, inner, outer), errors)
    support = -math.inf if -1 in curves else 0.0, math.inf if 1 in curves else 0.0
    return replace(assemble_density(curves, NEGLIGIBLE_TAIL_ERROR), support=support)


def _fit_tolerance(abs_tol: float) -> Callable[[Floats], Floats]:
    """Return the map from a piece's log mass per e-fold to the relative error allowed on it.

    A piece must meet both ``_FIT_RTOL`` and ``_FIT_ATOL``, unless its absolute error is within
    ``abs_tol`` and its relative error within ``MAX_TV_ERROR``.
    """

    def tolerance(log_mass: Floats) -> Floats:
        mass = np.exp(log_mass)
        strict = np.minimum(_FIT_ATOL / mass, _FIT_RTOL)
        return np.maximum(strict, np.minimum(abs_tol / mass, MAX_TV_ERROR))

    return tolerance


def _fit_side(inverter: FourierInverter, sign: int) -> tuple[FittedCurve, Floats]:
    """Fit the log mass per e-fold on one side of the centre, and choose how it is extrapolated.

    The fit is tried from the inverter's ``inner_radius``, within which the density is not inverted,
    to its ``ends``, beyond which the mass is negligible. ``AccuracyError`` is raised if floats
    cannot hold that range. Inaccurate pieces at either end are dropped, and the Lévy density may
    then extend the tail. The second result has rows (least distance, largest distance, relative
    error) that cover the side.
    """
    cgf, centre = inverter.cgf, inverter.centre
    near = inverter.inner_radius
    # If even the law's other end is on this side of the centre, the fit can begin at that end. This
    # is not done if the support has gaps, which are intervals that no sum of jumps reaches.
    if not inverter.gaps.size:
        near = max(sign * (inverter.ends[-sign] - centre), near)
    far = sign * (inverter.ends[sign] - centre)
    if not 0 < near < far < math.inf:
        raise float_range_error()

    def log_mass(u: Floats) -> tuple[Floats, Floats]:
        log_density, error = inverter(centre + sign * np.exp(u))
        return log_density + u, error

    edges = _initial_edges(inverter, sign, math.log(near), math.log(far))
    grid, errors = fit_grid(
        log_mass, edges, _fit_tolerance(_USER_FIT_ATOL if cgf.user_defined else 0.0)
    )
    wanted_from, wanted_to = grid.edges[[0, -1]]
    grid, errors = _without_unknown_ends(grid, errors)
    inverted_to = grid.edges[-1]
    # These are the terms whose jumps all go toward this side.
    outward_terms = tuple(term for term in cgf.terms if term.side == sign)
    if outward_terms:
        log_jump_intensity = TermSum(outward_terms).log_jump_intensity
        grid, errors = _extended_by_levy_density(grid, errors, log_jump_intensity, cgf.user_defined)

    inner = extrapolation_of(grid, -1)
    if abs(inner.slope + 1) < _FINITE_LIMIT_SLOPE:  # the density has a finite limit at the centre
        inner = Extrapolation(inner.value, -1.0, 0.0)
    outer = extrapolation_of(grid, 1)
    if outer != integrable_end(outer):
        # The mass rises at the end of the table. All mass beyond is negligible, so this is the rise
        # to a negligible mode. Continue with a steep exponential tail, since a power would make a
        # light tail heavy. With LOG_TAIL_FLOOR as the slope, it dies out within one e-fold.
        outer = Extrapolation(outer.value, LOG_TAIL_FLOOR, 1.0)
    curve = Curve(grid, integrable_end(inner), outer)
    # An extrapolation is not trusted if unknown pieces were dropped before it. One that is not a
    # power has a curvature that is only estimated. So it is trusted only if it starts at the inner
    # radius, or after the Lévy density took over.
    inner_unknown = grid.edges[0] > wanted_from or bool(
        inner.growth_rate and near > inverter.inner_radius
    )
    outer_unknown = inverted_to < wanted_to or bool(
        outer.growth_rate and grid.edges[-1] == inverted_to
    )
    by_distance = errors_by_distance(grid.edges, errors, inner_unknown, outer_unknown)
    return FittedCurve(curve, errors), by_distance


def _initial_edges(inverter: FourierInverter, sign: int, low: float, high: float) -> Floats:
    """Return the edges, in log distance from ``low`` to ``high``, from which bisection starts.

    They are densest at the width of the law, and include each kink and narrow mode on this side.
    """
    log_width = math.log(inverter.width)
    edges = graded_edges(low, high, min(max(log_width, low), high))
    if inverter.cgf.user_defined:
        stop = max(log_width, high - _USER_OUTER_E_FOLDS, low)
        edges = np.union1d(edges, np.arange(high - _USER_OUTER_STEP, stop, -_USER_OUTER_STEP))
    points = np.log(sign * (np.append(inverter.kinks, inverter.narrow_modes) - inverter.centre))
    # Rounding merges the sums of the same breaks that were added in different orders.
    return np.union1d(edges, np.unique(points[(points > low) & (points < high)].round(14)))


def _without_unknown_ends(grid: Grid, errors: Floats) -> tuple[Grid, Floats]:
    """Drop the pieces at either end of ``grid`` whose relative error is too large to be of use.

    If no piece is of use, all are kept.
    """
    known = np.flatnonzero(errors < MAX_USABLE_ERROR)
    if not known.size:
        return grid, errors
    start, stop = known[0], known[-1] + 1
    return Grid(grid.edges[start : stop + 1], grid.coefficients[start:stop]), errors[start:stop]


def _extended_by_levy_density(
    grid: Grid, errors: Floats, log_jump_intensity: RealFunction, user_defined: bool
) -> tuple[Grid, Floats]:
    """Extend the table of a tail that is due to one large jump, until the tail underflows.

    In such a tail the density approaches the Lévy density, whose log mass per e-fold is
    ``log_jump_intensity``. If the two curves are nearly parallel at the end of ``grid``, their
    difference is continued as a decaying exponential in log distance with the same value and slope,
    and added to ``log_jump_intensity``. Otherwise the grid and its errors are returned as they are.
    """
    end, edge = extrapolation_of(grid, 1), float(grid.edges[-1])
    last_two = edge - np.array([_SLOPE_STEP, 0])
    before, log_ratio = evaluate_grid(grid, last_two) - log_jump_intensity(np.exp(last_two))
    slope = (log_ratio - before) / _SLOPE_STEP
    parallel = abs(slope) < _SAME_SLOPE * abs(end.slope) and log_ratio < _MAX_LOG_RATIO
    already_underflows = end.value < _LOG_END_OF_FULL_TABLE
    if already_underflows or not parallel:
        return grid, errors
    decay_rate = np.clip(np.nan_to_num(-slope / log_ratio), 0, _MAX_DECAY_RATE)

    def log_mass(u: Floats) -> tuple[Floats, Floats]:
        return log_jump_intensity(np.exp(u)) + log_ratio * np.exp(
            -decay_rate * (u - edge)
        ), np.zeros(u.size)

    # Stop short of underflow. A user's function returns the density, which underflows a factor r
    # sooner than the mass per e-fold.
    probes = np.arange(edge + _PROBE_STEP, _LOG_LARGEST_DISTANCE, _PROBE_STEP)
    log_floor = _LOG_END_OF_CONTINUATION + probes * user_defined
    probes = probes[np.logical_and.accumulate(log_mass(probes)[0] > log_floor)]
    if probes.size < 2:
        return grid, errors
    more, more_errors = fit_grid(
        log_mass, graded_edges(edge, probes[-1], middle=edge), _fit_tolerance(abs_tol=0.0)
    )
    coefficients = np.concatenate([grid.coefficients, more.coefficients])
    return Grid(np.append(grid.edges, more.edges[1:]), coefficients), np.append(errors, more_errors)
