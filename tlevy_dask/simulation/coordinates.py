"""Coordinates that forgive rounding in a typed time, and take no memory however long they are."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import CoordinateTransform, CoordinateTransformIndex, PandasIndex

from tlevy_dask._types import Floats, Ints
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.mesh import Mesh

MAX_LABELS = 2**22  # 34 MB; a longer coordinate is computed on demand, and is not stored
_SAME_TIME = 1e-12  # the relative difference up to which two times are one, rounded in two ways


def coordinates(layout: Layout) -> dict[str, xr.Index]:
    """The index of each dimension."""
    indexes = {
        "path": PandasIndex(pd.RangeIndex(layout.n_paths), "path"),
        "time": _time_index(layout.mesh, range(layout.mesh.size), "time", "time"),
    }
    if layout.shape:
        labels = component_labels(layout)
        indexes["component"] = PandasIndex(labels, "component", labels.dtype)
    return indexes


def component_labels(layout: Layout) -> np.ndarray:
    """The user's labels, or else 0, 1, ..."""
    return np.array(range(layout.shape[0]) if layout.components is None else layout.components)


def _time_index(mesh: Mesh, columns: range, name: Hashable, dim: str) -> xr.Index:
    if mesh.times is None and len(columns) > MAX_LABELS:
        return LazyTimeIndex(_EvenTimes(mesh, columns, name, dim))
    labels = mesh.labels(np.arange(columns.start, columns.stop, columns.step))
    return PandasIndex(TimeIndex(labels, name=name), dim)


def _same(found: Any, asked: Any) -> Any:
    return np.abs(found - asked) <= _SAME_TIME * np.abs(found)


