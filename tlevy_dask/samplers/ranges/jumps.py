"""Compound Poisson steps of any length, jump by jump."""

from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.exponential import ExponentialConstants
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import checked_block, tiles
from tlevy_dask.samplers.jumps import MOST_JUMPS, WAITS, CompoundPoisson
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.ranges.base import METHODS, Cells, Costs, RangeSampler, fill_direct
from tlevy_dask.samplers.stream import Stream

_TILE = 2**18  # cells at a time, which bounds the temporaries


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


@dataclass(frozen=True, eq=False)
class JumpsSampler(Sampler):
    """The same for steps of the one length ``t``."""

    jumps: JumpsRange
    t: float

    def __post_init__(self) -> None:
        if not isinstance(self.jumps, JumpsRange):
            raise TypeError("jumps must be a sampler of jumps.")
        self._settle(t=_checks.positive("t", self.t))

    @property
    def method(self) -> str:
        return "inversion"

    @property
    def tv_error(self) -> float:
        return self.jumps.tv_error

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        checked_block((), out, proposals, stream, first_path, steps)
        for tile, counts, path, some in tiles(out, proposals, first_path, steps, _TILE):
            count = tile.shape[1]
            numbers = np.array(some, np.int64) if np.ndim(some) else some + np.arange(count)
            cells = Cells(np.full(count, path), numbers, np.full(count, self.t), counts, path)
            self.jumps.fill(tile, stream, cells)
