"""Values from outside the package: high-precision tables, closed forms, and SciPy.

marginals.csv holds the density of X_t at x, and the mass beyond x as seen from 0. It was made by
Fourier inversion of closed-form exponents in 400-bit arithmetic, on two rays that agree to 1e-13.
"""

import csv
import json
import math
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import tlevy_dask as tl
from tests.processes.definitions import CTS, RDTS
from tests.statistics import assert_follows, assert_mean

with (Path(__file__).parent / "marginals.csv").open() as file:
    ROWS = list(csv.DictReader(file))

TAILS = np.geomspace(1e-12, 0.5, 25)


def assert_same_law(law, exact, rel=1e-8):
    """Densities and tails agree wherever the smaller tail is at least 1e-12."""
    for x, tail in ((law.ppf(TAILS), "cdf"), (law.isf(TAILS), "sf")):
        x = x[abs(x) > 1e-280]
        assert law.pdf(x) == pytest.approx(exact.pdf(x), rel=rel, abs=0)
        assert getattr(law, tail)(x) == pytest.approx(getattr(exact, tail)(x), rel=rel, abs=0)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:4]))
def test_marginals_match_high_precision_values(row):
    law = getattr(tl, row["model"])(**json.loads(row["parameters"])).marginal(float(row["t"]))
    x, pdf, tail = (float(row[name]) for name in ("x", "pdf", "tail"))
    found = law.pdf(x), law.sf(x) if x > 0 else law.cdf(x)
    if tail >= 1e-12:
        assert found == pytest.approx((pdf, tail), rel=1e-8, abs=0)
    else:
        assert np.log(found) == pytest.approx(
            np.log([pdf, tail]), rel=0.01, abs=0
        )  # the right decay


def test_a_far_stable_tail_is_not_one_minus_the_cdf():
    assert tl.Stable.from_scipy(1.5, 0).marginal().sf(1000) == pytest.approx(6.3081496287e-6, 1e-9)


@pytest.mark.parametrize("t", [1e-3, 1, 50])
@pytest.mark.parametrize(
    ("alpha", "beta"), [(1, -0.5), (1, 1), (1, -1), (1 - 1e-6, -0.5), (1 + 1e-6, 1)]
)
def test_stable_draws_at_and_near_alpha_one_follow_the_cdf(alpha, beta, t):
    law = tl.Stable.from_scipy(alpha, beta, scale=3).marginal(t)
    assert_follows(law.rvs(200_000, random_state=1), law)


@pytest.mark.parametrize(("alpha", "beta"), [(0.7, 0.4), (1, -0.5), (1, 1), (1.6, -1)])
def test_from_scipy_has_the_characteristic_function_of_s1(alpha, beta):
    z, scale, loc = np.array([0.3, 2.0]), 3.0, 0.7
    turn = -2 / math.pi * np.log(z) if alpha == 1 else math.tan(math.pi * alpha / 2)
    expected = 1j * z * loc - (scale * z) ** alpha * (1 - 1j * beta * turn)
    process = tl.Stable.from_scipy(alpha, beta, loc, scale)
    assert process.exponent(z) == pytest.approx(expected, rel=1e-12, abs=0)
    x = process.marginal().ppf([0.2, 0.7])
    theirs = stats.levy_stable(alpha, beta, loc, scale).pdf(x)
    assert process.marginal().pdf(x) == pytest.approx(theirs, rel=1e-6, abs=0)


def test_skewed_draws_of_infinite_variation_are_centred():
    law = CTS(1.5, 1, 0.1, 1, 1).marginal()
    assert law.stats() == pytest.approx((0, 1.9496992360), abs=1e-10)
    assert_mean(law.rvs(2_000_000, random_state=2), 0, 1.9496992360)


def test_densities_follow_the_shift_and_the_scale():
    assert CTS(0.5, 1, 1, 1, 1, shift=25).marginal().pdf(25) == pytest.approx(0.3835664026, 1e-9)
    assert CTS(1.5, 1e-4, 1e-4, 50, 50).marginal().pdf(0) == pytest.approx(69.016204007, 1e-9)


@pytest.mark.parametrize("method", ["rejection", "inversion"])
def test_tiny_jumps_count_towards_the_mean(method):
    law = RDTS(0.95, 1, 0, 1, 1).marginal()
    assert law.mean() == pytest.approx(19.723479263, rel=1e-10, abs=0)
    assert_mean(law.rvs(50_000, random_state=3, method=method), 19.723479263, law.var())


def test_more_draws_begin_with_fewer():
    law = tl.PowerTemperedStable(0.75, 1).marginal()
    assert np.array_equal(law.rvs(200, random_state=4)[:20], law.rvs(20, random_state=4))


def test_the_papers_law_has_its_published_constants():
    process = tl.PowerTemperedStable(0.75, 1)
    assert process.eta == pytest.approx(1, rel=1e-14, abs=0)
    assert process.original.c_plus == pytest.approx(0.05910335632, rel=1e-10, abs=0)


@pytest.mark.parametrize("t", [1e-6, 1, 1e3])
def test_closed_forms(t):
    assert_same_law(tl.Stable.from_scipy(1, 0).marginal(t), stats.cauchy(scale=t))
    assert_same_law(tl.Stable.from_scipy(0.5, 1).marginal(t), stats.levy(scale=t * t))
    shape, mean = 2 * math.pi * (0.7 * t) ** 2, 0.7 * t * math.sqrt(math.pi / 3)
    law = tl.Tweedie(0.5, 0.7, 3).marginal(t)
    x = np.append(law.ppf(TAILS), law.isf(TAILS))
    assert law.pdf(x) == pytest.approx(
        stats.invgauss.pdf(x, mean / shape, scale=shape), rel=1e-8, abs=0
    )


