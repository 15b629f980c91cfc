"""A marginal has every method of a frozen SciPy distribution, and says where it is not right."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import tlevy_dask as tl
from tlevy_dask.densities import tabulate
from tlevy_dask.densities.fourier.inversion import FourierInverter

TWINS = {
    "normal": (tl.BrownianMotion(2, 1), stats.norm(1, 2)),
    "gamma": (tl.Tweedie(0, 2.5, 3), stats.gamma(2.5, scale=1 / 3)),
    "spike": (tl.Tweedie(0, 0.004, 3), stats.gamma(0.004, scale=1 / 3)),
    "inverse Gaussian": (tl.Tweedie(0.5, (2 * math.pi) ** -0.5, 0.5), stats.invgauss(1)),
    "Poisson": (tl.CompoundPoisson(3, 1), stats.poisson(3)),
}


@pytest.mark.parametrize("name", TWINS)
def test_summaries_are_scipys(name):
    process, twin = TWINS[name]
    law = process.marginal()
    assert law.median() == pytest.approx(twin.median(), rel=1e-8)
    np.testing.assert_allclose(law.interval([0.5, 0.8]), twin.interval([0.5, 0.8]), 1e-8, 1e-300)
    assert [law.moment(n) for n in range(5)] == pytest.approx([twin.moment(n) for n in range(5)])
    assert law.entropy() == pytest.approx(twin.entropy(), rel=1e-8)
    assert law.expect() == pytest.approx(twin.mean())
    assert law.expect(lambda x: x * x) == pytest.approx(twin.moment(2), rel=1e-9)
    assert law.expect(math.cos) == pytest.approx(law.cf(1).real, abs=1e-10)


def test_expect_includes_both_bounds_and_their_atoms():
    law, twin = TWINS["Poisson"][0].marginal(), TWINS["Poisson"][1]
    for bounds in ({"lb": 2, "ub": 5}, {"lb": 20}, {"ub": 0}, {"lb": 3, "ub": 3}):
        for conditional in (False, True):
            expected = twin.expect(
                lambda k: k + 1, **bounds, conditional=conditional, tolerance=1e-30
            )
            found = law.expect(lambda k: k + 1, **bounds, conditional=conditional)
            assert found == pytest.approx(expected, rel=1e-5 if conditional else 1e-9, abs=0)


def test_expect_prices_a_call_with_a_function_of_one_number():
    law = tl.BrownianMotion(0.2).risk_neutral(0).marginal()
    call = law.expect(lambda x: max(math.exp(x) - 1, 0))
    assert call == pytest.approx(2 * stats.norm.cdf(0.1) - 1, rel=1e-10)


def test_means_over_a_heavy_tail_are_right_or_say_that_they_diverge():
    law = tl.Stable.from_scipy(1.5, 0).marginal()
    assert law.expect(abs) == pytest.approx(2 / math.pi * math.gamma(1 / 3), rel=1e-9)
    assert (law.moment(2), law.expect(np.exp)) == (math.inf, math.inf)
    assert math.isnan(law.moment(3))
    with pytest.warns(RuntimeWarning, match="may not exist"):
        law.expect(lambda x: x * x)
    assert tl.Stable.from_scipy(1, 0).marginal().entropy() == pytest.approx(math.log(4 * math.pi))


def test_the_entropy_of_an_atom_and_a_density_is_the_sum_of_both():
    def term(x):
        density = math.exp(-2 - x + 2 * math.sqrt(2 * x)) * math.sqrt(2 / x)
        return special.entr(density * special.i1e(2 * math.sqrt(2 * x)))

    expected = 2 * math.exp(-2) + integrate.quad(term, 0, 100, epsrel=1e-12)[0]
    assert tl.Tweedie(-1, 2, 1).marginal().entropy() == pytest.approx(expected, rel=1e-9)


def test_the_entropy_of_rare_jumps_is_about_that_of_one():
    expected = 1e-9 * (1 - math.log(1e-9) + math.log(4 * math.pi))
    assert tl.CompoundPoisson(1e-9, stats.cauchy()).marginal().entropy() == pytest.approx(
        expected, 1e-6, 0
    )


def log_gamma_tail(shape, low, high):
    return float(mpmath.log(mpmath.gammainc(shape, low, high, regularized=True)))


def merton_log_sf(x, std):
    n = np.arange(3000)
    logs = stats.poisson.logpmf(n, 2) + stats.norm.logsf(x, 0.3 * n, np.sqrt(0.01 + std**2 * n))
    return special.logsumexp(logs)


@pytest.mark.parametrize(
    ("process", "method", "points", "exact"),
    [
        (tl.BrownianMotion(), "logsf", [-9, 1, 1e5], stats.norm.logsf),
        (tl.Tweedie(0, 2.5, 1), "logsf", [30, 800, 1e6], lambda x: log_gamma_tail(2.5, x, np.inf)),
        (tl.Tweedie(0, 2.5, 1), "logcdf", [1e-300, 1], lambda x: log_gamma_tail(2.5, 0, x)),
        (tl.Tweedie(0, 200, 1), "logcdf", [1e-30, 1], lambda x: log_gamma_tail(200, 0, x)),
        (TWINS["inverse Gaussian"][0], "logcdf", [1e-7, 1e-4, 70], stats.invgauss(1).logcdf),
        (
            TWINS["inverse Gaussian"][0],
            "logsf",
            np.geomspace(1e3, 1e5, 40),
            stats.invgauss(1).logsf,
        ),
        (
            tl.Stable.from_scipy(1, 0, 0, 1e-40),
            "logsf",
            [1e300],
            lambda x: -340 * math.log(10) - math.log(math.pi),
        ),
        (tl.CompoundPoisson(3, 1), "logsf", [5, 500, 5000], lambda x: log_gamma_tail(x + 1, 0, 3)),
        (tl.CompoundPoisson(3, 1), "logpmf", [5, 5.5, 500], stats.poisson(3).logpmf),
        (tl.Merton(0.1, 2, 0.3, 0.2), "logsf", [5, 150, 500], lambda x: merton_log_sf(x, 0.2)),
        (tl.Merton(0.1, 2, 0.3, 0.01), "logsf", [5, 150], lambda x: merton_log_sf(x, 0.01)),
        (tl.Tweedie(-1, 800, 1), "logcdf", [0], lambda x: -800),
        (
            tl.LevyProcess(lambda x: 2 * stats.norm.pdf(x, 0.3, 0.2), 0.1, 0.59951135),
            "logsf",
            [15, 60],
            lambda x: merton_log_sf(x, 0.2),
        ),
    ],
)
def test_logarithms_stay_right_where_a_tail_underflows(process, method, points, exact):
    found = getattr(process.marginal(), method)(points)
    assert found == pytest.approx([exact(x) for x in points], rel=1e-5, abs=0)


def test_logarithms_outside_the_support():
    law = tl.Tweedie(-1, 2, 1).marginal()
    x = [-math.inf, -1, 0, math.inf]
    assert law.logcdf(x) == pytest.approx([-math.inf, -math.inf, -2, 0])
    assert law.logsf(x) == pytest.approx([0, 0, math.log1p(-math.exp(-2)), -math.inf])


def test_numpys_global_seed_fixes_draws_that_have_no_other():
    law, state = TWINS["gamma"][0].marginal(), np.random.get_state()  # noqa: NPY002
    first, second = law.rvs(3), law.rvs(3)
    np.random.set_state(state)  # noqa: NPY002
    assert law.rvs(3).tolist() == first.tolist() != second.tolist()


@pytest.mark.parametrize("alpha", [0.7, 1, 1.6, 2])
def test_stable_laws_in_s0_have_nolans_characteristic_function(alpha):
    z, beta, loc, scale = np.array([0.3, 2]), 0.6, 0.4, 3.0
    if alpha == 1:
        skew = 2 / math.pi * np.log(scale * z)
    else:
        skew = math.tan(math.pi * alpha / 2) * ((scale * z) ** (1 - alpha) - 1)
    expected = 1j * loc * z - (scale * z) ** alpha * (1 + 1j * beta * skew)
    process = tl.Stable.from_scipy(alpha, beta, loc, scale, parameterization="S0")
    assert process.exponent(z) == pytest.approx(expected, rel=1e-12)
    with pytest.raises(ValueError, match="parameterization must be"):
        tl.Stable.from_scipy(alpha, beta, parameterization="S2")


def test_a_miss_in_a_far_tail_warns_there_and_costs_no_other_answer(monkeypatch):
    class Blurred(FourierInverter):
        def __call__(self, x):
            log, error = super().__call__(x)
            return log, np.where(x > 1e6, 2e-5, error)

    monkeypatch.setattr(tabulate, "FourierInverter", Blurred)
    law = replace(tl.Stable.from_scipy(1, 0.01), shift=0.123).marginal()
    body = np.array([-1e9, 0, 30])
    assert law.ppf(law.cdf(body)) == pytest.approx(body, rel=1e-8, abs=1e-9)
    assert (law.pdf(body) > 0).all()
    assert law.sf(100) > 0
    assert np.isfinite(law.rvs(10, 1, "inversion")).all()
    for method, point in (
        ("pdf", 1e8),
        ("logpdf", 1e8),
        ("sf", 1e8),
        ("logsf", 1e8),
        ("isf", 1e-9),
    ):
        with pytest.warns(RuntimeWarning, match=rf"{method} misses .* at 1 of .* 2.\de-05") as seen:
            getattr(law, method)([0.5, point])
        assert [warning.filename for warning in seen] == [__file__]


@pytest.mark.slow
def test_a_trough_too_deep_to_follow_says_so():
    process = tl.LevyProcess(lambda x: 1e-3 * stats.norm.pdf(x, -0.3, 0.003), sigma=0.003)
    law = process.marginal()
    assert law.pdf(-0.13) < 1e-50
    with pytest.warns(RuntimeWarning, match="logpdf misses .* no digit"):
        law.logpdf(-0.13)
