"""The fraction 1 - g of the jumps that a tempering function g removes, also where g rounds to 1.

Near size 0, g is 1 to rounding, yet the jumps there are so many that those removed still count. So
h = -log g is continued toward 0 as a power of x with one correction, whose exponent is found by
Aitken's extrapolation. A function for log g goes in, and one for log(1 - g) comes out. `processes`
calls this for the measure of the jumps that `temper` removes.
"""

import math

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.user.thresholds import TABLE_OCTAVES
from tlevy_dask.piecewise.refine import EPS

# Values of 1 - g below which to extrapolate, in the order tried. The first has eleven digits.
_THRESHOLDS = 1e-5, 1e-9, 1e-12
_SLOPE_NOISE = 1e-9  # a smaller change in the slope of log h against log x is only rounding
_PLATEAU_RTOL = 1e-3  # h counts as constant if it changes by less over an octave
_MIN_GROWTH = 1.5  # a correction that grows by less in one step cannot be told from the power


def log_complement(log_g: RealFunction) -> RealFunction:
    """Return the function log(1 - g), which is extrapolated near 0, where g rounds to 1.

    The first extrapolation that agrees with g, as far as rounding lets that be seen, is used. If
    none does, 1 - g is computed directly everywhere.
    """

    def direct(x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(-np.expm1(np.minimum(log_g(x), 0)))

    octaves = np.ldexp(1.0, np.arange(-TABLE_OCTAVES, TABLE_OCTAVES))
    observed = np.exp(direct(octaves))
    with np.errstate(under="ignore"):
        for threshold in _THRESHOLDS:
            candidate = _extrapolate_below(threshold, log_g, direct, octaves)
            if np.allclose(np.exp(candidate(octaves)), observed, rtol=0.1, atol=1e-12):
                return candidate
    return direct


def _extrapolate_below(
    threshold: float, log_g: RealFunction, direct: RealFunction, octaves: Floats
) -> RealFunction:
    """Return log(1 - g): extrapolated where h = -log g is under ``threshold``, else ``direct``.

    With u = log(x / anchor), the model is log h = level + power u + correction expm1(rate u). It is
    fitted to four equally spaced values of u. Their second differences come from the correction
    alone, so the ratio of the two is exp(rate step). If those differences are only noise, or do not
    grow, h is taken to be a pure power.

    ``direct`` computes log(1 - g) from g as it stands, and ``octaves`` are the powers of 2 among
    which h is seen to pass the threshold. ``direct`` is returned as it is if h does not start below
    the threshold and pass it, or if h is only rounding or is constant in the two octaves before
    that. The extrapolation takes over below ``anchor``, somewhat short of where h passes.
    """
    above = -log_g(octaves) > threshold
    if above[0] or not above.any():
        return direct
    start = octaves[np.argmax(above)]
    at_half, at_quarter = -log_g(start * np.array([0.5, 0.25]))
    if not (at_half > EPS * 100 and at_quarter > EPS * 100):
        return direct  # g leaves 1 all at once, or faster than any power
    if math.isclose(at_half, at_quarter, rel_tol=_PLATEAU_RTOL):
        return direct  # g is constant here, so there is no power to continue
    step = math.log(10) * math.log(2) / math.log(at_half / at_quarter)  # h rises tenfold in a step
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(-log_g(start * np.exp(step * np.arange(-1, 3))))
        slopes = np.diff(logs) / step
        changes = np.diff(slopes)
        growth = changes[1] / changes[0]
    finite = np.isfinite(slopes).all()
    if finite and abs(changes[0]) > _SLOPE_NOISE and growth > _MIN_GROWTH:
        anchor, level = start * math.exp(-step), logs[0]
        rate, correction = math.log(growth) / step, changes[0] * step / (growth - 1) ** 2
        power = slopes[0] - correction * (growth - 1) / step
    else:
        anchor, level = start / 2, math.log(at_half)
        rate, correction = 1.0, 0.0
        steady = finite and abs(changes[1]) < _SLOPE_NOISE
        power = slopes[2] if steady else math.log2(at_half / at_quarter)

    def log_removed(x: Floats) -> Floats:
        u = np.minimum(np.log(x) - math.log(anchor), 0)
        log_h = level + power * u + correction * np.expm1(rate * u)
        with np.errstate(under="ignore"):
            h = np.exp(log_h)
        series = log_h - h / 2 + h * h / 24  # log(1 - exp(-h)) for a small h
        return np.where(x < anchor, series, direct(np.maximum(x, anchor)))

    return log_removed
