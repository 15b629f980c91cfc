"""Taking from a triplet the jumps near which its Lévy measure has an atom or a break."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.images import features
from tlevy_dask.measures.measure import Measure, measure_of
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.decayed import each_side
from tlevy_dask.processes.triplets.sum import SumTriplet

_BEFORE = 4.0  # the first break over the middle of the smooth cut, which leaves exp(-1000) there
_RAMP = 0.03  # the width of that cut, in e-folds


class SharpJumps(NamedTuple):
    """Jumps at ``rate``, each ``weight`` times one of ``sizes``, a measure a sign or one size."""

    rate: float
    sizes: Measures | float
    weight: float = 1.0


Apart = tuple[Triplet, list[SharpJumps]]


def sharp_apart(triplet: Triplet, finite: bool = False) -> Apart:
    """A triplet with a smooth Lévy density, and compound Poisson processes, that add up to it.

    With ``finite``, the latter also take the smooth measures of finite mass.
    """
    if isinstance(triplet, SumTriplet):
        pairs = [sharp_apart(term, finite) for _, term in triplet._pairs]
        sharp = [
            jumps._replace(weight=weight * jumps.weight)
            for weight, (_, own) in zip(triplet.weights, pairs, strict=True)
            for jumps in own
        ]
        return SumTriplet([rest for rest, _ in pairs], triplet.weights, triplet._shift), sharp
    sharp = [SharpJumps(rate, size) for size, rate in triplet.fixed.items()]
    if large := each_side(triplet, lambda side: _part(side, 1, finite)):
        sharp.append(SharpJumps(math.fsum(side.moment(0) for side in large.values()), large))
    return _Smooth(triplet, large, finite) if sharp else triplet, sharp


def _part(measure: Measure, end: int, finite: bool) -> Measure | None:
    """The large jumps, from short of the first break on, if ``end`` is 1; the others if -1."""
    if measure.index < 0 and (finite or measure.breaks.size):
        return measure if end > 0 else None
    if not measure.breaks.size:
        return measure if end < 0 else None
    middle = measure.breaks.min() / _BEFORE

    def log_mass(x: Floats) -> Floats:
        share = special.log_ndtr(end * (np.log(x) - math.log(middle)) / _RAMP)
        return measure.log_mass(x) + share

    marks = np.append(features(measure), middle * np.exp(_RAMP * np.arange(-24, 25, 3)))
    if end > 0:
        return measure_of(log_mass, -math.inf, measure.unit, measure.breaks, marks)
    return measure_of(log_mass, measure.index, measure.unit, None, marks)


class _Smooth(Triplet):
    """A triplet without its fixed and its ``large`` jumps."""

    def __init__(self, whole: Triplet, large: Measures, finite: bool) -> None:
        self._finite = finite
        self._whole, self.variance, self.rough = whole, whole.variance, whole.rough
        self.compensated, self.symmetric = whole.compensated, whole.symmetric
        # The large jumps are drawn as they are, so their compensation stays behind.
        stays = sum(sign * side.moment(1, 0, side.unit) for sign, side in large.items())
        self.drift = whole.drift - (stays if whole.compensated else 0.0)

    @cached_property
    def measures(self) -> Measures:
        return each_side(self._whole, lambda side: _part(side, -1, self._finite))
