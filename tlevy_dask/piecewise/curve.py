"""Tabulate a smooth function of one variable, and extrapolate it past the ends of its table.

The function is usually the log of a density or of a tail, and the variable u is the log of a
distance. `fit_grid` interpolates it at Chebyshev nodes on adaptively halved pieces, and returns a
`Grid` with a checked error. A `Curve` adds an `Extrapolation` at each end, so that it can be
evaluated and inverted on the whole line. `measures` and `densities` keep their tables this way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels import table
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.polynomials import (
    MAX_LOG_RESIDUAL,
    chebyshev_nodes,
    make_linear,
    monomial_coefficients,
    polyval_rows,
)
from tlevy_dask.piecewise.refine import EPS, PanelFit, panel_points, refine

_DEGREE = 15
# The fractions of a piece at which a fit is checked: midway between nodes, and at both ends.
_CHECK_POINTS = np.array([1e-9, 0.222, 0.5, 0.778, 1 - 1e-9])
_MIN_WIDTH = 1e-13  # about the spacing of floats at the largest u; no narrower piece is halved
_TOP_RANGE = 8.0  # only values this near the largest of a piece set the noise allowed to the piece
_NOISE_FACTOR = 30  # a residual that halving does not reduce may be this many times the noise
_LINEAR_TOL = 1e-5  # successive differences whose ratio exceeds 1 by less are those of a line
_MAX_CHANGE = 4  # the most that a curve may change over the step from which it is extrapolated


class Extrapolation(NamedTuple):
    """At distance d past an end, a curve is ``value + slope * expm1(g d) / g``.

    Here g is ``growth_rate``, so the slope grows as ``exp(g d)``. For the log of a tail against
    log x, g = 0 is a power law, g = 1 is an exponential tail, and g = 2 is a Gaussian tail.
    """

    value: float
    slope: float
    growth_rate: float

    @classmethod
    def through(cls, far: float, near: float, value: float, step: float) -> "Extrapolation":
        """Fit the last three values of a curve, which are ``step`` apart and end with ``value``.

        The ratio of the two differences is exp(growth_rate * step). If the differences do not
        grow, the extrapolation is the line through the last two values.
        """
        ratio = (value - near) / (near - far) if near != far else 1.0
        growth_rate = math.log(ratio) / step if ratio > 1 + _LINEAR_TOL else 0.0
        slope = (value - near) * (
            growth_rate / -math.expm1(-growth_rate * step) if growth_rate else 1 / step
        )
        return cls(float(value), float(slope), growth_rate)

    def at(self, distance: Floats) -> Floats:
        """Return the value at ``distance`` past the end."""
        if self.growth_rate == 0:
            return self.value + self.slope * distance
        return self.value + self.slope * np.expm1(self.growth_rate * distance) / self.growth_rate

    def distance(self, value: Floats) -> Floats:
        """Return the distance past the end at which the curve takes ``value``."""
        linear = (value - self.value) / self.slope
        return (
            np.log1p(self.growth_rate * linear) / self.growth_rate if self.growth_rate else linear
        )


@dataclass(frozen=True, eq=False)
class Curve:
    """A grid, continued past its first edge by ``low`` and past its last by ``high``."""

    grid: Grid
    low: Extrapolation
    high: Extrapolation

    def __call__(self, u: Floats) -> Floats:
        edges = self.grid.edges
        out = evaluate_grid(self.grid, u)
        with np.errstate(over="ignore", invalid="ignore"):
            for end, distance in ((self.low, edges[0] - u), (self.high, u - edges[-1])):
                beyond = np.flatnonzero(distance > 0)
                out[beyond] = end.at(distance[beyond])
        return out

    def solve(self, values: Floats) -> Floats:
        """Return the u at which a monotone curve takes ``values``."""
        edges = self.grid.edges
        sign = 1 if self.high.value > self.low.value else -1  # the kernel needs a rising curve
        u = table.solve(edges, sign * self.grid.coefficients, sign * values)
        for end, edge, outward in ((self.low, edges[0], -1), (self.high, edges[-1], 1)):
            beyond = outward * sign * (values - end.value) > 0
            u[beyond] = edge + outward * end.distance(values[beyond])
        return u


def evaluate_grid(grid: Grid, x: Floats) -> Floats:
    """Return the values at ``x`` of a grid, whose degree must be odd."""
    return table.evaluate(grid.edges, grid.coefficients, x.ravel()).reshape(x.shape)


def extrapolation_of(grid: Grid, outward: int) -> Extrapolation:
    """Continue ``grid`` past its last edge if ``outward`` is 1, and past its first if it is -1.

    The extrapolation passes through three equally spaced values at that end. A long step between
    them reduces the effect of noise, so the step is the longest of a halving sequence within which
    the curve changes by less than ``_MAX_CHANGE``.
    """
    edge = grid.edges[-1 if outward > 0 else 0]
    length = grid.edges[-1] - grid.edges[0]
    steps = length / 8 * 0.5 ** np.arange(40)
    value, *inward = evaluate_grid(grid, edge - outward * np.append(0, steps))
    changes = abs(np.array(inward) - value)[::-1]  # from the shortest step to the longest
    n_usable = np.logical_and.accumulate(changes < _MAX_CHANGE).sum()
    step = steps[-max(n_usable, 1)]
    near, far = evaluate_grid(grid, edge - outward * step * np.array([1.0, 2.0]))
    return Extrapolation.through(far, near, value, step)


def fit_grid(
    function: Callable[[Floats], tuple[Floats, Floats]],
    edges: Floats,
    tolerance: Callable[[Floats], Floats] = np.zeros_like,
    noise_tol: float = 0.0,
) -> tuple[Grid, Floats]:
    """Tabulate a ``function`` that returns logs and their errors; also return each piece's error.

    Each piece interpolates at Chebyshev nodes, and is checked against the function itself between
    the nodes. ``tolerance`` maps the largest value on a piece to the error allowed there. By
    default the table is as exact as the values are. Where halving does not help, a further error
    of ``noise_tol`` is accepted. A piece's error is half its residual plus the mean error of its
    values, weighted by exp(value), and at most 1. A piece is not halved if all its values have
    errors over ``MAX_LOG_RESIDUAL``, so an error of 1 marks a value that need not be resolved.
    """
    fractions = np.append(chebyshev_nodes(_DEGREE), _CHECK_POINTS)

    def fit_panels(low: Floats, high: Floats) -> PanelFit:
        points = panel_points(low, high, fractions)
        values, errors = (array.reshape(points.shape) for array in function(points.ravel()))
        coefficients = monomial_coefficients(values[:, : _DEGREE + 1])
        checks = values[:, _DEGREE + 1 :]
        residual = abs(polyval_rows(coefficients, _CHECK_POINTS) - checks).max(axis=1)
        # So large a residual shows a jump, over which a polynomial overshoots and a line does not.
        make_linear(coefficients, residual > MAX_LOG_RESIDUAL, checks[:, 0], checks[:, -1])

        # Both the values and the points at which they were asked for are rounded.
        steepness = np.ptp(values, axis=1) / (high - low)
        rounding = EPS * (abs(values).max(axis=1) + steepness * np.maximum(1, abs(high)))
        # Noise in the low values of a steep piece must not loosen the fit of its high values.
        largest = values.max(axis=1, keepdims=True)
        noise = np.where(values >= largest - _TOP_RANGE, errors, 0).max(axis=1) + rounding
        allowed = np.maximum(tolerance(values.max(axis=1)), np.minimum(2 * noise, MAX_LOG_RESIDUAL))
        allowed[high - low < _MIN_WIDTH] = np.inf
        allowed[errors.min(axis=1) > MAX_LOG_RESIDUAL] = np.inf  # the values are only bounds here

        mean_errors = np.average(errors, axis=1, weights=np.exp(values - largest))
        noise_ceiling = _NOISE_FACTOR * noise + noise_tol
        return PanelFit(residual, allowed, noise_ceiling, (coefficients, mean_errors))

    edges, residuals, (coefficients, errors) = refine(fit_panels, edges)
    return Grid(edges, coefficients), np.minimum(residuals / 2 + errors, 1)


def graded_edges(low: float, high: float, middle: float, step: float = 1.0) -> Floats:
    """Return first edges from ``low`` to ``high``, for a function that varies most at ``middle``.

    The panels beside ``middle`` are ``step`` wide, and each further one is 1.5 times as wide.
    """
    offsets = step * np.append(0, np.cumsum(1.5 ** np.arange(20)))
    inner = np.union1d(middle - offsets, middle + offsets)
    inner = inner[(inner > low + step / 4) & (inner < high - step / 4)]
    return np.concatenate([[low], inner, [high]])
