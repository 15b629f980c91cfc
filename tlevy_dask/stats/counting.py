"""One pass that counts the values up to given edges."""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.stats.table import Table, sorted_columns


def count_up_to(table: Table, edges: Floats, owners: Ints | None = None) -> Ints:
    """Count the values at or under each edge. NaN is never counted.

    Row ``i`` of ``edges`` belongs to column ``owners[i]``, and ``owners`` ascends. Without
    ``owners``, ``edges`` is one vector that serves every column.
    """
    if owners is None:
        return np.concatenate(table.fold(_count_alike, operator.add, edges)).astype(np.int64)
    return np.concatenate(table.fold(_count_each, operator.add, (edges, owners))).astype(np.int64)


def owned(owners: Ints, columns: slice) -> tuple[Ints, list[slice]]:
    """Return the columns of a block that occur in ``owners``, and where each occurs."""
    bounds = np.searchsorted(owners, np.arange(columns.start, columns.stop + 1))
    which = np.flatnonzero(np.diff(bounds))
    return which, [slice(bounds[j], bounds[j + 1]) for j in which]


def _count_alike(block: NDArray[Any], columns: slice, edges: Floats) -> Ints:
    counts = np.empty((block.shape[1], len(edges)), np.int64)
    for j, column in enumerate(sorted_columns(block)):
        counts[j] = column.searchsorted(edges, "right")
    return counts


def _count_each(block: NDArray[Any], columns: slice, shared: tuple[Floats, Ints]) -> Ints:
    edges, owners = shared
    which, spans = owned(owners, columns)
    counts = [
        column.searchsorted(edges[span], "right")
        for column, span in zip(sorted_columns(block, which), spans, strict=True)
    ]
    return np.concatenate(counts) if counts else np.empty((0, edges.shape[1]), np.int64)
