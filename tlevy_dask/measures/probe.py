"""Finding out about a function that is known only by its values on the positive half line."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.piecewise.curve import End
from tlevy_dask.piecewise.refine import EPS, NODES, Trial, legendre_series, panel_points, refine

_PER_OCTAVE = 8  # panels of 20 nodes: no feature wider than 1% of x falls between two nodes
_FINE_OCTAVES = 40  # either side of 1
_OCTAVES = 270  # either side of 1; a cube of x is then still a float
_OFFSET = 0.381966  # of a panel, so that no round number is an edge, where a kink could hide
_BREAK = 1e-4  # a panel narrower than this share of x closes in on a break
_NOISY = 1e-9  # relative noise that is put up with
_NUDGE = 1e-6  # a relative step over which a smooth function is a cubic
_STEP = 0.01  # e-folds between the values from which a noisy tail is continued
_FAINT = 1e-150  # values too small to matter, and soon too small to be exact
_REMOVED = 1e-5, 1e-9, 1e-12  # values of 1 - g to extrapolate from; the first has eleven digits


def probe_edges() -> Floats:
    """Panels across all the sizes at which a user's function is looked at."""
    fine = np.arange(-_FINE_OCTAVES * _PER_OCTAVE, _FINE_OCTAVES * _PER_OCTAVE) + _OFFSET
    coarse = np.arange(_FINE_OCTAVES, _OCTAVES) + _OFFSET
    return 2.0 ** np.concatenate([-coarse[::-1], fine / _PER_OCTAVE, coarse])


def is_noisy(function: RealFunction, x: Floats) -> NDArray[np.bool_]:
    """Where ``function`` has lost many digits to rounding, by a fourth difference."""
    values = function(np.outer(1 + _NUDGE * np.arange(-2, 3), x).ravel()).reshape(5, -1)
    rough = abs(np.diff(values, 4, axis=0)[0]) > _NOISY * values[2]
    rough &= ~(abs(np.diff(np.log(values), 4, axis=0)[0]) < _NOISY)  # or it is only steep
    # One rough point is a break, which is allowed.
    return rough & (values[2] > _FAINT) & (np.convolve(rough, np.ones(9), "same") > 2)


def find_breaks(function: RealFunction, edges: Floats) -> tuple[Floats, Floats]:
    """Where ``function`` has jumps or kinks, and edges that keep its narrow features in sight."""

    def attempt(low: Floats, high: Floats) -> Trial:
        values = function(panel_points(low, high, NODES).ravel()).reshape(low.size, -1)
        _, residual = legendre_series(values)
        size = values.max(axis=1)
        jitter = np.minimum(np.ptp(values, axis=1) * high / (high - low), size / _NOISY)
        tolerance = np.where(size < _FAINT, np.inf, 1e3 * EPS * size + EPS * jitter)
        return Trial(residual, tolerance, _NOISY * size, (size,))

    with np.errstate(under="ignore", over="ignore", invalid="ignore"):
        fine, _, (sizes,) = refine(attempt, edges)
    widths = np.diff(fine) / fine[1:]
    narrow = np.flatnonzero(widths < _BREAK)
    breaks = []
    for cluster in np.split(narrow, np.flatnonzero(np.diff(np.log(fine[narrow])) > 4 * _BREAK) + 1):
        if cluster.size and sizes[cluster].max() > _FAINT * 1e10:
            breaks.append(_locate(function, fine, cluster[np.argmin(widths[cluster])]))
    split = ~np.isin(fine, edges)
    features = fine[1:-1][split[1:-1] & (np.minimum(widths[1:], widths[:-1]) > 10 * _BREAK)]
    for point in breaks:
        features = features[abs(features / point - 1) > 0.1]
    return np.array(breaks), features


def _locate(function: RealFunction, edges: Floats, k: int) -> float:
    """The break in panel ``k`` or its twin: a round number, if one is that close."""
    near = edges[max(k - 1, 0) : k + 3]
    j = int(np.argmax(abs(np.diff(function(near))) / np.diff(near)))
    middle, width = float(near[j] + near[j + 1]) / 2, float(edges[k + 1] - edges[k])
    if width > 64 * EPS * middle:
        middle, width = float(edges[k + 1]), 2 * width
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(point for point in rounded if abs(point - middle) <= width)


@dataclass(frozen=True, eq=False)
class Continued:
    """The log of a function, which goes on as a power outside [``low``, ``high``].

    If it is ``cut`` short, where its decay is lost in rounding, it goes on bending as it did.
    """

    function: RealFunction
    low: float
    high: float
    cut: bool = False

    def __call__(self, x: Floats) -> Floats:
        inside = np.clip(x, self.low, self.high)
        ends = np.array([self.low, self.low * 16, self.high / 16, self.high])
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(self.function(np.append(inside, ends)))
            slopes = np.nan_to_num(np.diff(logs[-4:])[[0, 2]] / math.log(16), posinf=0, neginf=0)
        distance = np.log(x) - np.log(inside)
        out = logs[:-4] + np.where(x < inside, slopes[0], slopes[1]) * distance
        if self.cut:
            far, near, value = np.log(
                self.function(self.high * np.exp(-_STEP * np.arange(2, -1, -1)))
            )
            with np.errstate(over="ignore"):
                out[x > inside] = End.through(far, near, value, _STEP).at(distance[x > inside])
        return out


def log_complement(log_g: RealFunction) -> RealFunction:
    """The log of 1 - g, also near 0, where g rounds to 1 but the removed jumps may be many.

    There -log g is continued as a power, corrected by a second one (Aitken's extrapolation).
    """

    def plain(x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(-np.expm1(np.minimum(log_g(x), 0)))

    octaves = np.ldexp(1.0, np.arange(-_OCTAVES, _OCTAVES))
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
