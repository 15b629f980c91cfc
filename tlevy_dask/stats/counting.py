"""Cumulative counts: for each column of data, the number of values at or below given edges.

These are the empirical distribution function times the sample size. NaN is never counted, so an
edge at infinity gives the number of values that are not NaN. A compiled kernel locates each value
among the edges by binary search. Histograms, order statistics and the test of fit are built on
these counts.

A `SampleMatrix` has one sample in each column. Its method ``reduce`` calls a function on each
*block*, which is one chunk as a matrix, with the slice ``columns`` that numbers the block's
columns.
"""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels import scans
from tlevy_dask.stats.sample_matrix import SampleMatrix


def cumulative_counts(samples: SampleMatrix, edges: Floats, column_of: Ints | None = None) -> Ints:
    """Count the values at or below each edge, in one pass over the data.

    Without ``column_of``, ``edges`` is one ascending vector, and the result has a row for each
    column. With ``column_of``, row ``i`` of ``edges`` is counted in the column ``column_of[i]``,
    and the result is shaped like ``edges``. ``column_of`` must then ascend, and the edges of one
    column must ascend across all its rows.
    """
    if column_of is None:
        parts = samples.reduce(_chunk_with_common_edges, operator.add, edges)
    else:
        parts = samples.reduce(_chunk_with_own_edges, operator.add, (edges, column_of))
    return np.concatenate(parts)


def count_at_common_edges(block: NDArray[Any], edges: Floats) -> Ints:
    """Count the values of each column of a block at or below each of one vector of edges."""
    first_count = len(edges) * np.arange(block.shape[1])
    return _run_kernel(
        block, edges, first_edge=0, n_edges=len(edges), first_count=first_count
    ).reshape(-1, len(edges))


def count_at_own_edges(block: NDArray[Any], edges: Floats) -> Ints:
    """Count the values of column ``j`` of a block at or below each edge in ``edges[j]``."""
    return _chunk_with_own_edges(block, slice(0, len(edges)), (edges, np.arange(len(edges))))


def column_offsets(column_of: Ints, columns: slice) -> Ints:
    """Return where each of ``columns`` begins in the sorted ``column_of``, and where all end."""
    return np.searchsorted(column_of, np.arange(columns.start, columns.stop + 1))


def _chunk_with_common_edges(block: NDArray[Any], columns: slice, edges: Floats) -> Ints:
    """Adapt `count_at_common_edges` to the signature that `SampleMatrix.reduce` calls."""
    return count_at_common_edges(block, edges)


def _chunk_with_own_edges(block: NDArray[Any], columns: slice, shared: tuple[Floats, Ints]) -> Ints:
    """Return the counts of one block, for the rows of edges that belong to its ``columns``.

    ``shared`` holds the arguments ``edges`` and ``column_of`` of `cumulative_counts`.
    """
    edges, column_of = shared
    edges_per_row = edges.shape[1]
    offsets = column_offsets(column_of, columns) * edges_per_row
    first_edge, n_edges = offsets[:-1], np.diff(offsets)
    counts = _run_kernel(block, edges.ravel(), first_edge, n_edges, first_edge - offsets[0])
    return counts.reshape(-1, edges_per_row)


def _run_kernel(
    block: NDArray[Any],
    edges: Floats,
    first_edge: Ints | int,
    n_edges: Ints | int,
    first_count: Ints,
) -> Ints:
    """Return the cumulative counts of all columns, as one flat vector.

    Column ``j`` is counted at ``n_edges[j]`` edges from ``edges[first_edge[j]]`` on, and its counts
    begin at the position ``first_count[j]`` of the result.
    """
    spans = np.column_stack(np.broadcast_arrays(first_edge, n_edges, first_count))
    counts = np.zeros(spans[:, 1].sum(), np.int64)
    scans.count(
        scans.as_kernel_input(block),
        scans.as_kernel_input(edges),
        scans.as_kernel_input(spans, np.int64),
        counts,
    )
    return counts
