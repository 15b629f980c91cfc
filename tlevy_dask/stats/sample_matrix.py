"""A labelled array viewed as a matrix with one sample in each column, and reductions over it.

Every statistic across paths wraps its ``DataArray`` in a `SampleMatrix`, and reads the data through
`SampleMatrix.reduce`. That is a tree reduction: a ``chunk`` function turns each chunk into a small
partial result, and a ``combine`` function merges the partial results of chunks that have the same
columns. The data is never rechunked, and never held whole.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tlevy_dask._types import Ints
from tlevy_dask.stats.inputs import Dims, as_data_array, dim_names

Partial = TypeVar("Partial")
ChunkIndex = tuple[int, ...]

# Data outside Dask is read in blocks of this many values, which bounds the temporary arrays.
BLOCK_VALUES = 2**22
# Columns are processed in batches of about this many values (1 MB), which stay in the cache.
BATCH_VALUES = 2**17
# A batch has at least the 8 columns whose doubles share one cache line.
MIN_BATCH_COLUMNS = 8
# One task of the tree reduction combines this many partial results.
SPLIT_EVERY = 8
# A result is held in the caller's memory, where this many entries take 0.8 GB for each variable.
MAX_RESULT_ENTRIES = 10**8


class _ColumnLayout(NamedTuple):
    """What a task needs to view its chunk as a matrix, and to find the numbers of its columns."""

    n_reduced_dims: int
    chunk_counts: tuple[int, ...]  # along each kept dimension
    first_columns: Ints  # of each chunk of the kept dimensions, followed by the number of columns
    dtype: np.dtype


class SampleMatrix:
    """The array ``x``, with the dimensions ``dim`` flattened into rows and the others into columns.

    For paths reduced along ``path``, a row is a path and a column is the sample at one time. The
    dimensions in ``dim`` are called *reduced*, and the others *kept*.

    Columns are numbered chunk by chunk and not in C order, so that the columns of any one chunk
    are a slice. `to_kept_dims` and `to_columns` convert between the two orders.
    """

    def __init__(self, x: Any, dim: Dims = "path") -> None:
        x = as_data_array(x, dim)
        self.reduced_dims = dim_names(x, dim)
        self.kept_dims = tuple(name for name in x.dims if name not in self.reduced_dims)
        self.x = x.transpose(*self.reduced_dims, *self.kept_dims)
        n_reduced = len(self.reduced_dims)
        self.kept_shape = self.x.shape[n_reduced:]
        self.n_rows = math.prod(self.x.shape[:n_reduced])
        self.n_columns = math.prod(self.kept_shape)
        self.dtype = np.dtype(np.float32 if x.dtype == np.float32 else np.float64)
        self.check_result_size(1)

        self._dask_array = self.x.data if self.x.chunks is not None else None
        # Data outside Dask is given chunks too. The limit is in bytes, at 8 for each value.
        self.chunks = self.x.chunks or da.core.normalize_chunks(
            "auto", self.x.shape, limit=8 * BLOCK_VALUES, dtype=np.float64
        )
        self._chunk_bounds = [np.cumsum([0, *sizes]) for sizes in self.chunks]
        self._chunk_counts = tuple(len(sizes) for sizes in self.chunks)
        self._row_chunk_counts = self._chunk_counts[:n_reduced]
        self._column_chunk_counts = self._chunk_counts[n_reduced:]

        flat_index = np.arange(self.n_columns).reshape(self.kept_shape)
        flat_index_by_chunk = [
            flat_index[self._chunk_slices(index, n_reduced)].ravel()
            for index in np.ndindex(self._column_chunk_counts)
        ]
        # For each column, its position in the kept dimensions when those are flattened in C order.
        self._flat_index = np.concatenate(flat_index_by_chunk)
        first_columns = np.cumsum([0, *map(len, flat_index_by_chunk)])
        self._layout = _ColumnLayout(
            n_reduced, self._column_chunk_counts, first_columns, self.dtype
        )

    @property
    def rows_per_chunk(self) -> int:
        """The number of rows in the largest chunk."""
        return math.prod(max(sizes) for sizes in self.chunks[: len(self.reduced_dims)])

    def check_result_size(self, per_column: int) -> None:
        """Raise if a result with ``per_column`` entries for each column would fill the memory."""
        if self.n_columns * per_column > MAX_RESULT_ENTRIES:
            raise ValueError(
                f"The result must have at most {MAX_RESULT_ENTRIES:,} entries, but would have "
                f"{self.n_columns * per_column:,}, over {self.kept_dims}. Select fewer first, as "
                "in x.isel(time=slice(None, None, 1000))."
            )

    def reduce(
        self,
        chunk: Callable[[NDArray[Any], slice, Any], Partial],
        combine: Callable[[Partial, Partial], Partial],
        shared: Any = None,
    ) -> list[Partial]:
        """Read the data once, and return one result for each slice of columns, in order.

        ``chunk(block, columns, shared)`` gets a chunk as a matrix, and the slice that numbers its
        columns. ``combine`` merges the results of two chunks with the same columns. ``shared`` is
        sent to the workers once, as a single graph key.
        """
        task = functools.partial(_apply_to_chunk, chunk)
        context = (self._layout, shared)
        if self._dask_array is None:
            return [
                functools.reduce(combine, self._partials_without_dask(task, index, context))
                for index in np.ndindex(self._column_chunk_counts)
            ]
        meta = np.empty((0,) * self.x.ndim, object)
        partials = da.map_blocks(
            task,
            self._dask_array,
            dask.delayed(context, traverse=False),
            chunks=tuple((1,) * n for n in self._chunk_counts),
            meta=meta,
        )
        combine_wrapped = functools.partial(_combine_wrapped, combine)
        results = da.reduction(
            partials,
            combine_wrapped,
            combine_wrapped,
            axis=tuple(range(len(self.reduced_dims))),
            keepdims=True,
            dtype=object,
            split_every=SPLIT_EVERY,
            meta=meta,
        )
        return list(results.compute().ravel())

    def pilot_sample(self, n_rows: int, min_chunks: int) -> NDArray[Any]:
        """Return about ``n_rows`` rows, which are the first rows of some evenly spaced chunks.

        At least ``min_chunks`` chunks of rows are read, if there are as many.
        """
        available = math.prod(self._row_chunk_counts)
        n_chunks = min(available, max(min_chunks, math.ceil(n_rows / self.rows_per_chunk)))
        first_rows = functools.partial(
            _first_rows,
            n_rows=math.ceil(n_rows / n_chunks),
            n_reduced_dims=len(self.reduced_dims),
            dtype=self.dtype,
        )
        row_chunks = np.linspace(0, available - 1, n_chunks).round().astype(int)
        indices = [
            (*np.unravel_index(row_chunk, self._row_chunk_counts), *column_index)
            for row_chunk in row_chunks
            for column_index in np.ndindex(self._column_chunk_counts)
        ]
        if self._dask_array is None:
            pieces = [first_rows(self._read_chunk(index)) for index in indices]
        else:
            blocks = self._dask_array.to_delayed()
            tasks = [dask.delayed(first_rows)(blocks[index]) for index in indices]
            pieces = list(dask.compute(*tasks))
        per_row = math.prod(self._column_chunk_counts)
        rows = [np.hstack(pieces[i : i + per_row]) for i in range(0, len(pieces), per_row)]
        return np.vstack(rows)

    def load(self) -> NDArray[Any]:
        """Return the whole matrix in memory."""
        matrix = _as_matrix(self.x.values, len(self.reduced_dims))
        return matrix[:, self._flat_index].astype(self.dtype)

    def to_kept_dims(self, values: NDArray[Any]) -> NDArray[Any]:
        """Replace the first axis of ``values``, which runs over the columns, by the kept axes."""
        out = np.empty_like(values)
        out[self._flat_index] = values
        return out.reshape(self.kept_shape + values.shape[1:])

    def to_columns(self, values: NDArray[Any]) -> NDArray[Any]:
        """Replace the leading, kept axes of ``values`` by one axis that runs over the columns."""
        trailing_shape = values.shape[len(self.kept_shape) :]
        return values.reshape(self.n_columns, *trailing_shape)[self._flat_index]

    def label(self, values: NDArray[Any], *extra_dims: Hashable) -> xr.DataArray:
        """Attach coordinates to an array that has the kept dimensions and then ``extra_dims``."""
        coords = coords_without(self.x, *self.reduced_dims)
        return xr.DataArray(values, dims=(*self.kept_dims, *extra_dims), coords=coords)

    def _chunk_slices(self, index: ChunkIndex, first_axis: int = 0) -> tuple[slice, ...]:
        """Return the slices that the chunk ``index`` covers, on the axes from ``first_axis`` on."""
        bounds = self._chunk_bounds[first_axis:]
        return tuple(slice(ends[i], ends[i + 1]) for ends, i in zip(bounds, index, strict=True))

    def _read_chunk(self, index: tuple[Any, ...]) -> NDArray[Any]:
        """Load one chunk of data that is not a Dask array."""
        return self.x.variable[self._chunk_slices(index)].values

    def _partials_without_dask(
        self, task: Callable[..., NDArray[Any]], column_index: ChunkIndex, context: Any
    ) -> Iterator[Any]:
        """Yield the partial result of each chunk in one slice of columns, reading one at a time.

        ``task`` is the function that `reduce` would give to Dask, so its result is unwrapped here.
        """
        for row_index in np.ndindex(self._row_chunk_counts):
            index = (*row_index, *column_index)
            yield task(self._read_chunk(index), context, block_id=index).item()


def coords_without(x: xr.DataArray, *dims: Hashable) -> xr.Coordinates:
    """Return the coordinates of ``x`` that do not vary along ``dims``, without loading any."""
    return x.coords.to_dataset().drop_dims(dims, errors="ignore").coords


def column_batches(block: NDArray[Any]) -> Iterator[slice]:
    """Split the columns of a block into slices that each fit in the processor's cache."""
    width = max(MIN_BATCH_COLUMNS, BATCH_VALUES // max(len(block), 1))
    return (slice(first, first + width) for first in range(0, block.shape[1], width))


def sorted_columns(block: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield each column of a block, in ascending order with NaN last."""
    for batch in column_batches(block):
        columns = np.array(block[:, batch].T, order="C")
        columns.sort(axis=1)
        yield from columns.astype(float, copy=False)


def _as_matrix(block: NDArray[Any], n_reduced_dims: int) -> NDArray[Any]:
    """Flatten the first ``n_reduced_dims`` axes into rows, and the other axes into columns."""
    n_rows = math.prod(block.shape[:n_reduced_dims])
    n_columns = math.prod(block.shape[n_reduced_dims:])
    return np.asarray(block).reshape(n_rows, n_columns)


def _first_rows(block: NDArray[Any], n_rows: int, n_reduced_dims: int, dtype: Any) -> NDArray[Any]:
    """Copy the first rows of a chunk, so that the rest of the chunk can be freed."""
    return np.array(_as_matrix(block, n_reduced_dims)[:n_rows], dtype=dtype)


def _wrap(partial: Any, ndim: int) -> NDArray[Any]:
    """Put any Python object in an array of one element, so that it can be a chunk of Dask's."""
    wrapped = np.empty((1,) * ndim, object)
    wrapped[(0,) * ndim] = partial
    return wrapped


def _apply_to_chunk(
    chunk: Any, block: NDArray[Any], context: tuple[_ColumnLayout, Any], block_id: Any = None
) -> NDArray[Any]:
    """Call ``chunk`` with one block as a matrix and the slice of its columns; wrap the result.

    ``block_id`` is the index of the block along each axis, which ``map_blocks`` supplies.
    """
    layout, shared = context
    column_index = block_id[layout.n_reduced_dims :]
    k = np.ravel_multi_index(column_index, layout.chunk_counts) if layout.chunk_counts else 0
    columns = slice(layout.first_columns[k], layout.first_columns[k + 1])
    matrix = _as_matrix(block, layout.n_reduced_dims).astype(layout.dtype, copy=False)
    # Infinities and NaN are valid data here. Each statistic documents how it treats them.
    with np.errstate(all="ignore"):
        return _wrap(chunk(matrix, columns, shared), block.ndim)


def _combine_wrapped(
    combine: Any, partials: NDArray[Any], axis: Any, keepdims: bool
) -> NDArray[Any]:
    """Merge an object array of partial results into one, with the signature that Dask calls."""
    if partials.size == 0:  # Dask calls this once with an empty array, to infer the output type.
        return partials
    return _wrap(functools.reduce(combine, partials.ravel()), partials.ndim)
