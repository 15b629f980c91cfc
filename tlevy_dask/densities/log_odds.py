"""The log odds of a beta variable, which stay smooth and within floats however small its shapes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.piecewise.refine import EPS

_POWER_BELOW = -60.0  # the log of an x under which the beta law's tail is a power, to rounding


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
    def marks(self) -> Floats:
        return self.quantile(special.ndtr(np.arange(-8.0, 9)), -1)

    def logpdf(self, y: Floats) -> Floats:
        logs = self.a * special.log_expit(y) + self.b * special.log_expit(-y)
        return logs - special.betaln(self.a, self.b)

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        a, b = (self.a, self.b)[::-toward]
        low = toward * y > 0
        out = np.empty(y.shape)
        out[low], out[~low] = _below(a, b, -abs(y[low])), _above(b, a, -abs(y[~low]))
        return out

    @np.errstate(all="ignore")
    def log_tail(self, x: Floats, toward: int) -> Floats:
        a, b = (self.a, self.b)[::-toward]
        power = -toward * a * x - _log_factor(a, b)
        return np.where(-toward * x < _POWER_BELOW, power, np.log(self.tail(x, toward)))

    @np.errstate(all="ignore")
    def quantile(self, mass: Floats, toward: int) -> Floats:
        a, b = (self.a, self.b)[::-toward]
        low = mass < special.betainc(a, b, 0.5)
        out = np.empty(mass.shape)
        out[low] = _odds(a, b, np.log(mass[low]), special.betaincinv(a, b, mass[low]))
        out[~low] = -_odds(b, a, np.log1p(-mass[~low]), special.betainccinv(b, a, mass[~low]))
        return -toward * out


def _log_factor(a: float, b: float) -> float:
    """Near 0, the mass below x is ``x**a`` over the exponential of this."""
    return math.log(a) + special.betaln(a, b)


def _below(a: float, b: float, y: Floats) -> Floats:
    power = np.exp(a * y - _log_factor(a, b))
    return np.where(y < _POWER_BELOW, power, special.betainc(a, b, special.expit(y)))


def _above(a: float, b: float, y: Floats) -> Floats:
    power = -np.expm1(a * y - _log_factor(a, b))
    return np.where(y < _POWER_BELOW, power, special.betaincc(a, b, special.expit(y)))


def _odds(a: float, b: float, log_mass: Floats, x: Floats) -> Floats:
    """The log odds of an x up to 1/2, which has this much below it and may have underflowed."""
    power = (log_mass + _log_factor(a, b)) / a
    return np.where(power < _POWER_BELOW, power, special.logit(x))
