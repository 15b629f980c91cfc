"""Terms whose cumulant functions have closed forms, written so that nothing cancels."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.terms import COMPENSATED_ABOVE, Gaussian, Term

_NEAR_ONE_UP_TO = 1.05  # beyond, a linear term in K would drown the tail that K holds at small w
_NEAR_GAUSSIAN = 1.97  # from this index on, a tail is too faint beside the body to share its line
_LOGS_BELOW = -20.0  # an index at which a factor of a moment may lose its digits to underflow
_SERIES_BELOW = 0.25  # the closed form loses under a digit above this
_SERIES_TERMS = 26  # 0.25**26 is below rounding


def box_cox(power: float, log: Complexes) -> Complexes:
    """``(exp(power * log) - 1) / power``, and its limit at ``power`` = 0."""
    return log if power == 0 else special.expm1(power * log) / power


def _log_ratio(rate: float, w: Complexes) -> Complexes:
    """``log(1 - w / rate)``, to full precision near both 0 and ``rate``."""
    return np.where(abs(w) < rate / 2, special.log1p(-w / rate), np.log((rate - w) / rate))


def _binomial_series(alpha: float, v: Complexes, first: int) -> Complexes:
    """``(1 + v)**alpha / (alpha - 1)`` from the power ``first`` of v on, which is 2 or more."""
    n = np.arange(2, _SERIES_TERMS + 2)
    series = np.cumprod(np.where(n == 2, alpha, alpha - (n - 1)) / n)[first - 2 :]
    return v**first * np.polyval(series[::-1], v)


@dataclass(frozen=True)
class _LessNormal(Term):
    """What a term near index 2 has beyond a normal one: no law, but as small as its tail."""

    term: "StableJumps | ExponentialJumps | NormalMixture"

    @property
    def strip(self) -> tuple[float, float]:
        return self.term.strip

    def cgf(self, w: Complexes) -> Complexes:
        return self.term.less_normal(w)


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

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        if self.alpha < _NEAR_GAUSSIAN:
            return None, self
        return Gaussian(2 * self._half_variance), _LessNormal(self)

    @property
    def _half_variance(self) -> float:
        return self.c * math.gamma(-self.alpha) * self.unit ** (2 - self.alpha)

    def less_normal(self, w: Complexes) -> Complexes:
        """K less the parabola that meets it at w = -1 / unit."""
        log = np.log(np.where(w == 0, 1, -w * self.unit))
        return self._half_variance * w * w * special.expm1((self.alpha - 2) * log)


@dataclass(frozen=True)
class ExponentialJumps(_PowerJumps):
    """Positive jumps of density ``c x**(-1 - alpha) exp(-rate x)``; centred unless a plain sum."""

    rate: float

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, self.rate

    @property
    def mass(self) -> float:
        return self.moment(0) if self.alpha < 0 else math.inf

    def moment(self, n: int) -> float:
        """The integral of ``x**n`` over the jumps, for n > alpha."""
        order = float(n - self.alpha)
        with np.errstate(all="ignore"):
            plain = self.c * special.gamma(order) * np.power(self.rate, -order)
            if 0 < plain < math.inf and self.alpha > _LOGS_BELOW:
                return float(plain)
            return float(np.exp(np.log(self.c) + math.lgamma(order) - order * math.log(self.rate)))

    @property
    def offset(self) -> float:
        """What to add for the paper's h-function: no drift, jumps under 1 compensated, mean 0."""
        if self.pure_jump or self.alpha > 1:
            return 0.0
        return self.c * float(special.exp1(self.rate)) if self.alpha == 1 else self.moment(1)

    def cgf(self, w: Complexes) -> Complexes:
        alpha, log, at_end = self.alpha, _log_ratio(self.rate, w), w == self.rate
        if self.pure_jump:
            end = -1 / alpha if alpha > 0 else -math.inf
            power = np.where(at_end, end, box_cox(alpha, log))
            scale = -self.moment(1) * self.rate if alpha < 0 else -self._weight(1)
            return scale * power.real + 1j * (scale * power.imag)  # keeps an infinity real
        v = -w / self.rate
        out = np.where(at_end, 0, (1 + v) * box_cox(alpha - 1, log)) - v
        small = abs(v) < _SERIES_BELOW
        out[small] = _binomial_series(alpha, v[small], 2)
        return self._weight(2) / alpha * out

    def _weight(self, n: int) -> float:
        return self.c * self.rate**self.alpha * math.gamma(n - self.alpha)

    def jump_cgf(self, w: Complexes) -> Complexes:
        return self.alpha * _log_ratio(self.rate, w)

    def log_jumps(self, r: Floats) -> Floats:
        return math.log(self.c) - self.alpha * np.log(r) - self.rate * r

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        if self.alpha < _NEAR_GAUSSIAN:
            return None, self
        return Gaussian(self.moment(2)), _LessNormal(self)

    def less_normal(self, w: Complexes) -> Complexes:
        """K less the parabola of its variance."""
        alpha, gap, v = self.alpha, 2 - self.alpha, -w / self.rate
        bent = (1 + v) ** 2 * special.expm1(-gap * _log_ratio(self.rate, w))
        out = (bent + gap * v * (1 + v * (3 - gap) / 2)) / (alpha - 1)
        small = abs(v) < _SERIES_BELOW
        out[small] = _binomial_series(alpha, v[small], 3)
        return self._weight(2) / alpha * out


