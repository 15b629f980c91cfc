"""Splitting a triplet into compound Poisson processes and a remainder with a smooth Lévy density.

An atom of a Lévy measure, or a break in its density (a discontinuity or a kink), makes the
characteristic function oscillate, so the law is slow to tabulate. `split_jumps` takes out the jumps
that cause this, to be drawn one by one. Ornstein–Uhlenbeck processes split their drivers so.

A measure with infinitely many small jumps is split by a smooth weight in log x, which rises from 0
to 1 well below the first break. A sharp cut would only make a new break.

A `Measure` describes the sizes |x| of the jumps of one sign. Its ``log_mass`` is the log of x times
its density, which goes as ``x**-index`` toward 0. Its ``unit`` is a typical size of jump, up to
which a ``compensated`` triplet subtracts the mean of the jumps. A negative ``index`` means a finite
mass, and -inf no mass near 0. ``features`` are sizes at which quadrature panels must end.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import Measure, feature_points, measure_of
from tlevy_dask.processes.process import JumpSizes, Measures
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.sum import SumTriplet

# The weight is a normal distribution function in log x, with this standard deviation.
_WEIGHT_WIDTH = 0.03
# Its centre is the first break over this ratio, so the remainder keeps exp(-1000) of the break.
_BREAK_OVER_CENTRE = 4.0
_WEIGHT_KNOTS = np.arange(-24, 25, 3)  # in widths from the centre: where quadrature panels must end


class SplitOffJumps(NamedTuple):
    """A compound Poisson process: jumps at ``rate``, each ``weight`` times a draw of ``sizes``."""

    rate: float
    sizes: JumpSizes
    weight: float = 1.0


class JumpSplit(NamedTuple):
    """Independent parts whose sum is the triplet that was split."""

    remainder: Triplet
    jumps: list[SplitOffJumps]

    @property
    def jump_rate(self) -> float:
        """The total rate of the split-off jumps."""
        return math.fsum(jumps.rate for jumps in self.jumps)


def split_jumps(triplet: Triplet, all_finite: bool = False) -> JumpSplit:
    """Split off the atoms, and the jumps from just below the first break of each side upward.

    With ``all_finite``, every measure of finite mass is split off whole, even if it is smooth.
    """
    if isinstance(triplet, SumTriplet):
        splits = [split_jumps(term, all_finite) for term in triplet.terms]
        jumps = [
            part._replace(weight=weight * part.weight)
            for weight, split in zip(triplet.weights, splits, strict=True)
            for part in split.jumps
        ]
        remainders = [split.remainder for split in splits]
        return JumpSplit(SumTriplet(remainders, triplet.weights, triplet.added_drift), jumps)
    jumps = [SplitOffJumps(rate, size) for size, rate in triplet.atoms.items()]
    large = triplet.map_measures(lambda measure: _part_of(measure, all_finite, split_off=True))
    if large:
        jumps.append(SplitOffJumps(math.fsum(side.moment(0) for side in large.values()), large))
    return JumpSplit(_SmoothRemainder(triplet, large, all_finite) if jumps else triplet, jumps)


def _part_of(measure: Measure, all_finite: bool, split_off: bool) -> Measure | None:
    """Return the part of a measure that is ``split_off``, or else the rest; None if it is empty.

    A measure of finite mass is split off whole if it has a break, or if ``all_finite`` is true. Any
    other measure with no break stays whole in the rest. What remains has infinite mass and a break:
    it is multiplied by the smooth weight for the split-off part, and by one minus that weight for
    the rest.
    """
    has_finite_mass = measure.index < 0
    if has_finite_mass and (all_finite or measure.breaks.size):
        return measure if split_off else None
    if not measure.breaks.size:
        return None if split_off else measure
    centre = measure.breaks.min() / _BREAK_OVER_CENTRE
    direction = 1 if split_off else -1

    def log_mass(x: Floats) -> Floats:
        log_weight = special.log_ndtr(direction * (np.log(x) - math.log(centre)) / _WEIGHT_WIDTH)
        return measure.log_mass(x) + log_weight

    knots = np.append(feature_points(measure), centre * np.exp(_WEIGHT_WIDTH * _WEIGHT_KNOTS))
    if split_off:
        return measure_of(log_mass, -math.inf, measure.unit, measure.breaks, features=knots)
    return measure_of(log_mass, measure.index, measure.unit, features=knots)


class _SmoothRemainder(Triplet):
    """The triplet ``whole`` without its atoms, and without the split-off measures ``large``."""

    def __init__(self, whole: Triplet, large: Measures, all_finite: bool) -> None:
        self._whole, self._all_finite = whole, all_finite
        self.variance, self.user_defined = whole.variance, whole.user_defined
        self.compensated, self.symmetric = whole.compensated, whole.symmetric
        # The split-off jumps are drawn uncompensated, so their compensation joins this drift.
        compensation = sum(sign * side.moment(1, 0, side.unit) for sign, side in large.items())
        self.drift = whole.drift - (compensation if whole.compensated else 0.0)

    @cached_property
    def measures(self) -> Measures:
        return self._whole.map_measures(
            lambda measure: _part_of(measure, self._all_finite, split_off=False)
        )
