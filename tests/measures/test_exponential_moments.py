"""An exponential moment, and the exponent off the real axis, are right or come with a warning."""

import math

import numpy as np
import pytest
from numpy import exp, log
from scipy import integrate, special, stats

import tlevy_dask as tl


def with_tail(tail):
    return tl.LevyProcess(lambda x: np.where(x > 0, tail(abs(x)) / abs(x) ** 1.5, 0))


@pytest.mark.parametrize(
    "tail",
    [
        lambda x: exp(-((50 * x) ** 0.99)),
        lambda x: exp(-((50 * x) ** 0.9999)),
        lambda x: exp(-((50 * x + 3) ** 0.99)),
        lambda x: special.kv(0.2, (9 * x) ** 0.999),
        lambda x: exp(-0.9999 * x),
        *(lambda x, a=a: x * exp(-0.9 * x) / (1 - exp(-a * x)) for a in (0.4, 0.6, 0.8, 1)),
        lambda x: exp(-50 * x) + 1e-100 / (1 + x**4),
    ],
)
def test_a_tail_that_is_barely_too_heavy_has_no_moment(tail):
    with pytest.raises(ValueError, match="exponential moment"):
        with_tail(tail).risk_neutral(0)


@pytest.mark.parametrize(
    "tail",
    [
        lambda x: exp(-((50 * x) ** 1.01)),
        lambda x: exp(-5 * x - x**0.5),
        lambda x: exp(-5 * x + x**0.9),
        lambda x: exp(-5 * x) + exp(-5.01 * x),
        lambda x: exp(-5 * x) * (2 + np.sin(x)),
        lambda x: exp(-5 * x) * log(2 + x),
        lambda x: exp(-((50 * x) ** 0.9)) * (x < 10),
        lambda x: 1 - np.tanh(3 * x),
    ],
)
def test_a_tail_that_only_looks_slow_has_its_moment(tail):
    def integrand(x):
        return (math.expm1(x) - x * (x <= 1)) * tail(x) / x**1.5

    expected = sum(integrate.quad(integrand, *ends, epsabs=1e-9)[0] for ends in ((0, 1), (1, 30)))
    assert with_tail(tail).exponent(-1j) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("tail", "s"),
    [
        (lambda x: exp(-50 * x / log(2 + x)), 1),  # infinite, from x = 1e21 on
        (lambda x: 1 - np.tanh(x), 1.9),  # finite, from where the formula is 0
    ],
)
def test_a_moment_that_rests_on_a_guess_says_so(tail, s):
    with pytest.warns(RuntimeWarning, match="no digits left"):
        with_tail(tail).exponent(-1j * s)


def test_a_rosinski_density_that_ends_at_the_edge_of_the_strip():
    def process(end):
        return tl.PTemperedStable(0.5, 1, lambda y: np.where((y > 0) & (y < end), y, 0))

    # Gamma(-1/2) times the integral of y ((1 - y)**0.5 - 1), which is 4/15 - 1/2.
    assert process(1).risk_neutral(0).shift == pytest.approx(-math.gamma(-0.5) * (4 / 15 - 0.5))
    assert process(1.001).exponent(-1j) == np.inf


@pytest.mark.parametrize(
    ("p", "rosinski"),
    [(1, stats.norm(0.1, 0.001).pdf), (2, stats.laplace(0, 0.02).pdf), (2, stats.norm(0, 1.5).pdf)],
)
def test_a_rosinski_density_with_too_heavy_a_tail_has_no_moment(p, rosinski):
    assert tl.PTemperedStable(0.5, p, rosinski).exponent(-1j) == np.inf


def test_the_exponent_off_the_axis_is_right_until_it_warns():
    process = tl.LevyProcess(lambda x: stats.norm.pdf(x, 0, 0.3), sigma=0.2)
    for z in (10 - 10j, 18 + 18j, 1000 - 15j, -40j, 1 - 40j):
        assert process.exponent(z) == pytest.approx(np.expm1(-0.045 * z * z) - 0.02 * z * z, 1e-7)
    with pytest.warns(RuntimeWarning, match=r"may be off by 3.9e\+03"):
        found = process.exponent(30 - 30j)
    assert abs(found - (-0.2233140180 + 35.37011201j)) < 3.9e3
    with pytest.warns(RuntimeWarning, match="may be finite"):
        process.exponent(300 - 300j)
