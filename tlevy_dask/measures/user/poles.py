"""Find the integrable poles of a density away from 0, and replace each by a bounded peak.

A pole such as that of ``abs(x - 1)**-0.9`` holds much of its mass within one rounding of x, where
no quadrature can reach it. So the form of the pole is fitted at distances that floats resolve, its
mass is computed from that form, and it is spread over a *width* of 1e-8 of its position.
`half_line` passes in a density and its singularities, and tabulates the bounded function instead.
"""

import math
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.asymptote import Asymptote, fit_asymptote
from tlevy_dask.piecewise.polynomials import NODES, WEIGHTS
from tlevy_dask.piecewise.refine import EPS, panel_points

_RELATIVE_WIDTH = 1e-8  # a pole is spread over this fraction of its position
_REACH = 40.0  # in widths; further away exp(-v) is below rounding, and the function is unchanged
_NEAREST = 1e-11  # the least relative distance that is measured; it still has five digits
_FIT_WINDOW = 14.0  # the range of log distance over which the form of a pole is fitted
_INTEGRATED_RANGE = 600.0  # of log distance; nearer still, the pole is integrated as a pure power
_WEAKEST_POWER = 0.01  # a pole of a lower power has no mass to speak of within rounding


@dataclass(frozen=True)
class Pole:
    """One ``side`` of a pole at ``place``. ``log`` maps a distance v, in widths, to the log.

    ``side`` is -1 below the place and 1 above it. ``log`` is a fitted sum of terms, of which the
    second is a multiple of log v.
    """

    place: float
    side: int
    log: Asymptote

    @property
    def power(self) -> float:
        """The a for which the function grows as ``distance**-a``."""
        return -float(self.log.coefficients[1])

    @property
    def removed_mass(self) -> float:
        """The integral over v of f(v) - f(v + exp(-v)), which is the mass that smoothing loses."""

        def mass_per_log_distance(u: Floats) -> Floats:
            return np.exp(self.log(np.exp(u)) + u)

        def smoothed(v: Floats) -> Floats:
            return np.exp(self.log(v + np.exp(-v)))

        edges = math.log(_REACH) - np.arange(_INTEGRATED_RANGE)[::-1]
        innermost = float(mass_per_log_distance(edges[:1])[0]) / (1 - self.power)
        whole = _integrate(mass_per_log_distance, edges) + innermost
        return whole - _integrate(smoothed, np.linspace(0, _REACH, 81))


def _integrate(function: RealFunction, edges: Floats) -> float:
    """Integrate ``function`` with one Gauss–Lobatto rule on each panel between ``edges``."""
    values = function(panel_points(edges[:-1], edges[1:], NODES))
    return float((values * WEIGHTS * np.diff(edges)[:, None]).sum())


def find_poles(function: RealFunction, places: Floats) -> list[Pole]:
    """Return a `Pole` for each side of each of ``places`` on which ``function`` is unbounded.

    It is taken to be so if it grows faster than ``distance**-_WEAKEST_POWER`` between the relative
    distances 1e-9 and 1e-11.
    """
    poles = []
    for side in (1, -1):
        near, far = function(np.outer(1 + side * _NEAREST * np.array([1, 100]), places))
        grows = (near > far * 100**_WEAKEST_POWER) & (far > 0)
        poles += [_fit_pole(function, place, side) for place in places[grows]]
    return poles


def _fit_pole(function: RealFunction, place: float, side: int) -> Pole:
    """Fit the log of ``function`` on one side of ``place``, as the distance v in widths nears 0."""

    def log(v: Floats) -> Floats:
        return np.log(function(place + side * place * _RELATIVE_WIDTH * v))

    def error(v: Floats) -> Floats:
        return 2 * EPS / (_RELATIVE_WIDTH * v)  # both x and the place are rounded

    nearest = _NEAREST / _RELATIVE_WIDTH
    fitted = fit_asymptote(log, error, end=nearest, outward=-1, max_window=_FIT_WINDOW)
    return Pole(float(place), side, fitted)


def smooth_poles(function: RealFunction, poles: list[Pole]) -> RealFunction:
    """Return ``function`` with each pole replaced by a bounded peak of the same mass.

    At v widths from a pole, the function is read at v + exp(-v) widths instead, which is never less
    than 1. The mass that this removes is added back with the density exp(-v).
    """
    masses = [pole.removed_mass for pole in poles]

    def bounded(x: Floats) -> Floats:
        moved, added = x.copy(), np.zeros(x.shape)
        for pole, mass in zip(poles, masses, strict=True):
            v = abs(x - pole.place) / (_RELATIVE_WIDTH * pole.place)
            near, sides = v < _REACH, np.where(x < pole.place, -1, 1)
            offsets = sides * pole.place * _RELATIVE_WIDTH * (v + np.exp(-v))
            moved[near] = (pole.place + offsets)[near]
            added += np.where(near & (sides == pole.side), mass * np.exp(-v), 0)
        return function(moved) + added

    return bounded
