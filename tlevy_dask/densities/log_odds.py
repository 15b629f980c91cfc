"""The law of the log odds of a beta variable, from SciPy's incomplete beta functions.

A gamma bridge divides an increment in a ratio that is a beta variable. For small shapes that
variable is too close to 0 or 1 for floats, but its log odds are smooth and of moderate size. So
``processes`` builds the bridge's quantile grids from this law.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.piecewise.refine import EPS

# Below these log odds, the cdf of a beta variable equals its leading power to within rounding.
_POWER_LAW_BELOW = -60.0


@dataclass(frozen=True)
class LogOdds(Density):
    """The law of ``log(A / B)``, for independent gamma variables of shapes ``a`` and ``b``."""

    a: float
    b: float
    location: float = 0.0
    support: tuple[float, float] = (-math.inf, math.inf)
    error: float = 100 * EPS

    @property
    def symmetric(self) -> bool:
        return self.a == self.b

    @property
    def knots(self) -> Floats:
        return self.quantile(special.ndtr(np.arange(-8.0, 9)), -1)

    def _shapes(self, toward: int) -> tuple[float, float]:
        """Return the shapes of the law whose lower tail is this law's tail on the side ``toward``.

        Swapping the shapes negates the log odds, so an upper tail becomes a lower one.
        """
        return (self.b, self.a) if toward > 0 else (self.a, self.b)

    def logpdf(self, y: Floats) -> Floats:
        logs = self.a * special.log_expit(y) + self.b * special.log_expit(-y)
        return logs - special.betaln(self.a, self.b)

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        a, b = self._shapes(toward)
        outer = toward * y > 0
        out = np.empty(y.shape)
        out[outer] = _cdf(a, b, -abs(y[outer]))
        out[~outer] = _sf(b, a, -abs(y[~outer]))
        return out

    @np.errstate(all="ignore")
    def log_tail(self, x: Floats, toward: int) -> Floats:
        a, b = self._shapes(toward)
        power_law = -toward * a * x - _log_power_law_divisor(a, b)
        return np.where(-toward * x < _POWER_LAW_BELOW, power_law, np.log(self.tail(x, toward)))

    @np.errstate(all="ignore")
    def quantile(self, mass: Floats, toward: int) -> Floats:
        a, b = self._shapes(toward)
        outer = mass < special.betainc(a, b, 0.5)
        small, large = mass[outer], mass[~outer]
        out = np.empty(mass.shape)
        out[outer] = _logit_of_quantile(a, b, np.log(small), special.betaincinv(a, b, small))
        out[~outer] = -_logit_of_quantile(b, a, np.log1p(-large), special.betainccinv(b, a, large))
        return -toward * out


def _log_power_law_divisor(a: float, b: float) -> float:
    """Return log(a B(a, b)). Near 0, the cdf of a beta variable is ``x**a / (a B(a, b))``."""
    return math.log(a) + special.betaln(a, b)


def _cdf(a: float, b: float, y: Floats) -> Floats:
    """Return the probability that the log odds of a beta(a, b) variable are below ``y`` <= 0."""
    power_law = np.exp(a * y - _log_power_law_divisor(a, b))
    return np.where(y < _POWER_LAW_BELOW, power_law, special.betainc(a, b, special.expit(y)))


def _sf(a: float, b: float, y: Floats) -> Floats:
    """Return the probability that the log odds of a beta(a, b) variable are above ``y`` <= 0."""
    power_law = -np.expm1(a * y - _log_power_law_divisor(a, b))
    return np.where(y < _POWER_LAW_BELOW, power_law, special.betaincc(a, b, special.expit(y)))


def _logit_of_quantile(a: float, b: float, log_cdf: Floats, x: Floats) -> Floats:
    """Return the log odds of a beta(a, b) quantile ``x`` <= 1/2, whose cdf is ``exp(log_cdf)``.

    A tiny ``x`` may have underflowed, so its log is taken from the power law of the cdf.
    """
    power_law = (log_cdf + _log_power_law_divisor(a, b)) / a
    return np.where(power_law < _POWER_LAW_BELOW, power_law, special.logit(x))