@dataclass(frozen=True)
class NormalJumps(Term):
    """A Poisson number of normal jumps, ``rate`` on average."""

    rate: float
    mean: float
    std: float

    @property
    def side(self) -> int:
        return 0 if self.std else int(np.sign(self.mean))

    @property
    def pure_jump(self) -> bool:
        return True

    @property
    def mass(self) -> float:
        return self.rate

    def cgf(self, w: Complexes) -> Complexes:
        out = special.expm1(self.jump_cgf(w))
        return self.rate * out.real + 1j * (self.rate * out.imag)  # keeps an infinity real

    def jump_cgf(self, w: Complexes) -> Complexes:
        return (self.mean + 0.5 * self.std**2 * w) * w


@dataclass(frozen=True)
class FixedJumps(NormalJumps):
    """``FixedJumps(rate, size)``: a Poisson number of jumps of one size, which is their mean."""

    std: float = field(default=0.0, init=False)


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

    @property
    def _weight(self) -> float:
        return self.c * self.rate**self.alpha * math.gamma(1 - self.alpha)

    def _inner(self, w: Complexes) -> tuple[Complexes, Complexes]:
        """The argument of the clock's K over its rate, and the log of 1 less that."""
        low, high = self.strip
        inner = w * (self.skew + 0.5 * self.variance * w) / self.rate
        # The quadratic in factors is exact near its roots and does not overflow.
        factored = _log_ratio(high, w) + _log_ratio(-low, -w)
        return inner, np.where(abs(inner) < 0.5, special.log1p(-inner), factored)

    def cgf(self, w: Complexes) -> Complexes:
        low, high = self.strip
        end = -1 / self.alpha if self.alpha else -math.inf
        power = np.where((w == low) | (w == high), end, box_cox(self.alpha, self._inner(w)[1]))
        return -self._weight * power.real - 1j * (self._weight * power.imag)  # inf stays real

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        if 2 * self.alpha < _NEAR_GAUSSIAN:
            return None, self
        time = self._weight / self.rate
        return Gaussian(self.variance * time, self.skew * time), _LessNormal(self)

    def less_normal(self, w: Complexes) -> Complexes:
        """K less what it would be if the clock kept to its mean."""
        alpha, (inner, log) = self.alpha, self._inner(w)
        out = np.exp(log) * box_cox(alpha - 1, log) + inner
        small = abs(inner) < _SERIES_BELOW
        out[small] = _binomial_series(alpha, -inner[small], 2)
        return self._weight * (1 - alpha) / alpha * out
