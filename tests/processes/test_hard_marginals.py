"""Sums of heavy and light terms, indices near 2, and troughs: none refused, and none wrong."""

import math

import numpy as np
import pytest
from scipy import special, stats

import tlevy_dask as tl

DAY = 1 / 252
scipy_stable = tl.Stable.from_scipy
CGMY, GAMMA = tl.CGMY(0.5, 8, 12, 0.7), tl.Tweedie(0, 2, 3)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def gauss(edges):
    nodes, weights = special.roots_legendre(16)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def assert_has_its_exponent(process, t, exponent=None):
    """Means over the marginal, against plain Gauss-Legendre sums of its characteristic function."""
    law, exponent = process.marginal(t), exponent or process.exponent
    low, middle, high = law.ppf([0.001, 0.5, 0.999])
    width = max(high - low, 1e-3)
    z, weights = gauss(np.append(np.geomspace(1e-25, 0.1, 80), np.arange(0.2, 9, 0.1)))

    # The cdf of X plus a narrow normal variable, by Gil-Pelaez's formula.
    blur = width / 30
    for x in (low, middle + blur, high):
        cf = np.exp(t * exponent(z / blur) - 1j * z * x / blur - z * z / 2)
        expected = 0.5 - np.sum(cf.imag / z * weights) / math.pi
        found = law.expect(lambda y, x=x: special.ndtr((x - y) / blur))
        assert found == pytest.approx(expected, abs=2e-9)

    # Ever further out, the mean of 1 - exp(-(X / w)**2 / 2) comes from the tails alone.
    for w in width * np.array([1, 1e2, 1e4]):
        lost = -special.expm1(t * exponent(z / w) - 1j * z * middle / w).real
        expected = 2 * np.sum(lost * stats.norm.pdf(z) * weights)
        found = law.expect(lambda y, w=w: -np.expm1(-0.5 * ((y - middle) / w) ** 2))
        assert found == pytest.approx(expected, rel=2e-7, abs=0)

    # Any miss within the promised range would warn.
    masses = np.geomspace(1.1e-12, 0.5, 60)
    x = np.append(law.ppf(masses), law.isf(masses))
    for method in (law.pdf, law.cdf, law.sf):
        assert not np.isnan(method(np.append(x, np.linspace(x.min(), x.max(), 200)))).any()


def assert_sum_is_right(weights, terms, t):
    def exponent(z):
        return sum(term.exponent(weight * z) for weight, term in zip(weights, terms, strict=True))

    assert_has_its_exponent(tl.Sum(terms, weights), t, exponent)


@pytest.mark.parametrize(
    ("loading", "t", "expected"), [(0.1, DAY, -0.04065408644), (1, 1, -0.8808112108)]
)
def test_the_value_at_risk_of_a_book_with_a_stable_market(loading, t, expected):
    # From plain quadrature of the closed characteristic function.
    book = tl.FactorProcess([[loading, 1]], [scipy_stable(1.7, -0.3, 0, 0.1), CGMY]).project([1])
    assert book.marginal(t).ppf(0.01) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("weight", "stable", "t"),
    [
        (1e-6, tl.Stable(1.5, 1, 1), 1),
        (0.01, tl.Stable(1.7, 1, 0), DAY),
        slow(1e-12, tl.Stable(0.8, 1, 2), DAY),
        slow(1e6, tl.Stable(1, 0, 1), 1),
    ],
)
def test_a_stable_term_adds_to_a_light_one_at_any_weight(weight, stable, t):
    assert_sum_is_right([weight, 1], [stable, GAMMA], t)


@pytest.mark.parametrize(
    ("alpha", "beta", "expected"),
    [(1.9999, 0.3, 0.2196878935), (1.99999, 0, 0.2196954038), (2, 0, 0.2196956447)],
)
def test_stable_densities_approach_the_normal_one(alpha, beta, expected):
    # From plain quadrature of the closed characteristic function.
    assert scipy_stable(alpha, beta).marginal().pdf(1) == pytest.approx(expected, rel=1e-9)


