"""Lévy densities from the literature, in their textbook form, at random market parameters.

Each entry draws parameters from ``u(low, high)``, and gives the density, a Gaussian part, and the
characteristic exponent up to a drift. Where no closed exponent is known it gives None, and the test
integrates the density.
"""

import math

import numpy as np
from numpy import cosh, exp, log, pi, sinh, sqrt, where
from scipy import integrate, special, stats
from scipy.special import gamma, j0, k0, k1, kv, loggamma, psi, wofz

LAWS = {}


def law(function):
    LAWS[function.__name__.replace("_", " ")] = function
    return function


@law
def variance_gamma(u):  # Madan, Carr and Chang
    s, nu, theta = u(0.1, 0.3), u(0.1, 0.5), u(-0.3, 0)
    return (
        lambda x: (
            exp(theta * x / s**2)
            * exp(-sqrt(2 / nu + theta**2 / s**2) / s * abs(x))
            / (nu * abs(x))
        ),
        0.02,
        lambda z: -log(1 - 1j * theta * nu * z + s * s * nu * z * z / 2) / nu,
    )


@law
def normal_inverse_gaussian(u):  # Barndorff-Nielsen
    a, d = u(5, 60), u(0.1, 1)
    b = a * u(-0.7, 0.2)
    return (
        lambda x: d * a / pi * exp(b * x) * k1(a * abs(x)) / abs(x),
        0,
        lambda z: d * (sqrt(a * a - b * b) - sqrt(a * a - (b + 1j * z) ** 2)),
    )


@law
def meixner(u):  # Schoutens and Teugels
    a, b, d = u(0.05, 0.5), u(-2, 0.5), u(0.3, 3)

    def exponent(z):  # the log of cosh, with no overflow
        w = (a * z - 1j * b) / 2
        return 2 * d * (log(2 * np.cos(b / 2)) - w - log(1 + exp(-2 * w)))

    return lambda x: d * exp(b * x / a) / (x * sinh(pi * x / a)), 0, exponent


@law
def generalised_z(u):  # Grigelionis
    a, b1, b2, d = u(0.1, 0.6), u(0.3, 2), u(0.3, 2), u(0.5, 2)

    def density(x):
        if x > 0:
            return 2 * d * math.exp(-2 * pi * b2 * x / a) / (x * (1 - math.exp(-2 * pi * x / a)))
        return 2 * d * math.exp(2 * pi * b1 * x / a) / (-x * (1 - math.exp(2 * pi * x / a)))

    def exponent(z):
        w = 1j * a * z / (2 * pi)
        return 2 * d * (loggamma(b1 + w) + loggamma(b2 - w) - loggamma(b1) - loggamma(b2))

    return density, 0, exponent


@law
def generalised_hyperbolic(u):  # Eberlein and Prause, with the integral by quad
    a, d, lam = u(8, 30), u(0.1, 0.4), u(-1.5, 1.5)
    b = a * u(-0.4, 0.1)

    def density(x):
        def integrand(v):  # in the log of y, over which quad does not miss the peak
            r = d * math.sqrt(2) * math.exp(v / 2)
            bessel = special.jv(abs(lam), r) ** 2 + special.yv(abs(lam), r) ** 2
            return math.exp(b * x - abs(x) * math.sqrt(2 * math.exp(v) + a * a)) / (pi**2 * bessel)

        integral = integrate.quad(integrand, -200, 60, points=[-20, 0, 10, 20, 40])[0]
        return (integral + max(lam, 0) * math.exp(b * x - a * abs(x))) / abs(x)

    def exponent(z):
        r, r0 = sqrt(a * a - (b + 1j * z) ** 2), sqrt(a * a - b * b)
        scaled = special.kve(lam, d * r) / special.kve(lam, d * r0)
        return lam * log(r0 / r) + log(scaled) - d * (r - r0)

    return density, 0, exponent


@law
def cgmy(u):  # Carr, Geman, Madan and Yor
    c, g, m, y = u(0.1, 2), u(3, 15), u(5, 30), u(1.1, 1.7)
    return (
        lambda x: c * ((x < 0) * exp(g * x) + (x > 0) * exp(-m * x)) / abs(x) ** (1 + y),
        0,
        lambda z: c * gamma(-y) * ((m - 1j * z) ** y - m**y + (g + 1j * z) ** y - g**y),
    )


