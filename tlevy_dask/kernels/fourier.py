"""Fourier integrals of piecewise Legendre series, exact at any frequency (Filon's method)."""

import math

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Complexes, Floats, Ints
from tlevy_dask.kernels.intrinsics import fma
from tlevy_dask.kernels.jit import inlined, jit

ORDER = 20  # on one octave, a function analytic off the axis is then exact to 5.8**-20
WIDE = 24.0  # radians a half-panel; above ORDER, the upward Bessel recurrence is stable
_FLAT = 1e-6  # radians a half-panel below which three terms of the series are exact
_FIRST_ORDER = 1e-8  # an angle whose square is below rounding
_MILLER_MARGIN = 16  # orders past 1.3 omega at which j_n(omega) is below rounding


@inlined
def _times(z: complex, x: float) -> complex:
    """``z * x``, for which Numba would make x complex and multiply four times."""
    return complex(z.real * x, z.imag * x)


@jit
def _narrow(series: Complexes, omega: float) -> complex:
    """``sum(series[n] * j_n(omega))`` by Miller's downward recurrence."""
    if abs(omega) < _FLAT:
        square = omega * omega
        return series[0] * (1 - square / 6) + series[1] * (omega / 3) + series[2] * (square / 15)
    inverse = 1 / omega
    # The start is such that the recurrence ends near 1, and overflows with no series.
    above, here, total = 0.0, 1e-19 * min(abs(omega), 1.0) ** _MILLER_MARGIN, 0j
    for n in range(int(1.3 * abs(omega)) + _MILLER_MARGIN, 0, -1):
        if n < ORDER:
            total += _times(series[n], here)
        above, here = here, (2 * n + 1) * inverse * here - above
    total += series[0] * here
    j0 = math.sin(omega) * inverse
    if abs(here) >= abs(above):
        return total * (j0 / here)
    return total * ((j0 - math.cos(omega)) * inverse / above)


@jit
def _edge(series: Complexes, omega: float, side: float) -> complex:
    """The share of the edge on ``side`` in ``sum(series[n] * j_n(omega))``, less its phase.

    j_n is the mean of two Hankel functions, one for each edge of the panel.
    """
    inverse = 1 / omega
    below, here = complex(0.5 * inverse, 0), complex(0, -0.5 * side * inverse)
    total = 0j
    for n in range(ORDER):
        total += series[n] * here
        step = (2 * n + 1) * inverse
        below, here = here, _times(here, step) - below
    return total


@jit
def _turn(frequency: float, start: float, step: float) -> complex:
    """``exp(i frequency (start + step))``, with what the angle loses to rounding put back."""
    length = start + step
    angle = frequency * length
    lost = fma(frequency, length, -angle) + frequency * (start - length + step)
    turn = complex(math.cos(angle), math.sin(angle))
    if abs(lost) < _FIRST_ORDER:
        return turn * complex(1.0, lost)
    return turn * complex(math.cos(lost), math.sin(lost))


def transform(
    edges: Floats,
    series: Complexes,
    slopes: Floats,
    breaks: NDArray[np.bool_],
    noise: Floats,
    frequencies: Floats,
    first: Ints,
) -> tuple[Complexes, Floats]:
    """``integral(p(y) exp(i f y))`` from edge ``first`` on, and its error, for each frequency f.

    On panel k, p is ``exp(i slopes[k] (y - middle))`` times a Legendre series; ``series[k, n]`` is
    its n-th coefficient times ``i**n`` times the panel's width. Between two panels that each hold
    many periods the edge terms of a smooth function cancel, so they are left out rather than
    rounded, except at the edges marked in ``breaks``. The same goes for both ends.
    """
    values, errors = np.empty(frequencies.size, complex), np.empty(frequencies.size)
    halves = 0.5 * np.diff(edges)
    # From panel k on, no break comes and every panel is wide, for frequencies above quiet[k].
    with np.errstate(over="ignore"):
        wide = np.where(breaks[:-1] | breaks[1:], np.inf, 1.01 * (WIDE / halves + abs(slopes)))
    quiet = np.maximum.accumulate(np.append(wide, 0)[::-1])[::-1].copy()
    panels = edges, halves, series, slopes, breaks, noise, quiet
    _transform(*map(np.ascontiguousarray, (*panels, frequencies, first)), values, errors)
    return values, errors


@jit
def _transform(
    edges: Floats,
    halves: Floats,
    series: Complexes,
    slopes: Floats,
    breaks: NDArray[np.bool_],
    noise: Floats,
    quiet: Floats,
    frequencies: Floats,
    first: Ints,
    values: Complexes,
    errors: Floats,
) -> None:
    last = halves.size - 1
    for i in range(frequencies.size):
        f, total, error, after_narrow = frequencies[i], 0j, 0.0, False
        for k in range(first[i], last + 1):
            omega = (f + slopes[k]) * halves[k]
            if abs(omega) < WIDE:
                phase = _turn(f, edges[k], halves[k])
                total += phase * _narrow(series[k], omega)
                error += noise[k] * halves[k] / (1 + 0.1 * abs(omega))
                after_narrow = True
                continue
            if after_narrow or breaks[k]:
                phase = _turn(f, edges[k], 0.0) * _turn(-slopes[k], halves[k], 0.0)
                total += phase * _edge(series[k], omega, -1.0)
                error += 4 * noise[k] * halves[k] / abs(omega)
            if breaks[k + 1] or (k < last and abs((f + slopes[k + 1]) * halves[k + 1]) < WIDE):
                phase = _turn(f, edges[k + 1], 0.0) * _turn(slopes[k], halves[k], 0.0)
                total += phase * _edge(series[k], omega, 1.0)
                error += 4 * noise[k] * halves[k] / abs(omega)
            after_narrow = False
            if abs(f) > quiet[k + 1]:
                break
        values[i], errors[i] = total, error
