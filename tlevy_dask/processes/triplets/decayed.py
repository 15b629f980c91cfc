"""What is left after a time t of the increments of a driver, if each decays at a rate.

That is the integral of exp(-rate (t - s)) dL_s, the innovation of an Ornstein–Uhlenbeck process.
Its exponent is the integral of psi(z exp(-rate s)) over (0, t).
"""

import math
from collections.abc import Callable
from functools import cached_property

from tlevy_dask.measures.decay import FOREVER, decayed, decayed_atom, has_log_moment
from tlevy_dask.measures.measure import Measure
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.triplet import GivenTriplet, Triplet
from tlevy_dask.processes.triplets.jump_diffusion import Diffusion
from tlevy_dask.processes.triplets.stable import StableTriplet
from tlevy_dask.processes.triplets.sum import SumTriplet


def clock(power: float, rate: float, t: float) -> float:
    """The integral of exp(-rate s)**power over (0, t), by which a cumulant of that order grows."""
    return -math.expm1(-power * rate * t) / (power * rate)


def plain_drift(driver: Triplet) -> float:
    """The drift that `fluctuation` leaves out. A step has ``clock(1, rate, t)`` times it."""
    if isinstance(driver, SumTriplet):
        return driver._shift + sum(weight * plain_drift(term) for weight, term in driver._pairs)
    return driver.shift if isinstance(driver, StableTriplet) else driver.drift


def fluctuation(driver: Triplet, rate: float, t: float) -> Triplet:
    """The triplet whose law at time 1 is that of the innovation of a step ``t``, less its drift."""
    if isinstance(driver, SumTriplet):  # term by term, so that each keeps its closed form
        terms = [fluctuation(term, rate, t) for _, term in driver._pairs]
        return SumTriplet(terms, driver.weights)
    if isinstance(driver, StableTriplet):
        alpha, time, shift = driver.alpha, clock(driver.alpha, rate, t), 0.0
        if alpha == 1:  # jumps that decay to under 1 come to be compensated
            shift = (driver.c_plus - driver.c_minus) * (time - t * math.exp(-rate * t))
        return StableTriplet(alpha, driver.c_plus * time, driver.c_minus * time, shift)
    terms = [Diffusion(driver.variance * clock(2, rate, t), 0.0)]
    terms += [_DecayedJumps(driver, rate, rate * t)] if driver.measures else []
    for size, often in driver.fixed.items():
        side = {1 if size > 0 else -1: decayed_atom(abs(size), rate * t, often / rate)}
        terms.append(GivenTriplet(side, 0.0, cutoff=0.0, rough=driver.rough))
    return SumTriplet(terms)


def settles(driver: Triplet) -> bool:
    """Whether the innovation has a limit as t grows, which takes a logarithmic moment."""
    if isinstance(driver, SumTriplet):
        return all(settles(term) for _, term in driver._pairs)
    return isinstance(driver, StableTriplet) or all(map(has_log_moment, driver.measures.values()))


def each_side(triplet: Triplet, change: Callable[[Measure], Measure | None]) -> Measures:
    """The measures of a triplet after a ``change``, which is made once if it is symmetric."""
    sides: dict[int, Measure | None] = {}
    for sign, measure in triplet.measures.items():
        sides[sign] = sides[-sign] if triplet.symmetric and -sign in sides else change(measure)
    return {sign: measure for sign, measure in sides.items() if measure}


class _DecayedJumps(Triplet):
    """The part that comes from the Lévy density of a driver, over ``span`` e-folds of decay."""

    def __init__(self, driver: Triplet, rate: float, span: float) -> None:
        self._driver, self._rate, self._span = driver, rate, span
        self.compensated, self.symmetric = driver.compensated, driver.symmetric
        self.rough = driver.rough

    @cached_property
    def measures(self) -> Measures:
        return each_side(self._driver, lambda side: decayed(side, self._span, 1 / self._rate))

    @cached_property
    def drift(self) -> float:
        """What makes up for the compensation of the jumps that decay to under the unit."""
        if not self.compensated or self.symmetric:
            return 0.0
        total, left = 0.0, math.exp(-min(self._span, FOREVER))
        for sign, side in self._driver.measures.items():
            ends = side.unit, side.unit / left
            total += sign * (side.unit * side.moment(0, *ends) - left * side.moment(1, *ends))
        return total / self._rate