@law
def kobol(u):  # Boyarchenko and Levendorskii
    c, g, m, p, q = u(0.3, 2), u(3, 15), u(5, 30), u(0.6, 0.9), u(1.1, 1.5)
    return (
        lambda x: (
            c * (x > 0) * x ** (-1 - p) * exp(-m * x) + c * (x < 0) * (-x) ** (-1 - q) * exp(g * x)
        ),
        0,
        lambda z: (
            c * (gamma(-p) * ((m - 1j * z) ** p - m**p) + gamma(-q) * ((g + 1j * z) ** q - g**q))
        ),
    )


@law
def normal_tempered_stable(u):  # Barndorff-Nielsen and Levendorskii
    y, a, d = u(0.9, 1.6), u(8, 40), u(0.1, 1)
    b, v = a * u(-0.5, 0.1), (y + 1) / 2
    c = -d * (2 * a) ** v / (sqrt(pi) * gamma(-y / 2))
    return (
        lambda x: c * exp(b * x) * kv(v, a * abs(x)) / abs(x) ** v,
        0,
        lambda z: d * ((a * a - b * b) ** (y / 2) - (a * a - (b + 1j * z) ** 2) ** (y / 2)),
    )


@law
def modified_tempered_stable(u):  # Kim, Rachev, Chung and Bianchi
    y, c, plus, minus = u(0.9, 1.6), u(0.02, 0.2), u(10, 60), u(5, 30)
    v = (y + 1) / 2

    def density(x):
        lam = where(x > 0, plus, minus)
        return c * lam**v * kv(v, lam * abs(x)) / abs(x) ** v

    return density, 0, None


@law
def rapidly_decreasing(u):  # Kim, Rachev, Bianchi and Fabozzi
    y, c, plus, minus = u(1.1, 1.7), u(0.01, 0.1), u(5, 20), u(3, 10)
    return (
        lambda x: c * exp(-(where(x > 0, plus, minus) ** 2) * x**2 / 2) / abs(x) ** (y + 1),
        0,
        None,
    )


@law
def lamperti_stable(u):  # Caballero, Pardo and Pérez
    y, c, s, plus, minus = u(1.1, 1.7), u(1, 5), u(0.03, 0.2), u(0, 1), u(0.5, 1.5)
    return (
        lambda x: (
            c / s * exp(where(x > 0, plus, minus) * abs(x) / s) / (exp(abs(x) / s) - 1) ** (y + 1)
        ),
        0,
        lambda z: (
            c
            * gamma(-y)
            * sum(
                exp(loggamma(w + y + 1 - f) - loggamma(w + 1 - f)) - gamma(y + 1 - f) / gamma(1 - f)
                for w, f in ((-1j * s * z, plus), (1j * s * z, minus))
            )
        ),
    )


@law
def kuznetsov_beta(u):
    a, b, c, lam = u(0.5, 3), u(3, 15), u(5, 50), u(2.1, 2.6)
    return lambda x: c * exp(-a * b * abs(x)) / (1 - exp(-b * abs(x))) ** lam, 0, None


@law
def kuznetsov_sinh(u):
    a, s, c = u(-0.6, 0.6), u(0.05, 0.2), u(3, 30)
    return (
        lambda x: c * exp(a * x / s) / sinh(x / s / 2) ** 2,
        0,
        lambda z: -4 * pi * c * s * ((w := s * z - 1j * a) / np.tanh(pi * w) - a / np.tan(pi * a)),
    )


@law
def layered_stable(u):  # Houdré and Kawai
    inner, outer, c, r = u(1.1, 1.7), u(2.5, 4), u(0.01, 0.05), u(0.05, 0.5)
    return (
        lambda x: (
            c
            * where(
                abs(x) <= r, abs(x) ** (-1 - inner), r ** (outer - inner) * abs(x) ** (-1 - outer)
            )
        ),
        0,
        None,
        r,
    )


@law
def truncated_flight(u):  # Mantegna and Stanley
    y, c, r = u(1.1, 1.7), u(0.01, 0.05), u(0.05, 0.5)
    return lambda x: c / abs(x) ** (1 + y) if abs(x) < r else 0, 0, None, r


@law
def finite_moment_log_stable(u):  # Carr and Wu
    y, c = u(1.4, 1.9), u(0.003, 0.03)
    return lambda x: c * (x < 0) * (-x) ** (-1 - y), 0, lambda z: c * gamma(-y) * (1j * z) ** y


@law
def inverse_gaussian(u):
    a, b = u(0.3, 2), u(3, 10)
    return (
        lambda x: a / sqrt(2 * pi) * x**-1.5 * exp(-b * b * x / 2) * (x > 0),
        0.05,
        lambda z: a * (b - sqrt(b * b - 2j * z)),
    )


