"""Increments, each drawn jointly with the extreme of the continuous path within its step.

The *excess* of a step is how far the supremum of the path lies above the larger of the two end
values. By time reversal, the distance of the infimum below the smaller end value has the same joint
law with the increment. So one draw serves for either extreme, though not for both at once.

Brownian motion has an exact formula for the excess, and any other process uses stick-breaking.
`processes` builds these samplers for ``extreme="high"`` or ``"low"``, and their method ``fill``
returns the excess.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import thread_batch
from tlevy_dask.kernels.exponential import ExponentialConstants
from tlevy_dask.kernels.sticks import (
    MAX_STICKS,
    StickArrays,
    break_steps_at_random,
    sum_over_sticks,
)
from tlevy_dask.samplers.checks import check_block, frozen_array
from tlevy_dask.samplers.sampler import Costs, Sampler
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler, fill_direct, split_block
from tlevy_dask.samplers.stream import MAX_STEPS, Stream

# Stick k of step j is drawn with the random numbers of step ``MAX_STICKS * j + k``.
MAX_EXTREME_STEPS = MAX_STEPS // MAX_STICKS
# The labels of two independent child streams of random numbers: for the draws that decide the
# excess or break the sticks, and for the increments over the sticks. Other children of the same
# stream have one label, or two of which the first is not 1.
_EXCESS_LABELS, _STICK_INCREMENT_LABELS = (1, 0), (1, 1)
_STEPS_PER_BATCH = 2048  # the sticks of this many steps stay in cache
_COST_NODES_PER_E_FOLD = 8  # quadrature nodes in log length, for the mean cost of the sticks
_MIN_BINARY_EXPONENT = -1074  # that of the smallest positive float


@dataclass(frozen=True, eq=False)
class ExtremeSampler(RangeSampler):
    """Draws the increments of a process on the line, and the excess of each step."""

    increments: RangeSampler

    def __post_init__(self) -> None:
        self._check_scalar_part("increments", self.increments)

    @abstractmethod
    def sample_with_excess(self, out: Floats, excess: Floats, request: RangeRequest) -> None:
        """Write the increments into ``out``, and their excesses into ``excess``."""

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        self.sample_with_excess(out, np.empty(out.shape), request)

    def fill(
        self,
        out: Floats,
        proposals: Ints,
        stream: Stream,
        first_path: int,
        steps: int | Ints,
        lengths: Floats,
    ) -> Floats:
        steps = check_block((), out, proposals, first_path, steps)
        excess = np.empty(out.shape)
        tiles = split_block(out, proposals, stream, first_path, steps, lengths)
        excess_tiles = split_block(excess, proposals, stream, first_path, steps, lengths)
        for (tile, request), (excess_tile, _) in zip(tiles, excess_tiles, strict=True):
            self.sample_with_excess(tile, excess_tile, request)
        return excess


@dataclass(frozen=True, eq=False)
class BrownianExtremeSampler(ExtremeSampler):
    """Draws the exact excess of a Brownian motion with this ``variance`` per unit of time."""

    variance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_fields(variance=_checks.positive("variance", self.variance))

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.increments,)

    def sample_with_excess(self, out: Floats, excess: Floats, request: RangeRequest) -> None:
        self.increments.sample_into(out, request)
        fill_direct(
            ExponentialConstants(), table=(), out=excess, request=request.child(*_EXCESS_LABELS)
        )
        to_brownian_excess(excess, out, self.variance * request.lengths)


def to_brownian_excess(exponentials: Floats, increments: Floats, variances: Floats) -> None:
    """Replace standard exponential draws E by the excesses of Brownian steps.

    Given its increment x, a step of variance v is a Brownian bridge, for whose excess y the number
    ``2 y (y + |x|) / v`` is standard exponential. The positive root of that quadratic, in the form
    that has no cancellation, is ``y = v E / (sqrt(x**2 + 2 v E) + |x|)``.
    """
    exponentials *= variances
    exponentials /= np.sqrt(increments * increments + 2 * exponentials) + abs(increments)


@dataclass(frozen=True, eq=False)
class StickBreakingSampler(ExtremeSampler):
    """Draws the excess of any Lévy process from the faces of the concave majorant of a step.

    See González Cázares, Mijatović and Uribe Bravo, arXiv:1810.11039. The step is broken into
    *sticks*, each a uniform share of the length that remains, and an independent increment is drawn
    over each stick. These have the law of the faces of the path's concave majorant. So their sum is
    the increment of the step, and the sum of the positive ones is the supremum. The excess is then
    the smaller of the total rise and the total fall.

    The breaking has to stop at a shortest stick. For a step whose length has the binary exponent
    ``first_octave + k``, that shortest length is ``floors[k]``. ``last_stick_bias`` bounds the
    resulting error of the excess.
    """

    first_octave: int
    floors: Floats
    last_stick_bias: float

    def __post_init__(self) -> None:
        super().__post_init__()
        floors = frozen_array("floors", self.floors)
        if floors.ndim != 1 or not floors.size or (floors <= 0).any():
            raise ValueError(f"floors must be a list of positive lengths, but {floors=}.")
        self._set_fields(
            first_octave=_checks.count(
                "first_octave", self.first_octave, least=_MIN_BINARY_EXPONENT
            ),
            floors=floors,
            last_stick_bias=_checks.non_negative("last_stick_bias", self.last_stick_bias),
        )

    @property
    def bias(self) -> float:
        return self.last_stick_bias

    @property
    def tv_error(self) -> float:
        return mean_sticks(self.first_octave, self.floors) * self.increments.tv_error

    def _shortest_sticks(self, lengths: Floats) -> Floats:
        """Return the entry of ``floors`` for each step length, by its binary exponent.

        A length outside the range of ``floors`` gets the entry at the nearer end.
        """
        exponents = np.frexp(lengths)[1]
        return self.floors.take(exponents - self.first_octave, mode="clip")

    def costs(self, lengths: Floats) -> Costs:
        """Return the methods that sticks use, and approximate mean counts for each step length.

        The counts are those of accepted proposals and of all proposals, under rejection sampling.
        On average, a step has one stick per unit of log length, from its shortest stick up to its
        own length, and one last stick for the remainder. So the count for a step is the integral of
        the count for one stick over the log length, starting one unit below the shortest stick.
        """
        shortest, longest = self.floors.min(), lengths.max()
        n_nodes = _COST_NODES_PER_E_FOLD * math.ceil(math.log(longest / shortest))
        nodes = np.linspace(math.log(shortest), math.log(longest), n_nodes)
        stick_costs = self.increments.costs(np.exp(nodes))
        methods, acceptances, proposals, _ = np.broadcast_arrays(*stick_costs, nodes)
        limits = np.log([self._shortest_sticks(lengths) / math.e, lengths])

        def integral(counts: Floats) -> Floats:
            """Integrate ``counts`` between the limits, taking it as constant below the nodes."""
            cumulative = counts[0] + np.append(0, np.cumsum(counts[1:] * np.diff(nodes)))
            lower, upper = np.interp(limits, [nodes[0] - 1, *nodes], [0, *cumulative])
            return upper - lower

        return Costs(np.unique(methods), integral(acceptances), integral(proposals))

    def sample_with_excess(self, out: Floats, excess: Floats, request: RangeRequest) -> None:
        if request.steps.max() >= MAX_EXTREME_STEPS:
            raise ValueError(f"With extremes, a path may have {MAX_EXTREME_STEPS:,} steps at most.")
        shortest_sticks = self._shortest_sticks(request.lengths)
        columns = request.paths, request.steps, request.lengths, shortest_sticks
        key = request.stream.child(*_EXCESS_LABELS).key
        stick_request = request.child(*_STICK_INCREMENT_LABELS)
        capacity = _STEPS_PER_BATCH * (mean_sticks(self.first_octave, self.floors) + 1)
        buffers = StickArrays.empty(capacity)
        flat_increments, flat_excess = np.empty((2, out.size))

        for start in range(0, out.size, _STEPS_PER_BATCH):
            stop = min(start + _STEPS_PER_BATCH, out.size)
            # The kernel returns the number of sticks, or -1 if the buffers are too small.
            while (
                count := break_steps_at_random(*columns, start, stop, key, buffers, thread_batch())
            ) < 0:
                capacity *= 2
                buffers = StickArrays.empty(capacity)
            sticks = StickArrays._make(array[:count] for array in buffers)
            paths, steps, lengths, step_of_stick, increments = sticks
            # All the sticks are drawn as one row, with a column for each stick.
            row_request = stick_request.with_columns(paths, steps, lengths)
            self.increments.sample_into(increments[None], row_request)
            batch = slice(start, stop)
            sum_over_sticks(increments, step_of_stick, flat_increments[batch], flat_excess[batch])
        out[...] = flat_increments.reshape(out.shape)
        excess[...] = flat_excess.reshape(out.shape)


def mean_sticks(first_octave: int, floors: Floats) -> int:
    """Bound the mean number of sticks in any step: ``1 + log(length / shortest stick)``.

    The arguments are the fields of `StickBreakingSampler`. The steps that share ``floors[k]`` are
    shorter than ``2**(first_octave + k)``.
    """
    longest_steps = np.ldexp(1.0, first_octave + np.arange(len(floors)))
    return math.ceil(np.log(longest_steps / floors).max()) + 1
