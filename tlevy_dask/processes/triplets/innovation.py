"""The triplet of the innovation of an Ornstein–Uhlenbeck process, from that of its driver.

The innovation of a step of length t is the integral of ``exp(-rate (t - s)) dL_s`` over the step.
If the driver L has the exponent psi, the innovation's is the integral of ``psi(z exp(-rate s))``
over s from 0 to t. The samplers in ``choice/ornstein_uhlenbeck.py`` and the marginal law use it.

The driver's drift is kept apart, by `separated_drift`, so that it can be added exactly. A table
would only interpolate it between step lengths, and so would misplace an atom.

A `Measure` describes the jumps of one sign. Its ``unit`` is a typical size of jump, and
``moment(n, low, high)`` integrates ``x**n`` between two sizes. A triplet that is ``compensated``
subtracts the mean of the jumps up to the unit.
"""

import math
from functools import cached_property

from tlevy_dask.measures.decay import INFINITE_SPAN, decayed, decayed_atom, has_log_moment
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.triplet import ExplicitTriplet, Triplet
from tlevy_dask.processes.triplets.jump_diffusion import BrownianTriplet
from tlevy_dask.processes.triplets.stable import StableTriplet
from tlevy_dask.processes.triplets.sum import SumTriplet


def decay_integral(power: float, rate: float, t: float) -> float:
    """Return the integral of ``exp(-rate s)**power`` over s from 0 to t.

    A cumulant of the innovation is the driver's times this integral, with its order as ``power``.
    """
    return -math.expm1(-power * rate * t) / (power * rate)


def separated_drift(driver: Triplet) -> float:
    """Return the driver's drift that `innovation_triplet` leaves out.

    It adds ``decay_integral(1, rate, t)`` times itself to the innovation.
    """
    if isinstance(driver, SumTriplet):
        of_terms = sum(weight * separated_drift(term) for weight, term in driver.weighted_terms)
        return driver.added_drift + of_terms
    return driver.shift if isinstance(driver, StableTriplet) else driver.drift


def innovation_triplet(driver: Triplet, rate: float, t: float) -> Triplet:
    """Return the triplet whose law at time 1 is a step's innovation, less the separated drift."""
    if isinstance(driver, SumTriplet):  # term by term, so that each keeps its closed form
        terms = [innovation_triplet(term, rate, t) for term in driver.terms]
        return SumTriplet(terms, driver.weights)
    if isinstance(driver, StableTriplet):
        return stable_innovation(driver, rate, t)
    terms = [BrownianTriplet(driver.variance * decay_integral(2, rate, t), 0.0)]
    if driver.measures:
        terms.append(_DecayedJumps(driver, rate, rate * t))
    for size, jump_rate in driver.atoms.items():
        # A jump of a fixed size comes at a uniform time, so its log size ends up uniform.
        measures = {1 if size > 0 else -1: decayed_atom(abs(size), rate * t, jump_rate / rate)}
        terms.append(ExplicitTriplet(measures, 0.0, cutoff=0.0, user_defined=driver.user_defined))
    return SumTriplet(terms)


def stable_innovation(driver: StableTriplet, rate: float, t: float) -> StableTriplet:
    """Return `innovation_triplet` for a stable driver. It is stable, with the same index."""
    factor, shift = decay_integral(driver.alpha, rate, t), 0.0
    if driver.alpha == 1:  # jumps that decay to a size under 1 come to be compensated
        shift = (driver.c_plus - driver.c_minus) * (factor - t * math.exp(-rate * t))
    return StableTriplet(driver.alpha, driver.c_plus * factor, driver.c_minus * factor, shift)


def has_stationary_law(driver: Triplet) -> bool:
    """Whether the innovation has a limit as t grows, which it has if E log(1 + |L_1|) is finite."""
    if isinstance(driver, SumTriplet):
        return all(has_stationary_law(term) for term in driver.terms)
    return isinstance(driver, StableTriplet) or all(map(has_log_moment, driver.measures.values()))


class _DecayedJumps(Triplet):
    """The part of an innovation that comes from the driver's Lévy density.

    ``log_decay`` is ``rate t``: a jump at the start of the step shrinks by ``exp(-log_decay)``. The
    Lévy measure is the driver's with its jumps times ``exp(-s)``, integrated over s up to
    ``log_decay`` and divided by ``rate``.
    """

    def __init__(self, driver: Triplet, rate: float, log_decay: float) -> None:
        self._driver, self._rate, self._log_decay = driver, rate, log_decay
        self.compensated, self.symmetric = driver.compensated, driver.symmetric
        self.user_defined = driver.user_defined

    @cached_property
    def measures(self) -> Measures:
        return self._driver.map_measures(
            lambda measure: decayed(measure, self._log_decay, 1 / self._rate)
        )

    @cached_property
    def drift(self) -> float:
        """The drift that cancels the compensation of the jumps which decay to below the unit.

        The driver does not compensate a jump x above the unit u, but this triplet does once the
        jump has decayed below u. With ``a = exp(-rate t)``, that happens for x up to u / a. The
        integral of the decayed size over those times is ``(u - a x) / rate``, and the drift is the
        integral of this over the driver's jumps from u to u / a. The two sides of a symmetric law
        cancel. ``rate t`` is capped at `INFINITE_SPAN`, from which on the decay counts as complete.
        """
        if not self.compensated or self.symmetric:
            return 0.0
        decay = math.exp(-min(self._log_decay, INFINITE_SPAN))
        total = 0.0
        for sign, measure in self._driver.measures.items():
            ends = measure.unit, measure.unit / decay
            mass, first_moment = measure.moment(0, *ends), measure.moment(1, *ends)
            total += sign * (measure.unit * mass - decay * first_moment)
        return total / self._rate
