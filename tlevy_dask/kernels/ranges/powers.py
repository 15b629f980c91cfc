"""Logarithms and powers of whole arrays, with bits that are the same on every machine."""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.elementary import ROUNDER, exp, log
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.lanes import WIDTH, Lanes, fma, lanewise

_LOG_2 = 0.6931471805599453
_logs = lanewise(log)


def _padded(x: Floats) -> Floats:
    """A copy that lanes may overrun."""
    out = np.empty(WIDTH * math.ceil(len(x) / WIDTH))
    out[: len(x)], out[len(x) :] = x, 1.0
    return out


def logs_of(x: Floats) -> Floats:
    """The logarithms of positive normal floats."""
    out = _padded(x)
    _take_logs(out)
    return out[: len(x)]


@jit
def _take_logs(x: Floats) -> None:
    _logs(len(x), (x,), (x,))


@lanewise
def _power(x: Lanes, level: Lanes, exponent: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    total = fma(log(x), exponent, level)
    octaves = fma(total, 1 / _LOG_2, ROUNDER) - ROUNDER
    return exp(total, 1.0, -octaves), octaves, exp(total)


def powers_of(x: Floats, level: float, exponent: float) -> tuple[Floats, Floats, Floats]:
    """``exp(level) * x**exponent``: as a factor and a whole power of two, and as their product."""
    factors = _padded(x)
    octaves, products = np.empty((2, len(factors)))
    _take_powers(factors, octaves, products, level, exponent)
    return factors[: len(x)], octaves[: len(x)], products[: len(x)]


@jit
def _take_powers(x: Floats, octaves: Floats, out: Floats, level: float, exponent: float) -> None:
    _power(len(x), (x, level, exponent), (x, octaves, out))
