"""What Brownian motions on a Tweedie clock share, on the line."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed import ExponentialJumps, NormalMixture
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import Measure, measure_of
from tlevy_dask.processes.univariate import Univariate

_BESSEL_RANGE = 1e-100, 1e8  # outside, K is its leading term to the precision that matters


class Subordinated(Univariate):
    """``shift t + skew S + sqrt(variance S) N``, for a Tweedie subordinator S."""

    @property
    @abstractmethod
    def _mixture(self) -> tuple[NormalMixture, float]:
        """The random part at t = 1, and the shift."""

    @property
    def _symmetric(self) -> bool:
        return self._mixture[0].skew == 0

    def _law(self, t: float) -> CumulantFunction:
        term, shift = self._mixture
        return CumulantFunction((replace(term, c=term.c * t),), shift * t, self._symmetric)

    @cached_property
    def _measures(self) -> dict[int, Measure]:
        term, _ = self._mixture
        low, high = term.strip
        return {
            sign: measure_of(partial(_log_mass, term, rate), 2 * term.alpha, 2 / (high - low))
            for sign, rate in ((1, high), (-1, -low))
        }

    def _cumulant(self, order: int) -> float:
        # The cumulant function is the clock's, at skew w + variance w**2 / 2.
        term, shift = self._mixture
        clock = ExponentialJumps(term.alpha, term.c, term.rate)
        return (shift if order == 1 else 0.0) + sum(
            clock.moment(order - k)
            * math.factorial(order)
            / (math.factorial(k) * math.factorial(order - 2 * k))
            * term.skew ** (order - 2 * k)
            * (term.variance / 2) ** k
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
