"""Chernoff bounds: where to put a contour, and how far a tail reaches."""

import math
from collections.abc import Callable

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.fourier.terms import Term, strip

_POINTS = 13
_ROUNDS = 7  # each narrows the search sixfold: from every float to a factor of 1.005
_SMALLEST_TILT = 1e-300


def _best_tilt(
    terms: tuple[Term, ...], side: int, cost: Callable[[Floats, Floats], Floats], most: float
) -> tuple[float, float]:
    """The size of tilt toward ``side`` that minimises ``cost(size, K)``, and that cost."""
    most = min(most, *(term.highest_frequency * 1e-6 for term in terms))
    low, high = math.log(_SMALLEST_TILT), math.log(most)
    for _ in range(_ROUNDS):
        logs = np.linspace(low, high, _POINTS)
        sizes = np.minimum(np.exp(logs), most)
        costs = cost(sizes, sum(term.real(side * sizes) for term in terms))  # type: ignore[arg-type]
        best = int(np.argmin(np.where(np.isfinite(costs), costs, np.inf)))
        low, high = logs[max(best - 1, 0)], logs[min(best + 1, _POINTS - 1)]
    return float(sizes[best]), float(costs[best])


def strip_end(terms: tuple[Term, ...], side: int) -> float:
    """The largest tilt toward ``side`` that the terms allow."""
    return abs(strip(terms)[side > 0])


def saddle(terms: tuple[Term, ...], x: float, side: int) -> tuple[float, float]:
    """The tilt toward ``side`` that suits the density at ``x``, and its log Chernoff bound."""
    end = strip_end(terms, side)
    if end == 0:
        return 0.0, 0.0
    # Staying 1/|x| short of a branch point costs a factor e, and keeps the integrand analytic.
    most = end - min(end / 2, 1 / abs(x)) if end < math.inf else end
    size, bound = _best_tilt(terms, side, lambda s, level: level - s * side * x, most)
    return side * size, bound


def tail_end(terms: tuple[Term, ...], side: int, log_mass: float) -> float:
    """A point beyond which, toward ``side``, a light tail has at most ``exp(log_mass)``."""
    most = strip_end(terms, side) * (1 - 1e-6)
    return side * _best_tilt(terms, side, lambda s, level: (level - log_mass) / s, most)[1]


def deep_log_density(terms: tuple[Term, ...], side: int) -> RealFunction:
    """Up to a constant, the log density far out in a light tail, to about three digits."""
    end = min(strip_end(terms, side), *(term.highest_frequency for term in terms))
    shares = 2.0 ** -np.arange(0, 2000, 1 / 16)
    sizes = np.unique(end * np.append(shares, 1 - shares[: 30 * 16]))[1:]
    with np.errstate(all="ignore"):
        levels = np.sum([term.real(side * sizes) for term in terms], axis=0)
        sizes, levels = sizes[np.isfinite(levels)], levels[np.isfinite(levels)]
        # The best bound is the one whose neighbours cross it on either side of x.
        crossings = np.minimum.accumulate((np.diff(levels) / np.diff(sizes))[::-1])[::-1]

    def log_density(x: Floats) -> Floats:
        best = np.searchsorted(crossings, side * x)
        with np.errstate(over="ignore"):
            return levels[best] - sizes[best] * (side * x) + np.log(sizes[best])

    return log_density
