"""Compound Poisson laws, each with its series over the number of jumps as the right answer."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from tlevy_dask.densities.fourier.closed_forms import ExponentialJumps, NormalJumps
from tlevy_dask.densities.fourier.combine import signed_terms
from tlevy_dask.densities.fourier.quadrature import QuadratureJumps
from tlevy_dask.densities.fourier.terms import CumulantFunction, Gaussian
from tlevy_dask.measures.user.function import UserFunction


@dataclass
class Series:
    """Given a Poisson number n of jumps the law is ``given(n)``, or an ``atom`` if n is 0."""

    rate: float
    given: object
    atom: bool

    def __post_init__(self):
        spread = 12 * math.sqrt(self.rate) + 60
        first = max(int(self.atom), int(self.rate - spread))
        n = np.arange(first, self.rate + spread)[:, None]
        self.logs, self.laws = stats.poisson.logpmf(n, self.rate), self.given(n)

    def logpdf(self, x):
        return special.logsumexp(self.logs + self.laws.logpdf(x), axis=0)

    def tail(self, x, toward):
        tails = self.laws.sf(x) if toward > 0 else self.laws.cdf(x)
        at_atom = self.atom * math.exp(-self.rate) * ((x < 0) == (toward > 0))
        return (np.exp(self.logs) * tails).sum(axis=0) + at_atom


def merton(sigma, rate, mean, std):
    def given(n):
        return stats.norm(n * mean, np.sqrt(sigma**2 + n * std**2))

    cgf = CumulantFunction((Gaussian(sigma**2), NormalJumps(rate, mean, std)))
    return cgf, Series(rate, given, sigma == 0)


def tweedie(alpha, rate, lam=3.0):
    c = math.exp(math.log(rate) - math.lgamma(-alpha) - alpha * math.log(lam))
    cgf = CumulantFunction((ExponentialJumps(alpha, c, lam),))
    return cgf, Series(rate, lambda n: stats.gamma(-alpha * n, scale=1 / lam), True)


def by_quadrature(levy_density, *closed):
    measures = UserFunction.of("levy_density", levy_density).measures()
    jumps = signed_terms(
        {sign: QuadratureJumps(measure, False) for sign, measure in measures.items()}
    )
    return CumulantFunction((*jumps, *closed), user_defined=True)


def assert_agrees(density, exact, relative=1e-7, log_floor=-130):
    """From one tail of 1e-12 to the other, at quantiles and at even steps."""
    masses = np.geomspace(1e-12, 0.5, 25)
    low, high = density.quantile(masses, -1), density.quantile(masses, 1)
    y = np.concatenate([low, high, np.linspace(low[0], high[0], 101), high[-1:] * 1e-20])
    y = y[abs(y + density.origin) > 1e-280]
    x = y + density.origin
    expected = exact.logpdf(x)
    seen = expected > log_floor
    np.testing.assert_allclose(density.logpdf(y)[seen], expected[seen], 0, relative)
    for toward in (1, -1):
        np.testing.assert_allclose(density.tail(y, toward), exact.tail(x, toward), relative)
