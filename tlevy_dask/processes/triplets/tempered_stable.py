"""The triplet of the p-tempered alpha-stable processes of Section 6."""

import math
from functools import cached_property
from typing import Any

import numpy as np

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


def point_masses(
    alpha: float, p: float, sides: dict[int, tuple[float, float]]
) -> dict[int, Rosinski]:
    """The Rosiński measures of the densities ``c x**(-1 - alpha) exp(-(lam x)**p)``."""
    return {
        sign: Rosinski.of_atoms(alpha, p, np.array([1 / lam]), np.array([c * lam**alpha]))
        for sign, (c, lam) in sides.items()
    }


class TemperedStable(Triplet):
    """A stable law tempered by the q of a Rosiński measure on each side that has jumps."""

    def __init__(
        self, alpha: float, rosinski: dict[int, Rosinski], shift: float, symmetric: bool
    ) -> None:
        self.alpha, self.rosinski, self.p = alpha, rosinski, next(iter(rosinski.values())).p
        self.shift, self.cutoff, self.symmetric = shift, stable_cutoff(alpha), symmetric
        self.tempering = Tempering(
            eta := self._eta(),
            lambda: self._original,
            lambda: [Removed(eta, self._removed)],
            self._obstacle(),
        )

    def _eta(self) -> float:
        """Proposition 2."""
        if not 0 < self.alpha < self.p:
            return math.inf
        mass = sum(side.mass for side in self.rosinski.values())
        return math.gamma(1 - self.alpha / self.p) / self.alpha * mass

    def _obstacle(self) -> str:
        if self.alpha == 0:
            return "alpha > 0, but alpha=0"
        if self.alpha >= self.p:
            return f"alpha < p, but alpha={self.alpha:g} and p={self.p:g}"
        return "a Rosiński measure of finite mass (Assumption B2), but its mass is infinite"

    @cached_property
    def _original(self) -> Stable:
        """With the shift b of Corollary 1. From alpha = p + 1 on there is none, and ours stays."""
        if self.alpha == 0:
            raise ValueError("With alpha=0 there is no stable original: c/|x| has infinite tails.")
        cutoff = 0.0 if self.symmetric else self.cutoff
        moved = cutoff and sum(s * rho.moment(1, 0, cutoff) for s, rho in self._removed.items())
        sigma = {sign: side.sigma for sign, side in self.rosinski.items()}
        shift = self.shift + (moved if math.isfinite(moved) else 0)
        return Stable(self.alpha, sigma.get(1, 0.0), sigma.get(-1, 0.0), shift)

    def _share(self, side: Rosinski, log_share: RealFunction, index: float | None) -> Measure:
        """A share of the stable measure, whose index at 0 is found unless it is given."""
        log_sigma = math.log(side.sigma)

        def log_mass(x: Floats) -> Floats:
            return log_share(x) + (log_sigma - self.alpha * np.log(x))

        cuts = np.exp(side.log_scales) if side.p > _SHARP_P and side.discrete else None
        index = origin_index(log_mass) if index is None else index
        return measure_of(log_mass, index, side.unit, cuts)

    @cached_property
    def measures(self) -> Measures:
        made = {s: self._share(s, s.log_kept, self.alpha) for s in set(self.rosinski.values())}
        return {sign: made[side] for sign, side in self.rosinski.items()}

    @cached_property
    def _removed(self) -> Measures:
        return {sign: self._share(s, s.log_removed, None) for sign, s in self.rosinski.items()}

    def exponent(self, z: Complexes) -> Any:
        # With p just under 1, the integral diverges farther out than any quadrature looks.
        heavy = np.isin(-np.sign(z.imag), list(self.rosinski)) & (self.p < 1)
        return np.where(heavy, np.inf, super().exponent(z))[()]

    def cumulant(self, order: int) -> float:
        return self.shift if order < self.alpha else super().cumulant(order)
