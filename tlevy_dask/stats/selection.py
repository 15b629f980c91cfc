"""Exact order statistics of every column, in a few passes and bounded memory.

Each wanted rank keeps a bracket: a closed interval that holds it, with exact counts of the values
below and inside. A pass counts the values up to a set of edges, which narrows every bracket to one
cell between them. When the brackets hold few enough values, a last pass fetches these. The first
edges come from a small sample. It bears on the number of passes, as a rule two, and never on the
answer.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels import scans
from tlevy_dask.stats.counting import count_up_to, owned
from tlevy_dask.stats.table import Table

# From a column of sample sizes to the ranks wanted of each sample, counted from 0.
Ranks = Callable[[Ints], Ints]

# The first sample, and the values that the last pass fetches, are at most this many (32 MB).
HELD_VALUES = 2**22
# The edges of one pass: 8 MB, which is under the size at which Dask warns of a large graph.
MAX_EDGES = 10**6
# Fewer edges in a bracket would narrow it too slowly, and more would overflow the cache.
FEWEST_EDGES, MOST_EDGES = 8, 2**10
# The sample comes from this many chunks at least, in case the rows are ordered.
SAMPLE_SPREAD = 4
# The first edges span this many standard errors around a rank. A miss only widens one bracket.
SAMPLE_MARGIN = 4.0


@dataclass
class _Brackets:
    """Arrays of shape (columns, ranks)."""

    rank: Ints
    low: Floats
    high: Floats
    below: Ints
    inside: Ints

    def open_cells(self) -> tuple[Any, Any, Ints]:
        """Index the unsettled brackets and the distinct ones of these, and map the former on."""
        unsettled = np.nonzero(self.low < self.high)
        # Brackets of one column are equal or disjoint, so the count below tells them apart.
        keys = np.stack([unsettled[0], self.below[unsettled]], axis=1)
        _, first, cell = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return unsettled, (unsettled[0][first], unsettled[1][first]), cell.ravel()

    def narrow(self, where: Any, cell: Ints, edges: Floats, counts: Ints) -> None:
        """Narrow the brackets ``where``, each by the row ``cell`` of edges and their counts."""
        stride = counts.max() + 1
        ladder = (counts + stride * np.arange(len(counts))[:, None]).ravel()
        j = ladder.searchsorted(self.rank[where] + stride * cell, "right") - cell * edges.shape[1]
        raised = j > 0
        self.low[where] = np.where(raised, neighbour(edges[cell, j - 1], np.inf), self.low[where])
        self.below[where] = np.where(raised, counts[cell, j - 1], self.below[where])
        self.high[where] = edges[cell, j]
        self.inside[where] = counts[cell, j] - self.below[where]


def order_statistics(table: Table, ranks: Ranks, skipna: bool) -> tuple[Floats, Ints]:
    """Return the values of given ranks and the sample sizes, shaped like the kept dimensions.

    A column with no values gives NaN, and so does one that holds NaN unless ``skipna``. A rank
    below 0 gives ``-inf``, and one past the last gives ``inf``.
    """
    wanted = ranks(np.array([[table.rows]])).shape[1]
    table.check_result(wanted)
    if table.block_rows == table.rows:
        values, sizes = map(np.concatenate, zip(*table.fold(_pick, _join, ranks), strict=True))
    elif table.rows * table.columns <= HELD_VALUES:
        values, sizes = _pick(table.whole(), slice(None), ranks)
    elif table.columns > 1 and table.columns * wanted * FEWEST_EDGES > MAX_EDGES:
        return _by_halves(table, ranks, skipna)
    else:
        values, sizes = _search(table, ranks, _first_edges(table, ranks), skipna)
    rank = ranks(sizes)
    values = np.where(rank < 0, -np.inf, np.where(rank >= sizes, np.inf, values))
    values[_void(table, sizes, skipna)] = np.nan
    return table.unfold(values), table.unfold(sizes[:, 0])


def neighbour(x: Any, towards: float) -> Floats:
    """Return the next float in a direction."""
    with np.errstate(over="ignore", under="ignore"):
        return np.nextafter(x, towards)


def _by_halves(table: Table, ranks: Ranks, skipna: bool) -> tuple[Floats, Ints]:
    axis = int(np.argmax(table.shape))
    middle = table.shape[axis] // 2
    bare = table.x.drop_vars(list(table.x.coords))
    values, sizes = zip(
        *(
            order_statistics(
                Table(bare.isel({table.kept[axis]: half}), table.reduced), ranks, skipna
            )
            for half in (slice(middle), slice(middle, None))
        ),
        strict=True,
    )
    return np.concatenate(values, axis), np.concatenate(sizes, axis)


def _pick(block: NDArray[Any], columns: slice, ranks: Ranks) -> tuple[Floats, Ints]:
    """Sort a block that holds whole columns."""
    ordered = np.array(block.T, order="C")
    ordered.sort(axis=1)
    sizes = _sizes(ordered)
    return np.take_along_axis(ordered, _clipped(ranks, sizes), axis=1).astype(float), sizes


def _sizes(sample: NDArray[Any]) -> Ints:
    return np.count_nonzero(~np.isnan(sample), axis=1, keepdims=True)


def _clipped(ranks: Ranks, sizes: Ints) -> Ints:
    return np.clip(ranks(sizes), 0, np.maximum(sizes - 1, 0))


def _void(table: Table, sizes: Ints, skipna: bool) -> NDArray[np.bool_]:
    return sizes[:, 0] < (1 if skipna else table.rows)


def _edges_each(table: Table, brackets: int, per_column: float) -> int:
    # With more counts than a quarter of a chunk's values, adding them up outweighs the counting.
    affordable = min(MAX_EDGES / brackets, max(table.block_rows / 4 / per_column, 8 * FEWEST_EDGES))
    return int(np.clip(affordable, FEWEST_EDGES, MOST_EDGES))


def _first_edges(table: Table, ranks: Ranks) -> Floats:
    """Take edges from a sample, close together around where each rank should fall."""
    sample = table.head(max(HELD_VALUES // table.columns, 1), SAMPLE_SPREAD).T.copy()
    sample.sort(axis=1)
    size = sample.shape[1]
    levels = _clipped(ranks, np.array([[table.rows]]))[0] / max(table.rows - 1, 1)
    levels = np.unique(np.round(levels * size)) / size
    margin = SAMPLE_MARGIN * np.sqrt(levels * (1 - levels) / size) + SAMPLE_MARGIN**2 / size
    each = _edges_each(table, table.columns * len(levels), len(levels))
    spots = np.linspace(levels - margin, levels + margin, each).clip(0, 1)
    spots = np.unique(np.round(spots * size)) / size
    places = np.round(spots * np.maximum(_sizes(sample) - 1, 0)).astype(np.int64)
    edges = np.take_along_axis(sample, places, axis=1).astype(float)
    edges[np.isnan(edges)] = np.inf
    # A repeated edge is a tie. A cell that holds that one float settles it in this pass.
    tied = edges[:, :-1] == edges[:, 1:]
    edges[:, :-1][tied] = neighbour(edges[:, :-1][tied], -np.inf)
    return np.sort(np.pad(edges, ((0, 0), (0, 1)), constant_values=np.inf), axis=1)


def _finer_edges(low: Floats, high: Floats, each: int) -> Floats:
    """Split brackets evenly by value, and evenly by bit pattern, which always comes to an end."""
    share = np.arange(each // 2) / (each // 2)
    low, high = low[:, None], high[:, None]
    with np.errstate(all="ignore"):
        by_value = low * (1 - share) + high * share
    first, last = (_ordinal(end).view(np.uint64) for end in (low, high))
    step = (last - first) // np.uint64(len(share)) + np.uint64(1)
    offsets = np.minimum(step * np.arange(len(share), dtype=np.uint64), last - first)
    by_bits = _from_ordinal((first + offsets).view(np.int64))
    edges = np.hstack([np.where(np.isnan(by_value), low, by_value), by_bits, high])
    return np.sort(edges.clip(low, high), axis=1)


def _ordinal(x: Floats) -> Ints:
    """Number the floats in order, with both zeros at 0."""
    return np.where(x < 0, -1, 1) * np.abs(x).view(np.int64)


def _from_ordinal(ordinal: Ints) -> Floats:
    return np.copysign(np.abs(ordinal).view(np.float64), ordinal)


def _search(table: Table, ranks: Ranks, edges: Floats, skipna: bool) -> tuple[Floats, Ints]:
    counts = count_up_to(table, edges, np.arange(table.columns))
    sizes = counts[:, -1:]
    rank = _clipped(ranks, sizes)
    # Void columns keep a closed bracket, and so cost nothing more.
    low, nothing = np.full(rank.shape, -np.inf), np.zeros_like(rank)
    brackets = _Brackets(rank, low, low.copy(), nothing, nothing.copy())
    where = np.nonzero(np.broadcast_to(~_void(table, sizes, skipna)[:, None], rank.shape))
    brackets.narrow(where, where[0], edges, counts)
    while True:
        where, cells, cell = brackets.open_cells()
        owners, inside = cells[0], brackets.inside[cells]
        if not len(owners):
            return brackets.low, sizes
        low, high = brackets.low[cells], brackets.high[cells]
        if inside.sum() <= max(HELD_VALUES, len(inside)):
            held = _fetch(table, low, high, owners, inside)
            first = np.cumsum(inside) - inside
            brackets.low[where] = held[first[cell] + rank[where] - brackets.below[where]]
            return brackets.low, sizes
        each = _edges_each(table, len(owners), len(owners) / len(np.unique(owners)))
        edges = _finer_edges(low, high, each)
        counts = count_up_to(table, edges, owners)
        _check_unchanged(counts[:, -1], brackets.below[cells] + inside)
        brackets.narrow(where, cell, edges, counts)


def _fetch(table: Table, low: Floats, high: Floats, owners: Ints, inside: Ints) -> Floats:
    """Return the values inside each bracket, sorted, one bracket after the other."""
    states = table.fold(_gather, _join, (low, high, owners))
    values, cell = (np.concatenate(part) for part in zip(*states, strict=True))
    _check_unchanged(np.bincount(cell, minlength=len(inside)), inside)
    values = values[np.argsort(cell, kind="stable")]
    for part in np.split(values, np.cumsum(inside)[:-1]):
        part.sort()
    return values


def _gather(block: NDArray[Any], columns: slice, shared: Any) -> tuple[Floats, NDArray[np.int32]]:
    low, high, owners = shared
    # Room for the whole block costs nothing: memory is only taken where it is written.
    values, cells = np.empty(block.size), np.empty(block.size, np.int32)
    bounds = scans.plain(owned(owners, columns), np.int64)
    n = scans.gather(scans.plain(block), scans.plain(low), scans.plain(high), bounds, values, cells)
    return values[:n].copy(), cells[:n].copy()


def _join(a: Any, b: Any) -> tuple[Floats, NDArray[np.int32]]:
    return np.concatenate([a[0], b[0]]), np.concatenate([a[1], b[1]])


def _check_unchanged(counts: Ints, expected: Ints) -> None:
    if not np.array_equal(counts, expected):
        raise ValueError(
            "x must give the same values each time it is read, but it changed between two passes. "
            "Wait until its store is complete, or seed whatever is random in it."
        )
