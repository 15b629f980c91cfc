"""The triplet of a stable process."""

import math
import sys
from functools import cached_property

import numpy as np

from tlevy_dask.densities.fourier.closed import StableJumps
from tlevy_dask.densities.fourier.combine import signed
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.triplet import Triplet, stable_cutoff
from tlevy_dask.samplers.stable import StableSampler

EULER = float(np.euler_gamma)
_LOG_LARGEST = math.log(sys.float_info.max)
_LOG_SCALE_LIMIT = math.log(1e250)  # leaves the body of the law inside the range of floats


def scale_per_intensity(alpha: float) -> float:
    """``-gamma(-alpha) cos(pi alpha / 2)``, in a form that is smooth through alpha = 1."""
    angle = math.pi * (1 - alpha) / 2
    return math.gamma(2 - alpha) / alpha * math.pi / 2 * (math.sin(angle) / angle if angle else 1)


def stable_scale(alpha: float, intensity: float) -> float:
    """The scale, in SciPy's S1, of the stable law whose two intensities add up to ``intensity``."""
    power = intensity * scale_per_intensity(alpha)
    if not power > 0 or abs(math.log(power)) > alpha * _LOG_SCALE_LIMIT:
        raise AccuracyError(
            f"The stable scale ({power:.3g})**(1/{alpha:g}) is outside the range of float64. "
            "Use a larger alpha, a less extreme time step, or other units."
        )
    return power ** (1 / alpha)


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

    def proposal(self, t: float, origin: float) -> StableSampler:
        """Chambers–Mallows–Stuck for X_t less ``origin``."""
        scale, skew = self._scale(t), (self.c_plus - self.c_minus) * t
        location = self.shift * t - origin
        if self.alpha == 1:
            location += skew * (1 - EULER + math.log(scale))
        beta = (self.c_plus - self.c_minus) / (self.c_plus + self.c_minus)
        return StableSampler(self.alpha, beta, scale, location)

    def sampler(self, t: float, method: str, tol: float) -> StableSampler:
        overflow = math.exp(self.alpha * (math.log(self._scale(t)) - _LOG_LARGEST))
        if overflow > tol:
            raise AccuracyError(
                f"With alpha={self.alpha:g}, about one draw in {1 / overflow:.3g} would overflow "
                "float64. Use a larger alpha."
            )
        return self.proposal(t, 0.0)
