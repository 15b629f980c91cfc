"""Increments of Brownian motion with drift, as scaled standard normal draws."""

from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler


@dataclass(frozen=True)
class NormalSampler(FixedStepSampler):
    """Draws ``mean + std * N`` for a standard normal N, which is exactly the mean if std is 0."""

    mean: float
    std: float

    def __post_init__(self) -> None:
        self._set_fields(
            mean=_checks.real("mean", self.mean), std=_checks.non_negative("std", self.std)
        )

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        request.fill_normal(out)
        out *= self.std
        out += self.mean


@dataclass(frozen=True, eq=False)
class NormalRange(RangeSampler):
    """Draws ``drift * t + sqrt(variance * t) * N`` for a step of length t."""

    drift: float
    variance: float

    def __post_init__(self) -> None:
        self._set_fields(
            drift=_checks.real("drift", self.drift),
            variance=_checks.non_negative("variance", self.variance),
        )

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        request.fill_normal(out)
        out *= np.sqrt(self.variance * request.lengths)
        out += self.drift * request.lengths


def fill_normals(
    out: Floats, request: FixedStepRequest | RangeRequest, variances: Floats | None = None
) -> None:
    """Fill each block ``out[j]`` with centred normal draws from child j + 1 of the request.

    The draws are standard unless ``variances`` is given. The mixture and spherical samplers, which
    call this function, use child 0 for their subordinator or radius. The children of a request have
    its paths and steps, and independent random numbers.
    """
    for label, block in enumerate(out, 1):
        request.child(label).fill_normal(block)
    if variances is not None:
        out *= np.sqrt(variances)
