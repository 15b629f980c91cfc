"""Stable processes."""

import math
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.densities.fourier.closed import StableJumps
from tlevy_dask.densities.fourier.combine import signed
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import Measure, measure_of
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.univariate import Univariate, check_intensities
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.stable import StableSampler

_EULER = float(np.euler_gamma)
_LOG_LARGEST = math.log(sys.float_info.max)
_LOG_SCALE_LIMIT = math.log(1e250)  # leaves the body of the law inside the range of floats


def _scale_per_intensity(alpha: float) -> float:
    """``-gamma(-alpha) cos(pi alpha / 2)``, in a form that is smooth through alpha = 1."""
    angle = math.pi * (1 - alpha) / 2
    return math.gamma(2 - alpha) / alpha * math.pi / 2 * (math.sin(angle) / angle if angle else 1)


def stable_scale(alpha: float, intensity: float) -> float:
    """The scale, in SciPy's S1, of the stable law whose two intensities add up to ``intensity``."""
    power = intensity * _scale_per_intensity(alpha)
    if not power > 0 or abs(math.log(power)) > alpha * _LOG_SCALE_LIMIT:
        raise AccuracyError(
            f"The stable scale ({power:.3g})**(1/{alpha:g}) is outside the range of float64. "
            "Use a larger alpha, a less extreme time step, or other units."
        )
    return power ** (1 / alpha)


@dataclass(frozen=True)
class Stable(Univariate):
    """The stable process with Lévy density ``c± |x|**(-1 - alpha)``.

    Parameters
    ----------
    alpha : float
        The index, in (0, 2).
    c_plus, c_minus : float
        The intensities of positive and negative jumps; one may be 0.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.Stable.from_scipy(1.5, 0).marginal().sf(1000):.8e}")
    6.30814963e-06
    """

    alpha: float
    c_plus: float
    c_minus: float
    shift: float = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha)"
    _ranges: ClassVar = {
        "alpha": "in (0, 2)",
        "c_plus": ">= 0",
        "c_minus": ">= 0, not both 0",
        "shift": "any",
    }

    def __post_init__(self) -> None:
        self._set(
            alpha=_checks.within("alpha", self.alpha, 0, 2),
            **check_intensities(self.c_plus, self.c_minus),
            shift=_checks.real("shift", self.shift),
        )

    @classmethod
    def from_scipy(
        cls, alpha: float, beta: float, loc: float = 0.0, scale: float = 1.0
    ) -> "Stable":
        """The process whose X_1 is ``scipy.stats.levy_stable(alpha, beta, loc, scale)`` in S1."""
        alpha = _checks.within("alpha", alpha, 0, 2)
        beta = _checks.within("beta", beta, -1, 1, "[]")
        total = _checks.within("scale", scale, 0, 1e150) ** alpha / _scale_per_intensity(alpha)
        shift = _checks.real("loc", loc) - (beta * total * (1 - _EULER) if alpha == 1 else 0)
        return cls(alpha, total * (1 + beta) / 2, total * (1 - beta) / 2, shift)

    def _jumps(self, t: float, unit: float) -> dict[int, StableJumps]:
        sides = {1: self.c_plus, -1: self.c_minus}
        return {sign: StableJumps(self.alpha, c * t, unit) for sign, c in sides.items() if c}

    @cached_property
    def _measures(self) -> dict[int, Measure]:
        return {
            sign: measure_of(term.log_jumps, self.alpha) for sign, term in self._jumps(1, 1).items()
        }

    @property
    def _symmetric(self) -> bool:
        return self.c_plus == self.c_minus

    def _scale(self, t: float) -> float:
        return stable_scale(self.alpha, (self.c_plus + self.c_minus) * t)

    def _law(self, t: float) -> CumulantFunction:
        jumps = self._jumps(t, self._scale(t))
        offset = sum(sign * term.offset for sign, term in jumps.items())
        return CumulantFunction(signed(jumps), self.shift * t + offset, self._symmetric)

    @property
    def _support(self) -> tuple[float, float]:
        low = self.shift if self.alpha < 1 and not self.c_minus else -math.inf
        return low, self.shift if self.alpha < 1 and not self.c_plus else math.inf

    def _cumulant(self, order: int) -> float:
        if order < self.alpha:
            return self.shift
        return sum(sign**order * math.inf for sign in self._jumps(1, 1))

    def _draws(self, t: float, origin: float) -> StableSampler:
        """Chambers–Mallows–Stuck for X_t less ``origin``."""
        scale, skew = self._scale(t), (self.c_plus - self.c_minus) * t
        location = self.shift * t - origin
        if self.alpha == 1:
            location += skew * (1 - _EULER + math.log(scale))
        beta = (self.c_plus - self.c_minus) / (self.c_plus + self.c_minus)
        return StableSampler(self.alpha, beta, scale, location)

    def _direct(self, t: float, tol: float) -> Sampler:
        overflow = math.exp(self.alpha * (math.log(self._scale(t)) - _LOG_LARGEST))
        if overflow > tol:
            raise AccuracyError(
                f"With alpha={self.alpha:g}, about one draw in {1 / overflow:.3g} would overflow "
                "float64. Use a larger alpha."
            )
        return self._draws(t, 0.0)

    def _proposal(self, t: float, tol: float) -> StableSampler:
        return self._draws(t, self._density(t).origin)
