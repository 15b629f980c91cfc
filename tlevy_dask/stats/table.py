"""A labelled array seen as a table of samples, and the one way of streaming over it."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tlevy_dask.stats.inputs import Dims, dim_names, labelled

State = TypeVar("State")

# Data outside Dask is read in blocks of this many values, which bounds the temporaries.
BLOCK_VALUES = 2**22
# Columns are worked on in strips of about this many values, which stay in the cache.
STRIP_VALUES = 2**17
# One merging task holds this many states.
FAN_IN = 8
# A result with more entries (0.8 GB a variable) is no summary, and the caller would hold it.
MAX_RESULT = 10**8


class Table:
    """An array whose reduced dimensions form the rows, and whose others form the columns.

    Columns are numbered chunk by chunk, so those of any one chunk are a slice.
    """

    def __init__(self, x: Any, dim: Dims = "path") -> None:
        x = labelled(x, dim)
        self.reduced = dim_names(x, dim)
        self.kept = tuple(name for name in x.dims if name not in self.reduced)
        self.x = x.transpose(*self.reduced, *self.kept)
        self.shape = self.x.shape[len(self.reduced) :]
        self.rows = math.prod(self.x.shape[: len(self.reduced)])
        self.columns = math.prod(self.shape)
        self.dtype = np.dtype(np.float32 if x.dtype == np.float32 else np.float64)
        self.check_result(1)
        self._dask = self.x.data if self.x.chunks is not None else None
        self.chunks = self.x.chunks or da.core.normalize_chunks(
            "auto", self.x.shape, limit=8 * BLOCK_VALUES, dtype=np.float64
        )
        self._grid = tuple(len(sizes) for sizes in self.chunks)
        self._row_grid = self._grid[: len(self.reduced)]
        self._column_grid = self._grid[len(self.reduced) :]
        self._bounds = [np.cumsum([0, *sizes]) for sizes in self.chunks]
        place = np.arange(self.columns).reshape(self.shape)
        pieces = [
            place[self._window(index, len(self.reduced))].ravel()
            for index in np.ndindex(self._column_grid)
        ]
        self._order = np.concatenate(pieces)
        self._starts = np.cumsum([0, *map(len, pieces)])

    @property
    def block_rows(self) -> int:
        """The number of rows in the largest chunk."""
        return math.prod(max(sizes) for sizes in self.chunks[: len(self.reduced)])

    def check_result(self, per_column: int) -> None:
        """Refuse a result that would itself fill the memory."""
        if self.columns * per_column > MAX_RESULT:
            raise ValueError(
                f"The result must have at most {MAX_RESULT:,} entries, but would have "
                f"{self.columns * per_column:,}, over {self.kept}. Select fewer first, as in "
                "x.isel(time=slice(None, None, 1000))."
            )

    def fold(
        self,
        measure: Callable[[NDArray[Any], slice, Any], State],
        merge: Callable[[State, State], State],
        shared: Any = None,
    ) -> list[State]:
        """Read the data once, and return one state for each slice of columns, in order.

        ``measure(block, columns, shared)`` sees a chunk as a matrix, and ``merge`` joins the
        states of chunks with the same columns. ``shared`` travels as one graph key.
        """
        layout = (len(self.reduced), self._column_grid, self._starts, self.dtype)
        task = functools.partial(_measure_block, measure)
        if self._dask is None:
            return [
                functools.reduce(merge, self._measure_down(task, column, (layout, shared)))
                for column in np.ndindex(self._column_grid)
            ]
        states = da.map_blocks(
            task,
            self._dask,
            dask.delayed((layout, shared), traverse=False),
            chunks=tuple((1,) * n for n in self._grid),
            meta=np.empty((0,) * self.x.ndim, object),
        )
        join = functools.partial(_merge_boxes, merge)
        merged = da.reduction(
            states,
            join,
            join,
            axis=tuple(range(len(self.reduced))),
            keepdims=True,
            dtype=object,
            split_every=FAN_IN,
            meta=np.empty((0,) * self.x.ndim, object),
        )
        return list(merged.compute().ravel())

    def head(self, rows: int, spread: int) -> NDArray[Any]:
        """Return about ``rows`` rows, from the tops of at least ``spread`` chunks far apart."""
        total = math.prod(self._row_grid)
        wanted = min(total, max(spread, math.ceil(rows / self.block_rows)))
        take = math.ceil(rows / wanted)
        picks = np.linspace(0, total - 1, wanted).round().astype(int)
        top = functools.partial(_top, take=take, depth=len(self.reduced), dtype=self.dtype)
        indices = [
            (*np.unravel_index(pick, self._row_grid), *column)
            for pick in picks
            for column in np.ndindex(self._column_grid)
        ]
        if self._dask is None:
            tops = [top(self._read(index)) for index in indices]
        else:
            blocks = self._dask.to_delayed()
            tops = list(dask.compute(*(dask.delayed(top)(blocks[index]) for index in indices)))
        across = math.prod(self._column_grid)
        return np.vstack([np.hstack(tops[i : i + across]) for i in range(0, len(tops), across)])

    def whole(self) -> NDArray[Any]:
        """Return all the rows of a small table."""
        return _matrix(self.x.values, len(self.reduced))[:, self._order].astype(self.dtype)

    def unfold(self, values: NDArray[Any]) -> NDArray[Any]:
        """Turn an array whose first axis is the columns into one with the kept dimensions."""
        out = np.empty_like(values)
        out[self._order] = values
        return out.reshape(self.shape + values.shape[1:])

    def by_column(self, values: NDArray[Any]) -> NDArray[Any]:
        """Undo `unfold`."""
        return values.reshape(self.columns, *values.shape[len(self.shape) :])[self._order]

    def label(self, values: NDArray[Any], *extra: Hashable) -> xr.DataArray:
        """Label an array that has the kept dimensions and then ``extra``."""
        coords = coords_without(self.x, *self.reduced)
        return xr.DataArray(values, dims=(*self.kept, *extra), coords=coords)

    def _window(self, index: tuple[Any, ...], first_axis: int = 0) -> tuple[slice, ...]:
        bounds = self._bounds[first_axis:]
        return tuple(slice(ends[i], ends[i + 1]) for ends, i in zip(bounds, index, strict=True))

    def _read(self, index: tuple[Any, ...]) -> NDArray[Any]:
        return self.x.variable[self._window(index)].values

    def _measure_down(self, task: Any, column: tuple[int, ...], context: Any) -> Iterator[Any]:
        for row in np.ndindex(self._row_grid):
            index = (*row, *column)
            yield task(self._read(index), context, block_id=index).item()


def coords_without(x: xr.DataArray, *dims: Hashable) -> xr.Coordinates:
    """Return the coordinates that outlive a reduction over ``dims``; lazy ones stay lazy."""
    return x.coords.to_dataset().drop_dims(dims, errors="ignore").coords


def strips(block: NDArray[Any]) -> Iterator[slice]:
    """Split the columns of a block into cache-sized strips."""
    width = max(8, STRIP_VALUES // max(len(block), 1))  # 8 doubles are one cache line
    return (slice(first, first + width) for first in range(0, block.shape[1], width))


def sorted_columns(block: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield each column of a block, in ascending order with NaN last."""
    for strip in strips(block):
        columns = np.array(block[:, strip].T, order="C")
        columns.sort(axis=1)
        yield from columns.astype(float, copy=False)


