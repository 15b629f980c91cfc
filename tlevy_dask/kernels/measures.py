"""Sums over the quadrature nodes of a measure on the half line.

Arrays are made outside the compiled loops: NumPy's functions take Numba seconds to compile.
"""

import math

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import brisk, jit

_SERIES_BELOW = 0.01  # where seven terms of exp are exact, and expm1(v) - v would cancel
_NEGLIGIBLE = 41.0  # exp(-41) is below rounding
_BURIED = 1500.0  # no ratio of two floats can make up for a factor of exp(-1500)


def laplace_sum(nodes: Floats, log_weights: Floats, cutoff: float, s: Floats) -> Floats:
    """The sum of ``weight * (exp(s x) - 1 - s x [x < cutoff])`` for each ``s``."""
    out = np.empty(s.size)
    with np.errstate(under="ignore", over="ignore"):
        _laplace_sum(nodes, log_weights, np.exp(log_weights), cutoff, np.array(s), out)
    return out


@brisk
def _laplace_sum(
    nodes: Floats, log_weights: Floats, weights: Floats, cutoff: float, s: Floats, out: Floats
) -> None:
    for i in range(s.size):
        total = 0.0
        for j in range(nodes.size):
            v = s[i] * nodes[j]
            compensated = nodes[j] < cutoff
            if abs(v) < _SERIES_BELOW:
                rest = 1 / 24 + v * (1 / 120 + v * (1 / 720 + v * (1 / 5040)))
                term = v * (0.5 + v * (1 / 6 + v * rest))
                total += weights[j] * v * (term if compensated else 1 + term)
            elif v > _NEGLIGIBLE:
                total += math.exp(v + log_weights[j])
            else:
                term = -1.0 if v < -_NEGLIGIBLE else math.expm1(v)
                total += weights[j] * (term - v if compensated else term)
        out[i] = total


def log_mixture(log_scales: Floats, log_weights: Floats, log_rests: Floats, u: Floats) -> Floats:
    """``log(sum(weight * exp(-exp(u) / scale)))``, for increasing scales.

    ``log_rests[j]`` is the log of the sum of the weights from j on.
    """
    out = np.empty(u.size)
    with np.errstate(under="ignore", over="ignore"):
        first = np.searchsorted(log_scales[:-1], u - np.log(np.exp(u - log_scales[-1]) + _BURIED))
    _log_mixture(*map(np.ascontiguousarray, (log_scales, log_weights, log_rests, u)), first, out)
    return out


@brisk
def _log_mixture(
    log_scales: Floats, log_weights: Floats, log_rests: Floats, u: Floats, first: Ints, out: Floats
) -> None:
    for i in range(u.size):
        top, total = -math.inf, 0.0
        for j in range(first[i], log_scales.size):
            if log_rests[j] < top - _NEGLIGIBLE:
                break
            untempered = u[i] - log_scales[j] < -_NEGLIGIBLE
            term = log_rests[j] if untempered else log_weights[j] - math.exp(u[i] - log_scales[j])
            if term > top:
                top, total = term, total * math.exp(top - term) + 1
            elif term > top - _NEGLIGIBLE:
                total += math.exp(term - top)
            if untempered:
                break
        out[i] = top + math.log(total)


def chebyshev_in_log(edges: Floats, series: Floats, x: Floats) -> Floats:
    """A Chebyshev series in log x on each panel, at ``x`` between the first and last edge."""
    out = np.empty(x.size)
    panels = np.searchsorted(edges[1:-1], x, side="right")
    spans = np.log1p(np.diff(edges) / edges[:-1])
    # log1p: a panel may be narrower than the rounding of log x.
    places = 2 * np.log1p((x - edges[panels]) / edges[panels]) / spans[panels] - 1
    _clenshaw(np.ascontiguousarray(series), panels, places, out)
    return out


@jit
def _clenshaw(series: Floats, panels: Ints, places: Floats, out: Floats) -> None:
    for i in range(places.size):
        last, before = 0.0, 0.0
        for n in range(series.shape[1] - 1, 0, -1):
            last, before = series[panels[i], n] + 2 * places[i] * last - before, last
        out[i] = series[panels[i], 0] + (places[i] * last - before)
