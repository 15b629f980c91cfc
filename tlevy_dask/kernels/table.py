"""Look-up in piecewise polynomials, and their inverses."""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.jit import brisk, inlined, jit

_NEWTON_STEPS = 60  # enough for pure bisection to reach the last bit
_FEW = 1  # roots, which Python finds to the same bits, with no wait for the compiler
_NEWTON_DONE = 1e-9  # the step after one this small would be below rounding


@jit
def _piece(edges: Floats, x: float) -> int:
    """The last piece that starts at or before ``x``, found without branches to mispredict."""
    first, length = 0, edges.size - 1
    while length > 1:
        half = length >> 1
        first += half * (edges[first + half] <= x)
        length -= half
    return first


def evaluate(edges: Floats, coefficients: Floats, x: Floats) -> Floats:
    """The piecewise polynomial at ``x``; outside the edges, its end values."""
    out = np.empty(x.size)
    _evaluate(edges, coefficients, np.ascontiguousarray(x), out)
    return out


@brisk
def _evaluate(edges: Floats, coefficients: Floats, x: Floats, out: Floats) -> None:
    top = coefficients.shape[1] - 1
    for i in range(x.size):
        k = _piece(edges, x[i])
        v = (x[i] - edges[k]) / (edges[k + 1] - edges[k])
        v = 0.0 if v < 0 else 1.0 if v > 1 else v
        # Even and odd powers apart: two short chains of dependent operations, not one long one.
        square, even, odd = v * v, 0.0, 0.0
        for n in range(top, 0, -2):
            odd = odd * square + coefficients[k, n]
            even = even * square + coefficients[k, n - 1]
        out[i] = even + v * odd


def solve(edges: Floats, coefficients: Floats, y: Floats) -> Floats:
    """Where an increasing piecewise polynomial equals ``y``; out of its range, an end."""
    out, starts = np.empty(y.size), np.append(coefficients[:, 0], math.inf)
    if y.size > _FEW:
        _solve(edges, coefficients, starts, y, out)
        return out
    with np.errstate(all="ignore"):
        for i, target in enumerate(y):
            out[i] = _root.function(edges, coefficients, _piece.function(starts, target), target)
    return out


@brisk
def _solve(edges: Floats, coefficients: Floats, starts: Floats, y: Floats, out: Floats) -> None:
    for i in range(y.size):
        out[i] = _root(edges, coefficients, _piece(starts, y[i]), y[i])


@inlined
def _root(edges: Floats, coefficients: Floats, k: int, y: float) -> float:
    low, high, v = 0.0, 1.0, 0.5
    for _ in range(_NEWTON_STEPS):
        value, slope = 0.0, 0.0
        for n in range(coefficients.shape[1] - 1, -1, -1):
            slope = slope * v + value
            value = value * v + coefficients[k, n]
        if value > y:
            high = v
        else:
            low = v
        step = (y - value) / slope
        if not low <= v + step <= high:
            v = 0.5 * (low + high)
            continue
        v += step
        if abs(step) < _NEWTON_DONE:
            break
    return edges[k] + v * (edges[k + 1] - edges[k])