def _matrix(block: NDArray[Any], depth: int) -> NDArray[Any]:
    return np.asarray(block).reshape(math.prod(block.shape[:depth]), math.prod(block.shape[depth:]))


def _top(block: NDArray[Any], take: int, depth: int, dtype: Any) -> NDArray[Any]:
    return np.array(_matrix(block, depth)[:take], dtype=dtype)


def _box(state: Any, ndim: int) -> NDArray[Any]:
    box = np.empty((1,) * ndim, object)
    box[(0,) * ndim] = state
    return box


def _measure_block(measure: Any, block: NDArray[Any], context: Any, block_id: Any = None) -> Any:
    (depth, column_grid, starts, dtype), shared = context
    k = np.ravel_multi_index(block_id[depth:], column_grid) if column_grid else 0
    matrix = _matrix(block, depth).astype(dtype, copy=False)
    # Infinities and NaN are data here: each statistic says what becomes of them.
    with np.errstate(all="ignore"):
        return _box(measure(matrix, slice(starts[k], starts[k + 1]), shared), block.ndim)


def _merge_boxes(merge: Any, boxes: NDArray[Any], axis: Any, keepdims: bool) -> NDArray[Any]:
    if boxes.size == 0:  # Dask's dry run
        return boxes
    return _box(functools.reduce(merge, boxes.ravel()), boxes.ndim)
