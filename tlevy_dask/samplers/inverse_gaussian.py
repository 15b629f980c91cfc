"""Increments of an inverse Gaussian process, by the method of Michael, Schucany and Haas (1976).

The method turns one normal and one uniform draw into one increment, without rejection. Its kernel
takes two constants, which this module computes: the mean, and ``sqrt(mean / (2 shape))``.
"""

import math
from dataclasses import dataclass

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.inverse_gaussian import InverseGaussianConstants
from tlevy_dask.samplers import fixed_step, step_range
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler, lane_parameters

_MAX_MEAN_OVER_SHAPE = 1e300  # this ratio times the square of any normal draw is still finite


@dataclass(frozen=True)
class InverseGaussianSampler(FixedStepSampler):
    """Draws from the inverse Gaussian law, whose variance is ``mean**3 / shape_parameter``."""

    mean: float
    shape_parameter: float

    def __post_init__(self) -> None:
        mean = _checks.positive("mean", self.mean)
        shape = _checks.positive("shape_parameter", self.shape_parameter)
        if mean / shape > _MAX_MEAN_OVER_SHAPE:
            raise ValueError(
                f"mean / shape_parameter must be at most {_MAX_MEAN_OVER_SHAPE:g}, "
                f"but mean={mean:g} and shape_parameter={shape:g}."
            )
        self._set_fields(mean=mean, shape_parameter=shape)

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        spread = math.sqrt(self.mean / self.shape_parameter / 2)
        fixed_step.fill_direct(InverseGaussianConstants(self.mean, spread), out, request)


@dataclass(frozen=True, eq=False)
class InverseGaussianRange(RangeSampler):
    """Draws the time at which a Brownian motion with the drift ``gamma`` first reaches ``delta t``.

    For a step of length t, that time is inverse Gaussian with the mean ``delta t / gamma`` and the
    shape ``(delta t)**2``.
    """

    delta: float
    gamma: float

    def __post_init__(self) -> None:
        self._set_fields(
            delta=_checks.positive("delta", self.delta), gamma=_checks.positive("gamma", self.gamma)
        )

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        levels = self.delta * request.lengths
        means = levels / self.gamma
        table = means, np.sqrt(means / (levels * levels) / 2)
        # The kernel copies the two constants of the steps in progress to these scratch rows.
        constants = InverseGaussianConstants(*lane_parameters()[: len(table)])
        step_range.fill_direct(constants, table, out, request)
