"""One pass that counts the values up to given edges."""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels import scans
from tlevy_dask.stats.table import Table


def count_up_to(table: Table, edges: Floats, owners: Ints | None = None) -> Ints:
    """Count the values at or under each edge. NaN is never counted.

    Row ``i`` of ``edges`` belongs to column ``owners[i]``. ``owners`` ascends, and so do the edges
    of one column, from row to row. Without ``owners``, one vector serves every column.
    """
    if owners is None:
        return np.concatenate(table.fold(_count_alike, operator.add, edges))
    return np.concatenate(table.fold(_count_each, operator.add, (edges, owners)))


def count_block(block: NDArray[Any], edges: Floats) -> Ints:
    """Count the values of each column up to each of one vector of edges."""
    places = len(edges) * np.arange(block.shape[1])
    return _count(block, edges, 0, len(edges), places).reshape(-1, len(edges))


def count_each(block: NDArray[Any], edges: Floats) -> Ints:
    """Count the values of each column up to each edge of its own row of ``edges``."""
    return _count_each(block, slice(0, len(edges)), (edges, np.arange(len(edges))))


def owned(owners: Ints, columns: slice) -> Ints:
    """Return where each column of a block begins in ``owners``, and where the last one ends."""
    return np.searchsorted(owners, np.arange(columns.start, columns.stop + 1))


def _count_alike(block: NDArray[Any], columns: slice, edges: Floats) -> Ints:
    return count_block(block, edges)


def _count_each(block: NDArray[Any], columns: slice, shared: tuple[Floats, Ints]) -> Ints:
    edges, owners = shared
    bounds = owned(owners, columns) * edges.shape[1]
    counts = _count(block, edges.ravel(), bounds[:-1], np.diff(bounds), bounds[:-1] - bounds[0])
    return counts.reshape(-1, edges.shape[1])


def _count(block: NDArray[Any], edges: Floats, first: Any, size: Any, place: Ints) -> Ints:
    spans = np.column_stack(np.broadcast_arrays(first, size, place))
    counts = np.zeros(spans[:, 1].sum(), np.int64)
    scans.count(scans.plain(block), scans.plain(edges), scans.plain(spans, np.int64), counts)
    return counts
