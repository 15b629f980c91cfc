"""Families that are computed by quadrature, against closed forms that the package does not use."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import tlevy_dask as tl

Z = [0.3, 4.0, 200.0]


def centred_exponent(process, z):
    return process.exponent(z) - 1j * z * process.marginal().mean()


def test_the_truncated_family_at_alpha_zero_has_dickmans_function():
    # rho is 1, then 1 - log x, then a dilogarithm; the last two are van de Lune and Wattel's.
    third = 1 - (1 - math.log(1.5)) * math.log(2.5) + special.spence(2.5) + math.pi**2 / 12
    rho = {0.5: 1, 1.5: 1 - math.log(1.5), 2.5: third, 5: 3.5472470e-4, 10: 2.7701718e-11}
    law = tl.TruncatedStable(0, 1, 0, 1).marginal()
    assert law.pdf(list(rho)) * math.exp(np.euler_gamma) == pytest.approx(
        list(rho.values()), 1e-7, 0
    )


@pytest.mark.parametrize("t", [1 / 252, 1])
def test_the_modified_family_at_alpha_one_is_normal_inverse_gaussian(t):
    law, delta = tl.ModifiedTemperedStable(1, 0.4, 8, 8).marginal(t), math.pi * 0.4 * t
    x = law.isf(np.geomspace(1e-12, 0.5, 20))
    assert law.pdf(x) == pytest.approx(stats.norminvgauss.pdf(x, 8 * delta, 0, 0, delta), 1e-7, 0)


@pytest.mark.parametrize("alpha", [0.05, 0.6, 1.4, 1.95])
def test_the_modified_family_has_the_exponent_of_kim_and_others(alpha):
    def side(z, lam):
        real = (
            math.sqrt(math.pi)
            * math.gamma(-alpha / 2)
            * ((lam**2 + z**2) ** (alpha / 2) - lam**alpha)
        )
        series = mpmath.hyp2f1(1, (1 - alpha) / 2, 1.5, -((z / lam) ** 2)) - 1
        odd = 2 * z * math.gamma((1 - alpha) / 2) * lam ** (alpha - 1) * float(series)
        return 0.7 * complex(real, odd) / 2 ** ((alpha + 3) / 2)

    process = tl.ModifiedTemperedStable(alpha, 0.7, 2, 30)
    for z in Z:
        assert centred_exponent(process, z) == pytest.approx(side(z, 2) + side(-z, 30), 1e-9)


@pytest.mark.parametrize(("alpha", "p"), [(0.4, 2), (0.6, -0.5), (1.3, -1.2), (1.7, 40)])
def test_the_kim_rachev_family_has_a_hypergeometric_exponent(alpha, p):
    def side(z, k, r, p):
        series = complex(mpmath.hyp2f1(p, -alpha, 1 + p, 1j * r * z)) - 1
        return k * (math.gamma(-alpha) / p * series - 1j * z * math.gamma(1 - alpha) * r / (p + 1))

    process = tl.KimRachev(alpha, 3, 2, 0.1, 0.5, p, 1.5)
    for z in Z:
        expected = side(z, 3, 0.1, p) + side(-z, 2, 0.5, 1.5)
        assert centred_exponent(process, z) == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize("t", [1 / 252, 0.1, 1])
def test_variance_gamma_has_its_bessel_density(t):
    sigma, nu, theta = 0.12136, 0.3, -0.1436
    law = tl.VarianceGamma(sigma, nu, theta).marginal(t)
    x = np.append(law.ppf([1e-12, 1e-5, 1e-2]), law.isf([1e-12, 1e-5, 1e-2]))
    shape, root = t / nu, math.sqrt(2 * sigma**2 / nu + theta**2)
    exact = 2 * np.exp(theta * x / sigma**2) * special.kv(shape - 0.5, abs(x) * root / sigma**2)
    exact *= (abs(x) / root) ** (shape - 0.5) / nu**shape / math.gamma(shape)
    assert law.pdf(x) == pytest.approx(exact / math.sqrt(2 * math.pi) / sigma, rel=1e-7, abs=0)


@pytest.mark.parametrize(("alpha", "lam"), [(0.5, 0), (0.5, 3), (1.5, 0)])
def test_eta_of_a_truncated_process_is_the_mass_that_it_loses(alpha, lam):
    inside = integrate.quad(lambda x: -math.expm1(-lam * x) * x ** (-1 - alpha), 0, 2)[0]
    expected = 3 * (inside + 2**-alpha / alpha)
    assert tl.TruncatedStable(alpha, 1, 2, 2, lam).eta == pytest.approx(expected, rel=1e-9)
