"""Increments, each with how far the continuous path goes past both ends of its step.

That *overshoot* has the same joint law with the increment on either side, by time reversal: the
supremum is the larger end plus it, and the infimum is the smaller end less it.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import thread_batch
from tlevy_dask.kernels.exponential import ExponentialConstants
from tlevy_dask.kernels.ranges.sticks import MOST_STICKS, Sticks, add_faces, break_sticks
from tlevy_dask.samplers.arrays import frozen
from tlevy_dask.samplers.blocks import checked_block
from tlevy_dask.samplers.ranges.base import Cells, Costs, RangeSampler, fill_direct, tiles
from tlevy_dask.samplers.stream import MAX_STEPS, Stream

MAX_EXTREME_STEPS = MAX_STEPS // MOST_STICKS  # each stick has the counter of a step
# Samplers name the children of their stream by one label, and `decompose` by two, the first 0.
_BREAKS, _FACES = (1, 0), (1, 1)
_STEPS_AT_ONCE = 2048  # with all their sticks, they stay in cache
_PER_E_FOLD = 8  # lengths at which the cost of the sticks is averaged


@dataclass(frozen=True, eq=False)
class ExtremeSampler(RangeSampler):
    """Draws from ``increments``, which is on the line, with overshoots."""

    increments: RangeSampler

    def __post_init__(self) -> None:
        if not isinstance(self.increments, RangeSampler) or self.increments.shape:
            raise TypeError("increments must be the sampler of a process on the line.")

    @property
    def bias(self) -> float:
        """A bound on the mean error of an overshoot, over the scale of its step."""
        return 0.0

    @abstractmethod
    def fill_both(self, out: Floats, overshoots: Floats, stream: Stream, cells: Cells) -> None:
        """As `fill`, with the overshoots in an array like ``out``."""

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        self.fill_both(out, np.empty(out.shape), stream, cells)

    def fill_block_with_overshoots(
        self,
        out: Floats,
        proposals: Ints,
        stream: Stream,
        first_path: int,
        first_step: int,
        lengths: Floats,
    ) -> Floats:
        """As `fill_block`, and return the overshoots."""
        checked_block((), out, proposals, stream, first_path, first_step)
        overshoots, where = np.empty(out.shape), (proposals, first_path, first_step, lengths)
        for (tile, cells), (other, _) in zip(
            tiles(out, *where), tiles(overshoots, *where), strict=True
        ):
            self.fill_both(tile, other, stream, cells)
        return overshoots


@dataclass(frozen=True, eq=False)
class BridgeSampler(ExtremeSampler):
    """Brownian motion of this ``variance`` at t = 1, whose bridge has a known supremum."""

    variance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(variance=_checks.positive("variance", self.variance))

    @property
    def tv_error(self) -> float:
        return self.increments.tv_error

    def costs(self, lengths: Floats) -> Costs:
        return self.increments.costs(lengths)

    def fill_both(self, out: Floats, overshoots: Floats, stream: Stream, cells: Cells) -> None:
        self.increments.fill(out, stream, cells)
        fill_direct(ExponentialConstants(), (), overshoots, stream.child(*_BREAKS), cells)
        # Given the increment x, 2 o (o + |x|) / (variance t) is exponential.
        overshoots *= self.variance * cells.lengths
        overshoots /= np.sqrt(out * out + 2 * overshoots) + abs(out)


@dataclass(frozen=True, eq=False)
class StickSampler(ExtremeSampler):
    """A step as the faces of its concave majorant: increments over a uniform stick-breaking.

    See González Cázares, Mijatović and Uribe Bravo, arXiv:1810.11039. The supremum is the sum of
    the faces that rise, so the overshoot is the lesser of the total rise and the total fall. A step
    whose length has the binary exponent ``first_octave + k`` has no stick under ``floors[k]``.
    """

    first_octave: int
    floors: Floats
    last_stick_bias: float

    def __post_init__(self) -> None:
        super().__post_init__()
        floors = frozen("floors", self.floors)
        if floors.ndim != 1 or not floors.size or (floors <= 0).any():
            raise ValueError(f"floors must be a list of positive lengths, but {floors=}.")
        self._settle(
            first_octave=_checks.count("first_octave", self.first_octave, least=-1074),
            floors=floors,
            last_stick_bias=_checks.non_negative("last_stick_bias", self.last_stick_bias),
        )

    @property
    def bias(self) -> float:
        return self.last_stick_bias

    @property
    def tv_error(self) -> float:
        return mean_sticks(self.first_octave, self.floors) * self.increments.tv_error

    def _floors(self, lengths: Floats) -> Floats:
        return self.floors.take(np.frexp(lengths)[1] - self.first_octave, mode="clip")

    def costs(self, lengths: Floats) -> Costs:
        """Means, nearly: a step has one stick to each e-fold of length."""
        low, high = self.floors.min(), lengths.max()
        logs = np.linspace(
            math.log(low), math.log(high), _PER_E_FOLD * math.ceil(math.log(high / low))
        )
        methods, *counts = np.broadcast_arrays(*self.increments.costs(np.exp(logs)), logs)[:3]
        ends = np.log([self._floors(lengths) / math.e, lengths])

        def summed(count: Floats) -> Floats:
            below = count[0] + np.append(0, np.cumsum(count[1:] * np.diff(logs)))
            return np.diff(np.interp(ends, [logs[0] - 1, *logs], [0, *below]), axis=0)[0]

        return Costs(np.unique(methods), *map(summed, counts))

    def fill_both(self, out: Floats, overshoots: Floats, stream: Stream, cells: Cells) -> None:
        if cells.steps.max() >= MAX_EXTREME_STEPS:
            raise ValueError(f"With extremes, a path may have {MAX_EXTREME_STEPS:,} steps at most.")
        floors, (rows, columns) = self._floors(cells.lengths), out.shape
        key, faces = stream.child(*_BREAKS).key, stream.child(*_FACES)
        room = Sticks.empty(_STEPS_AT_ONCE * (mean_sticks(self.first_octave, self.floors) + 1))
        both = np.empty((2, rows * columns))
        for start in range(0, rows * columns, _STEPS_AT_ONCE):
            stop = min(start + _STEPS_AT_ONCE, rows * columns)
            task = cells.paths, cells.steps, cells.lengths, floors, start, stop, key
            while (count := break_sticks(*task, room, thread_batch())) < 0:
                room = Sticks.empty(2 * len(room.owners))
            paths, steps, lengths, owners, rises = Sticks._make(array[:count] for array in room)
            sticks = Cells(paths, steps, lengths, cells.proposals, cells.first_path)
            self.increments.fill(rises[None], faces, sticks)
            add_faces(rises, owners, both[0, start:stop], both[1, start:stop])
        out[...], overshoots[...] = both.reshape(2, rows, columns)


def mean_sticks(first_octave: int, floors: Floats) -> int:
    """A bound on the mean number of sticks in any step."""
    longest = np.ldexp(1.0, first_octave + np.arange(len(floors)))
    return math.ceil(np.log(longest / floors).max()) + 1
