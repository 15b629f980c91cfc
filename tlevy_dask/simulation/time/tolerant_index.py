"""An index of pandas that finds a time even if the user's float differs from it by rounding.

Each look-up first replaces the label by the nearest entry, if the two are the same time. pandas
supports no subclass of its index, so `index` uses this one only if `check` passes.
"""

import pickle
from typing import Any

import numpy as np
import pandas as pd

from tlevy_dask.simulation.time.index import same_time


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

    def _snap_to_entries(self, labels: Any) -> Any:
        """Replace each label by the entry that differs from it only by rounding, if any."""
        asked = np.asarray(labels)
        if asked.dtype.kind not in "fiu" or self.dtype != np.float64 or self.empty:
            return labels
        entries = self.to_numpy() if self.is_monotonic_increasing else np.sort(self.to_numpy())
        above = np.minimum(entries.searchsorted(asked), len(entries) - 1)
        low, high = entries[np.maximum(above - 1, 0)], entries[above]
        nearest = np.where(np.abs(asked - low) < np.abs(high - asked), low, high)
        return np.where(same_time(nearest, asked), nearest, asked)[()]

    def append(self, other: Any) -> Any:
        return TimeIndex(super().append(other))

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(self._snap_to_entries(key))

    def get_indexer(self, target: Any, *arguments: Any, **keywords: Any) -> Any:
        return super().get_indexer(self._snap_to_entries(target), *arguments, **keywords)

    def slice_indexer(self, start: Any = None, end: Any = None, step: Any = None) -> Any:
        return super().slice_indexer(self._snap_to_entries(start), self._snap_to_entries(end), step)


def check() -> None:
    """Raise unless this pandas keeps the class, and looks labels up through its methods."""
    joined = TimeIndex([0.1, 0.3]).append(TimeIndex([0.5]))
    index = pickle.loads(pickle.dumps(joined[1:].copy()))
    typed = 3 * 0.1  # just above 0.3
    found = index.get_loc(typed), index.get_indexer([typed])[0], index.slice_indexer(typed).start
    if found != (0, 0, 0):
        raise LookupError(f"the first time was found at {found}")
