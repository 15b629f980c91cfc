"""The triplets of tempered stable processes.

Tempering multiplies the stable Lévy density by a function g with g(0) = 1, which is the probability
that a jump is kept. `TemperedStableTriplet` derives the stable original and the removed jumps for
any g. `RosinskiTriplet` is the p-tempered class of Section 6 of Grabchak, arXiv:1806.00671, in
which g is a mixture of ``exp(-(x / y)**p)`` over scales y. Most tempered families are defined by
one of the two.

A `Measure` describes the sizes |x| of the jumps of one sign. Its ``log_mass`` is the log of x times
its density, which goes as ``x**-index`` toward 0. Its ``unit`` is a typical size of jump,
``breaks`` are the sizes at which it is not smooth, and ``moment(n, low, high)`` integrates ``x**n``
between two sizes. A `RosinskiMeasure` holds the scales y of one side. Its ``sigma`` is the
intensity of the stable density that is tempered, and its ``unit`` is a typical scale.
"""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Complexes, Floats, RealFunction
from tlevy_dask.measures.measure import Measure, measure_of, origin_index
from tlevy_dask.measures.rosinski import RosinskiMeasure
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.process import Measures, RemovedJumps, Tempering
from tlevy_dask.processes.triplet import Triplet, stable_cutoff

# Above this p, ``exp(-x**p)`` falls so fast that quadrature must treat it as a discontinuity.
_STEP_LIKE_P = 30.0
_MAX_LOG = 700  # the exponential of a number within this of 0 is a float

Sides = dict[int, tuple[float, float]]  # the intensity c and the rate lam of each sign with jumps


def sides_with_jumps(c_plus: float, c_minus: float, lam_plus: float, lam_minus: float) -> Sides:
    """Return the intensity and the rate of each side whose intensity is not 0."""
    sides = {1: (c_plus, lam_plus), -1: (c_minus, lam_minus)}
    return {sign: (c, lam) for sign, (c, lam) in sides.items() if c}


def point_masses(alpha: float, p: float, sides: Sides) -> dict[int, RosinskiMeasure]:
    """Return the Rosiński measures of the densities ``c x**(-1 - alpha) exp(-(lam x)**p)``.

    Each is a single mass of ``c lam**alpha`` at the scale 1 / lam.
    """
    # The mass serves only for eta, which is infinite below alpha = 0, where it might overflow.
    return {
        sign: RosinskiMeasure(
            p,
            log_scales=np.log([1 / lam]),
            log_weights=np.log([c]),
            mass=c * lam ** max(alpha, 0),
            unit=1 / lam,
        )
        for sign, (c, lam) in sides.items()
    }


class TemperedStableTriplet(Triplet):
    """The Lévy density ``intensities[sign] |x|**(-1 - alpha) g(x)``. A subclass gives g."""

    def __init__(
        self, alpha: float, intensities: dict[int, float], shift: float, symmetric: bool
    ) -> None:
        self.alpha, self.intensities = alpha, intensities
        self.shift, self.cutoff, self.symmetric = shift, stable_cutoff(alpha), symmetric
        eta = self.eta() if alpha > 0 else math.inf
        self.tempering = Tempering(
            eta,
            lambda: self._original,
            lambda: [RemovedJumps(eta, self._removed_measures)],
            self.finite_eta_condition() if alpha > 0 else f"alpha > 0, but {alpha=:g}",
        )

    @abstractmethod
    def eta(self) -> float:
        """Return the rate of the removed jumps, for alpha > 0."""

    @abstractmethod
    def finite_eta_condition(self) -> str:
        """Return, for a message, the condition that fails if eta is infinite."""

    @abstractmethod
    def side_measure(self, sign: int, removed: bool) -> Measure:
        """Return the measure of the jumps of one sign that are kept, or that are ``removed``."""

    def weighted_stable_measure(
        self, sign: int, log_weight: RealFunction, removed: bool, unit: float, breaks: Floats | None
    ) -> Measure:
        """Return the stable measure of one sign times a weight, which is g or 1 - g.

        The kept jumps have the stable index at 0. That of the ``removed`` ones depends on how fast
        1 - g vanishes, and is found numerically.
        """
        log_intensity = math.log(self.intensities[sign])

        def log_mass(x: Floats) -> Floats:
            return log_weight(x) + (log_intensity - self.alpha * np.log(x))

        return measure_of(log_mass, origin_index(log_mass) if removed else self.alpha, unit, breaks)

    def _side_measures(self, removed: bool) -> Measures:
        """Return `side_measure` for each sign that has jumps. Symmetric sides share one object."""
        if self.symmetric:
            return dict.fromkeys((1, -1), self.side_measure(1, removed))
        return {sign: self.side_measure(sign, removed) for sign in self.intensities}

    @cached_property
    def measures(self) -> Measures:
        return self._side_measures(removed=False)

    @cached_property
    def _removed_measures(self) -> Measures:
        return self._side_measures(removed=True)

    @cached_property
    def _original(self) -> Stable:
        """The stable process that this one plus its removed jumps adds up to.

        The original compensates the removed jumps up to ``cutoff``, which is 0 for alpha < 1, 1 for
        alpha = 1, and infinite above. So by Corollary 1 of Grabchak, its shift is ours plus their
        first moment up to there, which cancels if the law is symmetric. If that moment diverges,
        the removed jumps have no plain sum, and only their compensated sum can be added. That needs
        no correction, so our shift is kept.

        ValueError is raised for alpha <= 0, since no stable law has such an index.
        """
        if self.alpha <= 0:
            raise ValueError(
                f"With alpha={self.alpha:g} there is no stable original: without tempering, the "
                "large jumps would have infinite mass."
            )
        compensation = 0.0
        if self.cutoff and not self.symmetric:
            compensation = sum(
                sign * measure.moment(1, 0, self.cutoff)
                for sign, measure in self._removed_measures.items()
            )
        shift = self.shift + (compensation if math.isfinite(compensation) else 0)
        return Stable(
            self.alpha, self.intensities.get(1, 0.0), self.intensities.get(-1, 0.0), shift
        )

    def cumulant(self, order: int) -> float:
        # Above alpha = 1 all jumps are compensated, so the shift is the mean.
        return self.shift if order < self.alpha else super().cumulant(order)