class TimeIndex(pd.Index):
    """Floats among which ``0.07``, ``7 * 0.01`` and ``7 / 100`` all find the same entry.

    It is pandas' index that is extended, not xarray's, because xarray aligns only indexes of one
    class, and results must combine with any array that has a plain ``time``.
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        index = pd.Index(*arguments, **keywords)
        if type(index) is pd.Index and index.dtype == np.float64:
            index = index.view()
            index.__class__ = cls  # pandas' constructor picks the class from the dtype alone
        return index

    def _snapped(self, labels: Any) -> Any:
        """Replace each label by the entry that differs from it only by rounding, if any."""
        asked = np.asarray(labels)
        if asked.dtype.kind not in "fiu" or self.dtype != np.float64 or self.empty:
            return labels
        known = self.to_numpy() if self.is_monotonic_increasing else np.sort(self.to_numpy())
        after = np.minimum(known.searchsorted(asked), len(known) - 1)
        low, high = known[np.maximum(after - 1, 0)], known[after]
        nearest = np.where(np.abs(asked - low) < np.abs(high - asked), low, high)
        return np.where(_same(nearest, asked), nearest, asked)[()]

    def append(self, other: Any) -> Any:
        return TimeIndex(super().append(other))

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._snapped(key))

    def get_indexer(self, target: Any, *arguments: Any, **keywords: Any) -> Any:
        return super().get_indexer(self._snapped(target), *arguments, **keywords)

    def slice_indexer(self, start: Any = None, end: Any = None, step: Any = None) -> Any:
        return super().slice_indexer(self._snapped(start), self._snapped(end), step)


class _EvenTimes(CoordinateTransform):
    """The times of a range of columns of an even mesh."""

    def __init__(self, mesh: Mesh, columns: range, name: Hashable, dim: str) -> None:
        super().__init__([name], {dim: len(columns)})
        self.mesh, self.columns = mesh, columns

    def labels(self, positions: Any) -> Floats:
        positions = np.where(positions < 0, positions + len(self.columns), positions)
        return self.mesh.labels(self.columns.start + positions * self.columns.step)

    def places(self, labels: Any) -> Floats:
        """Where labels fall: a whole number at one of the times, and a fraction between two."""
        dt = self.mesh.lengths[0]
        with np.errstate(invalid="ignore", over="ignore"):
            columns = np.asarray(labels, float) / dt - 1
            whole = np.round(columns)
            columns = np.where(_same((whole + 1) * dt, labels), whole, columns)
        return (columns - self.columns.start) / self.columns.step

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        return {self.coord_names[0]: self.labels(np.asarray(dim_positions[self.dims[0]]))}

    def reverse(self, coord_labels: dict[Hashable, Any]) -> dict[str, Any]:
        return {self.dims[0]: self.places(coord_labels[self.coord_names[0]])}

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
            return _time_index(times.mesh, times.columns[indexer], name, dim)
        if np.ndim(indexer) != 1 or getattr(indexer, "dims", (dim,)) != (dim,):
            return None
        positions = np.asarray(indexer)
        positions = np.flatnonzero(positions) if positions.dtype == bool else positions
        return PandasIndex(TimeIndex(times.labels(positions), name=name), dim)

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        (label,), (dim,) = labels.values(), self.transform.dims
        indexer: Any
        if isinstance(label, slice):
            indexer = self._between(label)
        else:
            indexer = self._find(np.asarray(label, float), method, tolerance)
            if isinstance(label, xr.DataArray | xr.Variable):
                indexer = label.copy(data=indexer)
            elif not indexer.ndim:
                indexer = int(indexer)
        return xr.IndexSelResult({dim: indexer})

    @classmethod
    def concat(cls, indexes: Sequence[Any], dim: Hashable, positions: Any = None) -> Any:
        """Pieces that follow one another stay lazy; any others are listed."""
        pieces = [index.transform for index in indexes]
        first, last = pieces[0], pieces[-1]
        follow = all(
            (a.mesh.dt, a.columns.stop, a.columns.step) == (b.mesh.dt, b.columns.start, 1)
            for a, b in itertools.pairwise(pieces)
        )
        if follow and positions is None and last.columns.step == 1:
            columns = range(first.columns.start, last.columns.stop)
            return _time_index(first.mesh, columns, first.coord_names[0], first.dims[0])
        listed = [PandasIndex(index.to_pandas_index(), dim) for index in indexes]
        return PandasIndex.concat(listed, dim, positions)

    def to_pandas_index(self) -> pd.Index:
        times = self.transform
        return TimeIndex(times.labels(np.arange(len(times.columns))), name=times.coord_names[0])

    def _between(self, labels: slice) -> slice:
        size = len(self.transform.columns)
        backwards = labels.step is not None and labels.step < 0
        low, high = (labels.stop, labels.start) if backwards else (labels.start, labels.stop)
        start = 0 if low is None else np.ceil(self.transform.places(low))
        stop = size if high is None else np.floor(self.transform.places(high)) + 1
        start, stop = (int(np.clip(bound, 0, size)) for bound in (start, stop))
        if backwards and start < stop:
            return slice(stop - 1, start - 1 if start else None, labels.step)
        return slice(start, stop, labels.step) if start < stop else slice(0)

    def _find(self, labels: Floats, method: Any, tolerance: Any) -> Ints:
        times = self.transform
        last = len(times.columns) - 1
        places = times.places(labels)
        if method is None:
            positions = np.where(places == np.round(places), places, -1)
        elif method == "nearest":
            positions = np.clip(np.round(places), 0, last)
        elif method in ("pad", "ffill"):
            positions = np.minimum(np.floor(places), last)
        elif method in ("backfill", "bfill"):
            positions = np.maximum(np.ceil(places), 0)
        else:
            raise ValueError(f'method must be "nearest", "ffill" or "bfill", but {method=}.')
        found = (positions >= 0) & (positions <= last)
        if tolerance is not None:
            found &= (positions == places) | (np.abs(times.labels(positions) - labels) <= tolerance)
        if not found.all():
            raise KeyError(
                f"{labels[~found].flat[0]} is not in the index {times.coord_names[0]!r}. "
                'Try method="nearest".'
            )
        return positions.astype(np.int64)
