"""Compound Poisson processes on a mesh, with the exact time of their first jump.

That time T is drawn once for each path. Given T, the steps before it are empty, the step that holds
it has that jump and a Poisson number more, and later steps have a Poisson number each. So a step is
still a function of its path and its index alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.decay import decay_over
from tlevy_dask.kernels.exponential import ExponentialConstants
from tlevy_dask.kernels.normal import NormalConstants
from tlevy_dask.samplers.blocks import checked_block, draw_at, fill_direct
from tlevy_dask.samplers.jump_maps import JumpMap
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.stream import Stream

MOST_JUMPS = 1e8  # in one step, on average: several seconds for each increment
_FIRST, WAITS, _SIZES, _NORMALS = range(4)  # the children of a source's stream
_TILE = 2**16  # numbers at a time, so that the temporaries stay in cache


@dataclass(frozen=True, eq=False)
class CompoundPoisson:
    """Jumps at ``rate``. Each is drawn from ``sizes``, and then goes through any ``jump_map``.

    With a ``decay``, each is multiplied by exp(-decay n), if it comes n mean waits into its step.
    """

    rate: float
    sizes: QuantileSampler
    jump_map: JumpMap | None
    decay: float = 0.0

    def first_times(self, stream: Stream, paths: range) -> Floats:
        """When each path first jumps."""
        waits = draw_at(
            ExponentialConstants(), stream.child(_FIRST), np.arange(len(paths)) + paths.start, 0, 0
        )
        with np.errstate(over="ignore"):
            return waits / self.rate

    def add_to(
        self,
        out: Floats,
        stream: Stream,
        paths: range,
        first_step: int,
        bounds: tuple[Floats, Floats],
        lengths: Floats,
    ) -> None:
        """Add the jumps of a block to ``out``. Its steps have these ``bounds`` and ``lengths``."""
        starts, ends = bounds
        first = self.first_times(stream, paths)[:, None]
        # Time is counted in mean waits: a step has a jump for each wait that fits into it.
        spans = self.rate * np.where(first <= starts, lengths, ends - first)
        opening = (starts < first) & (first <= ends)
        waits, waiting = np.empty(spans.shape), stream.child(WAITS)
        unused = np.zeros(len(paths), np.int64)
        block = checked_block((), waits, unused, waiting, paths.start, first_step)
        fill_direct(ExponentialConstants(), waits, block)
        waits[opening] = 0
        rows, columns = np.nonzero(waits <= spans)
        cells = max(_TILE // out[0, 0].size, 1)
        for start in range(0, rows.size, cells):
            at = rows[start : start + cells], columns[start : start + cells]
            where = at[0] + paths.start, at[1] + first_step
            out[at] += self.sums(stream, *where, waits[at], spans[at], cells)

    def sums(
        self, stream: Stream, paths: Ints, steps: Ints, elapsed: Floats, spans: Floats, room: int
    ) -> Floats:
        """The sums of the jumps in cells whose jump 0 comes after ``elapsed``.

        A round draws several jumps for each cell. They are added from left to right, so the bits do
        not depend on how many that is.
        """
        totals = self._decayed(self._jumps(stream, paths, steps, 0), elapsed)
        alive, number = np.arange(paths.size), 1
        while alive.size:
            width = int(np.clip(np.mean(spans[alive] - elapsed), 1, max(room // alive.size, 1)))
            at = paths[alive, None], steps[alive, None], np.arange(number, number + width)
            arrivals = draw_at(ExponentialConstants(), stream.child(WAITS), *at)
            arrivals[:, 0] += elapsed
            arrivals = np.cumsum(arrivals, axis=1)
            inside = arrivals <= spans[alive, None]
            jumps = np.zeros(inside.shape + totals.shape[1:])
            jumps[inside] = self._jumps(stream, *(x[inside] for x in np.broadcast_arrays(*at)))
            jumps = self._decayed(jumps, arrivals)
            jumps[:, 0] += totals[alive]
            totals[alive] = np.cumsum(jumps, axis=1)[:, -1]
            going = inside[:, -1]
            alive, elapsed, number = alive[going], arrivals[going, -1], number + width
        return totals

    def _decayed(self, jumps: Floats, arrivals: Floats) -> Floats:
        return jumps * decay_over(self.decay * arrivals) if self.decay else jumps

    def _jumps(self, stream: Stream, *at: Any) -> Floats:
        sizes = draw_at(self.sizes.constants, stream.child(_SIZES), *at)
        if self.jump_map is None:
            return sizes
        return self.jump_map(
            sizes, lambda j: draw_at(NormalConstants(), stream.child(_NORMALS, j), *at)
        )
