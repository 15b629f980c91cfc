"""The jumps of a compound Poisson process within each step, drawn one by one.

Time within a step is measured in units of the mean waiting time ``1 / rate``, so the waiting times
are standard exponential. Jump n of a step has the n-th waiting time and the n-th size of that path
and step, and the jumps that arrive before the step ends are added up. `draw_at` returns the n-th
draw of any path and step directly, and each child of a `Stream` gives independent draws.

The samplers of `jumps` call `CompoundPoissonJumps.sum_jumps`. The decomposition of a process into a
tempered part and its removed jumps calls ``add_to`` and ``first_times``, because it also reports
the exact time T of each path's first jump. T is drawn once for each path. Given T, the steps before
T have no jump, the step that holds T has that jump and a Poisson number more, and each later step
has a Poisson number. So a step still depends only on its path and its index.
"""

from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.exponential import ExponentialConstants
from tlevy_dask.kernels.portable import decay_factor
from tlevy_dask.kernels.standard_normal import NormalConstants
from tlevy_dask.samplers.checks import check_block
from tlevy_dask.samplers.fixed_step import FixedStepRequest, draw_at, fill_direct
from tlevy_dask.samplers.jump_maps import JumpMap
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.stream import Stream

MAX_MEAN_JUMPS = 1e8  # in one step; this many take several seconds for each increment
# The labels of the child streams for T, the waiting times, the sizes and a jump map's normals.
_FIRST_TIME_LABEL, WAITS_LABEL, _SIZES_LABEL, _NORMALS_LABEL = range(4)
_FLOATS_PER_ROUND = 2**16  # so that the temporary arrays stay in cache


@dataclass(frozen=True, eq=False)
class CompoundPoissonJumps:
    """Jumps that arrive at ``rate``, are drawn from ``sizes``, and go through any ``jump_map``.

    With a ``decay``, a jump that arrives n mean waiting times after the start of its step is
    multiplied by ``exp(-decay * n)``.
    """

    rate: float
    sizes: QuantileSampler
    jump_map: JumpMap | None
    decay: float = 0.0

    def first_times(self, stream: Stream, paths: range) -> Floats:
        """Return the time of each path's first jump."""
        indices = np.arange(len(paths)) + paths.start
        waits = draw_at(
            ExponentialConstants(), stream.child(_FIRST_TIME_LABEL), indices, steps=0, numbers=0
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
        """Add the jumps of each step to the block ``out``, consistently with `first_times`.

        ``bounds`` holds the times at which the steps start and end, and ``lengths`` their lengths.
        """
        starts, ends = bounds
        first_times = self.first_times(stream, paths)[:, None]
        # The part of each step that follows the first jump. It is negative for an earlier step.
        durations = self.rate * np.where(first_times <= starts, lengths, ends - first_times)

        # The first waiting time of each step. No proposals are made, so their counters stay 0.
        waits, no_proposals = np.empty(durations.shape), np.zeros(len(paths), np.int64)
        steps = check_block((), waits, no_proposals, paths.start, first_step)
        request = FixedStepRequest(stream.child(WAITS_LABEL), no_proposals, paths.start, steps)
        fill_direct(ExponentialConstants(), waits, request)
        # In the step that holds the first jump, time is counted from that jump.
        waits[(starts < first_times) & (first_times <= ends)] = 0

        rows, columns = np.nonzero(waits <= durations)  # the steps with at least one jump
        batch_size = max(_FLOATS_PER_ROUND // out[0, 0].size, 1)
        for start in range(0, rows.size, batch_size):
            at = rows[start : start + batch_size], columns[start : start + batch_size]
            path_indices, step_indices = at[0] + paths.start, at[1] + first_step
            out[at] += self.sum_jumps(
                stream, path_indices, step_indices, waits[at], durations[at], batch_size
            )

    def sum_jumps(
        self,
        stream: Stream,
        paths: Ints,
        steps: Ints,
        first_arrivals: Floats,
        durations: Floats,
        jumps_per_round: int,
    ) -> Floats:
        """Return the sum of the jumps in step ``steps[i]`` of path ``paths[i]``, for each i.

        Each of these steps has a first jump at ``first_arrivals[i]``, and ends at ``durations[i]``,
        both in mean waiting times. Each round draws the next few jumps of all the steps that have
        not yet ended: as many as are still expected on average, but about ``jumps_per_round`` in
        all at most. Times and jumps are accumulated strictly in order, so the bits of a sum do not
        depend on how its jumps are divided among rounds.
        """
        totals = self._apply_decay(self._draw_jumps(stream, paths, steps, 0), first_arrivals)
        active, last_arrivals, next_number = np.arange(paths.size), first_arrivals, 1
        while active.size:
            mean_remaining = np.mean(durations[active] - last_arrivals)
            count = int(np.clip(mean_remaining, 1, max(jumps_per_round // active.size, 1)))
            numbers = np.arange(next_number, next_number + count)
            counters = paths[active, None], steps[active, None], numbers

            waits = draw_at(ExponentialConstants(), stream.child(WAITS_LABEL), *counters)
            waits[:, 0] += last_arrivals
            arrivals = np.cumsum(waits, axis=1)
            in_step = arrivals <= durations[active, None]

            jumps = np.zeros(in_step.shape + totals.shape[1:])
            wanted = (indices[in_step] for indices in np.broadcast_arrays(*counters))
            jumps[in_step] = self._draw_jumps(stream, *wanted)
            jumps = self._apply_decay(jumps, arrivals)
            jumps[:, 0] += totals[active]
            totals[active] = np.cumsum(jumps, axis=1)[:, -1]

            unfinished = in_step[:, -1]
            active, last_arrivals = active[unfinished], arrivals[unfinished, -1]
            next_number += count
        return totals

    def _apply_decay(self, jumps: Floats, arrivals: Floats) -> Floats:
        """Multiply jumps by ``exp(-decay * arrivals)``, for arrivals in mean waiting times."""
        return jumps * decay_factor(self.decay * arrivals) if self.decay else jumps

    def _draw_jumps(self, stream: Stream, paths: Ints, steps: Ints, numbers: int | Ints) -> Floats:
        """Return jump number ``numbers[i]`` of step ``steps[i]`` of path ``paths[i]``.

        The size is drawn by inversion from a quantile table. Any ``jump_map`` then turns the size
        into the jump, such as a vector in R^d, and may ask for standard normal draws to do so.
        """
        sizes = draw_at(self.sizes.constants, stream.child(_SIZES_LABEL), paths, steps, numbers)
        if self.jump_map is None:
            return sizes

        def normals(j: int) -> Floats:
            """Return the j-th independent standard normal draw of each of these jumps."""
            child = stream.child(_NORMALS_LABEL, j)
            return draw_at(NormalConstants(), child, paths, steps, numbers)

        return self.jump_map(sizes, normals)
