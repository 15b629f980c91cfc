"""From fitted curves of a density to a ``ContinuousDensity`` whose total mass is checked.

Each curve is log(r f) against log r, where f is the density at the distance r from the centre on
one side. r f is called the mass per e-fold. The curves are integrated, and divided by their total
mass. Nothing before this step forces that mass to be 1, so its distance from 1 checks the whole
computation. ``tabulate`` and ``radial`` call this.

A curve is continued toward the centre by ``low``, an ``Extrapolation(value, slope, growth_rate)``,
and outward by another. The slope is taken away from the fitted range, so a negative one decays, and
a growth rate of 0 makes it a power of r.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.tables.continuous import ContinuousDensity
from tlevy_dask.densities.tables.half_line import HalfLineIntegral
from tlevy_dask.densities.tolerances import MAX_TV_ERROR, PROMISED_TAIL
from tlevy_dask.piecewise.curve import Curve, Extrapolation
from tlevy_dask.piecewise.refine import AccuracyError

NEGLIGIBLE_TAIL_ERROR = 1e-18  # an absolute error of a tail probability that no sample can reveal
_LEAST_DECAY = 1e-15  # a slope closer to 0 than this is rounding
# The missing mass must agree with the estimate of the inner mass to within both of these.
_INNER_MASS_RTOL = 1 / 4
_INNER_MASS_ATOL = 1e-4


class FittedCurve(NamedTuple):
    """The log mass per e-fold against log distance, and the relative error on each piece."""

    curve: Curve
    errors: Floats


def integrable_end(end: Extrapolation) -> Extrapolation:
    """Return the extrapolation ``end`` if it decays, and otherwise one with the slope -1.

    A curve that ends in noise or in a gap has no meaningful slope, but must have a finite integral.
    """
    return end if end.slope < -_LEAST_DECAY else Extrapolation(end.value, -1.0, 0.0)


def assemble_density(
    curves: dict[int, FittedCurve], abs_tol: float, inner_mass: float = 0.0
) -> ContinuousDensity:
    """Return the law, centred at 0, that has these curves on the sides 1 and -1.

    Its tail probabilities may have the absolute error ``abs_tol``. ``inner_mass`` estimates the
    mass that is nearer to the centre than the curves reach. ``AccuracyError`` is raised if the
    errors of the pieces and of the total mass add up to too much.
    """
    # The two sides of a symmetric law are one object, and stay so.
    by_curve = {curve: HalfLineIntegral(curve) for curve, _ in curves.values()}
    integrals = {sign: by_curve[curve] for sign, (curve, _) in curves.items()}
    integrals = _with_missing_mass_at_centre(integrals, inner_mass)
    total = math.fsum(integral.total for integral in integrals.values())
    fit_error = sum(integrals[sign].absolute_error(errors) for sign, (_, errors) in curves.items())
    error = (fit_error + abs(total - 1)) / 2
    if not error < MAX_TV_ERROR:
        raise AccuracyError(
            f"The density of this law could be computed only to a total-variation error of "
            f"{error:.1e}. Use less extreme parameters or another t."
        )
    tables = {each: each.to_table(total, abs_tol) for each in dict.fromkeys(integrals.values())}
    sides = {sign: tables[integral] for sign, integral in integrals.items()}
    return ContinuousDensity(
        sides, location=0.0, centre=0.0, support=(-math.inf, math.inf), error=error
    )


def _with_missing_mass_at_centre(
    integrals: dict[int, HalfLineIntegral], inner_mass: float
) -> dict[int, HalfLineIntegral]:
    """Set the power law by which the curves continue toward the centre, so that the mass is 1.

    For a tiny alpha or gamma shape, most of the mass can be nearer to the centre than floats reach.
    Its extrapolation then depends on a slope near 0, which the fit gives only to a few digits. So
    the slope is chosen to supply exactly the mass that the rest of the curves leave. This is done
    only if that mass agrees with the independent estimate ``inner_mass``, which keeps the check.
    An ``inner_mass`` below the smallest promised tail probability is left alone.
    """
    # This is all the mass except that of the extrapolations toward the centre.
    outer_mass = sum(
        math.fsum(np.exp([*integral.log_panel_masses, integral.log_mass_after]))
        for integral in integrals.values()
    )
    missing = 1 - outer_mass
    allowed = min(inner_mass * _INNER_MASS_RTOL, _INNER_MASS_ATOL)
    if inner_mass < PROMISED_TAIL or not abs(missing - inner_mass) < allowed:
        return integrals
    # The integral of exp(value + slope d) over d > 0 is exp(value) / -slope.
    curves = {sign: integral.curve for sign, integral in integrals.items()}
    slope = -sum(math.exp(curve.low.value) for curve in curves.values()) / missing
    return {
        sign: HalfLineIntegral(replace(curve, low=Extrapolation(curve.low.value, slope, 0.0)))
        for sign, curve in curves.items()
    }
