"""Branch-free log, exp and sine, good to a few units in the last place.

The system's maths library does not vectorise, and its last bit differs from machine to machine. So
every draw uses these functions instead. They are formulas of SIMD vectors (see `jit.simd`), and
work by range reduction and a polynomial.
"""

import sys
from typing import Any

from tlevy_dask.kernels.jit.simd import Simd, clip, fma, polynomial

# Chebyshev interpolants (mpmath.chebyfit), constant term first, each good to 2e-17:
# sin(pi x) / x in x**2 for |x| <= 1/2; 2 atanh(s) / s in s**2 for |s| <= 3 - 2 sqrt(2);
# exp(r) for |r| <= log(2) / 2.
_SINE = (
    3.141592653589793,
    -5.167712780049969,
    2.5501640398773007,
    -0.5992645293189447,
    0.0821458865731029,
    -0.007370430505916944,
    0.0004662998161898394,
    -2.1903497074626018e-05,
    7.697826768224191e-07,
)
_LOG = (
    2.0,
    0.6666666666666765,
    0.3999999999930234,
    0.2857142876064168,
    0.22222197056726048,
    0.18183631680229329,
    0.1531252814836419,
    0.14809710360655276,
)
_EXP = (
    1.0,
    1.0,
    0.5000000000000019,
    0.1666666666666668,
    0.0416666666664881,
    0.008333333333319601,
    0.0013888888952314775,
    0.00019841269890047113,
    2.4801485482328494e-05,
    2.755724091857897e-06,
    2.763263963904103e-07,
    2.5110037605963777e-08,
)
LOG_2 = 0.6931471805599453
_LOG_2_ERROR = 2.3190468138462996e-17  # the true log(2) less the float LOG_2

# The layout of a float64, and the bit patterns of some floats.
FRACTION_BITS = 52
EXPONENT_BIAS = 1023
SIGN_BIT = 1 << 63
ONE_BITS = 0x3FF0_0000_0000_0000
_SQRT_HALF_BITS = 0x3FE6_A09E_667F_3BCD
_TWO_TO_52_BITS = 0x4330_0000_0000_0000

# Floats of this size are 1 apart. So adding it to a float rounds that float to the nearest integer,
# and leaves the integer in the lowest bits of the sum.
ROUNDER = 1.5 * 2.0**52
ROUNDER_BITS = 0x4338_0000_0000_0000
_EXP_LIMIT = 3000.0  # past this argument, no factor or power of two brings exp back into range


def word_to_float(word: Simd) -> Simd:
    """Convert an integer below ``2**52`` to a float, for which AVX2 has no instruction."""
    return (word | _TWO_TO_52_BITS).as_float() - 2.0**52


def rounded_to_word(rounded: Simd) -> Simd:
    """Return the integer k that the float ``ROUNDER + k`` holds, for ``0 <= k < 2**51``."""
    return rounded.as_bits() & (2**51 - 1)


def log(x: Simd) -> Simd:
    """Return the logarithm of a float that is positive, finite and not subnormal.

    Write ``x = m * 2**e`` with ``sqrt(1/2) <= m < sqrt(2)``. Then ``log(x) = e log(2) + log(m)``,
    and ``log(m) = 2 atanh(s)`` with ``s = (m - 1) / (m + 1)``.
    """
    # This addition carries into the exponent's bits exactly if the mantissa is sqrt(2) or more.
    shifted = x.as_bits().int_add(ONE_BITS - _SQRT_HALF_BITS)
    biased_exponent = shifted >> FRACTION_BITS
    exponent = (biased_exponent | _TWO_TO_52_BITS).as_float() - (2.0**52 + EXPONENT_BIAS)
    mantissa = (shifted & (2**FRACTION_BITS - 1)).int_add(_SQRT_HALF_BITS).as_float()
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, LOG_2, s * polynomial(s * s, _LOG))


def exp(x: Simd, factor: Any = 1.0, binary_exponent: Any = 0.0) -> Simd:
    """Return ``factor * 2**binary_exponent * exp(x)``, which overflows only if the product does.

    ``binary_exponent`` is a whole number, and ``factor`` is 0 or between 1e-100 and 1e100 in size.
    Write ``x = k log(2) + r`` with a whole k and ``|r| <= log(2) / 2``, so that ``exp(x)`` is
    ``2**k exp(r)``. The powers of two are applied last.
    """
    x = clip(x, -_EXP_LIMIT, _EXP_LIMIT)
    k = fma(x, 1 / LOG_2, ROUNDER) - ROUNDER
    r = fma(k, -_LOG_2_ERROR, fma(k, -LOG_2, x))
    k = clip(k + binary_exponent, 2.0 - 2 * EXPONENT_BIAS, 2.0 * EXPONENT_BIAS)
    # 2**k may be out of range, but 2**first and 2**second, with first + second = k, are not.
    offset = ROUNDER + EXPONENT_BIAS
    first = fma(k, 0.5, offset)
    second = (k + offset) - (first - offset)
    # The even and the odd terms apart make two short chains of dependent operations.
    exp_r = fma(polynomial(r * r, _EXP[1::2]), r, polynomial(r * r, _EXP[::2]))
    return exp_r * factor * _power_of_two(first) * _power_of_two(second)


def _power_of_two(biased: Simd) -> Simd:
    """Return ``2**k``, given the float ``ROUNDER + EXPONENT_BIAS + k``.

    The low bits of that float are the biased exponent, and a shift moves them to where it belongs.
    """
    return (biased.as_bits() << FRACTION_BITS).as_float()


def sin_pi(x: Simd) -> Simd:
    """Return ``sin(pi x)`` for ``|x| <= 1/2``, with a small relative error near 0."""
    return x * polynomial(x * x, _SINE)


def saturate(x: Simd) -> Simd:
    """Replace an infinity by the largest float of the same sign."""
    return clip(x, -sys.float_info.max, sys.float_info.max)
