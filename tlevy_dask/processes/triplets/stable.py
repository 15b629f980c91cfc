"""The triplet of a stable process, with its closed forms and its direct sampler.

The family `Stable` is defined by it. The sampler is that of Chambers, Mallows and Stuck, so this
file converts the intensities of the jumps into that method's skewness, scale and location. Tempered
processes also draw their proposals through it.

As in Grabchak, arXiv:1806.00671, ``shift`` goes with no jump compensated for alpha < 1, those up to
size 1 at alpha = 1, and all above.
"""

import math
import sys
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tlevy_dask.densities.fourier.closed_forms import StableJumps
from tlevy_dask.densities.fourier.combine import signed_terms
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.stable_scale import scale_per_intensity, stable_scale
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.triplet import Triplet, stable_cutoff
from tlevy_dask.samplers.stable import StableRange, StableSampler

_LOG_LARGEST_FLOAT = math.log(sys.float_info.max)


class StableTriplet(Triplet):
    """The Lévy density ``c± |x|**(-1 - alpha)``."""

    def __init__(self, alpha: float, c_plus: float, c_minus: float, shift: float) -> None:
        self.alpha, self.c_plus, self.c_minus = alpha, c_plus, c_minus
        self.shift, self.cutoff = shift, stable_cutoff(alpha)
        self.symmetric = c_plus == c_minus

    def _jump_terms(self, t: float, unit: float) -> dict[int, StableJumps]:
        """Return the cumulant function of the jumps of each sign over a time ``t``.

        A sign with no jumps is left out. Near alpha = 1 the plain formula has a pole, so a term
        subtracts a constant, its ``offset``, that makes it vanish at ``-1 / unit`` and continuous
        in alpha.
        """
        sides = {1: self.c_plus, -1: self.c_minus}
        return {sign: StableJumps(self.alpha, c * t, unit) for sign, c in sides.items() if c}

    def _scale(self, t: float) -> float:
        """Return the scale of X_t. Raise `AccuracyError` if it is beyond the range of floats.

        It is the scale of SciPy's parameterization S1, and must lie within 1e±250.
        """
        return stable_scale(self.alpha, (self.c_plus + self.c_minus) * t)

    @cached_property
    def measures(self) -> Measures:
        terms = self._jump_terms(t=1, unit=1)
        return {
            sign: measure_of(term.log_jump_intensity, self.alpha) for sign, term in terms.items()
        }

    @cached_property
    def drift(self) -> float:
        return self.drift_from_cgf()

    def cgf(self, t: float) -> CumulantFunction:
        # Each term has a centring of its own, and its offset restores the one of ``shift``.
        terms = self._jump_terms(t, self._scale(t))
        offset = sum(sign * term.offset for sign, term in terms.items())
        return CumulantFunction(signed_terms(terms), self.shift * t + offset, self.symmetric)

    def cumulant(self, order: int) -> float:
        if order < self.alpha:
            return self.shift  # the mean, which is the only cumulant that can exist
        return sum(sign**order * math.inf for sign in self._jump_terms(t=1, unit=1))

    def fixed_sampler(self, t: float, origin: float) -> StableSampler:
        """Return the sampler of ``X_t - origin``."""
        scale = self._scale(t)
        location = self.shift * t - origin
        if self.alpha == 1:  # scaling carries jumps across the cutoff of the compensation
            asymmetry = (self.c_plus - self.c_minus) * t
            location += asymmetry * (1 - np.euler_gamma + math.log(scale))
        beta = (self.c_plus - self.c_minus) / (self.c_plus + self.c_minus)
        return StableSampler(self.alpha, beta, scale, location)

    def range_sampler(self, t: float, origin: float) -> StableRange:
        """Return the sampler of X_s for any s, whose proposals at s = t are ``X_t - origin``."""
        at_t = self.fixed_sampler(t, origin)
        standard = StableSampler(self.alpha, at_t.beta, 1.0, at_t.location / at_t.scale)
        intensity = self.c_plus + self.c_minus
        log_scale = math.log(intensity * scale_per_intensity(self.alpha)) / self.alpha
        drift = self.fixed_sampler(t=1, origin=0).location if self.alpha == 1 else self.shift
        return StableRange(standard, log_scale, drift)

    @property
    def stable_law(self) -> "StableTriplet":
        return self

    def require_float_draws(self, shortest: float, longest: float, tol: float) -> None:
        """Raise `AccuracyError` if draws of these lengths overflow more often than ``tol``.

        The tail is a power, so a draw exceeds x with probability about ``(scale / x)**alpha``.
        """
        self._scale(shortest)  # raises if the scale underflows
        overflow = math.exp(self.alpha * (math.log(self._scale(longest)) - _LOG_LARGEST_FLOAT))
        if overflow > tol:
            raise AccuracyError(
                f"With alpha={self.alpha:g}, about one draw in {1 / overflow:.3g} would overflow "
                "float64. Use a larger alpha."
            )

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        def direct() -> SamplerT:
            self.require_float_draws(steps.shortest, steps.longest, tol)
            return steps.stable(self)

        yield Candidate("direct stable", direct)
