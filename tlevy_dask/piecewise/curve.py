"""Smooth functions of log distance, tabulated where they matter and continued beyond."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels import table
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.refine import (
    EPS,
    Trial,
    at_fractions,
    chebyshev_nodes,
    panel_points,
    power_series,
    refine,
    straighten,
)

_DEGREE = 15
_CHECKS = np.array([1e-9, 0.222, 0.5, 0.778, 1 - 1e-9])  # midway between nodes, and at both ends
_WILD = 0.1  # a piece that misses by this much in the log spans a jump
_NARROWEST = 1e-13  # in log distance: the spacing of floats
_TOP = 8.0  # e-folds below the largest value of a piece that count as its top
_STRAIGHT = 1e-5  # a bend below this is noise


class End(NamedTuple):
    """At distance d past an end a curve is ``value + slope * expm1(bend * d) / bend``.

    For the log of a tail against log x, a bend of 0 is a power, 1 an exponential, 2 a Gaussian.
    """

    value: float
    slope: float
    bend: float

    @classmethod
    def through(cls, far: float, near: float, value: float, step: float) -> "End":
        """From the last three values of a curve, ``step`` apart."""
        ratio = (value - near) / (near - far) if near != far else 1.0
        bend = math.log(ratio) / step if ratio > 1 + _STRAIGHT else 0.0
        slope = (value - near) * (bend / -math.expm1(-bend * step) if bend else 1 / step)
        return cls(float(value), float(slope), bend)

    def at(self, distance: Floats) -> Floats:
        if self.bend == 0:
            return self.value + self.slope * distance
        return self.value + self.slope * np.expm1(self.bend * distance) / self.bend

    def distance(self, value: Floats) -> Floats:
        straight = (value - self.value) / self.slope
        return np.log1p(self.bend * straight) / self.bend if self.bend else straight


@dataclass(frozen=True, eq=False)
class Curve:
    """A grid, continued past its first edge by ``low`` and past its last by ``high``."""

    grid: Grid
    low: End
    high: End

    def __call__(self, u: Floats) -> Floats:
        edges = self.grid.edges
        out = on_grid(self.grid, u)
        with np.errstate(over="ignore", invalid="ignore"):
            for end, distance in ((self.low, edges[0] - u), (self.high, u - edges[-1])):
                beyond = np.flatnonzero(distance > 0)
                out[beyond] = end.at(distance[beyond])
        return out

    def solve(self, values: Floats) -> Floats:
        """The inverse of a monotone curve."""
        edges, sign = self.grid.edges, 1 if self.high.value > self.low.value else -1
        u = table.solve(edges, sign * self.grid.coefficients, sign * values)
        for end, edge, outward in ((self.low, edges[0], -1), (self.high, edges[-1], 1)):
            beyond = outward * sign * (values - end.value) > 0
            u[beyond] = edge + outward * end.distance(values[beyond])
        return u


def on_grid(grid: Grid, x: Floats) -> Floats:
    """The values of a grid of odd degree."""
    return table.evaluate(grid.edges, grid.coefficients, x.ravel()).reshape(x.shape)


def end_of(grid: Grid, outward: int) -> End:
    """The continuation of ``grid`` past one end, from three values near it."""
    edge, length = grid.edges[-1 if outward > 0 else 0], grid.edges[-1] - grid.edges[0]
    # The longest step within which the curve moves by a few units: long steps drown the noise.
    steps = length / 8 * 0.5 ** np.arange(40)
    value, *inward = on_grid(grid, edge - outward * np.append(0, steps))
    close = np.logical_and.accumulate(abs(np.array(inward) - value)[::-1] < 4)
    step = steps[-max(close.sum(), 1)]
    near, far = on_grid(grid, edge - outward * step * np.array([1.0, 2.0]))
    return End.through(far, near, value, step)


def fit(
    function: Callable[[Floats], tuple[Floats, Floats]],
    edges: Floats,
    tolerance: Callable[[Floats], Floats] = np.zeros_like,
    noisy: float = 0.0,
) -> tuple[Grid, Floats]:
    """Tabulate a ``function`` that returns values and errors; also give each piece's error.

    ``tolerance`` maps the largest value on a piece to the error allowed there. The error is
    measured against the function itself, between the nodes. By default the table is as exact as
    the values are. Where halving does not help, an error up to ``noisy`` is put up with.
    """
    fractions = np.append(chebyshev_nodes(_DEGREE), _CHECKS)

    def attempt(low: Floats, high: Floats) -> Trial:
        points = panel_points(low, high, fractions)
        values, errors = (array.reshape(points.shape) for array in function(points.ravel()))
        coefficients = power_series(values[:, : _DEGREE + 1])
        checks = values[:, _DEGREE + 1 :]
        residual = abs(at_fractions(coefficients, _CHECKS) - checks).max(axis=1)
        straighten(coefficients, residual > _WILD, checks[:, 0], checks[:, -1])
        # Rounding of the values themselves, and of the points at which they were asked for.
        steepness = np.ptp(values, axis=1) / (high - low)
        rounding = EPS * (abs(values).max(axis=1) + steepness * np.maximum(1, abs(high)))
        # Noise far down a steep piece is no excuse for missing its top.
        top = values >= values.max(axis=1, keepdims=True) - _TOP
        noise = np.where(top, errors, 0).max(axis=1) + rounding
        allowed = np.maximum(tolerance(values.max(axis=1)), np.minimum(2 * noise, _WILD))
        allowed[high - low < _NARROWEST] = np.inf
        allowed[errors.min(axis=1) > _WILD] = np.inf  # nothing is known here but a bound
        shares = np.exp(values - values.max(axis=1, keepdims=True))
        kept = coefficients, np.average(errors, 1, shares)
        return Trial(residual, allowed, 30 * noise + noisy, kept)

    edges, residuals, (coefficients, errors) = refine(attempt, edges)
    return Grid(edges, coefficients), np.minimum(residuals / 2 + errors, 1)


def ladder(low: float, high: float, middle: float, step: float = 1.0) -> Floats:
    """First edges from ``low`` to ``high``: close together at ``middle``, sparser away from it."""
    offsets = step * np.append(0, np.cumsum(1.5 ** np.arange(20)))
    inner = np.union1d(middle - offsets, middle + offsets)
    return np.concatenate(
        [[low], inner[(inner > low + step / 4) & (inner < high - step / 4)], [high]]
    )
