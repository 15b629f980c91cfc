"""Fourier integrals of piecewise Legendre series, exact at any frequency (Filon's method)."""

import math

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Complexes, Floats, Ints
from tlevy_dask.kernels.intrinsics import fma
from tlevy_dask.kernels.jit import brisk, inlined, jit

ORDER = 20  # on one octave, a function analytic off the axis is then exact to 5.8**-20
WIDE = 24.0  # radians a half-panel; above ORDER, the upward Bessel recurrence is stable
_FLAT = 1e-6  # radians a half-panel below which three terms of the series are exact
_FIRST_ORDER = 1e-8  # an angle whose square is below rounding
_MARGIN_OCTAVES = 4
_MILLER_MARGIN = 2**_MARGIN_OCTAVES  # orders past 1.3 omega at which j_n(omega) is below rounding


@inlined
def _times(z: complex, x: float) -> complex:
    """``z * x``, for which Numba would make x complex and multiply four times."""
    return complex(z.real * x, z.imag * x)


@inlined
def _product(z: complex, w: complex) -> complex:
    """``z * w``, without the care for infinities, which takes long to compile."""
    return complex(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)


@jit
def _narrow(series: Complexes, omega: float) -> complex:
    """``sum(series[n] * j_n(omega))`` by Miller's downward recurrence."""
    if abs(omega) < _FLAT:
        square = omega * omega
        total = _times(series[0], 1 - square / 6) + _times(series[1], omega / 3)
        return total + _times(series[2], square / 15)
    inverse = 1 / omega
    # The start is such that the recurrence ends near 1, and overflows with no series.
    small = omega if abs(omega) < 1 else 1.0
    for _ in range(_MARGIN_OCTAVES):
        small *= small
    above, here, total = 0.0, 1e-19 * small, 0j
    for n in range(np.int64(1.3 * abs(omega)) + _MILLER_MARGIN, 0, -1):
        if n < ORDER:
            total += _times(series[n], here)
        above, here = here, (2 * n + 1) * inverse * here - above
    total += _times(series[0], here)
    j0 = math.sin(omega) * inverse
    by_j0 = abs(here) >= abs(above)
    return _times(total, j0 / here if by_j0 else (j0 - math.cos(omega)) * inverse / above)


@jit
def _edge(series: Complexes, omega: float, side: float) -> complex:
    """The share of the edge on ``side`` in ``sum(series[n] * j_n(omega))``, less its phase.

    j_n is the mean of two Hankel functions, one for each edge of the panel.
    """
    inverse = 1 / omega
    below, here = complex(0.5 * inverse, 0), complex(0, -0.5 * side * inverse)
    total = 0j
    for n in range(ORDER):
        total += _product(series[n], here)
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
    small = abs(lost) < _FIRST_ORDER
    return _product(turn, complex(1.0, lost) if small else complex(math.cos(lost), math.sin(lost)))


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


@brisk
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
                total += _product(_turn(f, edges[k], halves[k]), _narrow(series[k], omega))
                error += noise[k] * halves[k] / (1 + 0.1 * abs(omega))
                after_narrow = True
                continue
            before_narrow = k < last and abs((f + slopes[k + 1]) * halves[k + 1]) < WIDE
            for end in range(2):
                if breaks[k + end] or (before_narrow if end else after_narrow):
                    side = 2.0 * end - 1
                    own = _turn(side * slopes[k], halves[k], 0.0)
                    phase = _product(_turn(f, edges[k + end], 0.0), own)
                    total += _product(phase, _edge(series[k], omega, side))
                    error += 4 * noise[k] * halves[k] / abs(omega)
            after_narrow = False
            if abs(f) > quiet[k + 1]:
                break
        values[i], errors[i] = total, error
