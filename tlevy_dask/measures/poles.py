"""Integrable poles away from 0, which may hold much of their mass within one rounding of x."""

import math
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.asymptote import Asymptote, fit_asymptote
from tlevy_dask.piecewise.refine import EPS, NODES, WEIGHTS, panel_points

_BLUNT = 1e-8  # the share of its place over which a pole is spread
_REACH = 40.0  # times that, beyond which the function is left as it is
_NEAREST = 1e-11  # the share of its place from which a pole is measured
_MEASURED = 14.0  # e-folds of distance over which it is
_DEEPEST = 600.0  # e-folds of distance below which it is a pure power
_WEAKEST = 0.01  # the power of a pole that needs no care


@dataclass(frozen=True)
class Pole:
    """On one ``side`` of ``place``, the ``log`` of a function against the distance, in widths."""

    place: float
    side: int
    log: Asymptote

    @property
    def power(self) -> float:
        return -float(self.log.coefficients[1])

    @property
    def lost_mass(self) -> float:
        """What moving each distance v to v + exp(-v) takes away, in widths."""

        def per_e_fold(u: Floats) -> Floats:
            return np.exp(self.log(np.exp(u)) + u)

        edges = math.log(_REACH) - np.arange(_DEEPEST)[::-1]
        whole = _integral(per_e_fold, edges) + float(per_e_fold(edges[:1])[0]) / (1 - self.power)
        kept = _integral(lambda v: np.exp(self.log(v + np.exp(-v))), np.linspace(0, _REACH, 81))
        return whole - kept


def _integral(function: RealFunction, edges: Floats) -> float:
    values = function(panel_points(edges[:-1], edges[1:], NODES))
    return float((values * WEIGHTS * np.diff(edges)[:, None]).sum())


def find_poles(function: RealFunction, places: Floats) -> list[Pole]:
    """The poles of ``function`` that are among ``places``."""
    poles = []
    for side in (1, -1):
        near, far = function(np.outer(1 + side * _NEAREST * np.array([1, 100]), places))
        rises = (near > far * 100**_WEAKEST) & (far > 0)
        poles += [_measured(function, place, side) for place in places[rises]]
    return poles


def _measured(function: RealFunction, place: float, side: int) -> Pole:
    def log(v: Floats) -> Floats:
        return np.log(function(place + side * place * _BLUNT * v))

    def error(v: Floats) -> Floats:
        return 2 * EPS / (_BLUNT * v)  # of x, and of the place

    return Pole(float(place), side, fit_asymptote(log, error, _NEAREST / _BLUNT, -1, _MEASURED))


def blunted(function: RealFunction, poles: list[Pole]) -> RealFunction:
    """``function``, with each pole smoothly flattened and its mass kept beside it."""
    masses = [pole.lost_mass for pole in poles]

    def bounded(x: Floats) -> Floats:
        moved, added = x.copy(), np.zeros(x.shape)
        for pole, mass in zip(poles, masses, strict=True):
            v = abs(x - pole.place) / (_BLUNT * pole.place)
            near, sides = v < _REACH, np.where(x < pole.place, -1, 1)
            moved[near] = (pole.place + sides * pole.place * _BLUNT * (v + np.exp(-v)))[near]
            added += np.where(near & (sides == pole.side), mass * np.exp(-v), 0)
        return function(moved) + added

    return bounded
