"""The inner loops of the statistics, each of which reads a block once."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import inlined, jit

# Searches advance side by side, so that none waits for its own loads. With the 7 other columns of
# its cache lines, a batch fills half of the first-level cache.
BATCH, LINE = 256, 8
# Values are pooled in cells a quarter of a bandwidth wide, with 6 terms of the Gaussian's Taylor
# series about each centre. That is right to 2e-7 of the kernel's height.
CELLS_PER_BANDWIDTH, TAYLOR_TERMS = 4, 6
# Past this many bandwidths the Gaussian is under 2e-14 of its height.
KERNEL_REACH = 8

Places = NDArray[np.uint64]


def plain(array: Any, dtype: Any = float) -> NDArray[Any]:
    """Return an input in the one form that these loops are compiled for."""
    view = np.require(np.asarray(array), dtype, ["C", "A"]).view()
    view.flags.writeable = False
    return view


@inlined
def _locate(column: Floats, edges: Floats, values: Floats, places: Places) -> None:
    """Copy a batch, and find the first edge at or over each value. NaN is past every edge."""
    n = len(column)
    for i in range(n):
        values[i], places[i] = column[i], 0
    size = len(edges)
    while size > 0:
        half = max(size // 2, 1)
        step, last = np.uint64(half), np.uint64(half - 1)
        for i in range(n):
            places[i] += step * np.uint64(not values[i] <= edges[places[i] + last])
        size -= half


def count(block: Floats, edges: Floats, spans: Ints, counts: Ints) -> None:
    """Count the values of each column at or under each of its ascending edges.

    Column ``j`` has ``size`` edges from ``first`` on, and its counts go to ``place`` onwards, where
    ``first, size, place = spans[j]``. ``counts`` must start as zeros.
    """
    _count(block, edges, spans, counts, np.empty(BATCH), np.empty(BATCH, np.uint64))


@jit
def _count(
    block: Floats, edges: Floats, spans: Ints, counts: Ints, values: Floats, places: Places
) -> None:
    for line in range(0, block.shape[1], LINE):
        for top in range(0, block.shape[0], BATCH):
            for j in range(line, min(line + LINE, block.shape[1])):
                first, size, place = spans[j, 0], spans[j, 1], spans[j, 2]
                if size:
                    column, cells = block[top : top + BATCH, j], counts[place : place + size]
                    _locate(column, edges[first : first + size], values, places)
                    for i in range(len(column)):
                        if places[i] < np.uint64(size):
                            cells[places[i]] += 1
    for j in range(block.shape[1]):
        for k in range(spans[j, 2] + 1, spans[j, 2] + spans[j, 1]):
            counts[k] += counts[k - 1]


def gather(
    block: Floats, low: Floats, high: Floats, bounds: Ints, found: Floats, cells: NDArray[np.int32]
) -> int:
    """Collect the values inside closed intervals, with the interval of each. Return their number.

    Column ``j`` has the disjoint, ascending intervals from ``bounds[j]`` up to ``bounds[j + 1]``.
    """
    scratch = np.empty(BATCH), np.empty(BATCH, np.uint64)
    return _gather(block, low, high, bounds, found, cells, *scratch)


@jit
def _gather(
    block: Floats,
    low: Floats,
    high: Floats,
    bounds: Ints,
    found: Floats,
    cells: NDArray[np.int32],
    values: Floats,
    places: Places,
) -> int:
    n = 0
    for line in range(0, block.shape[1], LINE):
        for top in range(0, block.shape[0], BATCH):
            for j in range(line, min(line + LINE, block.shape[1])):
                first, stop = bounds[j], bounds[j + 1]
                if stop > first:
                    column = block[top : top + BATCH, j]
                    _locate(column, high[first:stop], values, places)
                    for i in range(len(column)):
                        cell = min(first + np.int64(places[i]), stop - 1)
                        if (low[cell] <= values[i]) & (values[i] <= high[cell]):
                            found[n], cells[n] = values[i], cell
                            n += 1
    return n


@jit
def drawdown(paths: Floats, relative: bool, out: Floats) -> None:
    """Write the peak, the trough and the largest fall of each row. NaN makes the first two NaN."""
    for row in range(paths.shape[0]):
        peak, trough, fall, missing = -np.inf, np.inf, 0.0, False
        for i in range(paths.shape[1]):
            x = paths[row, i]
            peak = x if x > peak else peak
            trough = x if x < trough else trough
            drop = 1 - x / peak if relative else peak - x
            fall = drop if drop > fall else fall
            missing |= x != x
        out[0, row] = np.nan if missing else peak
        out[1, row] = np.nan if missing else trough
        out[2, row] = fall


def gaussian_sums(values: Floats, width: float, points: Floats, sums: Floats) -> None:
    """Add exp(-((point - value) / width)^2 / 2) to the sum of each point. Both inputs ascend."""
    _gaussian_sums(values, width, points, sums, np.empty(TAYLOR_TERMS))


@jit
def _gaussian_sums(
    values: Floats, width: float, points: Floats, sums: Floats, terms: Floats
) -> None:
    reach = KERNEL_REACH * width
    half_cell = width / (2 * CELLS_PER_BANDWIDTH)
    start, near = 0, 0
    while start < len(values):
        stop = start + 1
        while stop < len(values) and values[stop] - values[start] <= 2 * half_cell:
            stop += 1
        centre = values[start] / 2 + values[stop - 1] / 2
        while near < len(points) and points[near] - centre < -reach:
            near += 1
        # exp(-(u - d)^2 / 2) = exp(-u^2 / 2) sum_k He_k(u) d^k / k!
        for k in range(TAYLOR_TERMS):
            terms[k] = 0.0
        for i in range(start, stop):
            d, power = (values[i] - centre) / width, 1.0
            for k in range(TAYLOR_TERMS):
                terms[k] += power
                power *= d * (1 / (k + 1))
        for j in range(near, len(points)):
            u = (points[j] - centre) / width
            if not u <= KERNEL_REACH:
                break
            series, hermite, before = 0.0, 1.0, 0.0
            for k in range(TAYLOR_TERMS):
                series += terms[k] * hermite
                hermite, before = u * hermite - k * before, hermite
            sums[j] += series * math.exp(-u * u / 2)
        start = stop
