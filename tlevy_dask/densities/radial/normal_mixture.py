"""The density of a normal variance-mean mixture in R^d, by quadrature over its subordinator.

For X = b S + sqrt(S) N, with N standard normal and S a positive variable, the density at x is

    exp(<b, x>) E[(2 pi S)**(-d/2) exp(-|x|**2 / (2 S) - |b|**2 S / 2)].

The expectation depends on |x| alone, and is tabulated as a ``RadialDensity``. It is a sum of
positive terms, so it keeps the relative accuracy of the law of S. The subordinated Brownian motions
of ``processes`` call this.

The table holds the log of the mass per e-fold, which is the function times r**d times the area of
the unit sphere, against log r. Values of S are called times. The law of S takes and returns offsets
from its ``origin``, and its ``knots`` are the edges of its polynomial pieces.
"""

import math

import numpy as np

from tlevy_dask._numerics import log_sum_exp
from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.quantile_integrals import SMALLEST_MASS
from tlevy_dask.densities.radial.density import KERNEL_BLOCK_SIZE, RadialDensity, log_sphere_area
from tlevy_dask.densities.tolerances import PROMISED_RTOL, SMALLEST_DISTANCE, float_range_error
from tlevy_dask.piecewise.curve import (
    Curve,
    Extrapolation,
    extrapolation_of,
    fit_grid,
    graded_edges,
)
from tlevy_dask.piecewise.polynomials import NODES, WEIGHTS
from tlevy_dask.piecewise.refine import AccuracyError, limit_log_variation, panel_points

_MIN_TIME, _MAX_TIME = SMALLEST_DISTANCE, 1e290  # the values of S that are integrated over
_LOG_MASS_FLOOR = -600.0  # the table ends here, well above the mass of S that is left out
# If the range of S was truncated, the table stays this far in log radius from the radii affected.
_TRUNCATION_MARGIN = 30.0
# This far in log radius below the square root of the least time s, exp(-r**2 / (2 s)) is 1.
_CONSTANT_MARGIN = 16.0
_STDS_PER_PANEL = 6.0  # one panel of quadrature is exact across this many standard deviations
_FIT_RTOL = 1e-11  # the relative error of the fitted density, far inside the promise
_POLE_SLOPE = 1e-6  # a density that grows toward 0 faster than this power of 1/r has a pole
_MAX_SKEW_EXPONENT = 1e8  # |b|**2 S cancels in the log density, which then errs by about 1e-8


