"""Terms whose cumulant functions K(w) = log E exp(w X) have closed forms.

These are stable and exponentially tempered stable jumps, normal and fixed jumps, and normal
variance-mean mixtures. The triplets of ``processes`` build their marginals from them. The textbook
formulas cancel near w = 0 and near the indices alpha = 0, 1 and 2, so each is rearranged with
``expm1``, ``log1p`` or a power series to keep its relative accuracy.

The classes implement ``Term``. A term's ``strip`` is the range of Re w in which K is finite, and
its ``mass`` is its mean number of jumps. It ``is_sum_of_jumps`` if no mean is subtracted from them.
``jump_cgf`` is the cumulant function of one jump, and ``log_jump_intensity`` is log(r nu(r)) for
the Lévy density nu. ``split`` returns a summand with a light tail, or None, and the rest of the
term. The only light summand that is split off here is the normal part of a nearly normal term.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.terms import COMPENSATED_ABOVE, Gaussian, Term

# A stable term is recentred up to this index. Above it, the linear term that recentring adds to K
# would swamp the power of w that determines the tail.
_RECENTRED_UP_TO = 1.05
# From this index on, the tail is so small beside the nearly normal body that one contour cannot
# resolve both, so the normal part is split off.
_NEARLY_NORMAL_FROM = 1.97
# At or below this index, a factor of a moment may lose digits to underflow, so logs are used.
_USE_LOGS_BELOW = -20.0
_USE_SERIES_BELOW = 0.25  # for larger arguments, a closed form loses less than one digit
_SERIES_TERMS = 26  # 0.25**26 is below rounding


def _box_cox(power: float, log: Complexes) -> Complexes:
    """Return ``(y**power - 1) / power`` from ``log`` = log y; at ``power`` = 0, the limit log y."""
    return log if power == 0 else special.expm1(power * log) / power


def _log_one_minus_ratio(w: Complexes, rate: float) -> Complexes:
    """Return ``log(1 - w / rate)``, to full precision near both w = 0 and w = ``rate``."""
    return np.where(abs(w) < rate / 2, special.log1p(-w / rate), np.log((rate - w) / rate))


def _binomial_remainder(alpha: float, v: Complexes, first_power: int) -> Complexes:
    """Sum the Taylor series of ``(1 + v)**alpha / (alpha - 1)`` from ``v**first_power`` on.

    ``first_power`` is at least 2. Those coefficients all hold the factor alpha - 1, which is left
    out rather than divided by, so alpha = 1 is allowed. The sum is accurate for small |v|.
    """
    n = np.arange(2, _SERIES_TERMS + 2)
    ratios = np.where(n == 2, alpha, alpha - (n - 1)) / n
    coefficients = np.cumprod(ratios)[first_power - 2 :]
    return v**first_power * np.polyval(coefficients[::-1], v)


@dataclass(frozen=True)
class _NonNormalRemainder(Term):
    """The cumulant function of a ``term`` with an index near 2, minus that of its normal part.

    The difference is not the cumulant function of any law. It is useful because it is as small as
    the term's tail, so that the tail can be inverted without the rounding error of the body.
    """

    term: "StableJumps | ExponentialJumps | NormalMixture"

    @property
    def strip(self) -> tuple[float, float]:
        return self.term.strip

    def cgf(self, w: Complexes) -> Complexes:
        return self.term.cgf_minus_normal(w)


@dataclass(frozen=True)
class _PowerLawJumps(Term):
    """Positive jumps whose Lévy density behaves like ``c x**(-1 - alpha)`` near 0."""

    alpha: float
    c: float

    @property
    def side(self) -> int:
        return 1

    @property
    def is_sum_of_jumps(self) -> bool:
        return self.alpha <= COMPENSATED_ABOVE


@dataclass(frozen=True)
class StableJumps(_PowerLawJumps):
    """Positive jumps with the Lévy density ``c x**(-1 - alpha)``.

    K(w) is ``c gamma(-alpha) (-w)**alpha``, which has a pole at alpha = 1. Near that index the term
    is recentred so that K(-1 / unit) = 0, which makes K continuous in alpha. ``offset`` is the
    constant that the recentring subtracted. ``unit`` is the scale of the law.
    """

    unit: float

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, 0.0

    @property
    def _is_recentred(self) -> bool:
        """Whether alpha is so near 1 that K takes the recentred form."""
        return COMPENSATED_ABOVE < self.alpha <= _RECENTRED_UP_TO

    @property
    def _recentred_coefficient(self) -> float:
        """The A in the recentred form K(w) = -A w ((-w unit)**(alpha - 1) - 1) / (alpha - 1)."""
        return self.c * math.gamma(2 - self.alpha) / self.alpha * self.unit ** (1 - self.alpha)

    @property
    def offset(self) -> float:
        """The constant to add to the term to centre it by Grabchak's truncation function h.

        That centring (arXiv:1806.00671) has no drift for alpha < 1, compensates the jumps under 1
        for alpha = 1, and has mean 0 for alpha > 1.
        """
        if not self._is_recentred:
            return 0.0
        if self.alpha == 1:
            return self.c * (math.log(self.unit) + 1 - np.euler_gamma)
        return self._recentred_coefficient / (1 - self.alpha)

    def cgf(self, w: Complexes) -> Complexes:
        if self._is_recentred:
            log = np.log(np.where(w == 0, 1, -w * self.unit))
            return -w * self._recentred_coefficient * _box_cox(self.alpha - 1, log)
        # Modulus and phase are taken apart, since exp(alpha log w) loses digits at extreme w.
        power = abs(w) ** self.alpha * np.exp(1j * self.alpha * np.angle(-w))
        return self.c * math.gamma(-self.alpha) * power

    def log_jump_intensity(self, r: Floats) -> Floats:
        return math.log(self.c) - self.alpha * np.log(r)

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        if self.alpha < _NEARLY_NORMAL_FROM:
            return None, self
        return Gaussian(2 * self._half_variance), _NonNormalRemainder(self)

    @property
    def _half_variance(self) -> float:
        """The a for which the normal cumulant function a w**2 equals K(w) at w = -1 / unit."""
        return self.c * math.gamma(-self.alpha) * self.unit ** (2 - self.alpha)

    def cgf_minus_normal(self, w: Complexes) -> Complexes:
        """Return K(w) minus the cumulant function of the normal term that ``split`` gives."""
        log = np.log(np.where(w == 0, 1, -w * self.unit))
        return self._half_variance * w * w * special.expm1((self.alpha - 2) * log)


@dataclass(frozen=True)
class ExponentialJumps(_PowerLawJumps):
    """Positive jumps with the Lévy density ``c x**(-1 - alpha) exp(-rate x)``.

    With v = -w / rate, K(w) is ``c gamma(-alpha) rate**alpha ((1 + v)**alpha - 1)``. For alpha
    above ``COMPENSATED_ABOVE`` the mean is subtracted, which adds -alpha v inside the bracket. For
    alpha < 0 the term is compound Poisson, and its jumps are gamma variables of shape -alpha.
    """

    rate: float

    @property
    def strip(self) -> tuple[float, float]:
        return -math.inf, self.rate

    @property
    def mass(self) -> float:
        return self.moment(0) if self.alpha < 0 else math.inf

    def moment(self, n: int) -> float:
        """Return the integral of ``x**n`` against the Lévy density, for n > alpha."""
        order = float(n - self.alpha)
        with np.errstate(all="ignore"):
            product = self.c * special.gamma(order) * np.power(self.rate, -order)
            if 0 < product < math.inf and self.alpha > _USE_LOGS_BELOW:
                return float(product)
            return float(np.exp(np.log(self.c) + math.lgamma(order) - order * math.log(self.rate)))

    @property
    def offset(self) -> float:
        """The constant to add to the term to centre it as ``StableJumps.offset`` describes."""
        if self.is_sum_of_jumps or self.alpha > 1:
            return 0.0
        return self.c * float(special.exp1(self.rate)) if self.alpha == 1 else self.moment(1)

    def cgf(self, w: Complexes) -> Complexes:
        alpha = self.alpha
        log = _log_one_minus_ratio(w, self.rate)
        at_branch_point = w == self.rate
        if self.is_sum_of_jumps:
            limit = -1 / alpha if alpha > 0 else -math.inf
            power = np.where(at_branch_point, limit, _box_cox(alpha, log))
            # The two forms are equal. For alpha < 0, ``moment`` guards against overflow.
            scale = -self.moment(1) * self.rate if alpha < 0 else -self._scaled_moment(1)
            # A complex product would give an infinite real value a NaN imaginary part.
            return scale * power.real + 1j * (scale * power.imag)
        # This is ((1 + v)**alpha - 1 - alpha v) / (alpha - 1), which stays finite at alpha = 1.
        v = -w / self.rate
        out = np.where(at_branch_point, 0, (1 + v) * _box_cox(alpha - 1, log)) - v
        small = abs(v) < _USE_SERIES_BELOW
        out[small] = _binomial_remainder(alpha, v[small], 2)
        return self._scaled_moment(2) / alpha * out

    def _scaled_moment(self, n: int) -> float:
        """Return the integral of ``(rate x)**n`` against the Lévy density."""
        return self.c * self.rate**self.alpha * math.gamma(n - self.alpha)

    def jump_cgf(self, w: Complexes) -> Complexes:
        return self.alpha * _log_one_minus_ratio(w, self.rate)

    def log_jump_intensity(self, r: Floats) -> Floats:
        return math.log(self.c) - self.alpha * np.log(r) - self.rate * r

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        if self.alpha < _NEARLY_NORMAL_FROM:
            return None, self
        return Gaussian(self.moment(2)), _NonNormalRemainder(self)

    def cgf_minus_normal(self, w: Complexes) -> Complexes:
        """Return K(w) - variance w**2 / 2, in a form whose terms are all of order 2 - alpha."""
        alpha, gap = self.alpha, 2 - self.alpha
        v = -w / self.rate
        power_minus_square = (1 + v) ** 2 * special.expm1(-gap * _log_one_minus_ratio(w, self.rate))
        out = (power_minus_square + gap * v * (1 + v * (3 - gap) / 2)) / (alpha - 1)
        small = abs(v) < _USE_SERIES_BELOW
        out[small] = _binomial_remainder(alpha, v[small], 3)
        return self._scaled_moment(2) / alpha * out


@dataclass(frozen=True)
class NormalJumps(Term):
    """The sum of a Poisson number of normal jumps, ``rate`` of them on average."""

    rate: float
    mean: float
    std: float

    @property
    def side(self) -> int:
        return 0 if self.std else int(np.sign(self.mean))

    @property
    def is_sum_of_jumps(self) -> bool:
        return True

    @property
    def mass(self) -> float:
        return self.rate

    def cgf(self, w: Complexes) -> Complexes:
        out = special.expm1(self.jump_cgf(w))
        # A complex product would give an infinite real value a NaN imaginary part.
        return self.rate * out.real + 1j * (self.rate * out.imag)

    def jump_cgf(self, w: Complexes) -> Complexes:
        return (self.mean + 0.5 * self.std**2 * w) * w


@dataclass(frozen=True)
class FixedJumps(NormalJumps):
    """``FixedJumps(rate, size)``: a Poisson number of jumps of one size, stored as ``mean``."""

    std: float = field(default=0.0, init=False)


@dataclass(frozen=True)
class NormalMixture(Term):
    """The normal variance-mean mixture ``skew S + sqrt(variance S) N``.

    N is standard normal, and the subordinator S is the sum of ``ExponentialJumps(alpha, c, rate)``
    with alpha < 1. K(w) is the cumulant function of S at ``skew w + variance w**2 / 2``.
    """

    alpha: float
    c: float
    rate: float
    skew: float
    variance: float

    @property
    def is_sum_of_jumps(self) -> bool:
        # The small jumps of the mixture have the stability index 2 alpha.
        return 2 * self.alpha <= COMPENSATED_ABOVE

    @property
    def strip(self) -> tuple[float, float]:
        """The roots of ``skew s + variance s**2 / 2 = rate``, computed without cancellation."""
        root = math.hypot(self.skew, math.sqrt(2 * self.variance * self.rate)) + abs(self.skew)
        near, far = 2 * self.rate / root, root / self.variance
        return (-far, near) if self.skew >= 0 else (-near, far)

    @property
    def _rate_times_mean(self) -> float:
        """``rate`` times the mean of the subordinator S."""
        return self.c * self.rate**self.alpha * math.gamma(1 - self.alpha)

    def _subordinator_argument(self, w: Complexes) -> tuple[Complexes, Complexes]:
        """Return q = (skew w + variance w**2 / 2) / rate, and log(1 - q).

        Unless q is small, 1 - q is factored as (1 - w / low)(1 - w / high), where low and high are
        the ends of the strip. That form is accurate near both roots, and does not overflow.
        """
        low, high = self.strip
        q = w * (self.skew + 0.5 * self.variance * w) / self.rate
        factored = _log_one_minus_ratio(w, high) + _log_one_minus_ratio(-w, -low)
        return q, np.where(abs(q) < 0.5, special.log1p(-q), factored)

    def cgf(self, w: Complexes) -> Complexes:
        low, high = self.strip
        _, log = self._subordinator_argument(w)
        limit = -1 / self.alpha if self.alpha else -math.inf
        power = np.where((w == low) | (w == high), limit, _box_cox(self.alpha, log))
        # A complex product would give an infinite real value a NaN imaginary part.
        return -self._rate_times_mean * power.real - 1j * (self._rate_times_mean * power.imag)

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        if 2 * self.alpha < _NEARLY_NORMAL_FROM:
            return None, self
        mean_time = self._rate_times_mean / self.rate
        normal = Gaussian(self.variance * mean_time, self.skew * mean_time)
        return normal, _NonNormalRemainder(self)

    def cgf_minus_normal(self, w: Complexes) -> Complexes:
        """Return K(w) minus the cumulant function that results if S is replaced by its mean."""
        alpha = self.alpha
        q, log = self._subordinator_argument(w)
        out = np.exp(log) * _box_cox(alpha - 1, log) + q
        small = abs(q) < _USE_SERIES_BELOW
        out[small] = _binomial_remainder(alpha, -q[small], 2)
        return self._rate_times_mean * (1 - alpha) / alpha * out
