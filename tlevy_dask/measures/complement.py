"""The share 1 - g of the jumps that a tempering function removes, also where g rounds to 1."""

import math

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.measures.probe import OCTAVES
from tlevy_dask.piecewise.refine import EPS

_REMOVED = 1e-5, 1e-9, 1e-12  # values of 1 - g to extrapolate from; the first has eleven digits


def log_complement(log_g: RealFunction) -> RealFunction:
    """The log of 1 - g, also near 0, where g rounds to 1 but the removed jumps may be many.

    There -log g is continued as a power, corrected by a second one (Aitken's extrapolation).
    """

    def plain(x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(-np.expm1(np.minimum(log_g(x), 0)))

    octaves = np.ldexp(1.0, np.arange(-OCTAVES, OCTAVES))
    seen = np.exp(plain(octaves))
    # An extrapolation must agree with g as far as rounding lets that be seen.
    candidates = (_extrapolated(log_g, plain, octaves, removed) for removed in _REMOVED)
    with np.errstate(under="ignore"):
        return next(
            (f for f in candidates if np.allclose(np.exp(f(octaves)), seen, 0.1, 1e-12)), plain
        )


def _extrapolated(
    log_g: RealFunction, plain: RealFunction, octaves: Floats, removed: float
) -> RealFunction:
    """The log of 1 - g, extrapolated where it is under about ``removed``."""
    above = -log_g(octaves) > removed
    if above[0] or not above.any():
        return plain
    start = octaves[np.argmax(above)]
    below = -log_g(start * np.array([0.5, 0.25]))
    if not (below > EPS * 100).all():
        return plain  # g leaves 1 all at once, or faster than any power
    # Four points, over which -log g rises some thousandfold.
    step = math.log(10) * math.log(2) / math.log(below[0] / below[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(-log_g(start * np.exp(step * np.arange(-1, 3))))
        slopes = np.diff(logs) / step
        bends = np.diff(slopes)
        growth = bends[1] / bends[0]
    if not (np.isfinite(slopes).all() and abs(bends[0]) > 1e-9 and growth > 1.5):
        steady = np.isfinite(slopes).all() and abs(bends[1]) < 1e-9
        power = slopes[2] if steady else math.log2(below[0] / below[1])
        first, level, excess, rate = start / 2, math.log(below[0]), 0.0, 1.0
    else:
        rate, excess = math.log(growth) / step, bends[0] * step / (growth - 1) ** 2
        power = slopes[0] - excess * (growth - 1) / step
        first, level = start * math.exp(-step), logs[0]

    def log_removed(x: Floats) -> Floats:
        u = np.minimum(np.log(x) - math.log(first), 0)
        log_h = level + power * u + excess * np.expm1(rate * u)
        with np.errstate(under="ignore"):
            h = np.exp(log_h)
        return np.where(x < first, log_h - h / 2 + h * h / 24, plain(np.maximum(x, first)))

    return log_removed
