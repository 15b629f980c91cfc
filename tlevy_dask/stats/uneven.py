"""Counts of increments whose steps have too many lengths for a marginal each.

Each column is cut at its own quantiles, read from one checked table for the range of the lengths.
"""

import operator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.processes import Process, build_range_sampler
from tlevy_dask.samplers.ranges.quantile import QuantileRange
from tlevy_dask.stats.counting import count_each
from tlevy_dask.stats.inputs import refuse_missing
from tlevy_dask.stats.table import Table

# This share of the steps, the shortest, is left out: they span decades, and each decade costs.
SHORTEST = 0.01
_COLUMNS = 2**11  # whose cuts are held at a time: 2 MB


class Quantiles(NamedTuple):
    """The quantiles at ``levels`` for each of ``steps``; a step of 0 is left out."""

    table: QuantileRange
    levels: Floats
    steps: Floats

    @classmethod
    def of(cls, process: Process, levels: Floats, steps: Floats, largest: float) -> "Quantiles":
        """Tabulate them, unless they lie past the ``largest`` number that the draws can hold."""
        shortest = float(np.quantile(steps, SHORTEST, method="lower"))
        table = build_range_sampler(process, shortest, float(steps.max()), "inversion")
        if not isinstance(table, QuantileRange):
            raise ValueError("its quantiles could not be tabulated for a range of lengths.")
        found = cls(table, levels, np.where(steps < shortest, 0.0, steps))
        if not (np.abs(found.at(steps.max(keepdims=True))) < largest).all():
            raise ValueError("its far quantiles are beyond the range of the draws' floats.")
        return found

    def at(self, steps: Floats) -> Floats:
        """A row of quantiles for each step."""
        return self.table.quantiles(np.tile(self.levels[:, None], len(steps)), steps).T

    def count_under(self, x: xr.DataArray, share: float, least: float) -> Ints:
        """The draws up to each quantile, moved by a ``share`` of it and ``least``; then all."""
        table = Table(x, "path")
        counts = np.sum(table.fold(_count_block, operator.add, (self, share, least)), axis=0)
        refuse_missing(table.rows * int(np.count_nonzero(self.steps)) - int(counts[-1]))
        return counts


def _count_block(block: NDArray[Any], columns: slice, shared: tuple[Any, float, float]) -> Ints:
    quantiles, share, least = shared
    steps, counts = quantiles.steps[columns], np.zeros(len(quantiles.levels) + 1, np.int64)
    used = np.flatnonzero(steps)
    for first in range(0, len(used), _COLUMNS):
        some = used[first : first + _COLUMNS]
        cuts = np.maximum.accumulate(quantiles.at(steps[some]), axis=1)
        edges = np.pad(cuts + share * abs(cuts) + least, ((0, 0), (0, 1)), constant_values=np.inf)
        counts += count_each(block[:, some], edges).sum(axis=0)
    return counts
