"""Panels for integrating a steep function, and tables that are exact to rounding."""

from collections.abc import Callable

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.grids import Grid
from tlevy_dask.densities.refine import (
    EPS,
    NODES,
    Trial,
    at_fractions,
    chebyshev_nodes,
    power_series,
    refine,
    spread,
    straighten,
)

_STEEPEST = 8.0  # e-folds across which one panel of quadrature is exact
_INSIDE = 16 * EPS  # keeps end nodes on their own side of a jump
_DEGREE = 15
_CHECKS = np.array([0.0, 0.222, 0.5, 0.778, 1.0])  # midway between nodes, and at both ends
_ROUNDINGS = 8  # that a value may have suffered on its way here
_WILD = 0.1  # a piece that misses by this much spans a jump


def inside(points: Floats, low: Floats, high: Floats) -> Floats:
    """Rows of ``points``, moved off the ends of their panels."""
    margin = np.minimum(_INSIDE * np.maximum(abs(low), abs(high)), (high - low) / 2)
    return np.clip(points, (low + margin)[:, None], (high - margin)[:, None])


def gentle_edges(
    log_function: RealFunction, edges: Floats, floor: float, longest: RealFunction
) -> Floats:
    """Halve panels until a log above ``floor`` is gentle on each, and none is over ``longest``."""

    def attempt(low: Floats, high: Floats) -> Trial:
        points = inside(spread(low, high, NODES), low, high)
        logs = np.maximum(log_function(points.ravel()).reshape(points.shape), floor)
        excess = np.maximum(np.ptp(logs, axis=1) / _STEEPEST, (high - low) / longest(high))
        return Trial(excess, 1.0, 0.0, ())

    return refine(attempt, edges)[0]


def interpolant(
    function: RealFunction,
    edges: Floats,
    size: Callable[[Floats, Floats], Floats],
    noise: float,
) -> Grid:
    """A table of ``function`` on positive ``edges``, exact to the rounding of numbers of ``size``.

    ``size`` maps the points and values of some pieces to a number for each; inf waives accuracy.
    ``noise`` is the share of that number that is put up with, once halving no longer helps.
    """
    fractions = np.append(chebyshev_nodes(_DEGREE), _CHECKS)

    def attempt(low: Floats, high: Floats) -> Trial:
        points = inside(spread(low, high, fractions), low, high)
        values = function(points.ravel()).reshape(points.shape)
        coefficients, checks = power_series(values[:, : _DEGREE + 1]), values[:, _DEGREE + 1 :]
        residual = abs(at_fractions(coefficients, _CHECKS) - checks).max(axis=1)
        straighten(coefficients, residual > _WILD, checks[:, 0], checks[:, -1])
        scale = size(points, values)
        jitter = 2 * _INSIDE * np.ptp(values, axis=1) * high / (high - low)
        return Trial(residual, _ROUNDINGS * EPS * scale + jitter, noise * scale, (coefficients,))

    edges, _, (coefficients,) = refine(attempt, edges)
    return Grid(edges, coefficients)
