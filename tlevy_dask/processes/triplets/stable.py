"""The triplet of a stable process."""

import math
import sys
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask.densities.fourier.closed import StableJumps
from tlevy_dask.densities.fourier.combine import signed
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.stable_scale import scale_per_intensity, stable_scale
from tlevy_dask.processes.steps import Steps
from tlevy_dask.processes.triplet import Triplet, stable_cutoff
from tlevy_dask.samplers.ranges.direct import StableRange
from tlevy_dask.samplers.stable import StableSampler

EULER = float(np.euler_gamma)
_LOG_LARGEST = math.log(sys.float_info.max)


class StableTriplet(Triplet):
    """The Lévy density ``c± |x|**(-1 - alpha)``."""

    def __init__(self, alpha: float, c_plus: float, c_minus: float, shift: float) -> None:
        self.alpha, self.c_plus, self.c_minus = alpha, c_plus, c_minus
        self.shift, self.cutoff, self.symmetric = shift, stable_cutoff(alpha), c_plus == c_minus

    def _jumps(self, t: float, unit: float) -> dict[int, StableJumps]:
        sides = {1: self.c_plus, -1: self.c_minus}
        return {sign: StableJumps(self.alpha, c * t, unit) for sign, c in sides.items() if c}

    def _scale(self, t: float) -> float:
        return stable_scale(self.alpha, (self.c_plus + self.c_minus) * t)

    @cached_property
    def measures(self) -> Measures:
        return {s: measure_of(term.log_jumps, self.alpha) for s, term in self._jumps(1, 1).items()}

    drift = cached_property(Triplet.drift_of_cgf)

    def cgf(self, t: float) -> CumulantFunction:
        jumps = self._jumps(t, self._scale(t))
        offset = sum(sign * term.offset for sign, term in jumps.items())
        return CumulantFunction(signed(jumps), self.shift * t + offset, self.symmetric)

    def cumulant(self, order: int) -> float:
        if order < self.alpha:
            return self.shift
        return sum(sign**order * math.inf for sign in self._jumps(1, 1))

    def at(self, t: float, origin: float) -> StableSampler:
        """Chambers–Mallows–Stuck for X_t less ``origin``."""
        scale, skew = self._scale(t), (self.c_plus - self.c_minus) * t
        location = self.shift * t - origin
        if self.alpha == 1:
            location += skew * (1 - EULER + math.log(scale))
        beta = (self.c_plus - self.c_minus) / (self.c_plus + self.c_minus)
        return StableSampler(self.alpha, beta, scale, location)

    def scaling(self, t: float, origin: float) -> StableRange:
        """The same for steps of any length, whose offsets at ``t`` are those from ``origin``."""
        one, intensity = self.at(t, origin), self.c_plus + self.c_minus
        standard = StableSampler(self.alpha, one.beta, 1.0, one.location / one.scale)
        log_scale = math.log(intensity * scale_per_intensity(self.alpha)) / self.alpha
        return StableRange(
            standard, log_scale, self.at(1, 0).location if self.alpha == 1 else self.shift
        )

    @property
    def stable_law(self) -> "StableTriplet":
        return self

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        self._scale(steps.shortest)  # which must be within floats
        overflow = math.exp(self.alpha * (math.log(self._scale(steps.longest)) - _LOG_LARGEST))
        if overflow > tol:
            raise AccuracyError(
                f"With alpha={self.alpha:g}, about one draw in {1 / overflow:.3g} would overflow "
                "float64. Use a larger alpha."
            )
        return steps.stable(self)
