"""Fourier integrals of piecewise Legendre series, exact at any frequency (Filon's method).

The integral of ``P_n(x) exp(i omega x)`` over [-1, 1] is ``2 i**n j_n(omega)``, where ``j_n`` is a
spherical Bessel function. So the integral over one panel is a sum of Bessel functions, at the phase
omega that the oscillation gains over half of the panel.

A panel is *narrow* if ``|omega| < WIDE_PHASE``, and *wide* otherwise. On a wide panel the sum
splits into one term for each edge. Where a smooth function passes from one wide panel to the next,
the two terms of the shared edge cancel. They are left out, so they add no rounding error, and the
integral stays accurate at high frequencies, where it is tiny.

`tlevy_dask.densities` calls `filon_transform`, for densities and for characteristic exponents.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Complexes, Floats, Ints
from tlevy_dask.kernels.jit import fast_compile, inlined, jit
from tlevy_dask.kernels.jit.intrinsics import fma

# Terms of a series. On a panel from y to 2 y, a function whose nearest singularity is at 0 then has
# an error of about 5.8**-20.
ORDER = 20
WIDE_PHASE = 24.0  # for omega above ORDER, the upward Bessel recurrence is stable
_WIDE_MARGIN = 1.01  # keeps rounding from making a panel narrow that was predicted to be wide
_TAYLOR_PHASE = 1e-6  # below this omega, the Taylor series of j_0, j_1 and j_2 are exact
_SMALL_ANGLE = 1e-8  # an angle whose square is below rounding

# Miller's recurrence starts at the order _MILLER_SLOPE * omega + _MILLER_MARGIN, where j_n(omega)
# is so small that its square, the error of the method, is below rounding. Its first value is about
# j_16(omega) for a small omega, 1e-19 omega**16, so that the recurrence ends near 1 and no series
# can make it overflow.
_MILLER_SLOPE = 1.3
_MILLER_SQUARINGS = 4
_MILLER_MARGIN = 2**_MILLER_SQUARINGS
_MILLER_START = 1e-19

# The error estimate follows the size of the Bessel functions, which fall like 1 / omega. An error e
# in the integrand counts as e h / (1 + 0.1 omega) on a narrow panel of half-width h, and as
# 4 e h / omega in the term of an edge.
_NARROW_ERROR_DECAY = 0.1
_EDGE_ERROR_FACTOR = 4


@inlined
def _times_real(z: complex, x: float) -> complex:
    """Return ``z * x`` in two multiplications. Numba would make x complex, and take four."""
    return complex(z.real * x, z.imag * x)


@inlined
def _times_complex(z: complex, w: complex) -> complex:
    """Return ``z * w`` without Numba's handling of infinities, which takes long to compile."""
    return complex(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)


@jit
def _bessel_sum(series: Complexes, omega: float) -> complex:
    """Return ``sum(series[n] * j_n(omega))`` for a narrow panel, by Miller's algorithm.

    The recurrence ``j[n - 1] = (2 n + 1) / omega * j[n] - j[n + 1]`` is stable downward. Started at
    a high order from any value, it gives the ``j_n`` up to a common factor. That factor follows
    from the closed form of ``j_0`` or ``j_1``, whichever is larger. A tiny omega, by which the
    recurrence would divide, takes the Taylor series of the first three terms instead.

    ``series`` is a row of the one in `filon_transform`, so the result is the panel's integral, but
    for the phase at the panel's middle.
    """
    if abs(omega) < _TAYLOR_PHASE:
        square = omega * omega
        total = _times_real(series[0], 1 - square / 6) + _times_real(series[1], omega / 3)
        return total + _times_real(series[2], square / 15)
    inverse = 1 / omega
    power = omega if abs(omega) < 1 else 1.0
    for _ in range(_MILLER_SQUARINGS):
        power *= power
    above, current, total = 0.0, _MILLER_START * power, 0j
    for n in range(np.int64(_MILLER_SLOPE * abs(omega)) + _MILLER_MARGIN, 0, -1):
        if n < ORDER:
            total += _times_real(series[n], current)
        above, current = current, (2 * n + 1) * inverse * current - above
    total += _times_real(series[0], current)
    j0 = math.sin(omega) * inverse
    j0_is_larger = abs(current) >= abs(above)
    factor = j0 / current if j0_is_larger else (j0 - math.cos(omega)) * inverse / above
    return _times_real(total, factor)


