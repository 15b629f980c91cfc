"""Logarithms, powers and exponentials of whole arrays, with the same bits on every machine.

NumPy's functions differ in the last bit between processors. So samplers and simulations call these
instead for any number that enters a draw, such as the scale or the decay of each step. They apply
the SIMD formulas of `kernels.elementary`. A `simd_loop` is called as ``f(n, inputs, outputs)``, and
works on whole SIMD vectors, so each function pads a copy of its input.
"""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.elementary import LOG_2, ROUNDER, exp, log
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.jit.simd import Simd, fma
from tlevy_dask.kernels.jit.simd_loops import SIMD_WIDTH, simd_loop

# Below this x, twelve terms of the series of 1 - exp(-x) are exact, and subtracting loses two bits.
_SERIES_BELOW = 0.25
_SERIES = [1 / math.factorial(n) for n in range(12, 0, -1)]

_log_loop = simd_loop(log)
_decay_loop = simd_loop(lambda x: exp(-x))


def _padded_copy(x: Floats) -> Floats:
    """Return a copy of a flat array, padded to a whole number of SIMD vectors.

    The padding is ones, which are valid arguments of every function here.
    """
    out = np.empty(SIMD_WIDTH * math.ceil(len(x) / SIMD_WIDTH))
    out[: len(x)] = x
    out[len(x) :] = 1.0
    return out


def portable_log(x: Floats) -> Floats:
    """Return the logarithms of a flat array of floats that are positive and not subnormal."""
    out = _padded_copy(x)
    _log_in_place(out)
    return out[: len(x)]


@jit
def _log_in_place(x: Floats) -> None:
    _log_loop(len(x), (x,), (x,))


def portable_power(x: Floats, log_factor: float, exponent: float) -> tuple[Floats, Floats, Floats]:
    """Return ``(m, k, y)`` with ``y = exp(log_factor) * x**exponent = m * 2**k``, for a flat x.

    k is a whole number and m is near 1, so both are finite even where y overflows or underflows.
    """
    mantissas = _padded_copy(x)
    binary_exponents, products = np.empty((2, len(mantissas)))
    _power_in_place(mantissas, binary_exponents, products, log_factor, exponent)
    return mantissas[: len(x)], binary_exponents[: len(x)], products[: len(x)]


@simd_loop
def _power_loop(x: Simd, log_factor: Simd, exponent: Simd) -> tuple[Simd, Simd, Simd]:
    """Return the ``(m, k, y)`` of `portable_power`, where k is ``log2(y)`` rounded.

    Adding and subtracting ``ROUNDER`` rounds to an integer. ``exp(x, a, j)`` is
    ``a * 2**j * exp(x)``, and overflows only if that whole product does.
    """
    log_y = fma(log(x), exponent, log_factor)
    k = fma(log_y, 1 / LOG_2, ROUNDER) - ROUNDER
    return exp(log_y, 1.0, -k), k, exp(log_y)


@jit
def _power_in_place(
    x: Floats, binary_exponents: Floats, products: Floats, log_factor: float, exponent: float
) -> None:
    """Replace x by the m of `portable_power`, and write its k and y to the next two arrays."""
    _power_loop(len(x), (x, log_factor, exponent), (x, binary_exponents, products))


def decay_factor(x: Floats) -> Floats:
    """Return ``exp(-x)``, for an array of any shape."""
    out = _padded_copy(x.ravel())
    _decay_in_place(out)
    return out[: x.size].reshape(x.shape)


@jit
def _decay_in_place(x: Floats) -> None:
    """Replace x by ``exp(-x)``."""
    _decay_loop(x.size, (x,), (x,))


def one_minus_decay_factor(x: Floats) -> Floats:
    """Return ``1 - exp(-x)`` for x >= 0. Near 0, a Taylor series keeps the full precision."""
    series = x * np.polyval(_SERIES, -np.minimum(x, _SERIES_BELOW))
    return np.where(x < _SERIES_BELOW, series, 1 - decay_factor(x))