@np.errstate(all="ignore")
def normal_mixture_density(subordinator: Density, dim: int, skew: float = 0.0) -> RadialDensity:
    """Return the density of ``b S + sqrt(S) N``, divided by ``exp(<b, x>)``.

    S has the law ``subordinator``, and ``skew`` is the length of the vector b.
    """
    times, log_weights = _quadrature_rule(subordinator, dim, skew)
    log_weights += log_sphere_area(dim) - dim / 2 * np.log(2 * np.pi * times) - skew**2 * times / 2
    half_precisions = 0.5 / times

    def log_mass(u: Floats) -> tuple[Floats, Floats]:
        """Return the log mass per e-fold at the log radii ``u``, and its rounding error."""
        out, block_size = np.empty(u.size), max(KERNEL_BLOCK_SIZE // times.size, 1)
        for start in range(0, u.size, block_size):
            block = slice(start, start + block_size)
            logs = log_weights - np.exp(2 * u[block, None]) * half_precisions
            out[block] = log_sum_exp(logs, floor=_LOG_MASS_FLOOR)
        return out + dim * u, 1e-15 * (dim * abs(u) + abs(out))

    truncated = times[0] < 2 * _MIN_TIME
    low = math.log(times[0]) / 2 + (_TRUNCATION_MARGIN if truncated else -_CONSTANT_MARGIN)
    # Beyond this radius, even the normal law of the largest time is near or below the floor.
    high = math.log(skew * times[-1] + math.sqrt(times[-1] * (dim - 2 * _LOG_MASS_FLOOR)))
    high = min(high, math.log(_MAX_TIME) / 2 - _TRUNCATION_MARGIN)
    median = subordinator.origin + subordinator.quantile(np.array([0.5]), 1)[0]
    middle = float(np.clip(np.log(dim * median) / 2, low, high))
    # Find the last radius at which the density along b is above the floor. Each round narrows the
    # bracket 32-fold.
    bracket = np.array([middle, high])
    for _ in range(3):
        probes = np.linspace(bracket[0], bracket[-1], 33)
        above_floor = log_mass(probes)[0] + skew * np.exp(probes) > _LOG_MASS_FLOOR
        last = np.flatnonzero(above_floor).max(initial=0)
        bracket = probes[last : last + 2]

    edges = graded_edges(low, bracket[-1], middle)
    grid, errors = fit_grid(log_mass, edges, lambda logs: _FIT_RTOL + 0 * logs)
    if not errors.max() < PROMISED_RTOL:
        raise AccuracyError(
            f"The density of this law could be computed only to a relative error of "
            f"{errors.max():.1e}, not {PROMISED_RTOL:g}. Use less extreme parameters or another t."
        )
    # The density has a finite limit at 0, unless S has so much mass near 0 that there is a pole.
    first, second = log_mass(np.array([low, low + 1]))[0]
    has_pole = truncated and second - first < dim - _POLE_SLOPE
    inner = Extrapolation(first, slope=first - second if has_pole else -dim, growth_rate=0.0)
    return RadialDensity(
        Curve(grid, inner, extrapolation_of(grid, 1)), errors + 2 * subordinator.error, dim
    )


def _quadrature_rule(subordinator: Density, dim: int, skew: float) -> tuple[Floats, Floats]:
    """Return nodes s and log weights for means over S of a normal density with the variance s.

    The rule is Gauss–Lobatto in log s. Its panels start at the knots of the subordinator's density,
    and are bisected until they resolve both that density and the normal kernel at every radius.
    The range of S is truncated to what floats can hold. ``AccuracyError`` is raised if too little
    of it is left, or if the skew is so large that the log density would cancel.
    """
    origin = subordinator.origin
    ends = [origin + subordinator.quantile(np.array([SMALLEST_MASS]), side)[0] for side in (-1, 1)]
    low, high = np.clip(ends, _MIN_TIME, _MAX_TIME)
    # A truncated range must be long enough to leave some radii between the two margins.
    truncated = low == _MIN_TIME or high == _MAX_TIME
    if not low < high * math.exp(-4 * _TRUNCATION_MARGIN * truncated):
        raise float_range_error()
    if skew**2 * high > _MAX_SKEW_EXPONENT:
        raise AccuracyError(
            "The skew of this law is so large beside its covariance that its density cannot be "
            "computed. process.project(u).marginal(t) gives the law along any direction."
        )
    knots = np.append([low, high], origin + subordinator.knots)
    edges = np.unique(np.log(np.clip(knots, low, high)))

    def log_density_of_log_time(v: Floats) -> Floats:
        return subordinator.logpdf(np.exp(v) - origin) + v

    def max_panel_width(v: Floats) -> Floats:
        # As a function of log s, the kernel has a peak whose variance is about 1 over this sum.
        return _STDS_PER_PANEL / np.sqrt(dim / 2 + 8 + skew**2 * np.exp(v))

    # Halve the panels until the log density varies little on each, and none is too wide. Variation
    # below the log of ``SMALLEST_MASS`` does not count.
    edges = limit_log_variation(
        log_density_of_log_time, edges, math.log(SMALLEST_MASS), max_panel_width
    )
    v = panel_points(edges[:-1], edges[1:], NODES).ravel()
    log_rule_weights = np.log(np.diff(edges)[:, None] * WEIGHTS).ravel()
    return np.exp(v), log_density_of_log_time(v) + log_rule_weights