@pytest.mark.parametrize("shape", [1e-6, 1e-3, 0.02, 0.3, 1, 7.5, 1e4])
def test_gamma_process_of_any_shape(shape):
    assert_same_law(tl.Tweedie(0, shape, 3).marginal(), stats.gamma(shape, scale=1 / 3))


@pytest.mark.parametrize("t", [1 / 252, 0.1, 2])
def test_variance_gamma_density_is_a_bessel_function(t):
    law, shape, up, down = tl.CGMY(5, 20, 30, 0).marginal(t), 5 * t, 30, 20
    x = np.append(law.ppf(TAILS), law.isf(TAILS))
    expected = (
        (up * down) ** shape
        / (math.gamma(shape) * math.sqrt(math.pi))
        * (abs(x) / (up + down)) ** (shape - 0.5)
        * np.exp((down - up) * x / 2)
        * special.kv(shape - 0.5, (up + down) * abs(x) / 2)
    )
    assert law.pdf(x) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("t", [1 / 252, 1, 40])
def test_normal_inverse_gaussian_density_is_a_bessel_function(t):
    law = tl.NormalInverseGaussian(8, -5, 0.4, 0.1).marginal(t)
    x, delta = np.append(law.ppf(TAILS), law.isf(TAILS)), 0.4 * t
    expected = stats.norminvgauss.pdf(x, 8 * delta, -5 * delta, 0.1 * t, delta)
    assert law.pdf(x) == pytest.approx(expected, rel=1e-8, abs=0)
    assert_follows(law.rvs(400_000, random_state=5), law)


@pytest.mark.parametrize(
    ("alpha", "ell", "t"), [(0.1, 20, 1e-6), (0.1, 0.1, 1e3), (0.99, 0.1, 1e-6), (0.99, 20, 1e3)]
)
@pytest.mark.slow
def test_corners_of_the_range_match_inversion_of_the_hypergeometric_exponent(alpha, ell, t):
    process = tl.PowerTemperedStable(alpha, ell)
    law = process.marginal(t)
    with mpmath.workdps(40):
        a, c = mpmath.mpf(alpha), mpmath.mpf(process.c) * mpmath.gamma(-mpmath.mpf(alpha)) * t

        def exponent(z):
            sides = sum(mpmath.hyp2f1(-a, 1, 2 + ell, 1 - b) for b in (1j * z, -1j * z))
            return c * (sides / (1 + ell) - 2 / (1 + a + ell))

        # Along a ray, with the trapezoid rule in log r.
        ray, step = mpmath.expjpi(-0.2), 0.04
        for x in law.isf([0.1, 1e-5, 1e-12]):
            points = [ray * mpmath.exp(u) / x for u in np.arange(-32, 5.2, step)]
            total = sum(mpmath.expm1(exponent(z)) * mpmath.exp(-1j * z * x) * z for z in points)
            assert law.pdf(x) == pytest.approx(
                float(total.real * step / mpmath.pi), rel=1e-8, abs=0
            )


@pytest.mark.parametrize("alpha", np.arange(10, 200, 9) / 100)
def test_a_stable_density_at_its_centre(alpha):
    law = tl.Stable.from_scipy(alpha, 0).marginal()
    assert law.pdf(0) == pytest.approx(math.gamma(1 + 1 / alpha) / math.pi, rel=1e-9)


@pytest.mark.parametrize("shape", [0.3, 0.5, 0.501, 0.51, 0.6, 3])
def test_a_variance_gamma_density_at_its_centre_however_slowly_it_gets_there(shape):
    expected = special.beta(shape - 0.5, 0.5) / (2 * math.pi) if shape > 0.5 else math.inf
    assert tl.CGMY(shape, 1, 1, 0).marginal().pdf(0) == pytest.approx(expected, rel=1e-7)


def test_acceptance_at_the_centre_is_its_limit():
    law = tl.PowerTemperedStable(0.75, 1).marginal()
    assert law.acceptance(0) == pytest.approx(law.acceptance(1e-9), rel=1e-9)


@pytest.mark.parametrize("ell", [0.5, 3, 10, 20])
def test_the_papers_law_keeps_its_power_tail_until_it_underflows(ell):
    process, x = tl.PowerTemperedStable(0.75, ell), np.geomspace(1e8, 1e100, 30)
    expected = math.log(process.c * math.gamma(ell + 1)) - (2.75 + ell) * np.log(x)
    assert process.marginal().logpdf(x) == pytest.approx(expected, rel=1e-5)


def test_logpdf_follows_light_tails_long_after_they_underflow():
    x = np.geomspace(1e-200, 1e200, 401)
    for shape in (0.3, 2, 50, 1e4):
        found = tl.Tweedie(0, shape, 1).marginal().logpdf(x)
        assert found == pytest.approx(stats.gamma.logpdf(x, shape), rel=5e-3)
    x = x[abs(np.log10(x)) < 100]
    expected = -1.5 * np.log(x) - np.pi / x
    assert tl.Stable(0.5, 1, 0).marginal().logpdf(x) == pytest.approx(expected, rel=5e-3)
    x = np.outer([-1, 1], np.geomspace(10, 1e6, 30)).ravel()
    r = np.hypot(100, x)
    expected = np.log(2000 / np.pi / r * special.k1e(20 * r)) - 20 * r + 100 * math.sqrt(399) + x
    law = tl.NormalInverseGaussian(20, 1, 10).marginal(10)
    assert law.logpdf(x) == pytest.approx(expected, rel=5e-3)
