"""The driver under which a given self-decomposable law is stationary.

Its exponent is rate z psi'(z), so its innovation has the exponent psi(z) - psi(a z). Going by way
of the driver leaves no difference to cancel, however near 1 the factor a is. If k(x) is |x| times
the Lévy density of the law, the Lévy measure of the driver is -rate dk.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from tlevy_dask.measures.decline import decline, drops, rise_of
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.decayed import each_side
from tlevy_dask.processes.triplets.jump_diffusion import Diffusion
from tlevy_dask.processes.triplets.stable import StableTriplet
from tlevy_dask.processes.triplets.sum import SumTriplet

_UNDER = 1 - 1e-14  # times a place: on the near side of a break there


class NotSelfDecomposable(ValueError):
    """A law is stationary under no driver. The message says where it fails."""


def driver_of(law: Triplet, rate: float) -> Triplet:
    """The driver whose Ornstein–Uhlenbeck process keeps the law that ``law`` has at time 1."""
    if isinstance(law, Diffusion):
        return Diffusion(2 * rate * law.variance, rate * law.shift)
    if isinstance(law, StableTriplet):
        shift = law.shift - (law.c_plus - law.c_minus if law.alpha == 1 else 0.0)
        speed = law.alpha * rate
        return StableTriplet(law.alpha, speed * law.c_plus, speed * law.c_minus, rate * shift)
    if isinstance(law, SumTriplet):
        # A sum may be self-decomposable though one of its terms is not.
        with suppress(NotSelfDecomposable):
            drivers = [driver_of(term, rate) for _, term in law._pairs]
            return SumTriplet(drivers, law.weights, rate * law._shift)
    _check(law)
    return _Background(law, rate)


def _check(law: Triplet) -> None:
    for size in law.fixed:
        raise NotSelfDecomposable(
            f"its Lévy measure must have a density, but it has jumps of the fixed size {size:g}"
        )
    for sign, measure in law.measures.items():
        if rise := rise_of(measure):
            low, high = (f"{sign * x + 0.0:.4g}" for x in rise)
            where = f"jumps up at x = {low}" if low == high else f"rises from x = {low} to {high}"
            finite = ", as it does for any jumps of finite rate" if measure.index < 0 else ""
            raise NotSelfDecomposable(
                f"|x| times its Lévy density must not grow with |x|, but it {where}{finite}"
            )


class _Background(Triplet):
    def __init__(self, law: Triplet, rate: float) -> None:
        self._law, self._rate = law, rate
        self.compensated, self.symmetric, self.rough = law.compensated, law.symmetric, law.rough
        self.variance = 2 * rate * law.variance
        self.fixed = {
            sign * size: rate * drop
            for sign, measure in law.measures.items()
            for size, drop in drops(measure).items()
        }

    @cached_property
    def measures(self) -> Measures:
        return each_side(self._law, lambda side: decline(side, self._rate))

    @cached_property
    def drift(self) -> float:
        """By parts, compensation leaves a term at the unit, and fixed jumps under it owe theirs."""
        drift = self._rate * self._law.drift
        for sign, side in self._law.measures.items() if self.compensated else ():
            end = side.unit * _UNDER
            drift -= sign * self._rate * side.unit * math.exp(side.log_mass(np.array([end]))[0])
            drift -= sum(x * often for x, often in self.fixed.items() if 0 < sign * x < end)
        return drift

    def cumulant(self, order: int) -> float:
        return order * self._rate * self._law.cumulant(order)
