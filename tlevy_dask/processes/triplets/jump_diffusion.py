"""The triplets of which jump diffusions are made."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed import NormalJumps
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.steps import Steps
from tlevy_dask.processes.triplet import GivenTriplet, Triplet

_DEVIATIONS = 20  # either side of its mean, a normal density is above a negligible mass


class Diffusion(GivenTriplet):
    """Brownian motion with drift."""

    def __init__(self, variance: float, drift: float) -> None:
        super().__init__({}, drift, cutoff=0.0, variance=variance, symmetric=True)

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        return steps.normal(self.shift, self.variance)


def poisson(rate: float, size: float) -> Triplet:
    """Jumps of one size."""
    return GivenTriplet({}, 0.0, cutoff=0.0, fixed={size: rate} if size else {})


class NormalJumpsTriplet(Triplet):
    """Jumps at ``rate``, whose sizes are normal."""

    cutoff = 0.0

    def __init__(self, rate: float, mean: float, std: float) -> None:
        self.rate, self.mean, self.std, self.symmetric = rate, mean, std, mean == 0

    def _log_mass(self, sign: int, x: Floats) -> Floats:
        level = math.log(self.rate / self.std / math.sqrt(2 * math.pi))
        with np.errstate(over="ignore"):
            return level + np.log(x) - np.square((sign * x - self.mean) / self.std) / 2

    @cached_property
    def measures(self) -> Measures:
        marks = self.mean + self.std * np.arange(-_DEVIATIONS, _DEVIATIONS + 1.0)
        unit = abs(self.mean) + self.std
        return {
            sign: measure_of(partial(self._log_mass, sign), -1.0, unit, features=sizes)
            for sign in (1, -1)
            if (sizes := (sign * marks)[sign * marks > 0]).size
        }

    def cgf(self, t: float) -> CumulantFunction:
        jumps = NormalJumps(self.rate * t, self.mean, self.std)
        return CumulantFunction((jumps,), 0.0, self.symmetric)

    def cumulant(self, order: int) -> float:
        return self.rate * sum(
            math.comb(order, k) * self.mean ** (order - k) * self.std**k * math.prod(range(1, k, 2))
            for k in range(0, order + 1, 2)
        )

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf
