"""A range of step lengths that is divided between two samplers.

`processes` builds this sampler where the choice of method depends on the length, for example
rejection sampling for short steps and inversion for long ones.
"""

from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.samplers.sampler import Costs
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler


@dataclass(frozen=True, eq=False)
class SplitRange(RangeSampler):
    """Draws the steps of lengths up to ``cut`` from ``short``, and longer steps from ``long``."""

    cut: float
    short: RangeSampler
    long: RangeSampler

    def __post_init__(self) -> None:
        both_ranges = self._is_same_kind(self.short) and self._is_same_kind(self.long)
        if not both_ranges or self.short.shape != self.long.shape:
            raise TypeError("short and long must be samplers of one shape.")
        self._set_fields(cut=_checks.positive("cut", self.cut))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.short.shape

    @property
    def tv_error(self) -> float:
        return max(self.short.tv_error, self.long.tv_error)

    def costs(self, lengths: Floats) -> Costs:
        # The lengths are clipped so that neither sampler is asked about a length outside its range.
        short = self.short.costs(np.minimum(lengths, self.cut))
        long = self.long.costs(np.maximum(lengths, self.cut))
        is_long = lengths > self.cut
        return Costs._make(np.where(is_long, *pair) for pair in zip(long, short, strict=True))

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        is_long = request.lengths > self.cut
        for sampler, mask in ((self.short, ~is_long), (self.long, is_long)):
            columns = np.flatnonzero(mask)
            if len(columns) == len(mask):
                sampler.sample_into(out, request)
            elif len(columns):
                draws = np.empty((len(out), len(columns), *self.shape))
                sampler.sample_into(draws, request.select(columns))
                out[:, columns] = draws