@law
def bilateral_gamma(u):  # Küchler and Tappe
    a, b, plus, minus = u(1, 20), u(1, 20), u(20, 130), u(15, 90)
    return (
        lambda x: a / x * exp(-plus * x) * (x > 0) + b / abs(x) * exp(-minus * abs(x)) * (x < 0),
        0.05,
        lambda z: -a * log(1 - 1j * z / plus) - b * log(1 + 1j * z / minus),
    )


@law
def hyperbolic_cosine(u):  # Pitman and Yor
    c, s = u(1, 10), u(0.03, 0.2)
    return (
        lambda x: c / (2 * x * sinh(pi * x / s / 2)),
        0,
        lambda z: -c * (s * z + log((1 + exp(-2 * s * z)) / 2)),
    )


@law
def logistic(u):
    c, s = u(1, 10), u(0.02, 0.1)
    return (
        lambda x: c / (abs(x) * (exp(abs(x) / s) - 1)),
        0,
        lambda z: 2 * c * loggamma(1 + 1j * s * z).real + 0j,
    )


@law
def gumbel(u):
    c, s = u(1, 10), u(0.02, 0.1)
    return (
        lambda x: where(x > 0, c * exp(-x / s) / (x * (1 - exp(-x / s))), 0),
        0,
        lambda z: c * loggamma(1 - 1j * s * z),
    )


@law
def digamma_subordinator(u):
    a, c, s = u(0.5, 3), u(1, 10), u(0.02, 0.1)
    return (
        lambda x: c / s * exp(-a * x / s) / (1 - exp(-x / s)) * (x > 0),
        0.05,
        lambda z: c * (psi(a) - psi(a - 1j * s * z)),
    )


def _claims(jumps, transform=None, *breaks):
    """A jump diffusion, from a SciPy distribution and its characteristic function."""

    def make(u):
        rate, scale = u(0.5, 10), u(0.01, 0.1)
        distribution, shape = jumps(u)
        return (
            lambda x: rate * distribution.pdf(x, *shape, scale=scale),
            u(0.1, 0.3),
            transform and (lambda z: rate * (transform(scale * z, *shape) - 1)),
            *(scale * place for place in breaks),
        )

    return make


LAWS |= {
    "merton": _claims(lambda u: (stats.norm, []), lambda z: exp(-z * z / 2)),
    "kou": _claims(
        lambda u: (stats.laplace_asymmetric, [u(1, 2)]),
        lambda z, k: 1 / ((1 - 1j * z / k) * (1 + 1j * z * k)),
    ),
    "student": _claims(
        lambda u: (stats.t, [u(2.5, 6)]),
        lambda z, n: (
            kv(n / 2, sqrt(n) * z) * (sqrt(n) * z) ** (n / 2) / gamma(n / 2) / 2 ** (n / 2 - 1)
        ),
    ),
    "hyperbolic secant": _claims(lambda u: (stats.hypsecant, []), lambda z: 1 / cosh(pi * z / 2)),
    "half normal": _claims(lambda u: (stats.halfnorm, []), lambda z: wofz(z / sqrt(2))),
    "gamma claims": _claims(lambda u: (stats.gamma, [u(0.3, 4)]), lambda z, a: (1 - 1j * z) ** -a),
    "arcsine": _claims(lambda u: (stats.arcsine, []), lambda z: exp(0.5j * z) * j0(z / 2)),
    "inverse gaussian claims": _claims(
        lambda u: (stats.invgauss, [u(0.2, 2)]),
        lambda z, m: exp((1 - sqrt(1 - 2j * m * m * z)) / m),
    ),
    "lognormal": _claims(lambda u: (stats.lognorm, [u(0.3, 1)])),
    "pareto": _claims(lambda u: (stats.pareto, [u(2.5, 5)]), None, 1),
    "generalised pareto": _claims(lambda u: (stats.genpareto, [u(0.1, 0.4)])),
    "weibull": _claims(lambda u: (stats.weibull_min, [u(0.6, 2)])),
    "burr": _claims(lambda u: (stats.burr12, [u(1.5, 3), u(1.8, 3)])),
    "log-logistic": _claims(lambda u: (stats.fisk, [u(3, 6)])),
}


@law
def normal_product(u):
    rate, s = u(1, 10), u(0.02, 0.1)
    return (
        lambda x: rate * k0(abs(x) / s) / (pi * s),
        u(0.1, 0.3),
        lambda z: rate / sqrt(1 + (s * z) ** 2) - rate,
    )