class RosinskiTriplet(TemperedStableTriplet):
    """A p-tempered stable law, given by a Rosiński measure for each side that has jumps."""

    def __init__(
        self, alpha: float, rosinski: dict[int, RosinskiMeasure], shift: float, symmetric: bool
    ) -> None:
        self.rosinski = rosinski
        self.p = next(iter(rosinski.values())).p
        if alpha < 0:
            for side in rosinski.values():
                _check_jump_rate(alpha, side)
        intensities = {sign: side.sigma for sign, side in rosinski.items()}
        super().__init__(alpha, intensities, shift, symmetric)

    def eta(self) -> float:
        if self.alpha >= self.p:
            return math.inf
        mass = sum(side.mass for side in self.rosinski.values())
        return math.gamma(1 - self.alpha / self.p) / self.alpha * mass  # Proposition 2

    def finite_eta_condition(self) -> str:
        if self.alpha >= self.p:
            return f"alpha < p, but alpha={self.alpha:g} and p={self.p:g}"
        return "a Rosiński measure of finite mass, but its mass is infinite"

    def side_measure(self, sign: int, removed: bool) -> Measure:
        side = self.rosinski[sign]
        # A measure is ``discrete`` if it has only a few scales. With a large p, g drops at each.
        breaks = np.exp(side.log_scales) if side.p > _STEP_LIKE_P and side.discrete else None
        log_weight = side.log_removed if removed else side.log_kept
        return self.weighted_stable_measure(sign, log_weight, removed, side.unit, breaks)

    def exponent(self, z: Complexes) -> Complexes:
        # With p < 1, a side that has jumps has no exponential moment. For p just under 1 the
        # integral diverges farther out than any quadrature looks, so the infinity is set here.
        diverges = np.isin(-np.sign(z.imag), list(self.rosinski)) & (self.p < 1)
        return np.where(diverges, np.inf, super().exponent(z))[()]


def _check_jump_rate(alpha: float, side: RosinskiMeasure) -> None:
    """Raise ValueError unless the rate of the jumps of one side lies between 1e-50 and 1e50.

    The rate is finite for alpha < 0. Only `point_masses` makes sides with such an index, so the
    side has a single scale y, which is its ``unit``. The rate is then exactly
    ``sigma gamma(-alpha / p) y**-alpha / p``. Its log is clipped so that the exponential neither
    overflows nor becomes 0.
    """
    log_rate = math.log(side.sigma / side.p) + math.lgamma(-alpha / side.p)
    log_rate -= alpha * math.log(side.unit)
    _checks.magnitude("the rate of the jumps", math.exp(max(min(log_rate, _MAX_LOG), -_MAX_LOG)))
