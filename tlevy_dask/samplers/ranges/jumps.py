"""Compound Poisson steps of any length, jump by jump."""

from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.exponential import ExponentialConstants
from tlevy_dask.samplers.jumps import MOST_JUMPS, WAITS, CompoundPoisson
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.ranges.base import METHODS, Cells, Costs, RangeSampler, fill_direct
from tlevy_dask.samplers.stream import Stream


@dataclass(frozen=True, eq=False)
class JumpsRange(RangeSampler):
    """The sum of jumps that come at ``rate``. It needs no table of a step, only that of a jump."""

    rate: float
    sizes: QuantileSampler
    grid_error: float  # of a whole increment, at the worst

    def __post_init__(self) -> None:
        if not isinstance(self.sizes, QuantileSampler):
            raise TypeError("sizes must be a QuantileSampler.")
        self._settle(
            rate=_checks.positive("rate", self.rate),
            grid_error=_checks.non_negative("grid_error", self.grid_error),
        )

    @property
    def tv_error(self) -> float:
        return self.grid_error

    def costs(self, lengths: Floats) -> Costs:
        return Costs(METHODS.index("inversion"), 0, 0.0)

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        waits, spans = np.empty(out.shape), self.rate * cells.lengths
        _checks.within("rate * length", spans.max(), 0, MOST_JUMPS, "[]")
        fill_direct(ExponentialConstants(), (), waits, stream.child(WAITS), cells)
        out[...] = 0
        rows, columns = at = np.nonzero(waits <= spans)
        where = cells.paths[columns] + rows, cells.steps[columns]
        out[at] = self._jumps.sums(stream, *where, waits[at], spans[columns], out.size)

    @property
    def _jumps(self) -> CompoundPoisson:
        return CompoundPoisson(self.rate, self.sizes, None)
