"""What the p-tempered alpha-stable families of Section 6 share."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.measure import Measure, measure_of, origin_index
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.processes.stable import Stable
from tlevy_dask.processes.tempered import TemperedProcess
from tlevy_dask.processes.univariate import stable_cutoff

_SMALLEST_P = 0.01  # below this, jumps that matter are larger than any float
_SHARP_P = 30.0  # from here on, exp(-x**p) falls so fast that it rings as a cut does


def check_power(p: Any, spread_out: bool = False) -> float:
    """The power p. A Rosiński density takes p quadrature panels an octave, so it allows less."""
    return _checks.within(
        "p", _checks.positive("p", p), _SMALLEST_P, 100 if spread_out else 1e9, "[]"
    )


class TemperedStable(TemperedProcess):
    """A stable law tempered by the q of a Rosiński measure; it has ``alpha`` and ``shift``."""

    @property
    @abstractmethod
    def _rosinski(self) -> dict[int, Rosinski]:
        """The Rosiński measure of each sign that has jumps."""

    @property
    def _alpha(self) -> float:
        return self.alpha  # type: ignore[attr-defined]

    @property
    def _shift(self) -> float:
        return self.shift  # type: ignore[attr-defined]

    @property
    def _p(self) -> float:
        return next(iter(self._rosinski.values())).p

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes; inf where Assumption B2 fails."""
        if not 0 < self._alpha < self._p:
            return math.inf
        # Proposition 2.
        mass = sum(side.mass for side in self._rosinski.values())
        return math.gamma(1 - self._alpha / self._p) / self._alpha * mass

    def _why_eta_is_infinite(self) -> str:
        if self._alpha == 0:
            return "alpha > 0, but alpha=0"
        if self._alpha >= self._p:
            return f"alpha < p, but alpha={self._alpha:g} and p={self._p:g}"
        return "a Rosiński measure of finite mass (Assumption B2), but its mass is infinite"

    @property
    def original(self) -> Stable:
        """The stable process that is tempered, with the paper's shift b (Corollary 1).

        Where no such b exists, which takes alpha >= p + 1, it has this process's shift.
        """
        return self._original

    @cached_property
    def _original(self) -> Stable:
        if self._alpha == 0:
            raise ValueError("With alpha=0 there is no stable original: c/|x| has infinite tails.")
        cutoff = 0.0 if self._symmetric else stable_cutoff(self._alpha)
        moved = cutoff and sum(s * rho.moment(1, 0, cutoff) for s, rho in self._removed.items())
        sigma = {sign: side.sigma for sign, side in self._rosinski.items()}
        shift = self._shift + (moved if math.isfinite(moved) else 0)
        return Stable(self._alpha, sigma.get(1, 0.0), sigma.get(-1, 0.0), shift)

    def _times_stable(self, side: Rosinski, log_share: RealFunction) -> RealFunction:
        log_sigma = math.log(side.sigma)

        def log_mass(x: Floats) -> Floats:
            return log_share(x) + (log_sigma - self._alpha * np.log(x))

        return log_mass

    @cached_property
    def _measures(self) -> dict[int, Measure]:
        made = {
            side: measure_of(
                self._times_stable(side, side.log_kept), self._alpha, side.unit, _cuts(side)
            )
            for side in set(self._rosinski.values())
        }
        return {sign: made[side] for sign, side in self._rosinski.items()}

    @cached_property
    def _removed(self) -> dict[int, Measure]:
        def removed(side: Rosinski) -> Measure:
            log_mass = self._times_stable(side, side.log_removed)
            return measure_of(log_mass, origin_index(log_mass), side.unit, _cuts(side))

        return {sign: removed(side) for sign, side in self._rosinski.items()}

    @property
    def _drift(self) -> float:
        return self._drift_of(self._shift, stable_cutoff(self._alpha))

    @property
    def _support(self) -> tuple[float, float]:
        low, high = super()._support
        return self._shift if low > -math.inf else low, self._shift if high < math.inf else high

    def exponent(self, z: ArrayLike) -> Any:
        """The characteristic exponent: E exp(i z X_t) = exp(t exponent(z)).

        A complex ``z`` gives exponential moments, and inf where they do not exist.
        """
        # With p just under 1, the integral diverges farther out than any quadrature looks.
        heavy = np.isin(-np.sign(np.imag(z)), list(self._rosinski)) & (self._p < 1)
        return np.where(heavy, np.inf, super().exponent(z))[()]

    def _cumulant(self, order: int) -> float:
        return self._shift if order < self._alpha else super()._cumulant(order)


def _cuts(side: Rosinski) -> Floats | None:
    """The sizes at which q drops almost at once."""
    return np.exp(side.log_scales) if side.p > _SHARP_P and side.discrete else None


def point_masses(
    alpha: float, p: float, sides: dict[int, tuple[float, float]]
) -> dict[int, Rosinski]:
    """The Rosiński measures of the densities ``c x**(-1 - alpha) exp(-(lam x)**p)``."""
    return {
        sign: Rosinski.of_atoms(alpha, p, np.array([1 / lam]), np.array([c * lam**alpha]))
        for sign, (c, lam) in sides.items()
    }
