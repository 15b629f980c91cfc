"""A process on the line whose Lévy density is a user's function g times that of another process.

A jump x of the original is kept with probability g(x). The removed jumps have the measure
``(1 - g) times the Lévy measure``, which is the rho of Grabchak, arXiv:1806.00671. Its mass eta
must be finite, and is found by quadrature. `temper` returns a `Tempered`.

A `Measure` describes the sizes |x| of the jumps of one sign. Its ``log_mass`` is the log of x times
its density, which goes as ``x**-index`` toward 0. Its ``unit`` is a typical size of jump, up to
which a ``compensated`` triplet subtracts the mean of the jumps, and ``moment(n, low, high)``
integrates ``x**n`` between two sizes. A `HalfLineFunction`, called a ``side``, is the table of g
for one sign. Its ``log`` is log g, and it ``vanishes`` if g is 0 throughout.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.measure import Measure, measure_of, origin_index
from tlevy_dask.measures.user.complement import log_complement
from tlevy_dask.measures.user.function import UserFunction
from tlevy_dask.measures.user.half_line import HalfLineFunction
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.process import Measures, Process, RemovedJumps, Tempering
from tlevy_dask.processes.triplet import Triplet, triplet_of

# For an error message, the limit of g at 0 is read at this size, and counts as 1 within this error.
_NEAR_ZERO = 1e-80
_LIMIT_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False)
class Tempered(UnivariateProcess):
    """What `temper` returns on the line."""

    original: UnivariateProcess
    g: UserFunction

    _formula: ClassVar = "Lévy density g(x) times the original's"

    def __post_init__(self) -> None:
        signs = triplet_of(self.original).signs
        self._set(g=UserFunction.of("g", self.g, upper_bound=1.0, signs=signs))
        _ = self._definition  # which checks that eta is finite

    def __repr__(self) -> str:
        return f"temper({self.original!r}, {self.g!r})"

    def _define(self) -> Triplet:
        return TemperedTriplet(self.original, self.g)

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes."""
        return cast(TemperedTriplet, self._definition).tempering.eta

    @property
    def shift(self) -> float:
        """The paper's b-tilde, under the stable truncation function if the original has one."""
        return triplet_of(self).shift

    def _shifted(self, amount: float) -> Self:
        return replace(self, original=self.original._shifted(amount))


class TemperedTriplet(Triplet):
    """The triplet of ``original`` when a jump x is kept with probability g(x)."""

    tempering: Tempering

    def __init__(self, original: Process, g: UserFunction) -> None:
        untempered = triplet_of(original)
        self._untempered, self._g = untempered, g
        self.cutoff, self.variance = untempered.cutoff, untempered.variance
        self.compensated = untempered.compensated
        self.symmetric = untempered.symmetric and g.even
        self.user_defined = True

        self.removed_measures: Measures = {
            sign: _removed_measure(untempered.measures[sign], side, sign)
            for sign, side in g.sides.items()
            if sign in untempered.measures and side.table.series.any()  # log g is not all 0
        }
        density_rate = math.fsum(rho.moment(0) for rho in self.removed_measures.values())
        removed = [RemovedJumps(density_rate, self.removed_measures)]

        self.atoms = {}
        for size, rate in untempered.atoms.items():
            kept = float(np.clip(g(size), 0, 1))
            if kept:
                self.atoms[size] = rate * kept
            removed.append(RemovedJumps(rate * (1 - kept), size))

        removed = [jumps for jumps in removed if jumps.rate]
        eta = math.fsum(jumps.rate for jumps in removed)
        self.tempering = Tempering(eta, lambda: original, lambda: removed)

    @cached_property
    def measures(self) -> Measures:
        return {
            sign: _weighted_measure(self._untempered.measures[sign], side, side.log)
            for sign, side in self._g.sides.items()
            if sign in self._untempered.measures and not side.vanishes
        }

    @cached_property
    def drift(self) -> float:
        """The original's drift, less the compensation of the removed jumps.

        By Theorem 1 of Grabchak, the original is this process plus the plain sum of the removed
        jumps. The original's compensation of those jumps therefore stays in this process.
        """
        compensation = sum(
            sign * rho.moment(1, 0, rho.unit) for sign, rho in self.removed_measures.items()
        )
        return self._untempered.drift - (compensation if self.compensated else 0.0)

    @cached_property
    def shift(self) -> float:  # type: ignore[override]
        return self.drift + self.compensation(self.cutoff)


def _weighted_measure(
    measure: Measure, side: HalfLineFunction, log_weight: RealFunction
) -> Measure:
    """Return ``measure`` times a weight, which is g or 1 - g on one ``side`` of 0.

    The quadrature panels of the product must resolve both factors. So it gets the ``breaks`` of
    both, where they are not smooth, and the panel edges of both, which mark narrow features. Its
    tail is only a guess beyond the smaller of the two sizes ``known_to``. Its index at 0 is found
    numerically.
    """

    def log_mass(x: Floats) -> Floats:
        return measure.log_mass(x) + log_weight(x)

    breaks = np.union1d(measure.breaks, side.breaks)
    knots = np.union1d(measure.panels.edges, side.features)
    known_to = min(measure.known_to, side.known_to)
    return measure_of(log_mass, origin_index(log_mass), measure.unit, breaks, knots, known_to)


def _removed_measure(measure: Measure, side: HalfLineFunction, sign: int) -> Measure:
    """Return rho = (1 - g) ``measure`` on one side. Raise ValueError if its mass is infinite.

    `log_complement` turns log g into log(1 - g). ``sign`` serves only the message, which says
    whether g tends to 1 too slowly or not at all.
    """
    rho = _weighted_measure(measure, side, log_complement(side.log))
    # 1 - g is a difference, so rho has rounding errors in proportion to the whole measure.
    rho = replace(rho, taken_from=measure.log_mass)
    if math.isinf(rho.moment(0)):
        limit = math.exp(side.log(np.array([_NEAR_ZERO]))[0])
        if limit > 1 - _LIMIT_ROUNDING:
            cause = "g nears 1 too slowly"
        else:
            cause = f"g tends to {limit:.13g}, not 1"
        raise ValueError(
            "g must remove jumps at a finite rate, but as x -> 0 from "
            f"{'above' if sign > 0 else 'below'}, (1 - g) times the Lévy density grows like "
            f"|x|**{-1 - rho.index:.4g}, so eta is infinite; "
            f"{cause}. Use a g that is flatter at 0, or give the product to LevyProcess, which "
            "samples by inversion."
        )
    return rho
