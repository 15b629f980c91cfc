"""The hash by which a store knows a user's function.

Stores hold it, so nothing here may change: not the probes, the constants or the search for breaks.
It therefore shares nothing with the probing that tables are built by.
"""

import hashlib
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.piecewise.refine import EPS, NODES, Trial, legendre_series, panel_points, refine

_BITS = 30  # of each value: the last bits of NumPy's functions depend on the CPU
_TABLE_BITS = 20  # of a value that was continued, or computed to a tolerance
_EXTREME = 1e15  # beyond this size, and its inverse, values that overflow are left out
_DEAD = 1e-10  # as they are after a mass per e-fold this low
_FAINT_TAIL = 1e-4  # a tail this low is left out from where it is noisy
_NOISY = 1e-9  # the relative noise that counts
_BREAK = 1e-4  # a panel narrower than this share of x closes in on a break
_FAINT = 1e-150  # values among which neither noise nor breaks count


def fingerprint_of_values(function: Callable[..., Any], signs: Iterable[int], most: float) -> str:
    """The hash of a NumPy function at fixed probes, and of its breaks.

    Raises
    ------
    ValueError, TypeError, ArithmeticError
        If the function is not in range and exact at all the probes that count.
    """

    def values(sign: int, sizes: Floats) -> Floats:
        found = np.asarray(function((sign * sizes).ravel()))
        return np.broadcast_to(found, sizes.size).astype(float).reshape(sizes.shape)

    with np.errstate(all="ignore"):
        return _digest([_seen(partial(values, sign), most) for sign in signs], _BITS)


def fingerprint_of_tables(sides: Iterable[tuple[RealFunction, Floats]]) -> str:
    """The hash of any other function, from the log and the breaks of each side."""
    x = 2.0 ** ((np.arange(-640, 640) + 0.381966) / 16)
    seen = []
    for log, breaks in sides:
        logs = log(x)
        masses = logs + np.log(x) + 2 * np.minimum(np.log(x), 0)
        felt = masses > masses.max() - 20  # the rest is more at the mercy of rounding
        seen.append(np.concatenate([np.exp(logs[felt]), breaks, [np.argmax(felt)]]))
    return _digest(seen, _TABLE_BITS)


def _digest(sides: list[Floats], bits: int) -> str:
    digest = hashlib.sha256()
    for seen in sides:
        fraction, exponent = np.frexp(seen)
        rounded = np.ldexp(np.round(np.ldexp(fraction, bits)), exponent - 64)
        digest.update(np.where(rounded < 1e-200, 0, rounded).astype("<f8").tobytes())
    return digest.hexdigest()[:32]


def _seen(function: RealFunction, most: float) -> Floats:
    """The values at the probes of one side, its breaks, and where it was cut short."""

    def checked(x: Floats) -> Floats:
        values = function(x)
        if not ((values >= -4 * EPS) & (values <= most * (1 + 1e-9)) & np.isfinite(values)).all():
            raise ValueError("The function is out of range.")
        return np.clip(values, 0, most)

    fine, coarse = (np.arange(-320, 320) + 0.381966) / 8, np.arange(40, 270) + 0.381966
    edges = 2.0 ** np.concatenate([-coarse[::-1], fine, coarse])
    probes = panel_points(edges[:-1], edges[1:], NODES)
    values = function(probes)
    broken = ~np.isfinite(values).all(axis=1)
    first = np.flatnonzero(broken & (edges[1:] < 1 / _EXTREME)).max(initial=-1) + 1
    dead = np.append(False, values[:-1, -1] * edges[1:-1] < _DEAD) & (edges[:-1] > 1)
    stop = np.flatnonzero(broken & (dead | (edges[:-1] > _EXTREME))).min(initial=broken.size)
    edges, probes = edges[first : stop + 1], probes[first:stop].ravel()
    early = edges[-1] < _EXTREME and function(edges[-1:])[0] > 0
    cut = _noise_sets_in(function, probes, most) or (float(edges[-1]) if early else None)
    if cut:
        edges, probes = np.append(edges[edges < cut], cut), probes[probes < cut]
    return np.concatenate([checked(probes), _breaks(checked, edges), [cut] if cut else []])


def _noise_sets_in(function: RealFunction, probes: Floats, most: float) -> float | None:
    values = function(np.outer(1 + 1e-6 * np.arange(-2, 3), probes))
    rough = abs(np.diff(values, 4, axis=0)[0]) > _NOISY * values[2]
    rough &= ~(abs(np.diff(np.log(values), 4, axis=0)[0]) < _NOISY)
    noisy = rough & (values[2] > _FAINT) & (np.convolve(rough, np.ones(9), "same") > 2)
    if not noisy.any():
        return None
    start, beyond = float(probes[np.argmax(noisy)]), values[2, np.argmax(noisy) :]
    mass = beyond[0] * (start if math.isinf(most) else 1)
    if not (0 < mass < _FAINT_TAIL and beyond.max() < 2 * beyond[0]):
        raise ValueError("The function is noisy.")
    return start


def _breaks(function: RealFunction, edges: Floats) -> list[float]:
    def attempt(low: Floats, high: Floats) -> Trial:
        values = function(panel_points(low, high, NODES))
        _, residual = legendre_series(values)
        size = values.max(axis=1)
        jitter = np.minimum(np.ptp(values, axis=1) * high / (high - low), size / _NOISY)
        tolerance = np.where(size < _FAINT, np.inf, 1e3 * EPS * size + EPS * jitter)
        return Trial(residual, tolerance, _NOISY * size, (size,))

    fine, _, (sizes,) = refine(attempt, edges, 40_000)
    widths = np.diff(fine) / fine[1:]
    narrow = np.flatnonzero(widths < _BREAK)
    clusters = np.split(narrow, np.flatnonzero(np.diff(np.log(fine[narrow])) > 4 * _BREAK) + 1)
    return [
        _place(function, fine, cluster[np.argmin(widths[cluster])])
        for cluster in clusters
        if cluster.size and sizes[cluster].max() > _FAINT * 1e10
    ]


def _place(function: RealFunction, edges: Floats, k: int) -> float:
    near = edges[max(k - 1, 0) : k + 3]
    j = int(np.argmax(abs(np.diff(function(near))) / np.diff(near)))
    middle, width = float(near[j] + near[j + 1]) / 2, float(edges[k + 1] - edges[k])
    if width > 64 * EPS * middle:
        middle, width = float(edges[k + 1]), 2 * width
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(point for point in rounded if abs(point - middle) <= width)
