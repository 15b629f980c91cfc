"""Building the checked ``Density`` of a law, or of the normalised jumps of a measure."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import PROMISED, PROMISED_TAIL, Density
from tlevy_dask.densities.doubts import Doubts, pieces_in_doubt
from tlevy_dask.densities.fourier.combine import Sum, by_modes, weighted_sum
from tlevy_dask.densities.fourier.inversion import DEEP_FLOOR, FLOOR, FourierInverter, beyond_floats
from tlevy_dask.densities.fourier.terms import CumulantFunction, bounded
from tlevy_dask.densities.lattice import mixture_of
from tlevy_dask.densities.sides import Masses
from tlevy_dask.densities.smooth import SmoothDensity
from tlevy_dask.measures.measure import Measure
from tlevy_dask.piecewise.curve import Curve, End, end_of, fit, ladder, on_grid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import AccuracyError

_RELATIVE = 1e-10  # tolerance of the log density, a thousandth of the promise
_ABSOLUTE = 1e-14  # per e-fold; a step may be the sum of a thousand pieces, each with this error
_ROUGH_FAINT = 1e-11  # mass per e-fold that a piece may miss by beside a break
_JUMP_FAINT = 1e-7  # likewise for the law of a jump, as a share of the tolerance
_ROUGH_RELATIVE = 1e-5  # the estimate of a relative error, ten times that of a smooth function
_ROUGH_PROMISED = 1e-6  # the total-variation error of any law
_SINGLE_JUMP = 0.25  # a tail whose slope is this close to the Lévy density's is one big jump
_LARGEST_EXCESS = 1e4  # of a tail's log over the Lévy density's; past a cut, it is all rounding
_LAST = math.log(1e300)
_GAP = -150.0  # the log mass per e-fold that stands for none


def _tolerance(faint: float) -> Callable[[Floats], Floats]:
    def tolerance(log_mass: Floats) -> Floats:
        mass = np.exp(log_mass)
        return np.maximum(
            np.minimum(_ABSOLUTE / mass, _RELATIVE), np.minimum(faint / mass, _ROUGH_PROMISED)
        )

    return tolerance


@np.errstate(all="ignore")
def tabulate(cgf: CumulantFunction, faint: float = 0.0) -> Density:
    """The law with this cumulant function; ``AccuracyError`` if its body cannot be had.

    A table that only serves draws may miss by a ``faint`` mass per e-fold, which is far quicker.
    """
    plain = weighted_sum([1.0], [cgf])
    return mixture_of(by_modes(plain) if cgf.rough else plain, partial(_inverted, faint=faint))


def _inverted(cgf: CumulantFunction, everywhere: bool, faint: float) -> SmoothDensity:
    """The law without its atom, if it has one; to the promise ``everywhere``, or in its range."""
    inverter = FourierInverter(cgf, everywhere, faint)
    fits: dict[int, tuple[Curve, Floats]] = {}
    pieces: dict[int, Floats] = {}
    for sign in (1, -1):
        if cgf.symmetric and sign < 0:
            fits[sign], pieces[sign] = fits[1], pieces[1]
        elif not (inverter.centre == 0 and bounded(cgf.terms, sign)):
            fits[sign], pieces[sign] = _fit_side(inverter, sign)
    low, high = (
        -inverter.centre if bounded(cgf.terms, sign) else sign * math.inf for sign in (-1, 1)
    )
    density = assemble(fits, max(1e-16 * cgf.rough, faint), inverter.spike)
    density = replace(
        density,
        location=cgf.location,
        centre=inverter.centre,
        support=(low, high),
        cgf=cgf,
        promise=_ROUGH_RELATIVE if cgf.rough else PROMISED,
        gaps=inverter.gaps - inverter.centre,
    )
    return replace(density, doubts=Doubts(density, pieces))


@np.errstate(all="ignore")
def tabulate_jumps(measures: dict[int, Measure], total: float, tol: float) -> Density:
    """The law of one jump from finite measures on either side of 0, of mass ``total`` in all."""

    def tolerance(log_mass: Floats) -> Floats:
        return np.maximum(_RELATIVE / 10, _JUMP_FAINT * tol / np.exp(log_mass))

    fits = {}
    for sign, measure in measures.items():

        def log_mass(u: Floats, measure: Measure = measure) -> tuple[Floats, Floats]:
            logs = np.maximum(measure.log_mass(np.exp(u)) - math.log(total), _GAP)
            return logs, np.full(u.size, tol / 1e4)  # 1 - g has few digits where g is near 1

        edges = np.log(measure.panels.edges)
        marks = np.append(np.log(measure.breaks), edges[1:-1][np.diff(edges)[1:] < 0.6])
        start = ladder(edges[0], edges[-1], math.log(measure.unit))
        grid, errors = fit(log_mass, np.union1d(start, marks), tolerance)
        fits[sign] = Curve(grid, falling(end_of(grid, -1)), falling(end_of(grid, 1))), errors
    support = -math.inf if -1 in fits else 0.0, math.inf if 1 in fits else 0.0
    return replace(assemble(fits, 1e-18), support=support)


def _fit_side(inverter: FourierInverter, sign: int) -> tuple[tuple[Curve, Floats], Floats]:
    """The curve of one side with the errors of its pieces, and its ``pieces_in_doubt``."""
    cgf, centre = inverter.cgf, inverter.centre
    near = max(sign * (inverter.ends[-sign] - centre), inverter.flat)
    near = inverter.flat if inverter.gaps.size else near
    far = sign * (inverter.ends[sign] - centre)
    if not 0 < near < far < math.inf:
        raise beyond_floats()

    def log_mass(u: Floats) -> tuple[Floats, Floats]:
        log, error = inverter(centre + sign * np.exp(u))
        return log + u, error

    low, high, middle = math.log(near), math.log(far), math.log(inverter.width)
    edges = ladder(low, high, min(max(middle, low), high))
    if cgf.rough:
        # Far from the centre a rough law may have narrow bumps, with nothing between them.
        edges = np.union1d(edges, np.arange(high - 0.25, max(middle, high - 8, low), -0.25))
    corners = np.log(sign * (np.append(inverter.corners, inverter.modes) - centre))
    edges = np.union1d(edges, np.unique(corners[(corners > low) & (corners < high)].round(14)))
    grid, errors = fit(log_mass, edges, _tolerance(_ROUGH_FAINT if cgf.rough else 0.0))
    whole, (grid, errors) = grid.edges, _trimmed(grid, errors)
    known = grid.edges[-1]
    if own := tuple(term for term in cgf.terms if term.side == sign):
        grid, errors = _continued(grid, errors, Sum(own).log_jumps, cgf.rough)
    inner = end_of(grid, -1)
    if abs(inner.slope + 1) < 1e-5:  # the density has a limit at the centre
        inner = End(inner.value, -1.0, 0.0)
    outer = end_of(grid, 1)
    if outer != falling(outer):  # a light tail that ends on the rise to a mode must not turn heavy
        outer = End(outer.value, FLOOR, 1.0)
    curve = Curve(grid, falling(inner), outer)
    # Past its ends a curve is exact if it is a power, unless it was lost before it got there.
    lost_low = grid.edges[0] > whole[0] or bool(inner.bend and near > inverter.flat)
    lost_high = known < whole[-1] or bool(curve.high.bend and grid.edges[-1] == known)
    return (curve, errors), pieces_in_doubt(grid.edges, errors, lost_low, lost_high)


def _trimmed(grid: Grid, errors: Floats) -> tuple[Grid, Floats]:
    """Without the pieces at either end on which the density was lost in its error."""
    known = np.flatnonzero(errors < 1e-3)
    if not known.size:
        return grid, errors
    first, last = known[0], known[-1] + 1
    return Grid(grid.edges[first : last + 1], grid.coefficients[first:last]), errors[first:last]


def _continued(
    grid: Grid, errors: Floats, log_jumps: RealFunction, rough: bool
) -> tuple[Grid, Floats]:
    """Continue a tail that one large jump dominates, as the Lévy density times a fading excess."""
    end, edge, step = end_of(grid, 1), float(grid.edges[-1]), 0.02
    u = edge - np.array([step, 0])
    excess = on_grid(grid, u) - log_jumps(np.exp(u))
    change = (excess[1] - excess[0]) / step
    alike = abs(change) < _SINGLE_JUMP * abs(end.slope) and excess[1] < _LARGEST_EXCESS
    if end.value < DEEP_FLOOR + 20 or not alike:
        return grid, errors
    fading = np.clip(np.nan_to_num(-change / excess[1]), 0, 4)

    def log_mass(u: Floats) -> tuple[Floats, Floats]:
        return log_jumps(np.exp(u)) + excess[1] * np.exp(-fading * (u - edge)), np.zeros(u.size)

    # A user's function underflows as a density, before its mass per e-fold does.
    probes = np.arange(edge + 0.125, _LAST, 0.125)
    probes = probes[
        np.logical_and.accumulate(log_mass(probes)[0] > DEEP_FLOOR + 40 + probes * rough)
    ]
    if probes.size < 2:
        return grid, errors
    more, more_errors = fit(log_mass, ladder(edge, probes[-1], edge), _tolerance(0.0))
    coefficients = np.concatenate([grid.coefficients, more.coefficients])
    return Grid(np.append(grid.edges, more.edges[1:]), coefficients), np.append(errors, more_errors)


def falling(end: End) -> End:
    """An end lost in noise or in a gap has no slope of its own; it must still have finite mass."""
    return end if end.slope < -1e-15 else End(end.value, -1.0, 0.0)


def assemble(
    fits: dict[int, tuple[Curve, Floats]], faint: float, spike: float = 0.0
) -> SmoothDensity:
    """Integrate the curves. That their mass is 1 is a check on everything that went before."""
    curves = {curve: Masses(curve) for curve, _ in fits.values()}
    masses = {sign: curves[curve] for sign, (curve, _) in fits.items()}
    masses = _with_exact_spike(masses, spike)
    total = math.fsum(mass.total for mass in masses.values())
    misfit = sum(
        float((np.exp(masses[sign].pieces) * errors[masses[sign].owners]).sum())
        for sign, (_, errors) in fits.items()
    )
    error = (misfit + abs(total - 1)) / 2
    if not error < _ROUGH_PROMISED:
        raise AccuracyError(
            f"The density of this law could be computed only to a total-variation error of "
            f"{error:.1e}. Use less extreme parameters or another t."
        )
    sides = {mass: mass.side(total, faint) for mass in dict.fromkeys(masses.values())}
    by_sign = {sign: sides[mass] for sign, mass in masses.items()}
    return SmoothDensity(by_sign, 0.0, 0.0, (-math.inf, math.inf), error)


def _with_exact_spike(masses: dict[int, Masses], spike: float) -> dict[int, Masses]:
    """Give the mass that the rest leaves to what is nearer to the centre than floats reach.

    At a tiny alpha or gamma shape that can be most of it. ``spike`` is its rough size, as a check.
    """
    rest = sum(math.fsum(np.exp([*mass.pieces, mass.last])) for mass in masses.values())
    if spike < PROMISED_TAIL or not abs(1 - rest - spike) < min(spike / 4, 1e-4):
        return masses
    slope = -sum(math.exp(mass.curve.low.value) for mass in masses.values()) / (1 - rest)
    return {
        sign: Masses(replace(mass.curve, low=End(mass.curve.low.value, slope, 0.0)))
        for sign, mass in masses.items()
    }
