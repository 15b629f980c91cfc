"""Lévy densities as people type them, each with a form of it that keeps its digits."""

import math

import numpy as np
from numpy import cos, exp, expm1, log, pi, sin, sinh, where
from scipy import integrate, special, stats


def positive(function):
    return lambda x: where(x > 0, function(abs(x)), 0)


def nig(alpha, beta):
    return lambda x: exp(beta * x - alpha * abs(x)) * special.k1e(alpha * abs(x)) / abs(x)


def meixner(x):
    return 2 * exp(-10 * x - pi * abs(x) / 0.3) / abs(x) / -expm1(-2 * pi * abs(x) / 0.3)


def quad(function, low=0, high=np.inf):
    return integrate.quad(function, low, high)[0]


def in_place(x):
    y = x**-1.5 * exp(-x)
    y *= x > 0
    return y


TWEEDIE = positive(lambda x: x**-1.5 * exp(-x))

OUT_OF_RANGE = {
    "a power that underflows": (lambda x: (1 + abs(x)) ** -4.0,) * 2,
    "k1 underflows first": (lambda x: exp(-2 * x) * special.k1(10 * abs(x)) / abs(x), nig(10, -2)),
    "kv drops to 0 in a live tail": (
        lambda x: exp(9.9 * x) * special.kv(1, 10 * abs(x)) / abs(x),
        nig(10, 9.9),
    ),
    "two exponentials": (
        lambda x: exp(-23 * x) * exp(-23.2 * abs(x)) / abs(x),
        lambda x: exp(-23 * x - 23.2 * abs(x)) / abs(x),
    ),
    "sinh overflows": (lambda x: exp(-10 * x) / (x * sinh(pi * x / 0.3)), meixner),
    "math.sinh raises": (lambda x: math.exp(-10 * x) / (x * math.sinh(pi * x / 0.3)), meixner),
    "a ratio of powers": (lambda x: x**4 / abs(x) ** 5.5, lambda x: abs(x) ** -1.5),
}

CANCELLING = {
    "1 - exp": (
        lambda x: (1 - exp(-abs(x))) * exp(-abs(x)) / abs(x) ** 2.5,
        lambda x: -expm1(-abs(x)) * exp(-abs(x)) / abs(x) ** 2.5,
    ),
    "a fractional power": (
        lambda x: (1 - exp(-(abs(x) ** 0.7))) / abs(x) ** 2.5,
        lambda x: -expm1(-(abs(x) ** 0.7)) / abs(x) ** 2.5,
    ),
    "at the size of claims": (
        lambda x: (1 - exp(-abs(x) / 1e6)) / abs(x) ** 2.5,
        lambda x: -expm1(-abs(x) / 1e6) / abs(x) ** 2.5,
    ),
    "in a denominator": (
        lambda x: exp(0.8 * abs(x)) / (exp(abs(x)) - 1) ** 2.5,
        lambda x: exp(-1.7 * abs(x)) / (-expm1(-abs(x))) ** 2.5,
    ),
    "1 - cos": (
        lambda x: (1 - cos(x)) * exp(-x * x) * (abs(x) < 5) / abs(x) ** 3.7,
        lambda x: 2 * sin(x / 2) ** 2 * exp(-x * x) * (abs(x) < 5) / abs(x) ** 3.7,
    ),
    "to second order": (
        lambda x: (exp(-abs(x)) - 1 + abs(x)) / abs(x) ** 4.5,
        lambda x: special.hyp1f1(1, 3, -abs(x)) / 2 / abs(x) ** 2.5,
    ),
    "log(1 + x)": (
        lambda x: log(1 + x * x) / abs(x) ** 4.2,
        lambda x: np.log1p(x * x) / abs(x) ** 4.2,
    ),
    "1 - cdf in a heavy tail": (
        lambda x: (1 - stats.t.cdf(abs(x), 3)) / abs(x),
        lambda x: stats.t.sf(abs(x), 3) / abs(x),
    ),
}

MASKED = {
    "a power": (lambda x: (x > 0) * x**-1.5 * exp(-x), TWEEDIE),
    "a root below": (lambda x: exp(-x) * (x > 0) / np.sqrt(x) / x, TWEEDIE),
    "heaviside": (lambda x: x**-1.5 * exp(-x) * np.heaviside(x, 0), TWEEDIE),
    "in place": (in_place, TWEEDIE),
    "with math": (lambda x: (x > 0) * x**-1.5 * math.exp(-x), TWEEDIE),
    "math.sqrt": (lambda x: (x > 0) * math.exp(-x) / math.sqrt(x) ** 3, TWEEDIE),
    "both sides": (
        lambda x: (x > 0) * x**-1.5 * exp(-x) + (x < 0) * (-x) ** -1.3 * exp(200 * x),
        lambda x: TWEEDIE(x) + positive(lambda x: x**-1.3 * exp(-200 * x))(-x),
    ),
    "a Bessel function": (
        lambda x: (x > 0) * special.k0(x) / x,
        positive(lambda x: special.k0(x) / x),
    ),
    "a log": (lambda x: (x > 0) * exp(-(log(x) ** 2)), positive(lambda x: exp(-(log(x) ** 2)))),
    "a range": (
        lambda x: (abs(x) < 1) * (1 - x * x) ** 0.5 / abs(x),
        lambda x: np.maximum(1 - x * x, 0) ** 0.5 / abs(x),
    ),
    "a threshold": (lambda x: (x > 1) * x**-6.0, lambda x: where(x > 1, x**-6.0, 0)),
}

SCALAR = {
    "if": (lambda x: math.exp(-x) / x**1.5 if x > 0 else 0, TWEEDIE),
    "max": (lambda x: max(1 - abs(x), 0) / abs(x), lambda x: np.maximum(1 - abs(x), 0) / abs(x)),
    "vectorize with an integer 0": (
        np.vectorize(lambda x: math.exp(-x) if x > 0.5 else 0),
        lambda x: where(x > 0.5, exp(-abs(x)), 0),
    ),
    "a sum over parameters": (
        lambda x: np.sum(exp(-np.array([1, 3]) * abs(x))),
        lambda x: exp(-abs(x)) + exp(-3 * abs(x)),
    ),
    "a norm": (lambda x: exp(-np.linalg.norm(x)), lambda x: exp(-abs(x))),
}

# With its default tolerances, quad fails for small x or large in each of these.
INTEGRALS = {
    "a mixture of exponentials": (
        lambda x: abs(x) ** -1.5 * quad(lambda s: s * math.exp(-abs(x) * s - s)),
        lambda x: abs(x) ** -1.5 / (1 + abs(x)) ** 2,
    ),
    "a Bessel function": (
        lambda x: (
            quad(lambda t: math.exp(-10 * abs(x) * math.cosh(t)) * math.cosh(t), 0, 30) / abs(x)
        ),
        nig(10, 0),
    ),
    "a tail": (
        lambda x: quad(lambda s: math.exp(-s) * s**-1.5, x) / x if x > 0 else 0,
        positive(lambda x: 2 * exp(-x) * (x**-0.5 - pi**0.5 * special.erfcx(x**0.5)) / x),
    ),
    "a subordinated motion": (
        lambda x: quad(lambda s: math.exp(-x * x / 2 / s - 5 * s) * s**-1.9),
        lambda x: 2 * (x * x / 10) ** -0.45 * special.kv(0.9, abs(x) * 10**0.5),
    ),
}
