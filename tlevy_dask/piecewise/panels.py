"""Panels for integrating a steep function."""

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.piecewise.refine import (
    EPS,
    NODES,
    Trial,
    panel_points,
    refine,
)

_STEEPEST = 8.0  # e-folds across which one panel of quadrature is exact
_INSIDE = 16 * EPS  # keeps end nodes on their own side of a jump


def inside(points: Floats, low: Floats, high: Floats) -> Floats:
    """Rows of ``points``, moved off the ends of their panels."""
    margin = np.minimum(_INSIDE * np.maximum(abs(low), abs(high)), (high - low) / 2)
    return np.clip(points, (low + margin)[:, None], (high - margin)[:, None])


def gentle_edges(
    log_function: RealFunction, edges: Floats, floor: float, longest: RealFunction
) -> Floats:
    """Halve panels until a log above ``floor`` is gentle on each, and none is over ``longest``."""

    def attempt(low: Floats, high: Floats) -> Trial:
        points = inside(panel_points(low, high, NODES), low, high)
        logs = np.maximum(log_function(points.ravel()).reshape(points.shape), floor)
        excess = np.maximum(np.ptp(logs, axis=1) / _STEEPEST, (high - low) / longest(high))
        return Trial(excess, 1.0, 0.0, ())

    return refine(attempt, edges)[0]
