"""The background driving Lévy process of a self-decomposable law.

A law with the exponent psi is the stationary law of dY = -rate Y dt + dL if the driver L has the
exponent ``rate z psi'(z)``. Write the Lévy density of the law as ``k(x) / |x|``. The law is
self-decomposable just if k does not grow with |x|, and the Lévy measure of L is then ``-rate dk``.
`OrnsteinUhlenbeck` calls `driver_of` when it is given a stationary law.

The innovation of a step also has the exponent ``psi(z) - psi(a z)``, with ``a = exp(-rate t)``. But
that difference cancels for short steps, and the route through the driver does not.

A `Measure` describes the jumps of one sign, and its ``log_mass`` is log k. Near 0, k behaves as
``x**-index``, so a negative ``index`` means a finite rate of jumps. Its ``unit`` is a typical size
of jump. A triplet that is ``compensated`` subtracts the mean of the jumps up to that size.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from tlevy_dask.measures.k_function import driver_atoms, driver_measure, largest_increase
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.jump_diffusion import BrownianTriplet
from tlevy_dask.processes.triplets.stable import StableTriplet
from tlevy_dask.processes.triplets.sum import SumTriplet

_JUST_BELOW = 1 - 1e-14  # a size times this lies on the lower side of any discontinuity there


class NotSelfDecomposable(ValueError):
    """A law is stationary under no driver. The message says where the condition fails."""


def driver_of(law: Triplet, rate: float) -> Triplet:
    """Return the driver under which the law that ``law`` has at time 1 is stationary.

    A normal or a stable law has a driver of its own kind, and a sum is taken term by term, so that
    closed forms are kept.
    """
    if isinstance(law, BrownianTriplet):
        return BrownianTriplet(2 * rate * law.variance, rate * law.shift)
    if isinstance(law, StableTriplet):
        # At alpha = 1 the exponent has a term in z log |z|, whose derivative adds to the shift.
        shift = law.shift - (law.c_plus - law.c_minus if law.alpha == 1 else 0.0)
        factor = law.alpha * rate
        return StableTriplet(law.alpha, factor * law.c_plus, factor * law.c_minus, rate * shift)
    if isinstance(law, SumTriplet):
        # A sum may be self-decomposable though one of its terms is not. It is then taken whole.
        with suppress(NotSelfDecomposable):
            drivers = [driver_of(term, rate) for term in law.terms]
            return SumTriplet(drivers, law.weights, rate * law.added_drift)
    _require_self_decomposable(law)
    return _BackgroundDriver(law, rate)


def _require_self_decomposable(law: Triplet) -> None:
    """Raise `NotSelfDecomposable` if the Lévy measure has an atom, or if k grows anywhere.

    `largest_increase` gives the two sizes between which k grows by the largest factor, or None if
    it grows by no more than noise.
    """
    if law.atoms:
        size = next(iter(law.atoms))
        raise NotSelfDecomposable(
            f"its Lévy measure must have a density, but it has jumps of the fixed size {size:g}"
        )
    for sign, measure in law.measures.items():
        if rise := largest_increase(measure):
            low, high = (f"{sign * x + 0.0:.4g}" for x in rise)  # the sum turns -0.0 into 0.0
            where = f"jumps up at x = {low}" if low == high else f"rises from x = {low} to {high}"
            finite = ", as it does for any jumps of finite rate" if measure.index < 0 else ""
            raise NotSelfDecomposable(
                f"|x| times its Lévy density must not grow with |x|, but it {where}{finite}"
            )


class _BackgroundDriver(Triplet):
    """The driver with the Lévy measure ``-rate dk``, which has an atom wherever k falls at once."""

    def __init__(self, law: Triplet, rate: float) -> None:
        self._law, self._rate = law, rate
        self.compensated, self.symmetric = law.compensated, law.symmetric
        self.user_defined = law.user_defined
        self.variance = 2 * rate * law.variance
        self.atoms = {
            sign * size: rate * drop
            for sign, measure in law.measures.items()
            for size, drop in driver_atoms(measure).items()
        }

    @cached_property
    def measures(self) -> Measures:
        return self._law.map_measures(lambda measure: driver_measure(measure, self._rate))

    @cached_property
    def drift(self) -> float:
        """``rate`` times the drift of the law, with two corrections if jumps are compensated.

        The Lévy measure ``-dk`` comes from an integration by parts. Compensation ends at the
        measure's unit u, which leaves the boundary term ``u k(u)``. And atoms below u would be
        compensated too, which a `Triplet` never does, so their mean moves into the drift.
        """
        drift = self._rate * self._law.drift
        if not self.compensated:
            return drift
        for sign, measure in self._law.measures.items():
            end = measure.unit * _JUST_BELOW
            k_at_end = math.exp(measure.log_mass(np.array([end]))[0])
            drift -= sign * self._rate * measure.unit * k_at_end
            drift -= sum(x * rate for x, rate in self.atoms.items() if 0 < sign * x < end)
        return drift

    def cumulant(self, order: int) -> float:
        return order * self._rate * self._law.cumulant(order)