def test_just_under_index_2_the_tail_is_still_the_stable_series():
    alpha, x, k = 2 - 1e-6, np.array([30.0, 500.0]), np.arange(1, 15)[:, None]
    terms = special.gamma(alpha * k) / special.factorial(k) * np.sin(k * math.pi * (2 - alpha) / 2)
    expected = (terms * x ** (-alpha * k)).sum(axis=0) / math.pi
    assert scipy_stable(alpha, 0).marginal().sf(x) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("process", "t"),
    [
        (scipy_stable(2 - 1e-6, 1), 1),
        (tl.CGMY(2e-8, 8, 12, 2 - 1e-6), DAY),
        (tl.NormalTemperedStable(0.9999, 1e-4, 1.127, beta=0.1241, cov=0.03565), 1 / 3276),
        slow(tl.NormalTemperedStable(1 - 1e-6, 1e-6, 1, beta=-0.5), DAY),
        slow(tl.RapidlyDecreasingTemperedStable(2 - 1e-6, 2e-8, 3e-8, 8, 5), DAY),
        slow(tl.RapidlyDecreasingTemperedStable(-0.3, 2, 1, 1, 2), 0.4),
        slow(tl.KimRachev(2 - 1e-6, 1e-6, 1e-6, 0.1, 0.2, 1, 2), DAY),
        slow(tl.ModifiedTemperedStable(2 - 1e-6, 1e-7, 8, 5), DAY),
        slow(tl.TruncatedStable(0, 4, 0, 0.8), 0.08),
        *(slow(tl.TruncatedStable(a, 1, 0.5, 1), DAY) for a in (0, 1, 2 - 1e-6)),
    ],
)
def test_laws_at_the_edges_of_their_families_have_their_exponents(process, t):
    assert_has_its_exponent(process, t)


@pytest.mark.parametrize("typed", [False, True])
def test_the_trough_between_two_modes_is_the_poisson_series(typed):
    process = tl.Merton(0.15, 0.1, -0.3, 0.01, shift=0.03)
    if typed:
        process = tl.LevyProcess(lambda x: 0.1 * stats.norm.pdf(x, -0.3, 0.01), sigma=0.15)
    law = process.marginal(DAY)
    assert law.logpdf(-0.1257) == pytest.approx(-84.05245672, abs=1e-6)
    assert law.cdf(-0.925) == pytest.approx(1.057580881e-12, rel=1e-6, abs=0)


def test_a_rare_narrow_mode_is_not_missed_on_a_smooth_tail():
    wide = tl.NormalInverseGaussian(3, 0, 1e-4)
    law, alone = (wide + tl.Merton(0, 1e-9, 2, 0.01)).marginal(), wide.marginal()
    mode = 1e-9 * alone.expect(lambda y: stats.norm.pdf(y, 0, 0.01))
    assert law.pdf(2) == pytest.approx(alone.pdf(2) + mode, rel=1e-7, abs=0)


def random_terms(rng):
    """Makers of terms at market parameters: first a stable one, then four with light tails."""
    flat = rng.uniform

    def wide(low, high):
        return math.exp(flat(math.log(low), math.log(high)))

    def index():
        return rng.choice([0, flat(0, 1), flat(1, 1.9)])

    return [
        lambda: scipy_stable(
            flat(1.05, 1.99), rng.choice([flat(-1, 1), 1, -1]), 0, wide(0.05, 0.3)
        ),
        lambda: tl.CGMY(wide(0.05, 5), wide(2, 50), wide(2, 50), index()),
        lambda: tl.NormalInverseGaussian(10, flat(-5, 5), wide(0.1, 1)),
        lambda: tl.VarianceGamma(wide(0.05, 0.4), wide(0.05, 1), flat(-0.3, 0.1)),
        lambda: tl.BrownianMotion(wide(0.01, 0.4), flat(-0.1, 0.1)),
        lambda: tl.Tweedie(flat(-3, 0.9), wide(0.1, 5), wide(1, 10)),
        lambda: tl.Merton(wide(0.05, 0.3), wide(0.1, 20), flat(-0.3, 0.1), wide(0.01, 0.3)),
        lambda: tl.Kou(wide(0.05, 0.3), wide(0.1, 20), flat(0, 1), wide(3, 50), wide(3, 50)),
        lambda: tl.CompoundPoisson(wide(0.1, 5), flat(-0.3, 0.3)),
        lambda: tl.RapidlyDecreasingTemperedStable(index(), 0.5, 1, wide(2, 30), wide(2, 30)),
        lambda: tl.PowerTemperedStable(flat(0.2, 0.95), wide(1, 6)),
    ]


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 60))])
def test_random_books_with_a_stable_market_factor(seed):
    rng = np.random.default_rng([1, seed])
    makers = random_terms(rng)
    terms = [makers[k]() for k in (0, *rng.integers(1, 5, rng.integers(1, 5)))]
    weights = rng.normal(size=len(terms))
    weights[0] *= 10 ** rng.uniform(-6, 0) if seed % 3 == 0 else 1
    assert_sum_is_right(weights, terms, DAY if seed % 2 else 1)


@pytest.mark.parametrize("seed", [0, 1, *map(slow, range(2, 100))])
def test_random_sums_of_two_to_five_terms(seed):
    rng = np.random.default_rng([2, seed])
    makers = random_terms(rng)
    terms = [makers[k]() for k in rng.choice(len(makers), rng.integers(2, 6), replace=False)]
    weights = rng.choice([-1, 1], len(terms)) * 10 ** rng.uniform(-2, 0.3, len(terms))
    assert_sum_is_right(weights, terms, DAY if seed % 2 else 1)
