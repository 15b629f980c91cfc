"""An index of evenly spaced times that takes no memory, however many they are.

Column j of an even mesh has the time (j + 1) dt, so times and positions are computed from each
other, by one of xarray's coordinate transforms. xarray calls those experimental, so `index` imports
this module only for a mesh too long to list, and uses it only if `check` passes.

A *column* counts the times of the whole mesh, a *position* counts those that one index holds, and
a *label* is a time. The methods without docstrings implement xarray's interfaces.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import CoordinateTransform, CoordinateTransformIndex, PandasIndex

from tlevy_dask._types import Floats, Ints
from tlevy_dask.simulation.time.index import pandas_index, same_time, time_index
from tlevy_dask.simulation.time.mesh import Mesh


def lazy_index(mesh: Mesh, columns: range, name: Hashable, dim: str) -> xr.Index:
    """Return the index of a range of columns of an even mesh."""
    return LazyTimeIndex(_EvenTimes(mesh, columns, name, dim))


def check() -> None:
    """Raise unless this xarray computes and finds the times as it is told to."""
    index = lazy_index(Mesh(4, np.array([0.5])), range(4), "time", "time")
    times = xr.Dataset(coords=xr.Coordinates.from_xindex(index))["time"]
    found = times.values.tolist(), times.sel(time=1.5).item()
    if found != ([0.5, 1, 1.5, 2], 1.5):
        raise LookupError(f"the times came out as {found}")


class _EvenTimes(CoordinateTransform):
    """Maps positions within a range of columns of an even mesh to their times, and back."""

    def __init__(self, mesh: Mesh, columns: range, name: Hashable, dim: str) -> None:
        super().__init__([name], {dim: len(columns)})
        self.mesh, self.columns = mesh, columns

    def labels(self, positions: Any) -> Floats:
        """Return the times at some positions. Negative positions count from the end."""
        positions = np.where(positions < 0, positions + len(self.columns), positions)
        return self.mesh.elapsed(self.columns.start + positions * self.columns.step)

    def fractional_positions(self, labels: Any) -> Floats:
        """Return where labels fall: a whole number at a time of the mesh, and else a fraction."""
        dt = float(self.mesh.lengths[0])
        with np.errstate(invalid="ignore", over="ignore"):
            columns = np.asarray(labels, float) / dt - 1
            whole = np.round(columns)
            columns = np.where(same_time((whole + 1) * dt, labels), whole, columns)
        return (columns - self.columns.start) / self.columns.step

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        return {self.coord_names[0]: self.labels(np.asarray(dim_positions[self.dims[0]]))}

    def reverse(self, coord_labels: dict[Hashable, Any]) -> dict[str, Any]:
        return {self.dims[0]: self.fractional_positions(coord_labels[self.coord_names[0]])}

    def equals(self, other: CoordinateTransform, **_: Any) -> bool:
        if not isinstance(other, _EvenTimes):
            return False
        return (self.mesh.dt, self.columns) == (other.mesh.dt, other.columns)


class LazyTimeIndex(CoordinateTransformIndex):
    """An even mesh too long to list. A short enough selection gets an ordinary index."""

    transform: _EvenTimes

    def isel(self, indexers: Mapping[Any, Any]) -> xr.Index | None:
        times = self.transform
        (name,), (dim,) = times.coord_names, times.dims
        indexer = indexers[dim]
        if isinstance(indexer, slice):
            return time_index(times.mesh, times.columns[indexer], name, dim)
        if np.ndim(indexer) != 1 or getattr(indexer, "dims", (dim,)) != (dim,):
            return None  # the result does not lie along this dimension, so it has no index
        positions = np.asarray(indexer)
        positions = np.flatnonzero(positions) if positions.dtype == bool else positions
        return PandasIndex(pandas_index(times.labels(positions), name), dim)

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        (label,), (dim,) = labels.values(), self.transform.dims
        indexer: Any
        if isinstance(label, slice):
            indexer = self._slice_of_positions(label)
        else:
            indexer = self._positions_of(np.asarray(label, float), method, tolerance)
            if isinstance(label, xr.DataArray | xr.Variable):
                indexer = label.copy(data=indexer)
            elif not indexer.ndim:
                indexer = int(indexer)
        return xr.IndexSelResult({dim: indexer})

    @classmethod
    def concat(cls, indexes: Sequence[Any], dim: Hashable, positions: Any = None) -> Any:
        """Join indexes. Consecutive ranges of one mesh stay lazy, and any others are listed."""
        pieces = [index.transform for index in indexes]
        first, last = pieces[0], pieces[-1]
        consecutive = all(
            (a.mesh.dt, a.columns.stop, a.columns.step) == (b.mesh.dt, b.columns.start, 1)
            for a, b in itertools.pairwise(pieces)
        )
        if consecutive and positions is None and last.columns.step == 1:
            columns = range(first.columns.start, last.columns.stop)
            return time_index(first.mesh, columns, first.coord_names[0], first.dims[0])
        listed = [PandasIndex(index.to_pandas_index(), dim) for index in indexes]
        return PandasIndex.concat(listed, dim, positions)

    def to_pandas_index(self) -> pd.Index:
        times = self.transform
        return pandas_index(times.labels(np.arange(len(times.columns))), times.coord_names[0])

    def _slice_of_positions(self, labels: slice) -> slice:
        """Turn a slice of times, which includes both its ends, into a slice of positions."""
        size = len(self.transform.columns)
        backwards = labels.step is not None and labels.step < 0
        low, high = (labels.stop, labels.start) if backwards else (labels.start, labels.stop)
        start = 0 if low is None else np.ceil(self.transform.fractional_positions(low))
        stop = size if high is None else np.floor(self.transform.fractional_positions(high)) + 1
        start, stop = (int(np.clip(bound, 0, size)) for bound in (start, stop))
        if backwards and start < stop:
            return slice(stop - 1, start - 1 if start else None, labels.step)
        return slice(start, stop, labels.step) if start < stop else slice(0)

    def _positions_of(self, labels: Floats, method: Any, tolerance: Any) -> Ints:
        """Return each label's position, by the ``method`` and ``tolerance`` of xarray's sel.

        Raise KeyError if a label has none.
        """
        times = self.transform
        last = len(times.columns) - 1
        fractional = times.fractional_positions(labels)
        if method is None:
            positions = np.where(fractional == np.round(fractional), fractional, -1)
        elif method == "nearest":
            positions = np.clip(np.round(fractional), 0, last)
        elif method in ("pad", "ffill"):
            positions = np.minimum(np.floor(fractional), last)
        elif method in ("backfill", "bfill"):
            positions = np.maximum(np.ceil(fractional), 0)
        else:
            raise ValueError(f'method must be "nearest", "ffill" or "bfill", but {method=}.')
        found = (positions >= 0) & (positions <= last)
        if tolerance is not None:
            found &= (positions == fractional) | (
                np.abs(times.labels(positions) - labels) <= tolerance
            )
        if not found.all():
            raise KeyError(
                f"{labels[~found].flat[0]} is not in the index {times.coord_names[0]!r}. "
                'Try method="nearest".'
            )
        return positions.astype(np.int64)
