"""Evaluates and inverts piecewise polynomials, for `tlevy_dask.piecewise`.

Piece k runs from ``edges[k]`` to ``edges[k + 1]``. At the fraction v of the way along it, its value
is ``sum(coefficients[k, n] * v**n)``. Kernels cannot make arrays, so each public function makes the
output and hands it to a kernel.
"""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.jit import fast_compile, inlined, jit

_MAX_NEWTON_STEPS = 60  # enough for pure bisection to reach the last bit
_NEWTON_TOLERANCE = 1e-9  # the step after one this small would be below rounding
_MAX_UNCOMPILED_ROOTS = 1  # Python finds so few to the same bits, with no wait for the compiler


@jit
def _find_piece(edges: Floats, x: float) -> int:
    """Return the last piece that starts at or before x, or piece 0 if none does.

    The binary search multiplies by its comparisons, since branches would be mispredicted.
    """
    first, length = 0, edges.size - 1
    while length > 1:
        half = length >> 1
        first += half * (edges[first + half] <= x)
        length -= half
    return first


def evaluate(edges: Floats, coefficients: Floats, x: Floats) -> Floats:
    """Return the piecewise polynomial at each x. Outside the edges it keeps its end values."""
    out = np.empty(x.size)
    _evaluate(edges, coefficients, np.ascontiguousarray(x), out)
    return out


@fast_compile
def _evaluate(edges: Floats, coefficients: Floats, x: Floats, out: Floats) -> None:
    """Write the piecewise polynomial at each x to ``out``. The degree must be odd.

    Horner's rule in ``v**2`` sums the even and the odd powers apart, which makes two short chains
    of dependent operations in place of one long one.
    """
    degree = coefficients.shape[1] - 1
    for i in range(x.size):
        k = _find_piece(edges, x[i])
        v = (x[i] - edges[k]) / (edges[k + 1] - edges[k])
        v = 0.0 if v < 0 else 1.0 if v > 1 else v
        square, even, odd = v * v, 0.0, 0.0
        for n in range(degree, 0, -2):
            odd = odd * square + coefficients[k, n]
            even = even * square + coefficients[k, n - 1]
        out[i] = even + v * odd


def solve(edges: Floats, coefficients: Floats, y: Floats) -> Floats:
    """Return where an increasing piecewise polynomial equals each y; out of its range, an end."""
    out = np.empty(y.size)
    start_values = np.append(coefficients[:, 0], math.inf)
    if y.size > _MAX_UNCOMPILED_ROOTS:
        _solve(edges, coefficients, start_values, y, out)
        return out
    with np.errstate(all="ignore"):
        for i, target in enumerate(y):
            piece = _find_piece.py_func(start_values, target)
            out[i] = _root_in_piece.py_func(edges, coefficients, piece, target)
    return out


@fast_compile
def _solve(
    edges: Floats, coefficients: Floats, start_values: Floats, y: Floats, out: Floats
) -> None:
    """Write to ``out`` the x at which an increasing piecewise polynomial equals each y.

    ``start_values`` has the value at the start of each piece, and then inf. These increase, so
    `_find_piece` can search them for y as it searches edges for x.
    """
    for i in range(y.size):
        out[i] = _root_in_piece(edges, coefficients, _find_piece(start_values, y[i]), y[i])


@inlined
def _root_in_piece(edges: Floats, coefficients: Floats, k: int, y: float) -> float:
    """Return the x at which the increasing piece k equals y, by Newton's method in the fraction v.

    The root stays bracketed by ``low`` and ``high``. A Newton step that would leave the bracket is
    replaced by bisection. If the piece never equals y, the result is its nearer end.
    """
    low, high, v = 0.0, 1.0, 0.5
    for _ in range(_MAX_NEWTON_STEPS):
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
        if abs(step) < _NEWTON_TOLERANCE:
            break
    return edges[k] + v * (edges[k + 1] - edges[k])
