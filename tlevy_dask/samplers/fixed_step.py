"""Samplers for one fixed step length: their base class, their request, and their calls to kernels.

A law describes itself to the compiled loops of `kernels.loops` by its *constants*: a named tuple of
numbers and tables, with a method that makes one draw or one attempt. The law's ``sample_into``
passes the constants to `fill_direct` or to `fill_by_rejection`, which run the loop over a block: an
array of increments with a row for each path and a column for each step. A loop works on
``BATCH_SIZE`` increments at a time, in the scratch arrays of `thread_batch`.

The constants are the same for every increment of a block. That makes these samplers 11 to 41%
faster than those of `step_range`, which is why each law has both forms.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels import loops
from tlevy_dask.kernels.batch import BATCH_SIZE, MAX_CELLS, BlockSpec, thread_batch
from tlevy_dask.kernels.philox import SECOND_BLOCK
from tlevy_dask.kernels.standard_normal import NormalConstants
from tlevy_dask.samplers.affine import fill_with_location
from tlevy_dask.samplers.attempts import attempt_limit, attempt_limit_error
from tlevy_dask.samplers.checks import check_block, check_indices
from tlevy_dask.samplers.sampler import DRAW_METHODS, Costs, Request, Sampler
from tlevy_dask.samplers.stream import MAX_PATHS, MAX_STEPS, Stream

_TILE_INCREMENTS = 64 * BATCH_SIZE  # enough that the fixed cost of a call is a small part of a tile
_MAX_SCRATCH = 2**21  # floats for one tile: 16 MB, however many parts an increment has
_PATHS_PER_CALL = 2**16  # in `FixedStepSampler.draw`; again enough to hide the cost of a call
_CONSECUTIVE = np.empty(0, np.int64)  # the list of steps that tells a kernel to count up instead


@dataclass(frozen=True, eq=False)
class FixedStepRequest(Request):
    """A rectangle of paths and steps, to be drawn from the random numbers of ``stream``.

    Row i is path ``first_path + i``, and ``proposals[i]`` counts the proposals made for that path.
    Column j is step ``steps + j``, or step ``steps[j]`` for an array.
    """

    stream: Stream
    proposals: Ints
    first_path: int
    steps: int | Ints

    def child(self, label: int) -> "FixedStepRequest":
        stream = self.stream.child(label)
        return FixedStepRequest(stream, self.proposals, self.first_path, self.steps)

    def tiles(self, out: Floats, width: int) -> Iterator[tuple[Floats, "FixedStepRequest"]]:
        """Split ``out`` for a caller that needs ``width`` floats of scratch for each increment."""
        size = min(_TILE_INCREMENTS, _MAX_SCRATCH // max(width, 1))
        return self.split(out, max(size, BATCH_SIZE))

    def split(self, out: Floats, size: int) -> Iterator[tuple[Floats, "FixedStepRequest"]]:
        """Yield views of at most ``size`` increments of ``out``, each with its own request.

        A view is a run of whole rows or a part of one row, so every view is C-contiguous.
        """
        n_paths, n_columns = out.shape[:2]
        n_rows = max(size // max(n_columns, 1), 1)
        for top in range(0, n_paths, n_rows):
            rows = slice(top, top + n_rows)
            for left in range(0, n_columns, size):
                columns = slice(left, left + size)
                steps = self.steps + left if isinstance(self.steps, int) else self.steps[columns]
                proposals, first_path = self.proposals[rows], self.first_path + top
                yield (
                    out[rows, columns],
                    FixedStepRequest(self.stream, proposals, first_path, steps),
                )

    def combine(self, out: Floats, weights: Floats, draws: Floats, shift: Floats) -> None:
        fill_with_location(out, weights, draws, shift)

    def fill_normal(self, out: Floats) -> None:
        """Fill ``out`` with independent standard normal draws."""
        fill_direct(NormalConstants(), out, self)

    def for_kernel(self, n_columns: int) -> BlockSpec:
        """Return the request, for a block of ``n_columns`` columns, in the form of the kernels.

        The kernels take a first step and a list of steps. The list is empty for consecutive steps.
        """
        key, steps = self.stream.key, self.steps
        if isinstance(steps, int):
            return BlockSpec(key, self.first_path, n_columns, steps, _CONSECUTIVE)
        if n_columns and (np.diff(steps) == 1).all():  # kernels are faster without a list
            return BlockSpec(key, self.first_path, n_columns, int(steps[0]), _CONSECUTIVE)
        return BlockSpec(key, self.first_path, n_columns, 0, steps)


class FixedStepSampler(Sampler[Stream, FixedStepRequest]):
    """Draws increments over the one step length that the sampler was constructed for."""

    request_type = FixedStepRequest

    def fill(
        self,
        out: Floats,
        proposals: Ints,
        stream: Stream,
        first_path: int,
        steps: int | Ints,
        lengths: Floats | None = None,
    ) -> None:
        """See `Sampler.fill`. ``lengths`` is not read, so the caller may leave it out."""
        steps = check_block(self.shape, out, proposals, first_path, steps)
        self.sample_into(out, FixedStepRequest(stream, proposals, int(first_path), steps))

    def draw(self, stream: Stream, paths: int, steps: int) -> Floats:
        """Return the first ``steps`` increments of the first ``paths`` paths in a new array."""
        out = np.empty((paths, steps, *self.shape))
        # The counts are discarded. For paths of one step, a count for each path would take as much
        # memory as the draws, so the paths are drawn in groups that share the counters.
        proposals = np.zeros(min(paths, _PATHS_PER_CALL), np.int64)
        for first_path in range(0, paths if steps else 0, _PATHS_PER_CALL):
            rows = out[first_path : first_path + _PATHS_PER_CALL]
            self.fill(rows, proposals[: len(rows)], stream, first_path, 0)
        return out

    @property
    def method(self) -> str:
        """The entry of `DRAW_METHODS` by which an increment is drawn."""
        methods = (inner.method for inner in self._fixed_step_parts)
        return max(methods, key=DRAW_METHODS.index, default="direct")

    @property
    def acceptances(self) -> int:
        """The number of accepted proposals in one increment; 0 without rejection sampling."""
        return sum(inner.acceptances for inner in self._fixed_step_parts)

    @property
    def expected_proposals(self) -> float:
        """The mean number of proposals for one increment; 0 without rejection sampling."""
        return math.fsum(inner.expected_proposals for inner in self._fixed_step_parts)

    def costs(self, lengths: Floats) -> Costs:
        return Costs(DRAW_METHODS.index(self.method), self.acceptances, self.expected_proposals)

    @property
    def _fixed_step_parts(self) -> "list[FixedStepSampler]":
        """The inner samplers whose methods and counts of proposals make up those of this sampler.

        An inner sampler for a range of lengths is left out, because it has no such properties.
        """
        return [inner for inner in self.inner_samplers if isinstance(inner, FixedStepSampler)]


def fill_direct(constants: Any, out: Floats, request: FixedStepRequest) -> None:
    """Fill the block ``out`` with one draw of the law of ``constants`` for each increment."""
    loops.fill_direct(constants, out.reshape(-1), request.for_kernel(out.shape[1]), thread_batch())


def fill_by_rejection(
    constants: Any,
    out: Floats,
    request: FixedStepRequest,
    mean_attempts: float,
    *,
    pieces: int = 1,
    location: float = 0.0,
    vectors: Floats | None = None,
    count_proposals: bool = True,
) -> None:
    """Set each increment of ``out`` to ``location`` plus a sum of ``pieces`` accepted proposals.

    ``constants`` makes and tests the proposals, and one increment takes ``mean_attempts`` proposals
    on average. In R^d, ``vectors`` is the scratch array in which ``constants`` leaves the proposed
    vectors. With ``count_proposals``, every proposal is counted in ``request.proposals``. Raises
    RuntimeError if an increment takes implausibly many attempts.
    """
    block = request.for_kernel(out.shape[1])
    proposals = request.proposals if count_proposals else None
    if proposals is not None:
        proposals += out.shape[1]  # the kernels count only the attempts after an increment's first
    limit, batch = attempt_limit(mean_attempts), thread_batch()
    increments = out.reshape(-1, *out.shape[2:])
    # One call of a kernel can number only a limited count of increments.
    for first in range(0, len(increments), MAX_CELLS):
        flat = increments[first : first + MAX_CELLS].reshape(-1)
        shared = limit, flat, proposals, block, first, batch
        if pieces == 1 and vectors is None:  # one number for each increment, so nothing to sum
            finished = loops.fill_by_rejection(constants, location, *shared)
        else:
            flat.fill(0.0)
            finished = loops.add_by_rejection(constants, vectors, pieces, *shared)
            flat += location
        if not finished:
            raise attempt_limit_error(mean_attempts)


def draw_at(
    constants: Any, stream: Stream, paths: int | Ints, steps: int | Ints, numbers: int | Ints
) -> Floats:
    """Return draws of the law of ``constants`` at scattered paths and steps.

    Each pair of a path and a step has a sequence of independent draws, and ``numbers`` says which
    of them is wanted. Number 0 is the draw that `fill_direct` makes. The three arrays broadcast.
    """
    counters = [
        np.array(indices, np.int64, order="C")
        for indices in np.broadcast_arrays(paths, steps, numbers)
    ]
    out = np.empty(counters[0].shape)
    if out.size:
        # The ranges of the three fields of the random generator's counter.
        limits = {"paths": MAX_PATHS, "steps": MAX_STEPS, "numbers": 2 * SECOND_BLOCK}
        for (name, limit), indices in zip(limits.items(), counters, strict=True):
            check_indices(name, indices.min(), int(indices.max()) + 1, limit)
        flat = [array.reshape(-1) for array in (out, *counters)]
        loops.fill_scattered(constants, *flat, stream.key, thread_batch())
    return out
