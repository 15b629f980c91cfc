"""The triplets of Brownian motion, of jumps of one size, and of normal jumps.

`BrownianMotion`, `CompoundPoisson`, `Merton` and `Kou` are defined by these, or by their sums.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed_forms import NormalJumps
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.triplet import ExplicitTriplet, Triplet

_N_DEVIATIONS = 20  # farther than this from its mean, a normal density has a negligible mass


class BrownianTriplet(ExplicitTriplet):
    """Brownian motion with drift."""

    def __init__(self, variance: float, drift: float) -> None:
        super().__init__({}, drift, cutoff=0.0, variance=variance, symmetric=True)

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        yield Candidate("direct normal", lambda: steps.normal(self.shift, self.variance))


def poisson_triplet(rate: float, size: float) -> Triplet:
    """Return the triplet of jumps at ``rate`` that all have one ``size``."""
    return ExplicitTriplet({}, 0.0, cutoff=0.0, atoms={size: rate} if size else {})


class NormalJumpsTriplet(Triplet):
    """Jumps at ``rate``, whose sizes are normal."""

    cutoff = 0.0

    def __init__(self, rate: float, mean: float, std: float) -> None:
        self.rate, self.mean, self.std = rate, mean, std
        self.symmetric = mean == 0

    def _log_mass(self, sign: int, x: Floats) -> Floats:
        """Return the log of x times the Lévy density at ``sign * x``, for positive x."""
        log_peak = math.log(self.rate / self.std / math.sqrt(2 * math.pi))
        with np.errstate(over="ignore"):
            return log_peak + np.log(x) - np.square((sign * x - self.mean) / self.std) / 2

    @cached_property
    def measures(self) -> Measures:
        # Quadrature panels end at each standard deviation, so that a narrow peak is not missed.
        knots = self.mean + self.std * np.arange(-_N_DEVIATIONS, _N_DEVIATIONS + 1.0)
        unit = abs(self.mean) + self.std
        measures = {}
        for sign in (1, -1):
            sizes = (sign * knots)[sign * knots > 0]
            if sizes.size:
                # The density is finite at 0, so x times it goes as x**1, which is the index -1.
                log_mass = partial(self._log_mass, sign)
                measures[sign] = measure_of(log_mass, index=-1.0, unit=unit, features=sizes)
        return measures

    def cgf(self, t: float) -> CumulantFunction:
        jumps = NormalJumps(self.rate * t, self.mean, self.std)
        return CumulantFunction((jumps,), 0.0, self.symmetric)

    def cumulant(self, order: int) -> float:
        """Return the rate times a moment of one jump; E N**k is 1 * 3 * ... (k - 1) for even k."""
        return self.rate * sum(
            math.comb(order, k) * self.mean ** (order - k) * self.std**k * math.prod(range(1, k, 2))
            for k in range(0, order + 1, 2)
        )

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf
