"""Increments of a compound Poisson process, as sums of jumps that are drawn one by one.

These samplers need only the quantile table of one jump, and no table of a whole step. Their work
grows with the number of jumps. `compound_poisson` draws and adds the jumps.
"""

from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.exponential import ExponentialConstants
from tlevy_dask.samplers.compound_poisson import MAX_MEAN_JUMPS, WAITS_LABEL, CompoundPoissonJumps
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.sampler import DRAW_METHODS, Costs, Sampler
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler, fill_direct

_TILE_INCREMENTS = 2**18  # at a time, which bounds the temporary arrays


@dataclass(frozen=True, eq=False)
class JumpsRange(RangeSampler):
    """Sums the jumps in a step of any length. They arrive at ``rate`` and come from ``sizes``."""

    rate: float
    sizes: QuantileSampler
    grid_error: float  # the total-variation error of a whole increment, at the worst length

    def __post_init__(self) -> None:
        if not isinstance(self.sizes, QuantileSampler):
            raise TypeError("sizes must be a QuantileSampler.")
        self._set_fields(
            rate=_checks.positive("rate", self.rate),
            grid_error=_checks.non_negative("grid_error", self.grid_error),
        )

    @property
    def tv_error(self) -> float:
        return self.grid_error

    def costs(self, lengths: Floats) -> Costs:
        return Costs(DRAW_METHODS.index("inversion"), 0, 0.0)

    @property
    def _process(self) -> CompoundPoissonJumps:
        """The object that draws and sums the jumps. Each jump is its size, with no further map."""
        return CompoundPoissonJumps(self.rate, self.sizes, jump_map=None)

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        # Time is measured in mean waiting times. A step has a jump only if its first wait fits.
        durations = self.rate * request.lengths
        _checks.within("rate * length", durations.max(), 0, MAX_MEAN_JUMPS, "[]")
        waits = np.empty(out.shape)
        fill_direct(ExponentialConstants(), table=(), out=waits, request=request.child(WAITS_LABEL))
        rows, columns = np.nonzero(waits <= durations)
        out[...] = 0
        out[rows, columns] = self._process.sum_jumps(
            request.stream,
            paths=request.paths[columns] + rows,
            steps=request.steps[columns],
            first_arrivals=waits[rows, columns],
            durations=durations[columns],
            jumps_per_round=out.size,
        )


@dataclass(frozen=True, eq=False)
class DecayedJumpsRange(JumpsRange):
    """Sums the jumps in a step, each multiplied by ``exp(-decay * age)`` at the end of the step.

    This is the noise of an Ornstein–Uhlenbeck process with a compound Poisson driver. A Poisson
    process looks the same in reversed time, so the arrival times serve as the ages.
    """

    decay: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_fields(decay=_checks.positive("decay", self.decay))

    @property
    def _process(self) -> CompoundPoissonJumps:
        """The object that draws and sums the jumps. It takes the decay per mean waiting time."""
        return CompoundPoissonJumps(
            self.rate, self.sizes, jump_map=None, decay=self.decay / self.rate
        )


@dataclass(frozen=True, eq=False)
class JumpsSampler(FixedStepSampler):
    """Draws from the range sampler ``jumps``, with or without decay, for the one length ``t``."""

    jumps: JumpsRange
    t: float

    def __post_init__(self) -> None:
        if not isinstance(self.jumps, JumpsRange):
            raise TypeError("jumps must be a sampler of jumps.")
        self._set_fields(t=_checks.positive("t", self.t))

    @property
    def method(self) -> str:
        return "inversion"

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.jumps,)

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        # A range sampler takes a first path, a step and a length for each column.
        for tile, tile_request in request.split(out, _TILE_INCREMENTS):
            n_columns, steps = tile.shape[1], tile_request.steps
            range_request = RangeRequest(
                tile_request.stream,
                tile_request.proposals,
                tile_request.first_path,
                paths=np.full(n_columns, tile_request.first_path),
                steps=steps + np.arange(n_columns) if isinstance(steps, int) else steps,
                lengths=np.full(n_columns, self.t),
            )
            self.jumps.sample_into(tile, range_request)
