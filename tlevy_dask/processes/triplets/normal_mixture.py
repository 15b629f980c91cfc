"""The triplet of a Brownian motion on a Tweedie or a stable clock."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed import ExponentialJumps, NormalMixture
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.steps import Steps
from tlevy_dask.processes.triplet import Triplet

_BESSEL_RANGE = 1e-100, 1e8  # outside, K is its leading term to the precision that matters


class MixtureTriplet(Triplet):
    """``location t`` plus the process whose X_1 is ``mixture``.

    A rate of 0 is a stable clock, which must have skew, since the result is otherwise stable.
    """

    def __init__(self, mixture: NormalMixture, location: float) -> None:
        self.mixture, self.location, self.symmetric = mixture, location, mixture.skew == 0

    @cached_property
    def measures(self) -> Measures:
        mixture, (low, high) = self.mixture, self.mixture.strip
        return {
            sign: measure_of(partial(_log_mass, mixture, rate), 2 * mixture.alpha, 2 / (high - low))
            for sign, rate in ((1, high), (-1, -low))
        }

    @cached_property
    def drift(self) -> float:
        mixture = self.mixture
        if mixture.rate:
            return self.drift_of_cgf()
        if not self.compensated:
            return self.location
        z = 1 / self.measures[1].unit
        laplace = (0.5 * mixture.variance * z * z - 1j * mixture.skew * z) ** mixture.alpha
        exact = mixture.c * math.gamma(-mixture.alpha) * laplace
        jumps = self.by_quadrature(1.0, 0.0)(np.array([1j * z]))[0]
        return self.location + float((exact - jumps).imag) / z

    def cgf(self, t: float) -> CumulantFunction:
        if not self.mixture.rate:  # a heavy tail needs its large jumps, and so the sides, apart
            return super().cgf(t)
        terms = (replace(self.mixture, c=self.mixture.c * t),)
        return CumulantFunction(terms, self.location * t, self.symmetric)

    def in_parts(self, steps: Steps, tol: float) -> Any:
        mixture = self.mixture
        if mixture.alpha:
            return None
        clock = steps.gamma(mixture.c, mixture.rate)
        return steps.normal_mixture(clock, mixture.skew, math.sqrt(mixture.variance), self.location)

    def cumulant(self, order: int) -> float:
        mixture = self.mixture
        if not mixture.rate:
            return math.copysign(1, mixture.skew) ** order * math.inf
        # The cumulant function is the clock's, at skew w + variance w**2 / 2.
        clock = ExponentialJumps(mixture.alpha, mixture.c, mixture.rate)
        return (self.location if order == 1 else 0.0) + sum(
            clock.moment(order - k)
            * math.factorial(order)
            / (math.factorial(k) * math.factorial(order - 2 * k))
            * mixture.skew ** (order - 2 * k)
            * (mixture.variance / 2) ** k
            for k in range(order // 2 + 1)
        )


def _log_mass(term: NormalMixture, rate: float, r: Floats) -> Floats:
    """The normal density mixed over the clock's jumps, on the side that decays at ``rate``."""
    low, high = term.strip
    steepness, order = (high - low) / 2, term.alpha + 0.5
    log_z = math.log(steepness) + np.log(r)
    inside = np.clip(log_z, *np.log(_BESSEL_RANGE))
    bessel = np.log(special.kve(order, np.exp(inside)))
    bessel -= np.where(log_z < inside, order, 0.5) * (log_z - inside)
    constant = math.log(2 * term.c / math.sqrt(2 * math.pi * term.variance))
    constant += order * math.log(steepness * term.variance)
    return constant + (1 - order) * np.log(r) + bessel - rate * r
