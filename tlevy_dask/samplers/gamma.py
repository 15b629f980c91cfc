"""Increments of a gamma process, by the method of Marsaglia and Tsang (2000).

For a shape a >= 1, the method proposes ``d (1 + c N)**3`` from a standard normal N, where
``d = a - 1/3`` and ``c = 1 / sqrt(9 d)``, and accepts nearly every proposal. For a < 1, it draws
with the shape a + 1, and multiplies by ``U**(1 / a)`` for a uniform U. This module computes those
constants, and `kernels.gamma` makes the draws.

The method is reported as "direct". Its attempts are not counted as proposals, because that count
is for the rejection sampling that tempers a law.
"""

import math
import sys
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.gamma import GammaConstants
from tlevy_dask.samplers import fixed_step, step_range
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler, lane_parameters

_MEAN_ATTEMPTS = 1.06  # an upper bound for every shape


@dataclass(frozen=True)
class GammaSampler(FixedStepSampler):
    """Draws from the density proportional to ``x**(shape_parameter - 1) exp(-rate x)``."""

    shape_parameter: float
    rate: float

    def __post_init__(self) -> None:
        self._set_fields(
            shape_parameter=_checks.positive("shape_parameter", self.shape_parameter),
            rate=_checks.positive("rate", self.rate),
        )

    @cached_property
    def constants(self) -> GammaConstants:
        """The kernel's constants: d, c, the power of U or else 0, and the scale ``d / rate``.

        The scale is passed as a factor and a power of two, because the quotient may overflow. For
        the same reason, the power is capped at the largest float.
        """
        shape = self.shape_parameter
        d = shape + 2 / 3 if shape < 1 else shape - 1 / 3
        c = 1 / (3 * math.sqrt(d))
        power = min(1 / shape, sys.float_info.max) if shape < 1 else 0.0
        d_mantissa, d_exponent = math.frexp(d)
        rate_mantissa, rate_exponent = math.frexp(self.rate)
        scale = d_mantissa / rate_mantissa, float(d_exponent - rate_exponent)
        return GammaConstants(d, c, power, *scale)

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        fixed_step.fill_by_rejection(
            self.constants, out, request, _MEAN_ATTEMPTS, count_proposals=False
        )


@dataclass(frozen=True, eq=False)
class GammaRange(RangeSampler):
    """Draws from the gamma law with the shape ``c t`` and this ``rate``, for a step of length t."""

    c: float
    rate: float

    def __post_init__(self) -> None:
        self._set_fields(c=_checks.positive("c", self.c), rate=_checks.positive("rate", self.rate))

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        # The rows of the table are the entries of `GammaSampler.constants`, for each column.
        shapes = self.c * request.lengths
        below_one = shapes < 1
        d = shapes + np.where(below_one, 2 / 3, -1 / 3)
        d_mantissa, d_exponent = np.frexp(d)
        rate_mantissa, rate_exponent = math.frexp(self.rate)
        scale = d_mantissa / rate_mantissa, d_exponent - rate_exponent
        table = d, 1 / (3 * np.sqrt(d)), below_one / shapes, *scale

        # The kernel copies the parameters of the steps in progress to these scratch rows. Each
        # increment is a single accepted proposal, and so has one piece.
        constants = GammaConstants(*lane_parameters()[: len(table)])
        pieces = np.ones(len(shapes), np.int64)
        step_range.fill_by_rejection(
            constants, table, out, request, _MEAN_ATTEMPTS, pieces=pieces, count_proposals=False
        )
