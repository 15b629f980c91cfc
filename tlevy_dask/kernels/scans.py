"""The inner loops of `tlevy_dask.stats`, each of which reads a block of values once.

They count values under edges, collect values within intervals, find drawdowns, and sum Gaussians
for a density estimate. Kernels cannot make arrays, so a public function may only supply scratch.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import inlined, jit

# A block is read in tiles of this size. The columns of a tile share their cache lines, and the tile
# fills half of the first-level cache.
_TILE_ROWS, _TILE_COLUMNS = 256, 8
# Values are pooled in groups a quarter of a bandwidth wide, with 6 terms of the Gaussian's Taylor
# series about each group's centre. That is right to 2e-7 of the Gaussian's height.
_GROUPS_PER_BANDWIDTH, _TAYLOR_TERMS = 4, 6
_GAUSSIAN_REACH = 8  # past this many bandwidths, the Gaussian is under 2e-14 of its height

_Indices = NDArray[np.uint64]


def as_kernel_input(array: Any, dtype: Any = float) -> NDArray[Any]:
    """Return an array as contiguous, aligned and read-only, so a kernel is compiled only once."""
    view = np.require(np.asarray(array), dtype, ["C", "A"]).view()
    view.flags.writeable = False
    return view


@inlined
def _search_sorted(column: Floats, edges: Floats, values: Floats, indices: _Indices) -> None:
    """Copy ``column`` to ``values``, and set ``indices`` to the first edge at or over each value.

    NaN, like a value over all edges, gets ``len(edges)``. The binary searches advance side by side
    and without branches, so that none waits for its own loads.
    """
    n = len(column)
    for i in range(n):
        values[i], indices[i] = column[i], 0
    size = len(edges)
    while size > 0:
        half = max(size // 2, 1)
        step, last = np.uint64(half), np.uint64(half - 1)
        for i in range(n):
            indices[i] += step * np.uint64(not values[i] <= edges[indices[i] + last])
        size -= half


def count(block: Floats, edges: Floats, spans: Ints, counts: Ints) -> None:
    """Count the values of each column at or under each of that column's ascending edges.

    With ``first, size, offset = spans[j]``, column j has the edges ``edges[first : first + size]``,
    and its counts go to ``counts[offset : offset + size]``. ``counts`` must start as zeros.
    """
    _count(block, edges, spans, counts, np.empty(_TILE_ROWS), np.empty(_TILE_ROWS, np.uint64))


@jit
def _count(
    block: Floats, edges: Floats, spans: Ints, counts: Ints, values: Floats, indices: _Indices
) -> None:
    """Do the work of `count`: make each column's histogram tile by tile, then its running sum.

    ``values`` and ``indices`` are scratch for one column of a tile.
    """
    for left in range(0, block.shape[1], _TILE_COLUMNS):
        for top in range(0, block.shape[0], _TILE_ROWS):
            for j in range(left, min(left + _TILE_COLUMNS, block.shape[1])):
                first, size, offset = spans[j, 0], spans[j, 1], spans[j, 2]
                if size:
                    column = block[top : top + _TILE_ROWS, j]
                    histogram = counts[offset : offset + size]
                    _search_sorted(column, edges[first : first + size], values, indices)
                    for i in range(len(column)):
                        if indices[i] < np.uint64(size):
                            histogram[indices[i]] += 1
    for j in range(block.shape[1]):
        for k in range(spans[j, 2] + 1, spans[j, 2] + spans[j, 1]):
            counts[k] += counts[k - 1]


def gather(
    block: Floats,
    low: Floats,
    high: Floats,
    bounds: Ints,
    found: Floats,
    intervals: NDArray[np.int32],
) -> int:
    """Collect the values that lie in closed intervals ``[low[k], high[k]]``; return their number.

    Column j has the disjoint, ascending intervals with ``bounds[j] <= k < bounds[j + 1]``. The
    values go to ``found``, and the k of each goes to ``intervals``.
    """
    scratch = np.empty(_TILE_ROWS), np.empty(_TILE_ROWS, np.uint64)
    return _gather(block, low, high, bounds, found, intervals, *scratch)


@jit
def _gather(
    block: Floats,
    low: Floats,
    high: Floats,
    bounds: Ints,
    found: Floats,
    intervals: NDArray[np.int32],
    values: Floats,
    indices: _Indices,
) -> int:
    """Do the work of `gather`, tile by tile. ``values`` and ``indices`` are scratch.

    A search among the upper ends finds the only interval that may hold a value.
    """
    n_found = 0
    for left in range(0, block.shape[1], _TILE_COLUMNS):
        for top in range(0, block.shape[0], _TILE_ROWS):
            for j in range(left, min(left + _TILE_COLUMNS, block.shape[1])):
                first, stop = bounds[j], bounds[j + 1]
                if stop > first:
                    column = block[top : top + _TILE_ROWS, j]
                    _search_sorted(column, high[first:stop], values, indices)
                    for i in range(len(column)):
                        k = min(first + np.int64(indices[i]), stop - 1)
                        if (low[k] <= values[i]) & (values[i] <= high[k]):
                            found[n_found], intervals[n_found] = values[i], k
                            n_found += 1
    return n_found


@jit
def drawdown(paths: Floats, relative: bool, out: Floats) -> None:
    """Write each path's maximum, minimum and largest drawdown to the three rows of ``out``.

    A drawdown is the fall from the running maximum, as a fraction of that maximum if ``relative``.
    A NaN in a path makes its maximum and its minimum NaN.
    """
    for row in range(paths.shape[0]):
        highest, lowest, largest_fall, has_nan = -np.inf, np.inf, 0.0, False
        for i in range(paths.shape[1]):
            x = paths[row, i]
            highest = x if x > highest else highest
            lowest = x if x < lowest else lowest
            fall = 1 - x / highest if relative else highest - x
            largest_fall = fall if fall > largest_fall else largest_fall
            has_nan |= x != x
        out[0, row] = np.nan if has_nan else highest
        out[1, row] = np.nan if has_nan else lowest
        out[2, row] = largest_fall


def gaussian_sums(values: Floats, bandwidth: float, points: Floats, sums: Floats) -> None:
    """Add ``sum(exp(-((point - values) / bandwidth)**2 / 2))`` to the entry of each point.

    Both ``values`` and ``points`` must be ascending.
    """
    _gaussian_sums(values, bandwidth, points, sums, np.empty(_TAYLOR_TERMS))


@jit
def _gaussian_sums(
    values: Floats, bandwidth: float, points: Floats, sums: Floats, moments: Floats
) -> None:
    """Do the work of `gaussian_sums`, by the Hermite expansion of the fast Gauss transform.

    Neighbouring values form a group. Let d be a value's distance from the group's centre, and u a
    point's, both in bandwidths. With the Hermite polynomials ``He_k``,

        exp(-(u - d)**2 / 2) = exp(-u**2 / 2) * sum(He_k(u) * d**k / k!).

    So the scratch array ``moments`` gets the group's sums of ``d**k / k!``, and each point within
    reach then costs one exponential for the whole group.
    """
    reach = _GAUSSIAN_REACH * bandwidth
    half_group = bandwidth / (2 * _GROUPS_PER_BANDWIDTH)
    start, first_point = 0, 0
    while start < len(values):
        stop = start + 1
        while stop < len(values) and values[stop] - values[start] <= 2 * half_group:
            stop += 1
        centre = values[start] / 2 + values[stop - 1] / 2
        while first_point < len(points) and points[first_point] - centre < -reach:
            first_point += 1
        for k in range(_TAYLOR_TERMS):
            moments[k] = 0.0
        for i in range(start, stop):
            d, term = (values[i] - centre) / bandwidth, 1.0
            for k in range(_TAYLOR_TERMS):
                moments[k] += term
                term *= d * (1 / (k + 1))
        for j in range(first_point, len(points)):
            u = (points[j] - centre) / bandwidth
            if not u <= _GAUSSIAN_REACH:
                break
            series, hermite, previous = 0.0, 1.0, 0.0
            for k in range(_TAYLOR_TERMS):
                series += moments[k] * hermite
                hermite, previous = u * hermite - k * previous, hermite
            sums[j] += series * math.exp(-u * u / 2)
        start = stop
