"""No Lévy density of the literature is refused, and each gives the law that it should.

The reference is Gil-Pelaez's formula by plain Gauss–Legendre panels, on a closed exponent or on one
from SciPy's ``quad``. Both laws are compared about their means, so that no drift comes into it.
"""

import math
import warnings
import zlib
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate

import tlevy_dask as tl
from tests.measures.user.literature import LAWS

pytestmark = pytest.mark.slow
NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
SMALLEST = 1e-5  # jumps below this enter by their variance, in which no formula has yet cancelled


def centred(exponent):
    """The exponent less its mean, which is found by Richardson's extrapolation."""
    h = 0.02 * 0.5 ** np.arange(4)
    mean = np.polynomial.polynomial.polyfit(h * h, exponent(h).imag / h, 3)[0]
    return lambda z: exponent(z) - 1j * mean * z


def by_quad(density, breaks, z):
    """The centred exponent at one frequency."""

    def quad(function, low, high, **options):
        return integrate.quad(function, low, high, epsabs=1e-11, epsrel=1e-10, **options)[0]

    total = 0j
    edges = np.union1d(np.geomspace(SMALLEST, 1e5, 21), breaks)
    for sign in (1, -1):

        def f(x, sign=sign):
            return float(np.nan_to_num(density(np.float64(sign * x))))

        if f(SMALLEST):  # a power times a linear factor
            x = SMALLEST * np.array([1, 2, 4])
            _, power, slope = np.linalg.solve(np.c_[x**0, np.log(x), x], np.log([f(v) for v in x]))
            level = f(SMALLEST) * math.exp(-slope * SMALLEST)
            second = level * SMALLEST**3 * (1 / (3 + power) + slope * SMALLEST / (4 + power))
            total -= z * z * second / 2 + 1j * sign * z**3 * level * SMALLEST**4 / (4 + power) / 6
        for low, high in pairwise(edges):
            if z * high < 3:
                real = quad(lambda x: -2 * math.sin(z * x / 2) ** 2 * f(x), low, high)
                imaginary = quad(lambda x: (math.sin(z * x) - z * x) * f(x), low, high)
            else:
                real = quad(f, low, high, weight="cos", wvar=z) - quad(f, low, high)
                imaginary = quad(f, low, high, weight="sin", wvar=z)
                imaginary -= z * quad(lambda x: x * f(x), low, high)
            total += real + 1j * sign * imaginary
    return total


def cdf(exponent, t, x):
    top = next(z for z in 2.0 ** np.arange(40) if t * exponent(np.array([z]))[0].real < -30)
    steps = math.ceil(top * max(abs(x).max(), 0.2))
    edges = np.union1d(np.linspace(0, top, steps + 1), np.geomspace(1e-9, top, 80))
    halves = np.diff(edges)[:, None] / 2
    z = (edges[:-1, None] + halves * (1 + NODES)).ravel()
    integrand = np.exp(t * exponent(z) - 1j * np.outer(x, z)).imag / z
    return 0.5 - integrand @ (halves * WEIGHTS).ravel() / np.pi


def drawn(name, draw):
    generator = np.random.default_rng([zlib.crc32(name.encode()), draw])
    density, sigma, exponent, *breaks = LAWS[name](generator.uniform)
    return tl.LevyProcess(density, sigma), density, exponent, breaks


def test_there_are_many_laws():
    assert len(LAWS) >= 35


@pytest.mark.parametrize("draw", [0])
@pytest.mark.parametrize("name", LAWS)
def test_a_textbook_density_gives_its_law_daily_and_yearly(name, draw):
    process, density, closed, breaks = drawn(name, draw)
    mean = process.marginal().mean()

    def ours(z):
        return process.exponent(z) - 1j * mean * z

    def gaussian(z):
        return (process.sigma * z) ** 2 / 2

    if closed:
        jumps = closed if "log stable" in name else centred(closed)  # that one has no variance

        def exponent(z):
            return jumps(z) - gaussian(z)

    else:
        # quad is too slow for every frequency. It vouches for our exponent, which is inverted.
        z, exponent = np.array([3.0, 30.0, 300.0]), ours
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", integrate.IntegrationWarning)
            expected = np.array([by_quad(density, breaks, one) for one in z]) - gaussian(z)
        assert ours(z) == pytest.approx(expected, rel=1e-6)
    for t in (1 / 252, 1):
        levels, marginal = np.array([0.001, 0.05, 0.5, 0.95, 0.999]), process.marginal(t)
        with np.errstate(over="ignore", under="ignore"):
            found = cdf(exponent, t, marginal.ppf(levels) - mean * t)
        assert found == pytest.approx(levels, abs=1e-7)