@jit
def _edge_term(series: Complexes, omega: float, side: float) -> complex:
    """Return one edge's part of ``sum(series[n] * j_n(omega))``, over ``exp(i side omega)``.

    ``j_n`` is the mean of two spherical Hankel functions. One has the phase ``exp(i omega)`` of the
    panel's right edge (``side`` 1), and the other has the phase of its left edge (``side`` -1).
    They follow from the Bessel recurrence, run upward from the orders -1 and 0, which is stable
    only on a wide panel. ``series`` is that panel's row of the one in `filon_transform`.
    """
    inverse = 1 / omega
    below, current = complex(0.5 * inverse, 0), complex(0, -0.5 * side * inverse)
    total = 0j
    for n in range(ORDER):
        total += _times_complex(series[n], current)
        ratio = (2 * n + 1) * inverse
        below, current = current, _times_real(current, ratio) - below
    return total


@jit
def _phase_factor(frequency: float, start: float, step: float) -> complex:
    """Return ``exp(i frequency (start + step))``, accurately even for a large angle.

    The rounding errors of the sum and of the product are recovered, and the result is rotated by
    that small angle too.
    """
    position = start + step
    angle = frequency * position
    error = fma(frequency, position, -angle) + frequency * (start - position + step)
    rotation = complex(math.cos(angle), math.sin(angle))
    is_small = abs(error) < _SMALL_ANGLE
    correction = complex(1.0, error) if is_small else complex(math.cos(error), math.sin(error))
    return _times_complex(rotation, correction)


def filon_transform(
    edges: Floats,
    series: Complexes,
    slopes: Floats,
    breaks: NDArray[np.bool_],
    noise: Floats,
    frequencies: Floats,
    first: Ints,
) -> tuple[Complexes, Floats]:
    """Return ``integral(p(y) exp(i f y))`` and an estimate of its error, for each frequency f.

    The integral for ``frequencies[i]`` runs from ``edges[first[i]]`` to the last edge. On panel k,
    p is ``exp(i slopes[k] (y - middle))`` times a Legendre series, with an error of ``noise[k]``.
    ``series[k, n]`` is the n-th coefficient times ``i**n`` times the panel's width.

    ``breaks`` marks the edges at which p is not smooth. At any other edge, the terms of wide panels
    are left out, unless a narrow panel adjoins. That includes both ends of the integral.
    """
    values, errors = np.empty(frequencies.size, complex), np.empty(frequencies.size)
    half_widths = 0.5 * np.diff(edges)
    # Above the frequency cutoffs[k], panels from k on are wide and have no break, so add nothing.
    with np.errstate(over="ignore"):
        wide_above = _WIDE_MARGIN * (WIDE_PHASE / half_widths + abs(slopes))
    wide_above = np.where(breaks[:-1] | breaks[1:], np.inf, wide_above)
    cutoffs = np.maximum.accumulate(np.append(wide_above, 0)[::-1])[::-1].copy()
    inputs = edges, half_widths, series, slopes, breaks, noise, cutoffs, frequencies, first
    _sum_panels(*map(np.ascontiguousarray, inputs), values, errors)
    return values, errors


@fast_compile
def _sum_panels(
    edges: Floats,
    half_widths: Floats,
    series: Complexes,
    slopes: Floats,
    breaks: NDArray[np.bool_],
    noise: Floats,
    cutoffs: Floats,
    frequencies: Floats,
    first: Ints,
    values: Complexes,
    errors: Floats,
) -> None:
    """Write the integrals of `filon_transform` to ``values``, and their errors to ``errors``.

    A narrow panel adds its whole integral. A wide panel adds the term of an edge only if nothing
    cancels it: at a break, or beside a narrow panel. The sum ends once the frequency is above the
    cutoff of the remaining panels: above ``cutoffs[k]``, all panels from k on are wide and have no
    break. The other inputs are described in `filon_transform`.
    """
    last = half_widths.size - 1
    for i in range(frequencies.size):
        f = frequencies[i]
        total, error, after_narrow = 0j, 0.0, False
        for k in range(first[i], last + 1):
            omega = (f + slopes[k]) * half_widths[k]
            if abs(omega) < WIDE_PHASE:
                phase = _phase_factor(f, edges[k], half_widths[k])
                total += _times_complex(phase, _bessel_sum(series[k], omega))
                error += noise[k] * half_widths[k] / (1 + _NARROW_ERROR_DECAY * abs(omega))
                after_narrow = True
                continue
            before_narrow = k < last and abs((f + slopes[k + 1]) * half_widths[k + 1]) < WIDE_PHASE
            for end in range(2):  # the left edge, and then the right
                if breaks[k + end] or (before_narrow if end else after_narrow):
                    side = 2.0 * end - 1
                    slope_phase = _phase_factor(side * slopes[k], half_widths[k], 0.0)
                    phase = _times_complex(_phase_factor(f, edges[k + end], 0.0), slope_phase)
                    total += _times_complex(phase, _edge_term(series[k], omega, side))
                    error += _EDGE_ERROR_FACTOR * noise[k] * half_widths[k] / abs(omega)
            after_narrow = False
            if abs(f) > cutoffs[k + 1]:
                break
        values[i], errors[i] = total, error
