"""Terms whose cumulant functions have closed forms, written so that nothing cancels."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.terms import COMPENSATED_ABOVE, Term

_NEAR_ONE_UP_TO = 1.05  # beyond, a linear term in K would drown the tail that K holds at small w
_SERIES_BELOW = 0.25  # the closed form loses under a digit above this
_SERIES_TERMS = 26  # 0.25**26 is below rounding


def box_cox(power: float, log: Complexes) -> Complexes:
    """``(exp(power * log) - 1) / power``, and its limit at ``power`` = 0."""
    return log if power == 0 else special.expm1(power * log) / power


def _log_ratio(rate: float, w: Complexes) -> Complexes:
    """``log(1 - w / rate)``, to full precision near both 0 and ``rate``."""
    return np.where(abs(w) < rate / 2, special.log1p(-w / rate), np.log((rate - w) / rate))


@dataclass(frozen=True)
class _PowerJumps(Term):
    alpha: float
    c: float

    @property
    def side(self) -> int:
        return 1

    @property
    def pure_jump(self) -> bool:
        return self.alpha <= COMPENSATED_ABOVE


@dataclass(frozen=True)
class StableJumps(_PowerJumps):
    """Positive jumps of density ``c x**(-1 - alpha)``.

    Near alpha = 1 the term is centred so that K(-1 / unit) = 0, which is continuous in alpha;
    ``offset`` is what that took away.
    """

    unit: float

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, 0.0

    @property
    def _plain_power(self) -> bool:
        return self.pure_jump or self.alpha > _NEAR_ONE_UP_TO

    @property
    def _weight(self) -> float:
        return self.c * math.gamma(2 - self.alpha) / self.alpha * self.unit ** (1 - self.alpha)

    @property
    def offset(self) -> float:
        """What to add for the paper's h-function: no drift, jumps under 1 compensated, mean 0."""
        if self._plain_power:
            return 0.0
        if self.alpha == 1:
            return self.c * (math.log(self.unit) + 1 - np.euler_gamma)
        return self._weight / (1 - self.alpha)

    def cgf(self, w: Complexes) -> Complexes:
        if self._plain_power:
            # The modulus apart: exp(alpha log w) would lose digits at extreme w.
            power = abs(w) ** self.alpha * np.exp(1j * self.alpha * np.angle(-w))
            return self.c * math.gamma(-self.alpha) * power
        log = np.log(np.where(w == 0, 1, -w * self.unit))
        return -w * self._weight * box_cox(self.alpha - 1, log)

    def log_jumps(self, r: Floats) -> Floats:
        return math.log(self.c) - self.alpha * np.log(r)


@dataclass(frozen=True)
class ExponentialJumps(_PowerJumps):
    """Positive jumps of density ``c x**(-1 - alpha) exp(-rate x)``; centred unless a plain sum."""

    rate: float

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, self.rate

    def moment(self, n: int) -> float:
        """The integral of ``x**n`` over the jumps, for n > alpha."""
        with np.errstate(over="ignore", under="ignore"):
            return self.c * math.gamma(n - self.alpha) * float(np.power(self.rate, self.alpha - n))

    @property
    def offset(self) -> float:
        """What to add for the paper's h-function: no drift, jumps under 1 compensated, mean 0."""
        if self.pure_jump or self.alpha > 1:
            return 0.0
        return self.c * float(special.exp1(self.rate)) if self.alpha == 1 else self.moment(1)

    def cgf(self, w: Complexes) -> Complexes:
        alpha, weight = self.alpha, self.c * self.rate**self.alpha
        log = _log_ratio(self.rate, w)
        at_end = w == self.rate
        if self.pure_jump:
            end = -1 / alpha if alpha else -math.inf
            power = np.where(at_end, end, box_cox(alpha, log))
            scale = -weight * math.gamma(1 - alpha)
            return scale * power.real + 1j * (scale * power.imag)  # keeps an infinity real
        v = -w / self.rate
        out = np.where(at_end, 0, (1 + v) * box_cox(alpha - 1, log)) - v
        small = abs(v) < _SERIES_BELOW
        n = np.arange(2, _SERIES_TERMS + 2)
        series = np.cumprod(np.where(n == 2, alpha, alpha - n + 1) / n)
        out[small] = v[small] ** 2 * np.polyval(series[::-1], v[small])
        return weight * math.gamma(2 - alpha) / alpha * out

    def log_jumps(self, r: Floats) -> Floats:
        return math.log(self.c) - self.alpha * np.log(r) - self.rate * r


@dataclass(frozen=True)
class NormalMixture(Term):
    """``skew S + sqrt(variance S) N``, where S has the jumps of ``ExponentialJumps``, alpha < 1."""

    alpha: float
    c: float
    rate: float
    skew: float
    variance: float

    @property
    def pure_jump(self) -> bool:
        return 2 * self.alpha <= COMPENSATED_ABOVE

    @property
    def strip(self) -> tuple[float, float]:
        """The roots of ``skew s + variance s**2 / 2 = rate``."""
        root = math.hypot(self.skew, math.sqrt(2 * self.variance * self.rate)) + abs(self.skew)
        near, far = 2 * self.rate / root, root / self.variance
        return (-far, near) if self.skew >= 0 else (-near, far)

    def cgf(self, w: Complexes) -> Complexes:
        low, high = self.strip
        inner = w * (self.skew + 0.5 * self.variance * w) / self.rate
        # The quadratic in factors is exact near its roots and does not overflow.
        factored = _log_ratio(high, w) + _log_ratio(-low, -w)
        log = np.where(abs(inner) < 0.5, special.log1p(-inner), factored)
        end = -1 / self.alpha if self.alpha else -math.inf
        power = np.where((w == low) | (w == high), end, box_cox(self.alpha, log))
        scale = -self.c * self.rate**self.alpha * math.gamma(1 - self.alpha)
        return scale * power.real + 1j * (scale * power.imag)  # keeps an infinity real
