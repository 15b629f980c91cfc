"""The triplet of a normal variance-mean mixture: Brownian motion at the time of a subordinator.

The process is ``location t + skew S + sqrt(variance S) N``. The subordinator S, called the clock,
has the Lévy density ``c s**(-1 - alpha) exp(-rate s)``. Variance gamma (alpha = 0), the normal
inverse Gaussian (alpha = 1/2) and the normal tempered stable family on the line use this triplet.

A `NormalMixture` holds alpha, c, rate, skew and variance. Its ``strip`` is the interval (low, high)
of real w on which ``E exp(w X)`` is finite, so the Lévy density decays at the rate ``high`` on the
right and ``-low`` on the left. A measure's ``unit`` is a typical size of jump, up to which a
``compensated`` triplet subtracts the mean of the jumps.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, NormalMixture
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.triplet import Triplet

_BESSEL_RANGE = 1e-100, 1e8  # outside, K is its leading term to the precision that matters


class NormalMixtureTriplet(Triplet):
    """``location t`` plus the process whose X_1 has the cumulant function ``mixture``.

    A rate of 0 is a stable clock. The mixture must then have skew, since it is otherwise stable.
    """

    def __init__(self, mixture: NormalMixture, location: float) -> None:
        self.mixture, self.location = mixture, location
        self.symmetric = mixture.skew == 0

    @cached_property
    def measures(self) -> Measures:
        # The cumulant function is finite on a strip, whose ends are the decay rates of the tails.
        low, high = self.mixture.strip
        index, unit = 2 * self.mixture.alpha, 2 / (high - low)
        return {
            sign: measure_of(partial(_log_mass, self.mixture, tail_rate), index, unit)
            for sign, tail_rate in ((1, high), (-1, -low))
        }

    @cached_property
    def drift(self) -> float:
        """The drift with which quadrature agrees with the closed form of the exponent."""
        mixture = self.mixture
        if mixture.rate:
            return self.drift_from_cgf()
        if not self.compensated:
            return self.location
        # On a stable clock, `cgf` itself uses quadrature, so the closed form is written out here.
        z = 1 / self.measures[1].unit
        power = (0.5 * mixture.variance * z * z - 1j * mixture.skew * z) ** mixture.alpha
        exact = mixture.c * math.gamma(-mixture.alpha) * power
        without_drift = self.cgf_by_quadrature(1.0, 0.0)(np.array([1j * z]))[0]
        return self.location + float((exact - without_drift).imag) / z

    def cgf(self, t: float) -> CumulantFunction:
        if not self.mixture.rate:
            # A stable clock gives a heavy tail, whose table needs the jumps of each sign apart.
            return super().cgf(t)
        terms = (replace(self.mixture, c=self.mixture.c * t),)
        return CumulantFunction(terms, self.location * t, self.symmetric)

    def cumulant(self, order: int) -> float:
        """Return a cumulant of X_1, from those of the clock.

        The cumulant function is the clock's, at ``skew w + variance w**2 / 2``. Faà di Bruno's
        formula gives its derivatives, with one term for each number k of quadratic factors.
        """
        mixture = self.mixture
        if not mixture.rate:
            return math.copysign(1, mixture.skew) ** order * math.inf
        clock = ExponentialJumps(mixture.alpha, mixture.c, mixture.rate)
        return (self.location if order == 1 else 0.0) + sum(
            clock.moment(order - k)
            * math.factorial(order)
            / (math.factorial(k) * math.factorial(order - 2 * k))
            * mixture.skew ** (order - 2 * k)
            * (mixture.variance / 2) ** k
            for k in range(order // 2 + 1)
        )


def _log_mass(mixture: NormalMixture, tail_rate: float, r: Floats) -> Floats:
    """Return the log of r times the Lévy density at the size r, on one side of 0.

    That density is the normal density integrated over the clock's Lévy measure, which gives
    ``constant r**-v K_v(z) exp(z - tail_rate r)``. Here K is the Bessel function, v = alpha + 1/2,
    ``tail_rate`` is the rate of decay on this side, and z is r times the mean of the two tails'
    rates. SciPy's ``kve`` is ``K_v(z) exp(z)``. Outside its safe range it is continued as ``z**-v``
    toward 0, and as ``z**-0.5`` toward infinity.
    """
    low, high = mixture.strip
    mean_rate = (high - low) / 2
    order = mixture.alpha + 0.5
    log_z = math.log(mean_rate) + np.log(r)
    clipped = np.clip(log_z, *np.log(_BESSEL_RANGE))
    log_bessel = np.log(special.kve(order, np.exp(clipped)))
    log_bessel -= np.where(log_z < clipped, order, 0.5) * (log_z - clipped)
    log_constant = math.log(2 * mixture.c / math.sqrt(2 * math.pi * mixture.variance))
    log_constant += order * math.log(mean_rate * mixture.variance)
    return log_constant + (1 - order) * np.log(r) + log_bessel - tail_rate * r
