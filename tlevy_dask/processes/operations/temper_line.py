"""A process on the line whose Lévy density is a function g times that of another."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from tlevy_dask._types import RealFunction
from tlevy_dask.measures.complement import log_complement
from tlevy_dask.measures.measure import Measure, measure_of, origin_index
from tlevy_dask.measures.one_side import OneSide
from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes.methods import OnLine
from tlevy_dask.processes.process import Measures, Process, Removed, Tempering
from tlevy_dask.processes.triplet import Triplet, triplet_of


@dataclass(frozen=True, repr=False)
class Tempered(OnLine):
    """What `temper` returns on the line."""

    original: Any
    g: UserFunction

    _formula: ClassVar = "Lévy density g(x) times the original's"

    def __post_init__(self) -> None:
        signs = triplet_of(self.original).signs
        self._set(g=UserFunction.of("g", self.g, most=1.0, signs=signs))
        _ = self._definition  # which checks that eta is finite

    def __repr__(self) -> str:
        return f"temper({self.original!r}, {self.g!r})"

    def _define(self) -> Triplet:
        return ThinnedTriplet(self.original, self.g)

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes."""
        return self._definition.tempering.eta

    @property
    def shift(self) -> float:
        """The paper's b-tilde, under the stable truncation function if the original has one."""
        return triplet_of(self).shift

    def _shifted(self, amount: float) -> Self:
        return replace(self, original=self.original._shifted(amount))


class ThinnedTriplet(Triplet):
    """The triplet of ``original`` when a jump x is kept with probability g(x)."""

    def __init__(self, original: Process, g: UserFunction) -> None:
        self._before, self._g = triplet_of(original), g
        self.cutoff, self.variance = self._before.cutoff, self._before.variance
        self.compensated = self._before.compensated
        self.symmetric, self.rough = self._before.symmetric and g.even, True
        self.removed: Measures = {
            sign: _removed(self._before.measures[sign], side, sign)
            for sign, side in g.sides.items()
            if sign in self._before.measures and side.table.series.any()  # log g is not all 0
        }
        lost = [Removed(math.fsum(rho.moment(0) for rho in self.removed.values()), self.removed)]
        shares = {size: float(np.clip(g(size), 0, 1)) for size in self._before.fixed}
        self.fixed = {x: rate * shares[x] for x, rate in self._before.fixed.items() if shares[x]}
        lost += [Removed(rate * (1 - shares[x]), x) for x, rate in self._before.fixed.items()]
        lost = [jumps for jumps in lost if jumps.rate]
        self.tempering = Tempering(math.fsum(x.rate for x in lost), lambda: original, lambda: lost)

    @cached_property
    def measures(self) -> Measures:
        return {
            sign: _thinned(self._before.measures[sign], side, side.log)
            for sign, side in self._g.sides.items()
            if sign in self._before.measures and not side.vanishes
        }

    @cached_property
    def drift(self) -> float:
        # The removed jumps leave uncompensated (Theorem 1), so their compensation stays behind.
        stays = sum(sign * rho.moment(1, 0, rho.unit) for sign, rho in self.removed.items())
        return self._before.drift - (stays if self.compensated else 0.0)

    @cached_property
    def shift(self) -> float:  # type: ignore[override]
        return self.drift + self.compensation(self.cutoff)


def _thinned(measure: Measure, side: OneSide, log_share: RealFunction) -> Measure:
    """``measure`` times a share that has the breaks and features of ``side``."""

    def log_mass(x: Any) -> Any:
        return measure.log_mass(x) + log_share(x)

    breaks = np.union1d(measure.breaks, side.breaks)
    features = np.union1d(measure.panels.edges, side.features)
    known_to = min(measure.known_to, side.known_to)
    return measure_of(log_mass, origin_index(log_mass), measure.unit, breaks, features, known_to)


def _removed(measure: Measure, side: OneSide, sign: int) -> Measure:
    """The paper's rho on one side: the removed jumps, whose rate must be finite."""
    rho = replace(_thinned(measure, side, log_complement(side.log)), taken_from=measure.log_mass)
    if math.isinf(rho.moment(0)):
        at_zero = math.exp(side.log(np.array([1e-80]))[0])
        stays = f"g tends to {at_zero:.13g}, not 1"
        cause = "g nears 1 too slowly" if at_zero > 1 - 1e-12 else stays
        raise ValueError(
            "g must remove jumps at a finite rate, but as x -> 0 from "
            f"{'above' if sign > 0 else 'below'}, (1 - g) times the Lévy density grows like "
            f"|x|**{-1 - rho.index:.4g}, so eta is infinite; "
            f"{cause}. Use a g that is flatter at 0, or give the product to LevyProcess, which "
            "samples by inversion."
        )
    return rho
