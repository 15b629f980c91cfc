"""Counts of increments below their own exact quantiles, on a mesh with many step lengths.

A marginal for each step length would cost too much. So the quantiles of every step are read from
the table that the inversion sampler builds for a whole range of lengths. An increment falls below
its own quantile of level p with probability p, whatever its step, so the counts of all steps can be
added. `binomial_intervals` tests those counts.

The increments are read as a matrix with a row for each path and a column for each step. A *block*
is one chunk of that matrix, and the slice ``columns`` says which steps it holds.
"""

import operator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.processes import Process, build_range_sampler
from tlevy_dask.samplers.quantile import QuantileRange
from tlevy_dask.stats.counting import count_at_own_edges
from tlevy_dask.stats.inputs import check_no_nan
from tlevy_dask.stats.sample_matrix import SampleMatrix

# This fraction of the steps, the shortest, is left out. Their lengths may span many decades, and
# the cost of the table grows with the number of decades.
OMITTED_FRACTION = 0.01
# The quantiles of this many columns are held at a time, which takes 2 MB.
_COLUMNS_PER_BATCH = 2**11


class StepQuantiles(NamedTuple):
    """The quantiles at ``levels`` of the increment over each of ``steps``.

    A step that is left out has the length 0 in ``steps``.
    """

    sampler: QuantileRange
    levels: Floats
    steps: Floats

    @classmethod
    def tabulate(
        cls, process: Process, levels: Floats, steps: Floats, max_abs: float
    ) -> "StepQuantiles":
        """Build the table, or raise if there is none.

        Also raise if a quantile of the longest step reaches ``max_abs`` in absolute value.
        """
        shortest = float(np.quantile(steps, OMITTED_FRACTION, method="lower"))
        sampler = build_range_sampler(process, shortest, float(steps.max()), method="inversion")
        if not isinstance(sampler, QuantileRange):
            raise ValueError("its quantiles could not be tabulated for a range of lengths.")
        quantiles = cls(sampler, levels, np.where(steps < shortest, 0.0, steps))
        if not (np.abs(quantiles.at(steps.max(keepdims=True))) < max_abs).all():
            raise ValueError("its far quantiles are beyond the range of the draws' floats.")
        return quantiles

    def at(self, steps: Floats) -> Floats:
        """Return the quantiles, with a row for each of ``steps`` and a column for each level."""
        return self.sampler.quantiles(np.tile(self.levels[:, None], len(steps)), steps).T

    def count_below(self, x: xr.DataArray, rel_shift: float, abs_shift: float) -> Ints:
        """For each level, count the increments ``x`` at or below their own step's quantile q.

        Each q is first moved to ``q + rel_shift * abs(q) + abs_shift``, to allow for rounding. The
        result has one more entry at its end: the number of increments that were compared. NaN
        among those raises an error.
        """
        samples = SampleMatrix(x, "path")
        parts = samples.reduce(_count_in_block, operator.add, (self, rel_shift, abs_shift))
        counts = np.sum(parts, axis=0)
        check_no_nan(samples.n_rows * int(np.count_nonzero(self.steps)) - int(counts[-1]))
        return counts


def _count_in_block(
    block: NDArray[Any], columns: slice, shared: tuple[StepQuantiles, float, float]
) -> Ints:
    """Return the counts of `StepQuantiles.count_below` for one block, summed over its columns."""
    quantiles, rel_shift, abs_shift = shared
    steps = quantiles.steps[columns]
    used_columns = np.flatnonzero(steps)
    counts = np.zeros(len(quantiles.levels) + 1, np.int64)
    for first in range(0, len(used_columns), _COLUMNS_PER_BATCH):
        batch = used_columns[first : first + _COLUMNS_PER_BATCH]
        # Interpolation may leave quantiles slightly out of order, but the edges must ascend.
        q = np.maximum.accumulate(quantiles.at(steps[batch]), axis=1)
        edges = np.pad(q + rel_shift * abs(q) + abs_shift, ((0, 0), (0, 1)), constant_values=np.inf)
        counts += count_at_own_edges(block[:, batch], edges).sum(axis=0)
    return counts
