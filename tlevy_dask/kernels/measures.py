"""Sums over the quadrature nodes of a Lévy measure on the half line, and a table of its density.

`tlevy_dask.measures` and `tlevy_dask.densities` call the public functions. Each one prepares arrays
with NumPy, whose functions would take Numba seconds to compile, and hands them to a kernel.
"""

import math

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import fast_compile, jit

_SERIES_BELOW = 0.01  # where seven terms of exp are exact, and expm1(v) - v would cancel
_LOG_NEGLIGIBLE = 41.0  # exp(-41) is below the rounding error of 1
_LOG_FLOAT_RANGE = 1500.0  # no ratio of two floats can make up for a factor of exp(-1500)


def laplace_sum(nodes: Floats, log_weights: Floats, cutoff: float, s: Floats) -> Floats:
    """Return the sum over nodes x of ``weight * (exp(s x) - 1 - s x [x < cutoff])``, for each s."""
    out = np.empty(s.size)
    with np.errstate(under="ignore", over="ignore"):
        _laplace_sum(nodes, log_weights, np.exp(log_weights), cutoff, np.array(s), out)
    return out


@fast_compile
def _laplace_sum(
    nodes: Floats, log_weights: Floats, weights: Floats, cutoff: float, s: Floats, out: Floats
) -> None:
    """Write the sums of `laplace_sum` to ``out``. Each term takes one of three forms in v = s x.

    A small v takes a Taylor series, which does not cancel. A large positive v keeps only the
    exponential, joined with the weight's logarithm so that it cannot overflow alone. Any other v
    takes ``expm1``, or -1 where that is its rounded value. ``weights`` is ``exp(log_weights)``.
    """
    for i in range(s.size):
        total = 0.0
        for j in range(nodes.size):
            v = s[i] * nodes[j]
            compensated = nodes[j] < cutoff
            if abs(v) < _SERIES_BELOW:
                higher_terms = 1 / 24 + v * (1 / 120 + v * (1 / 720 + v * (1 / 5040)))
                term = v * (0.5 + v * (1 / 6 + v * higher_terms))  # (exp(v) - 1 - v) / v
                total += weights[j] * v * (term if compensated else 1 + term)
            elif v > _LOG_NEGLIGIBLE:
                total += math.exp(v + log_weights[j])
            else:
                term = -1.0 if v < -_LOG_NEGLIGIBLE else math.expm1(v)
                total += weights[j] * (term - v if compensated else term)
        out[i] = total


def log_mixture(log_scales: Floats, log_weights: Floats, log_tails: Floats, u: Floats) -> Floats:
    """Return ``log(sum(weight * exp(-x / scale)))`` at each ``x = exp(u)``, for increasing scales.

    ``log_tails[j]`` is the log of the sum of the weights from j on.
    """
    out = np.empty(u.size)
    # Terms are skipped whose exponent -x / scale is far below the last term's.
    with np.errstate(under="ignore", over="ignore"):
        largest_exponent = np.exp(u - log_scales[-1]) + _LOG_FLOAT_RANGE
        first = np.searchsorted(log_scales[:-1], u - np.log(largest_exponent))
    _log_mixture(*map(np.ascontiguousarray, (log_scales, log_weights, log_tails, u)), first, out)
    return out


@fast_compile
def _log_mixture(
    log_scales: Floats, log_weights: Floats, log_tails: Floats, u: Floats, first: Ints, out: Floats
) -> None:
    """Write the values of `log_mixture` to ``out``, summing for ``u[i]`` from term ``first[i]`` on.

    This is a running log-sum-exp: the sum so far is ``exp(largest) * total``, where ``largest`` is
    the log of the largest term. It stops when all the remaining weight is negligible. It also stops
    when ``exp(-x / scale)`` rounds to 1, after adding all the remaining weight at once. The terms
    before ``first[i]`` have scales so small that they are negligible beside the last term.
    """
    for i in range(u.size):
        largest, total = -math.inf, 0.0
        for j in range(first[i], log_scales.size):
            if log_tails[j] < largest - _LOG_NEGLIGIBLE:
                break
            untempered = u[i] - log_scales[j] < -_LOG_NEGLIGIBLE
            term = log_tails[j] if untempered else log_weights[j] - math.exp(u[i] - log_scales[j])
            if term > largest:
                total = total * math.exp(largest - term) + 1
                largest = term
            elif term > largest - _LOG_NEGLIGIBLE:
                total += math.exp(term - largest)
            if untempered:
                break
        out[i] = largest + math.log(total)


def chebyshev_in_log(edges: Floats, series: Floats, x: Floats) -> Floats:
    """Evaluate a function that is a Chebyshev series in log(x) on each panel between two edges.

    ``series`` has a row for each panel, and x lies between the first edge and the last.
    """
    out = np.empty(x.size)
    panels = np.searchsorted(edges[1:-1], x, side="right")
    # Map log(x) to t in [-1, 1]. log1p is needed, since a panel may be narrower than the rounding
    # error of log(x).
    log_widths = np.log1p(np.diff(edges) / edges[:-1])
    t = 2 * np.log1p((x - edges[panels]) / edges[panels]) / log_widths[panels] - 1
    _clenshaw(np.ascontiguousarray(series), panels, t, out)
    return out


@jit
def _clenshaw(series: Floats, panels: Ints, t: Floats, out: Floats) -> None:
    """Set ``out[i]`` to the Chebyshev series ``series[panels[i]]`` at ``t[i]``.

    This is Clenshaw's recurrence, from the highest term down.
    """
    for i in range(t.size):
        b1, b2 = 0.0, 0.0
        for n in range(series.shape[1] - 1, 0, -1):
            b1, b2 = series[panels[i], n] + 2 * t[i] * b1 - b2, b1
        out[i] = series[panels[i], 0] + (t[i] * b1 - b2)
