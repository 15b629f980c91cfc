"""Exact order statistics of every column of a `SampleMatrix`, in a few passes and bounded memory.

Quantiles, measures of risk, the default range of a histogram, and the tail and Q-Q plots call
`order_statistics`. Data that fits in memory is simply sorted. For larger data, the method is
selection by repeated counting:

1. Each wanted rank has a *bracket*: a closed interval that is known to hold the value of that
   rank, with the exact numbers of values below the interval and inside it.
2. A pass over the data counts the values at or below a set of edges. Each bracket then shrinks to
   the gap between the two neighbouring edges whose counts enclose its rank.
3. Once all brackets together hold few enough values, a last pass fetches and sorts those values.

The first edges are quantiles of a pilot sample. They affect the number of passes, which is usually
two, and never the answer.

A `SampleMatrix` has one sample in each column. Its method ``reduce`` calls a function on each
*block*, which is one chunk as a matrix, with the slice ``columns`` that numbers the block's
columns. The *kept* dimensions are those that are not reduced, and each of their entries is one
column.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels import scans
from tlevy_dask.stats.counting import column_offsets, cumulative_counts
from tlevy_dask.stats.sample_matrix import SampleMatrix

# Maps sample sizes, of shape (columns, 1), to the wanted ranks, of shape (columns, ranks). The
# smallest value has the rank 0. The sizes leave out NaN, so they are unknown before the first pass.
RankFunction = Callable[[Ints], Ints]
# A tuple of index arrays, as `numpy.nonzero` gives: the columns, and the positions among the ranks.
BracketIndex = tuple[Ints, ...]

# The pilot sample, and the values that the last pass fetches, are at most this many (32 MB).
MAX_VALUES_IN_MEMORY = 2**22
# The edges of one pass take at most 8 MB, which is below the size at which Dask warns of a graph.
MAX_EDGES = 10**6
# Fewer edges in a bracket would shrink it too slowly, and more would not fit in the cache.
MIN_EDGES_PER_BRACKET, MAX_EDGES_PER_BRACKET = 8, 2**10
# The pilot sample comes from at least this many chunks, in case the rows are ordered.
PILOT_CHUNKS = 4
# The first edges span this many standard errors on each side of a pilot quantile. If the true
# value lies outside them, its bracket is wider and may need another pass.
PILOT_STANDARD_ERRORS = 4.0


@dataclass
class _Brackets:
    """For each column and wanted rank, the interval [low, high] that holds the value of that rank.

    All arrays have the shape (columns, ranks). A bracket is resolved when ``low == high``.
    """

    rank: Ints
    low: Floats
    high: Floats
    n_below: Ints
    n_inside: Ints

    def unresolved(self) -> tuple[BracketIndex, BracketIndex, Ints]:
        """Find the brackets that still hold more than one float, and remove their duplicates.

        Nearby ranks often share an interval, which need be searched only once. Return the index
        of all unresolved brackets, the index of one bracket for each distinct interval, and for
        each unresolved bracket the position of its interval among the distinct ones.
        """
        index = np.nonzero(self.low < self.high)
        # The intervals of one column are equal or disjoint, so `n_below` identifies an interval.
        keys = np.stack([index[0], self.n_below[index]], axis=1)
        _, first, interval_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return index, (index[0][first], index[1][first]), interval_of.ravel()

    def shrink(self, index: BracketIndex, row: Ints, edges: Floats, counts: Ints) -> None:
        """Shrink the brackets at ``index``, given the cumulative ``counts`` at ``edges``.

        The ``i``-th bracket uses ``edges[row[i]]``. Its new upper end is the first edge whose count
        exceeds its rank, and its new lower end is the float just above the edge before that one.
        """
        # Adding a growing offset to each row makes all the counts one ascending vector, so that a
        # single binary search serves every bracket.
        row_offset = counts.max() + 1
        ascending = (counts + row_offset * np.arange(len(counts))[:, None]).ravel()
        position = ascending.searchsorted(self.rank[index] + row_offset * row, "right")
        j = position - row * edges.shape[1]
        has_edge_below = j > 0
        above_previous_edge = next_float(edges[row, j - 1], np.inf)
        self.low[index] = np.where(has_edge_below, above_previous_edge, self.low[index])
        self.n_below[index] = np.where(has_edge_below, counts[row, j - 1], self.n_below[index])
        self.high[index] = edges[row, j]
        self.n_inside[index] = counts[row, j] - self.n_below[index]


def order_statistics(
    samples: SampleMatrix, ranks: RankFunction, skipna: bool
) -> tuple[Floats, Ints]:
    """Return the values of the given ranks, and the sample sizes without NaN.

    Both have the kept dimensions, and the values have a last axis for the ranks. A column with no
    values gives NaN, and so does a column that holds NaN unless ``skipna``. A rank below 0 gives
    ``-inf``, and a rank past the last gives ``inf``.
    """
    n_ranks = ranks(np.array([[samples.n_rows]])).shape[1]
    samples.check_result_size(n_ranks)
    min_edges = samples.n_columns * n_ranks * MIN_EDGES_PER_BRACKET
    if samples.rows_per_chunk == samples.n_rows:  # each chunk holds whole columns
        parts = samples.reduce(_select_by_sorting, _concatenate_pairs, ranks)
        values, sizes = map(np.concatenate, zip(*parts, strict=True))
    elif samples.n_rows * samples.n_columns <= MAX_VALUES_IN_MEMORY:
        values, sizes = _select_by_sorting(samples.load(), slice(None), ranks)
    elif samples.n_columns > 1 and min_edges > MAX_EDGES:
        return _select_in_two_halves(samples, ranks, skipna)
    else:
        values, sizes = _select_by_counting(samples, ranks, _pilot_edges(samples, ranks), skipna)
    rank = ranks(sizes)
    values = np.where(rank < 0, -np.inf, np.where(rank >= sizes, np.inf, values))
    values[_has_no_result(samples, sizes, skipna)] = np.nan
    return samples.to_kept_dims(values), samples.to_kept_dims(sizes[:, 0])


def next_float(x: Any, towards: float) -> Floats:
    """Return `numpy.nextafter`, without its warnings at the ends of the range of floats."""
    with np.errstate(over="ignore", under="ignore"):
        return np.nextafter(x, towards)


def _select_in_two_halves(
    samples: SampleMatrix, ranks: RankFunction, skipna: bool
) -> tuple[Floats, Ints]:
    """Halve the longest kept dimension, and call `order_statistics` on each half in turn.

    This serves a matrix with so many columns that the edges for all would exceed `MAX_EDGES`.
    """
    axis = int(np.argmax(samples.kept_shape))
    middle = samples.kept_shape[axis] // 2
    unlabelled = samples.x.drop_vars(list(samples.x.coords))
    results = []
    for part in slice(middle), slice(middle, None):
        half = SampleMatrix(unlabelled.isel({samples.kept_dims[axis]: part}), samples.reduced_dims)
        results.append(order_statistics(half, ranks, skipna))
    values, sizes = zip(*results, strict=True)
    return np.concatenate(values, axis), np.concatenate(sizes, axis)


def _select_by_sorting(
    block: NDArray[Any], columns: slice, ranks: RankFunction
) -> tuple[Floats, Ints]:
    """Sort a block that holds whole columns, and return their order statistics and their sizes."""
    ordered = np.array(block.T, order="C")
    ordered.sort(axis=1)
    sizes = _count_not_nan(ordered)
    return np.take_along_axis(ordered, _valid_ranks(ranks, sizes), axis=1).astype(float), sizes


def _count_not_nan(rows: NDArray[Any]) -> Ints:
    return np.count_nonzero(~np.isnan(rows), axis=1, keepdims=True)


def _valid_ranks(ranks: RankFunction, sizes: Ints) -> Ints:
    """Return the wanted ranks, clipped to those that a sample of each size has."""
    return np.clip(ranks(sizes), 0, np.maximum(sizes - 1, 0))


def _has_no_result(samples: SampleMatrix, sizes: Ints, skipna: bool) -> NDArray[np.bool_]:
    """Mark the columns whose result is NaN: those that are all NaN, or hold any unless skipped."""
    return sizes[:, 0] < (1 if skipna else samples.n_rows)


def _edges_per_bracket(samples: SampleMatrix, n_brackets: int, per_column: float) -> int:
    """Choose how many edges each of ``n_brackets`` brackets gets in the next pass.

    ``per_column`` is the mean number of brackets in a column. A chunk should yield no more counts
    than a quarter of its values, or else adding up the counts costs more than counting. Small
    chunks are still allowed 64 edges, and all edges together should stay within `MAX_EDGES`. The
    result is then clipped between `MIN_EDGES_PER_BRACKET` and `MAX_EDGES_PER_BRACKET`.
    """
    worthwhile = max(samples.rows_per_chunk / 4 / per_column, 8 * MIN_EDGES_PER_BRACKET)
    affordable = min(MAX_EDGES / n_brackets, worthwhile)
    return int(np.clip(affordable, MIN_EDGES_PER_BRACKET, MAX_EDGES_PER_BRACKET))


def _pilot_edges(samples: SampleMatrix, ranks: RankFunction) -> Floats:
    """Return a row of edges for each column, dense around where each wanted rank should fall.

    The quantile at the level p of a pilot sample of size m has a true level of about
    p ± sqrt(p (1 - p) / m). So the edges are pilot quantiles at evenly spaced levels within a few
    such standard errors of each wanted level. The last edge is infinity, which counts the sample.
    """
    pilot_rows = max(MAX_VALUES_IN_MEMORY // samples.n_columns, 1)
    pilot = samples.pilot_sample(pilot_rows, PILOT_CHUNKS).T.copy()
    pilot.sort(axis=1)
    m = pilot.shape[1]
    levels = _valid_ranks(ranks, np.array([[samples.n_rows]]))[0] / max(samples.n_rows - 1, 1)
    levels = np.unique(np.round(levels * m)) / m  # merges levels that the pilot cannot tell apart
    # The second term keeps the margin positive at the levels 0 and 1.
    standard_error = np.sqrt(levels * (1 - levels) / m)
    margin = PILOT_STANDARD_ERRORS * standard_error + PILOT_STANDARD_ERRORS**2 / m
    n_edges = _edges_per_bracket(samples, samples.n_columns * len(levels), len(levels))
    edge_levels = np.linspace(levels - margin, levels + margin, n_edges).clip(0, 1)
    edge_levels = np.unique(np.round(edge_levels * m)) / m
    last_rank = np.maximum(_count_not_nan(pilot) - 1, 0)
    edge_ranks = np.round(edge_levels * last_rank).astype(np.int64)
    edges = np.take_along_axis(pilot, edge_ranks, axis=1).astype(float)
    edges[np.isnan(edges)] = np.inf  # in a column whose pilot is all NaN
    # A repeated edge is a tied value. Moving one copy to the float below leaves a gap that holds
    # the tied value alone, which resolves any rank among the ties in this very pass.
    tied = edges[:, :-1] == edges[:, 1:]
    edges[:, :-1][tied] = next_float(edges[:, :-1][tied], -np.inf)
    return np.sort(np.pad(edges, ((0, 0), (0, 1)), constant_values=np.inf), axis=1)


def _subdivide(low: Floats, high: Floats, n_edges: int) -> Floats:
    """Return a row of about ``n_edges`` ascending edges in each interval, ending with ``high``.

    Half of the edges are evenly spaced in value, which suits a smooth density. The other half are
    evenly spaced in the number of floats between them, which ensures that any interval, even an
    infinite one, shrinks to a single float in a bounded number of passes.
    """
    fractions = np.arange(n_edges // 2) / (n_edges // 2)
    low, high = low[:, None], high[:, None]
    with np.errstate(all="ignore"):
        by_value = low * (1 - fractions) + high * fractions
    by_value = np.where(np.isnan(by_value), low, by_value)
    # The difference of two ordinals may overflow int64, but not uint64.
    first, last = (_float_to_ordinal(end).view(np.uint64) for end in (low, high))
    step = (last - first) // np.uint64(len(fractions)) + np.uint64(1)
    offsets = np.minimum(step * np.arange(len(fractions), dtype=np.uint64), last - first)
    by_ordinal = _ordinal_to_float((first + offsets).view(np.int64))
    return np.sort(np.hstack([by_value, by_ordinal, high]).clip(low, high), axis=1)


def _float_to_ordinal(x: Floats) -> Ints:
    """Map floats to integers in the same order, with neighbours 1 apart and both zeros at 0."""
    return np.where(x < 0, -1, 1) * np.abs(x).view(np.int64)


def _ordinal_to_float(ordinal: Ints) -> Floats:
    """Invert `_float_to_ordinal`."""
    return np.copysign(np.abs(ordinal).view(np.float64), ordinal)


def _select_by_counting(
    samples: SampleMatrix, ranks: RankFunction, edges: Floats, skipna: bool
) -> tuple[Floats, Ints]:
    """Return order statistics and sample sizes by the method in this module's docstring.

    ``edges`` holds a row for each column, for the first pass.
    """
    counts = cumulative_counts(samples, edges, np.arange(samples.n_columns))
    sizes = counts[:, -1:]
    rank = _valid_ranks(ranks, sizes)
    # Every bracket starts as [-inf, -inf]. Those of a column with no result stay so, and thus
    # count as resolved and cost nothing more.
    low, zeros = np.full(rank.shape, -np.inf), np.zeros_like(rank)
    brackets = _Brackets(rank, low, low.copy(), zeros, zeros.copy())
    has_result = ~_has_no_result(samples, sizes, skipna)
    index = np.nonzero(np.broadcast_to(has_result[:, None], rank.shape))
    brackets.shrink(index, index[0], edges, counts)
    while True:
        index, distinct, interval_of = brackets.unresolved()
        column_of, n_inside = distinct[0], brackets.n_inside[distinct]
        if not len(column_of):
            return brackets.low, sizes
        low, high = brackets.low[distinct], brackets.high[distinct]
        # Intervals that hold one value each are fetched however many they are.
        if n_inside.sum() <= max(MAX_VALUES_IN_MEMORY, len(n_inside)):
            values = _fetch_sorted(samples, low, high, column_of, n_inside)
            first_value = np.cumsum(n_inside) - n_inside
            rank_in_interval = rank[index] - brackets.n_below[index]
            brackets.low[index] = values[first_value[interval_of] + rank_in_interval]
            return brackets.low, sizes
        per_column = len(column_of) / len(np.unique(column_of))
        edges = _subdivide(low, high, _edges_per_bracket(samples, len(column_of), per_column))
        counts = cumulative_counts(samples, edges, column_of)
        _check_data_unchanged(counts[:, -1], brackets.n_below[distinct] + n_inside)
        brackets.shrink(index, interval_of, edges, counts)


def _fetch_sorted(
    samples: SampleMatrix, low: Floats, high: Floats, column_of: Ints, n_inside: Ints
) -> Floats:
    """Read the data once, and return the sorted values of each interval, one after the other.

    Interval ``i`` is [low[i], high[i]] in the column ``column_of[i]``, and an earlier pass found
    ``n_inside[i]`` values in it.
    """
    parts = samples.reduce(_values_in_intervals, _concatenate_pairs, (low, high, column_of))
    values, interval_of = map(np.concatenate, zip(*parts, strict=True))
    _check_data_unchanged(np.bincount(interval_of, minlength=len(n_inside)), n_inside)
    values = values[np.argsort(interval_of, kind="stable")]
    for interval_values in np.split(values, np.cumsum(n_inside)[:-1]):
        interval_values.sort()
    return values


def _values_in_intervals(
    block: NDArray[Any], columns: slice, shared: tuple[Floats, Floats, Ints]
) -> tuple[Floats, NDArray[np.int32]]:
    """Return the values of a block that lie in an interval of their column, and which interval.

    ``shared`` holds the arguments ``low``, ``high`` and ``column_of`` of `_fetch_sorted`.
    """
    low, high, column_of = shared
    # Allocating for the whole block is free, since memory is committed only where it is written.
    values, interval_of = np.empty(block.size), np.empty(block.size, np.int32)
    offsets = scans.as_kernel_input(column_offsets(column_of, columns), np.int64)
    n = scans.gather(
        scans.as_kernel_input(block),
        scans.as_kernel_input(low),
        scans.as_kernel_input(high),
        offsets,
        values,
        interval_of,
    )
    return values[:n].copy(), interval_of[:n].copy()


def _concatenate_pairs(a: tuple[Any, Any], b: tuple[Any, Any]) -> tuple[Any, Any]:
    """Combine the results of two chunks, each of which is a pair of arrays."""
    return np.concatenate([a[0], b[0]]), np.concatenate([a[1], b[1]])


def _check_data_unchanged(counts: Ints, earlier_counts: Ints) -> None:
    """Raise if two passes disagree on a count, since the brackets are then invalid."""
    if not np.array_equal(counts, earlier_counts):
        raise ValueError(
            "x must give the same values each time it is read, but it changed between two passes. "
            "Wait until its store is complete, or seed whatever is random in it."
        )
