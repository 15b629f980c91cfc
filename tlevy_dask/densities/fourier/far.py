"""The log of a light tail beyond its table, by one inversion for each point.

Take from X an exponential variable of a tiny rate. The density of the difference at x is that rate
times the mass of X beyond x, so the routes that find densities find tails too.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed import ExponentialJumps
from tlevy_dask.densities.fourier.combine import multiple
from tlevy_dask.densities.fourier.routes import Router, evaluate, has_atom, nothing
from tlevy_dask.densities.fourier.terms import CumulantFunction, bounded, total_mass

_RATE = 1e-12  # of the exponential variable, times the distance
_MOST_POINTS = 24  # more are interpolated between this many
_TARGET = 1e-7  # the error of the log, as a share of it
_USABLE = 0.1  # the relative error of a tail whose log is still good to many digits
_DEEPEST = -1e10  # a log below this has no digits to spare for an integrand


def far_log_tail(cgf: CumulantFunction, x: Floats, side: int, rough: Floats) -> Floats:
    """The log mass beyond offsets ``x`` from the location, given some jump; NaN where it fails.

    ``rough`` is a guess that says which points are too far out to try.
    """
    out, near = np.full(x.size, np.nan), np.flatnonzero(rough > _DEEPEST)
    points, first = np.unique(side * x[near], return_index=True)
    if not points.size:
        return out
    # Against the position, the log of minus the log tail is all but straight.
    ends_at_zero = bounded(cgf.terms, side)
    scale = points[0] / 1e3 if points[0] > 0 else max(-points[0], 1e-300)

    def position(r: Floats) -> Floats:
        return -np.log(-r) if ends_at_zero else np.arcsinh(r / scale)

    if points.size > _MOST_POINTS:
        low, high = position(points[[0, -1]])
        even = np.linspace(low, high, _MOST_POINTS)
        first = first[np.unique(np.searchsorted(position(points), even).clip(max=points.size - 1))]
    picked = x[near][first]
    logs = np.array([_log_tail(cgf, float(point), side) for point in picked])
    known = logs < 0
    if known.sum() > 1:
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        spline = CubicSpline(
            position(side * picked[known]), np.log(-logs[known]), extrapolate=False
        )
        out[near] = -np.exp(spline(position(side * x[near])))
    for point, log in zip(picked[known], logs[known], strict=True):
        out[x == point] = log
    return out


def _log_tail(cgf: CumulantFunction, x: float, side: int) -> float:
    rate = _RATE / (abs(x) or 1.0)
    own = (term.reaching(abs(x)) if term.side == side else term for term in cgf.terms)
    terms = (*own, multiple(ExponentialJumps(0.0, 1.0, rate), -side))
    router = Router(replace(cgf, terms=terms), 1e3 / rate, 0.0, partial(nothing, 0))
    log, slack = evaluate(router.toward(x, side, _TARGET), np.array([x]))
    if not slack[0] - log[0] < math.log(_USABLE):
        return math.nan
    whole, mass = log[0] - math.log(rate), total_mass(cgf.terms)
    if not has_atom(cgf.terms):
        return whole
    atom = min(np.exp(-mass - whole), 1 - _TARGET) if side * x < 0 else 0.0
    return whole + math.log1p(-atom) - math.log(-math.expm1(-mass))
