"""Densities in R^d that depend on the radius alone, and those of normal mixtures."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.tabulate import assemble
from tlevy_dask.piecewise.curve import Curve, End, end_of, fit, ladder
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.panels import gentle_edges
from tlevy_dask.piecewise.refine import NODES, WEIGHTS, AccuracyError, panel_points

_TIMES = 1e-290, 1e290  # the clock's values that are integrated over
_FAINTEST = 1e-300  # the mass of the clock that is left out at either end
_FLOOR = -600.0  # the log mass down to which a mixture is followed: well above _FAINTEST
_MARGIN = 30.0  # e-folds of radius that are kept clear of a clock that was cut short
_FLAT = 16.0  # e-folds of radius below the least time, where exp(-r**2 / 2s) is 1
_WIDTHS = 6.0  # standard deviations of a normal kernel across which one panel is exact
_RELATIVE = 1e-11  # tolerance of the log density
_PROMISED = 1e-7
_MOST_SKEW = 1e8  # of skew**2 times the time; it cancels in the log density, at a loss of 1e-8
_BLOCK = 2**17  # entries of a kernel matrix at a time


@dataclass(frozen=True, eq=False)
class Radial:
    """A function on R^dim, by the log of its integral per e-fold of radius against log radius.

    ``errors`` has the relative error of each piece of that curve.
    """

    per_e_fold: Curve
    errors: Floats
    dim: int

    @np.errstate(all="ignore")
    def logpdf(self, r: Floats) -> Floats:
        """The log of the function at radii ``r``."""
        curve, u = self.per_e_fold, np.log(r)
        if curve.low.slope == -self.dim:
            u = np.maximum(u, curve.grid.edges[0])
        out = np.where(np.isnan(r), np.nan, np.where(r == 0, np.inf, -np.inf))
        finite = np.isfinite(u)
        out[finite] = curve(u[finite]) - self.dim * u[finite] - log_sphere(self.dim)
        return out

    def scaled(self, factor: float) -> "Radial":
        """The density of ``factor`` times the vector."""
        grid = self.per_e_fold.grid
        moved = Grid(grid.edges + math.log(factor), grid.coefficients)
        return replace(self, per_e_fold=replace(self.per_e_fold, grid=moved))

    @cached_property
    @np.errstate(all="ignore")
    def radius(self) -> Density:
        """The law of the radius, for a density. That its mass is 1 is checked."""
        density = assemble({1: (self.per_e_fold, self.errors)}, 1e-18)
        return replace(density, support=(0.0, math.inf))


def log_sphere(dim: int) -> float:
    """The log of the area of the unit sphere in R^dim."""
    return math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)


@np.errstate(all="ignore")
def normal_mixture(clock: Density, dim: int, skew: float = 0.0) -> Radial:
    """The density of ``b S + sqrt(S) N`` over ``exp(<b, x>)``, where ``|b|`` is ``skew``.

    It is an integral of positive terms over the law of S, so it keeps that law's relative accuracy.
    """
    times, log_weights = _clock_nodes(clock, dim, skew)
    log_weights += log_sphere(dim) - dim / 2 * np.log(2 * np.pi * times) - skew**2 * times / 2
    rates = 0.5 / times

    def log_mass(u: Floats) -> tuple[Floats, Floats]:
        out, step = np.empty(u.size), max(_BLOCK // times.size, 1)
        for start in range(0, u.size, step):
            logs = log_weights - np.exp(2 * u[start : start + step, None]) * rates
            top = logs.max(axis=1)
            # The floor spares exp its slow path for results that underflow.
            terms = np.exp(np.maximum(logs - top[:, None], _FLOOR))
            out[start : start + step] = top + np.log(terms.sum(axis=1))
        return out + dim * u, 1e-15 * (dim * abs(u) + abs(out))

    cut_short = times[0] < 2 * _TIMES[0]
    low = math.log(times[0]) / 2 + (_MARGIN if cut_short else -_FLAT)
    high = math.log(skew * times[-1] + math.sqrt(times[-1] * (dim - 2 * _FLOOR)))
    high = min(high, math.log(_TIMES[1]) / 2 - _MARGIN)
    median = clock.origin + clock.quantile(np.array([0.5]), 1)[0]
    middle = float(np.clip(np.log(dim * median) / 2, low, high))
    probes = np.array([middle, high])
    for _ in range(3):  # each round narrows the search for the last radius 32-fold
        probes = np.linspace(probes[0], probes[-1], 33)
        last = np.flatnonzero(log_mass(probes)[0] + skew * np.exp(probes) > _FLOOR).max(initial=0)
        probes = probes[last : last + 2]
    grid, errors = fit(log_mass, ladder(low, probes[-1], middle), lambda logs: _RELATIVE + 0 * logs)
    if not errors.max() < _PROMISED:
        raise AccuracyError(
            f"The density of this law could be computed only to a relative error of "
            f"{errors.max():.1e}, not {_PROMISED:g}. Use less extreme parameters or another t."
        )
    first, second = log_mass(np.array([low, low + 1]))[0]
    # The density has a limit at 0, unless the clock's own spike there gives it a pole.
    pole = cut_short and second - first < dim - 1e-6
    inner = End(first, first - second if pole else -dim, 0.0)
    return Radial(Curve(grid, inner, end_of(grid, 1)), errors + 2 * clock.error, dim)


def _clock_nodes(clock: Density, dim: int, skew: float) -> tuple[Floats, Floats]:
    """Times and log weights that integrate any normal kernel against the law of the clock."""
    ends = [clock.origin + clock.quantile(np.array([_FAINTEST]), side)[0] for side in (-1, 1)]
    low, high = np.clip(ends, *_TIMES)
    if not low < high * math.exp(-4 * _MARGIN * (low == _TIMES[0] or high == _TIMES[1])):
        raise AccuracyError(
            "This law does not fit the range of floating-point numbers. Use a larger alpha, a less "
            "extreme t, or other units."
        )
    if skew**2 * high > _MOST_SKEW:
        raise AccuracyError(
            "The skew of this law is so large beside its covariance that its density cannot be "
            "computed. process.project(u).marginal(t) gives the law along any direction."
        )
    edges = np.unique(
        np.log(np.clip(np.append([low, high], clock.origin + clock.marks), low, high))
    )

    def log_mass(v: Floats) -> Floats:
        return clock.logpdf(np.exp(v) - clock.origin) + v

    def longest(v: Floats) -> Floats:
        return _WIDTHS / np.sqrt(dim / 2 + 8 + skew**2 * np.exp(v))

    edges = gentle_edges(log_mass, edges, math.log(_FAINTEST), longest)
    v = panel_points(edges[:-1], edges[1:], NODES).ravel()
    return np.exp(v), log_mass(v) + np.log(np.diff(edges)[:, None] * WEIGHTS).ravel()
