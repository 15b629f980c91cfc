"""Branch-free log, exp and sine, good to a few units in the last place.

The system's maths library does not vectorise, and its last bit differs from machine to machine.
"""

import sys
from typing import Any

from tlevy_dask.kernels.lanes import Lanes, fma, maximum, minimum, polynomial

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
_LOG_2 = 0.6931471805599453
_LOG_2_REST = 2.3190468138462996e-17  # what rounding took from _LOG_2

FRACTION_BITS = 52
ONE_BITS = 0x3FF0_0000_0000_0000
SIGN_BIT = 1 << 63
_BIAS = 1023
_ROOT_HALF_BITS = 0x3FE6_A09E_667F_3BCD
_TWO_TO_52_BITS = 0x4330_0000_0000_0000
ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which lands in the lowest bits
ROUNDER_BITS = 0x4338_0000_0000_0000
_EXP_LIMIT = 3000.0  # past it, no factor or power of two brings exp back into range


def whole(word: Lanes) -> Lanes:
    """A word below ``2**52`` as a float; AVX2 has no instruction for it."""
    return (word | _TWO_TO_52_BITS).as_float() - 2.0**52


def low_word(rounded: Lanes) -> Lanes:
    """The word ``k`` of a float ``ROUNDER + k``, for ``0 <= k < 2**51``."""
    return rounded.bits() & (2**51 - 1)


def log(x: Lanes) -> Lanes:
    """The logarithm of a positive normal float."""
    shifted = x.bits().plus(ONE_BITS - _ROOT_HALF_BITS)
    exponent = ((shifted >> FRACTION_BITS) | _TWO_TO_52_BITS).as_float() - (2.0**52 + _BIAS)
    mantissa = (shifted & (2**FRACTION_BITS - 1)).plus(_ROOT_HALF_BITS).as_float()
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, _LOG_2, s * polynomial(s * s, _LOG))


def exp(x: Lanes, factor: Any = 1.0, octaves: Any = 0.0) -> Lanes:
    """``factor * 2**octaves * exp(x)``, which leaves the range of floats only if the product does.

    ``octaves`` is a whole number, and ``factor`` is 0 or between 1e-100 and 1e100 in size.
    """
    x = minimum(maximum(x, -_EXP_LIMIT), _EXP_LIMIT)
    k = fma(x, 1 / _LOG_2, ROUNDER) - ROUNDER
    r = fma(k, -_LOG_2_REST, fma(k, -_LOG_2, x))
    k = minimum(maximum(k + octaves, 2.0 - 2 * _BIAS), 2.0 * _BIAS)
    # 2**k may not be a float, but its two halves are.
    first = fma(k, 0.5, ROUNDER + _BIAS)
    second = (k + (ROUNDER + _BIAS)) - (first - (ROUNDER + _BIAS))
    # The even and the odd terms apart make two short chains of dependent operations.
    series = fma(polynomial(r * r, _EXP[1::2]), r, polynomial(r * r, _EXP[::2]))
    return series * factor * _power_of_two(first) * _power_of_two(second)


def _power_of_two(biased: Lanes) -> Lanes:
    return (biased.bits() << FRACTION_BITS).as_float()


def sin_pi(x: Lanes) -> Lanes:
    """``sin(pi x)`` for ``|x| <= 1/2``, with a small relative error near 0."""
    return x * polynomial(x * x, _SINE)


def saturate(x: Lanes) -> Lanes:
    """Put the largest float of the same sign in place of an infinity."""
    return minimum(maximum(x, -sys.float_info.max), sys.float_info.max)
