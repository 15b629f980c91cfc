"""The triplets of stable processes that have lost jumps: the p-tempered ones of Section 6."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Complexes, Floats, RealFunction
from tlevy_dask.measures.measure import Measure, measure_of, origin_index
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.process import Measures, Removed, Tempering
from tlevy_dask.processes.triplet import Triplet, stable_cutoff

_SHARP_P = 30.0  # from here on, exp(-x**p) falls so fast that it rings as a cut does

Sides = dict[int, tuple[float, float]]  # the intensity and the rate of each sign that has jumps


def both_sides(c_plus: float, c_minus: float, lam_plus: float, lam_minus: float) -> Sides:
    """The sides that have jumps."""
    sides = {1: (c_plus, lam_plus), -1: (c_minus, lam_minus)}
    return {sign: side for sign, side in sides.items() if side[0]}


def point_masses(alpha: float, p: float, sides: Sides) -> dict[int, Rosinski]:
    """The Rosiński measures of the densities ``c x**(-1 - alpha) exp(-(lam x)**p)``."""
    # The mass serves only for eta, which is infinite below alpha = 0, where it might overflow.
    return {
        sign: Rosinski(p, np.log([1 / lam]), np.log([c]), c * lam ** max(alpha, 0), 1 / lam)
        for sign, (c, lam) in sides.items()
    }


class ThinnedStable(Triplet):
    """The Lévy density ``intensities[sign] |x|**(-1 - alpha)`` times some g with g(0) = 1."""

    def __init__(
        self, alpha: float, intensities: dict[int, float], shift: float, symmetric: bool
    ) -> None:
        self.alpha, self.intensities = alpha, intensities
        self.shift, self.cutoff, self.symmetric = shift, stable_cutoff(alpha), symmetric
        eta = self.eta() if alpha > 0 else math.inf
        self.tempering = Tempering(
            eta,
            lambda: self._original,
            lambda: [Removed(eta, self._removed)],
            self.obstacle() if alpha > 0 else f"alpha > 0, but {alpha=:g}",
        )

    @abstractmethod
    def eta(self) -> float:
        """The rate of the removed jumps, for alpha > 0."""

    @abstractmethod
    def obstacle(self) -> str:
        """The rule that fails if that is infinite."""

    @abstractmethod
    def side(self, sign: int, removed: bool) -> Measure:
        """The jumps of one sign that are kept, or those that are removed."""

    def share(
        self, sign: int, log_share: RealFunction, removed: bool, unit: float, cuts: Floats | None
    ) -> Measure:
        """A share of the stable measure of one sign."""
        log_intensity = math.log(self.intensities[sign])

        def log_mass(x: Floats) -> Floats:
            return log_share(x) + (log_intensity - self.alpha * np.log(x))

        return measure_of(log_mass, origin_index(log_mass) if removed else self.alpha, unit, cuts)

    def _both(self, removed: bool) -> Measures:
        if self.symmetric:
            return dict.fromkeys((1, -1), self.side(1, removed))
        return {sign: self.side(sign, removed) for sign in self.intensities}

    @cached_property
    def measures(self) -> Measures:
        return self._both(removed=False)

    @cached_property
    def _removed(self) -> Measures:
        return self._both(removed=True)

    @cached_property
    def _original(self) -> Stable:
        """With the shift b of Corollary 1. Where its integral diverges, our own shift stays."""
        if self.alpha <= 0:
            raise ValueError(
                f"With alpha={self.alpha:g} there is no stable original: without tempering, the "
                "large jumps would have infinite mass."
            )
        cutoff = 0.0 if self.symmetric else self.cutoff
        moved = cutoff and sum(s * rho.moment(1, 0, cutoff) for s, rho in self._removed.items())
        c_plus, c_minus = (self.intensities.get(sign, 0.0) for sign in (1, -1))
        return Stable(
            self.alpha, c_plus, c_minus, self.shift + (moved if math.isfinite(moved) else 0)
        )

    def cumulant(self, order: int) -> float:
        return self.shift if order < self.alpha else super().cumulant(order)


class TemperedStable(ThinnedStable):
    """A stable law tempered by the q of a Rosiński measure on each side that has jumps."""

    def __init__(
        self, alpha: float, rosinski: dict[int, Rosinski], shift: float, symmetric: bool
    ) -> None:
        self.rosinski, self.p = rosinski, next(iter(rosinski.values())).p
        for side in rosinski.values() if alpha < 0 else ():
            log_rate = math.log(side.sigma / self.p) + math.lgamma(-alpha / self.p)
            log_rate -= alpha * math.log(side.unit)
            _checks.magnitude("the rate of the jumps", math.exp(max(min(log_rate, 700), -700)))
        super().__init__(alpha, {sign: r.sigma for sign, r in rosinski.items()}, shift, symmetric)

    def eta(self) -> float:
        if self.alpha >= self.p:
            return math.inf
        mass = sum(side.mass for side in self.rosinski.values())
        return math.gamma(1 - self.alpha / self.p) / self.alpha * mass  # Proposition 2

    def obstacle(self) -> str:
        if self.alpha >= self.p:
            return f"alpha < p, but alpha={self.alpha:g} and p={self.p:g}"
        return "a Rosiński measure of finite mass, but its mass is infinite"

    def side(self, sign: int, removed: bool) -> Measure:
        own = self.rosinski[sign]
        cuts = np.exp(own.log_scales) if own.p > _SHARP_P and own.discrete else None
        return self.share(
            sign, own.log_removed if removed else own.log_kept, removed, own.unit, cuts
        )

    def exponent(self, z: Complexes) -> Any:
        # With p just under 1, the integral diverges farther out than any quadrature looks.
        heavy = np.isin(-np.sign(z.imag), list(self.rosinski)) & (self.p < 1)
        return np.where(heavy, np.inf, super().exponent(z))[()]
