"""The laws of an Ornstein–Uhlenbeck process, against closed forms and their defining integrals."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import tlevy_dask as tl
from tests.statistics import assert_follows, assert_mean
from tlevy_dask.processes import build_sampler, from_recipe, summary_of, to_recipe

OU = tl.OrnsteinUhlenbeck
RATE = 2.0
SPANS = [1e-6, 1e-3, 0.3, 5.0, 1e3]  # rate times dt
GAMMA = tl.Tweedie(0, 2.5, 3)
CLASSICAL = tl.ClassicalTemperedStable(0.5, 1, 2, 3, 4, shift=0.1)

SELF_DECOMPOSABLE = {
    "classical 0.5": lambda: CLASSICAL,
    "classical 1": lambda: tl.ClassicalTemperedStable(1, 1, 2, 3, 0.5, shift=0.1),
    "classical 1.5": lambda: tl.ClassicalTemperedStable(1.5, 1, 2, 3, 4, shift=0.1),
    "gamma": lambda: GAMMA,
    "variance gamma": lambda: tl.VarianceGamma(0.2, 0.5, -0.1, 0.3),
    "NIG": lambda: tl.NormalInverseGaussian(3, 1, 1),
    "rapid 0": lambda: tl.RapidlyDecreasingTemperedStable(0, 2, 1, 1, 2, 2),
    "power": lambda: tl.PowerTemperedStable(0.75, 5),
    "truncated": lambda: tl.TruncatedStable(1.5, 1, 0.2, 2, lam=0.2),
    "Dickman": lambda: tl.TruncatedStable(0, 1, 0, 1),
    "sum": lambda: tl.BrownianMotion(0.3, 1) - 2 * tl.Tweedie(0.3, 1, 1) + GAMMA,
    "sum as a whole": lambda: tl.Tweedie(0, 2, 1) + tl.Tweedie(-1, 1, 1),
    "own": lambda: tl.LevyProcess(lambda x: np.exp(x / 2 - abs(x)) / abs(x) ** 2.2, 0.1, 0.2),
    "own, cut": lambda: tl.temper(
        tl.Stable(1.2, 1, 0.3), lambda x: (abs(x) < 0.4) / 2 + (abs(x) < 3) / 2
    ),
}
DRIVERS = SELF_DECOMPOSABLE | {
    "Merton": lambda: tl.Merton(0.2, 3, -0.1, 0.1),
    "Kou": lambda: tl.Kou(0.2, 3, 0.25, 25, 10, 0.4),
    "fixed": lambda: tl.CompoundPoisson(2, -1.5),
    "lognormal": lambda: tl.CompoundPoisson(2, stats.lognorm(0.5, scale=3)),
    "uniform": lambda: tl.CompoundPoisson(2, stats.uniform(1, 1)),
}
LAWS = {("driver", name): make for name, make in DRIVERS.items()}
LAWS |= {("stationary", name): make for name, make in SELF_DECOMPOSABLE.items()}
QUICK = {"classical 1.5", "variance gamma", "rapid 0", "truncated", "fixed", "sum as a whole"}


def cases(quick=QUICK):
    marks = {key: () if key[1] in quick else pytest.mark.slow for key in LAWS}
    return [pytest.param(*key, id=" ".join(key), marks=marks[key]) for key in LAWS]


def cumulant(kind, process, n, span):
    """The closed form of the n-th cumulant of the innovation."""
    mean, variance, skew, kurtosis = process.marginal().stats("mvsk")
    own = [mean, variance, skew * variance**1.5, kurtosis * variance**2][n - 1]
    return own * -math.expm1(-n * span) / (n * RATE if kind == "driver" else 1)


def exponent(kind, process, z, span):
    """The definition of the innovation's exponent."""
    if kind == "stationary":
        return process.exponent(z) - process.exponent(z * math.exp(-span))
    nodes, weights = special.roots_legendre(40)
    edges = np.linspace(0, min(span, 45), 31)
    s = (edges[:-1, None] + edges[1] * (nodes + 1) / 2).ravel()
    return process.exponent(np.outer(z, np.exp(-s))) @ np.tile(weights, 30) * edges[1] / 2 / RATE


@pytest.mark.parametrize(("kind", "name"), cases())
def test_the_innovation_has_the_exponent_that_defines_it(kind, name):
    process, z = LAWS[kind, name](), np.array([0.3, -2.0, 17.0])
    reverting = OU(RATE, **{kind: process})
    for span in SPANS:
        # The difference that defines a stationary law's loses the digits that ours keeps.
        rtol = 1e-10 + (1e-14 / span if kind == "stationary" else 0)
        found = reverting.marginal(span / RATE).process.exponent(z)
        np.testing.assert_allclose(found, exponent(kind, process, z, span), rtol=rtol)


@pytest.mark.parametrize("span", [1e-12, 1e-6])
def test_nothing_cancels_at_a_tiny_step_from_a_stationary_law(span):
    z = np.geomspace(1e-3, 1e12, 16)
    exact = GAMMA.c * special.log1p(-1j * z * math.expm1(-span) / (GAMMA.lam - 1j * z))
    found = OU(RATE, stationary=GAMMA).marginal(span / RATE).process.exponent(z)
    np.testing.assert_allclose(found, exact, rtol=1e-11)


@pytest.mark.parametrize("kind", ["driver", "stationary"])
@pytest.mark.parametrize("span", [1e-6, pytest.param(0.3, marks=pytest.mark.slow), 1e3])
def test_the_table_has_the_cumulants_of_the_closed_forms(kind, span):
    law = OU(RATE, **{kind: CLASSICAL}).marginal(span / RATE)
    exact = [cumulant(kind, CLASSICAL, n, span) for n in (1, 2, 3, 4)]
    central = [law.expect(lambda x, n=n: (x - exact[0]) ** n) for n in (2, 3, 4)]
    found = [law.expect(lambda x: x), *central[:2], central[2] - 3 * central[0] ** 2]
    np.testing.assert_allclose(found, exact, rtol=1e-7)
    standardised = [*exact[:2], exact[2] / exact[1] ** 1.5, exact[3] / exact[1] ** 2]
    np.testing.assert_allclose(law.stats("mvsk"), standardised, rtol=1e-12)


@pytest.mark.parametrize(("kind", "name"), cases({"fixed"}))
def test_draws_of_any_length_are_checked_and_have_the_exact_transform(kind, name):
    process = LAWS[kind, name]()
    reverting, n = OU(RATE, **{kind: process}), 200_000
    for span in 1e-6, 0.3, 1e3:
        assert (
            build_sampler(reverting, span / RATE).tv_error
            <= 1e-9 * 1e3**reverting._definition.user_defined
        )
        draws = reverting.marginal(span / RATE).rvs(n, 1)
        for z in np.array([0.5, 2]) / math.sqrt(cumulant(kind, process, 2, max(span, 0.01))):
            exact, twice = np.exp(exponent(kind, process, np.array([z, 2 * z]), span))
            floor = 4 / n  # a rare jump is no normal error
            assert_mean(np.cos(z * draws), exact.real, (1 + twice.real) / 2 - exact.real**2 + floor)
            assert_mean(np.sin(z * draws), exact.imag, (1 - twice.real) / 2 - exact.imag**2 + floor)


@pytest.mark.parametrize("span", SPANS)
def test_the_gaussian_case_is_vasiceks(span):
    a, t = math.exp(-span), span / RATE
    exact = stats.norm(4 * a + 1.5 * (1 - a), 0.5 * math.sqrt(-math.expm1(-2 * span)))
    x = exact.ppf([1e-12, 0.01, 0.5, 0.9])
    for given in {"driver": tl.BrownianMotion(1, 3)}, {"stationary": tl.BrownianMotion(0.5, 1.5)}:
        law = OU(RATE, start=4, **given).marginal(t)
        np.testing.assert_allclose(law.cdf(x), exact.cdf(x), rtol=1e-9)
    assert_follows(law.rvs(100_000, 2), exact)


@pytest.mark.parametrize("span", SPANS)
def test_stable_cases_are_levys_and_cauchys_laws(span):
    levy = OU(RATE, driver=tl.Stable.from_scipy(0.5, 1)).marginal(span / RATE)
    cauchy = OU(RATE, stationary=tl.Stable.from_scipy(1, 0, 3, 2)).marginal(span / RATE)
    left = -math.expm1(-span)
    exact = (
        stats.levy(0, (-math.expm1(-span / 2) / (RATE / 2)) ** 2),
        stats.cauchy(3 * left, 2 * left),
    )
    for law, known in zip((levy, cauchy), exact, strict=True):
        x = known.isf([1e-6, 0.1, 0.5, 0.999])
        np.testing.assert_allclose(law.sf(x), known.sf(x), rtol=1e-7)
        assert_follows(law.rvs(50_000, 3), known)


@pytest.mark.parametrize("kind", ["driver", "stationary"])
@pytest.mark.parametrize("alpha", [0.04, 1, 1.7])
def test_a_skewed_stable_law_keeps_its_shift(kind, alpha):
    process, z = tl.Stable(alpha, 1, 0.2, 0.3), np.array([0.3, -2.0])
    law = OU(RATE, **{kind: process}).marginal(0.35)
    exact = np.exp(exponent(kind, process, z, 0.7))
    np.testing.assert_allclose(law.cf(z), exact, rtol=1e-10)
    assert_mean(np.cos(z[0] * law.rvs(50_000, 4)), exact[0].real, 1)


@pytest.mark.parametrize(
    "span", [1e-3, *(pytest.param(s, marks=pytest.mark.slow) for s in (1e-6, 20))]
)
def test_a_gamma_stationary_law_gives_an_atom_and_a_negative_binomial_mixture(span):
    """Given a negative binomial count, the innovation is gamma with the rate lam / a."""
    shape, lam, a = 2, 3.0, math.exp(-span)
    law = OU(RATE, stationary=tl.Tweedie(0, shape, lam)).marginal(span / RATE)
    assert law.pmf(0) == pytest.approx(a**shape, rel=1e-11)
    # For a whole shape that is the sum of so many exponential draws, each kept with chance 1 - a.
    x, kept = np.array([1e-12, 1e-3, 0.5, 3, 6]), -math.expm1(-span)
    parts = [
        (2 * a * kept, stats.gamma(1, scale=1 / lam)),
        (kept**2, stats.gamma(2, scale=1 / lam)),
    ]
    for name in "pdf", "sf":
        exact = sum(weight * getattr(part, name)(x) for weight, part in parts)
        np.testing.assert_allclose(getattr(law, name)(x), exact, rtol=1e-7)


def test_a_laplace_stationary_law_gives_an_atom_and_that_law_again():
    law, kept = OU(RATE, stationary=tl.VarianceGamma(2**0.5, 1, 0)).marginal(0.1), -math.expm1(-0.4)
    x = np.array([-20, -1e-100, 1e-12, 0.5])
    assert law.pmf(0) == pytest.approx(1 - kept, rel=1e-11)
    np.testing.assert_allclose(law.pdf(x), kept * stats.laplace.pdf(x), rtol=1e-7)


def test_rare_jumps_of_a_laplace_stationary_law_have_that_law():
    process, n = OU(RATE, stationary=tl.VarianceGamma(2**0.5, 1, 0)), 2 * 10**6
    draws, kept = process.marginal(2e-3).rvs(n, 6), -math.expm1(-8e-3)
    assert_mean(draws != 0, kept, kept)
    assert_follows(draws[draws != 0], stats.laplace())


def test_exponential_jumps_settle_to_a_gamma_law():
    law, exact = (
        OU(RATE, driver=tl.Tweedie(-1, 15, 3)).marginal(math.inf),
        stats.gamma(2.5, 0, 1 / 3),
    )
    x = np.append(exact.ppf([1e-10, 0.3]), exact.isf(1e-11))
    np.testing.assert_allclose(law.pdf(x), exact.pdf(x), rtol=1e-7)
    assert law.support() == (0, math.inf)


def test_jumps_of_one_size_settle_to_dickmans_law():
    law = OU(RATE, driver=tl.CompoundPoisson(RATE, 1)).marginal(np.inf)
    exact = np.exp(-np.euler_gamma) * np.array([1, 1 - math.log(1.5)])
    np.testing.assert_allclose(law.pdf([0.5, 1.5]), exact, rtol=1e-7)


def test_a_lone_fixed_jump_is_uniform_in_its_logarithm():
    draws = OU(RATE, driver=tl.CompoundPoisson(1e5, 3)).marginal(5e-7).rvs(10**6, 5)
    assert_follows(np.rint(draws / 3), stats.poisson(0.05))
    lone = draws[np.rint(draws / 3) == 1]
    assert_follows(np.log(3 / lone) / 1e-6, stats.uniform())


def test_a_stationary_start_has_the_stationary_law_at_every_time():
    x = np.array([0.1, 1.0, 4.0])
    for t in 1e-3, 2, math.inf:
        law = OU(RATE, stationary=GAMMA, start="stationary").marginal(t)
        np.testing.assert_allclose(law.cdf(x), stats.gamma(2.5, 0, 1 / 3).cdf(x), rtol=1e-7)
    driven = OU(RATE, driver=CLASSICAL, start="stationary").marginal(0.01)
    assert driven.var() == pytest.approx(CLASSICAL.marginal().var() / (2 * RATE))
    assert repr(driven).endswith("start='stationary'), t=0.01)")


def test_what_is_left_of_the_start_moves_the_atom():
    law = OU(RATE, stationary=GAMMA, start=2).marginal(0.1)
    assert law.ppf(0.1) == law.support()[0] == pytest.approx(2 * math.exp(-0.2))
    assert law.pmf(law.ppf(0.1)) == pytest.approx(math.exp(-0.5))


def test_exponential_moments_are_those_of_the_integral():
    law = OU(RATE, driver=CLASSICAL).marginal(0.5)
    exact = integrate.quad(lambda s: CLASSICAL.exponent(-2j * math.exp(-RATE * s)).real, 0, 0.5)[0]
    assert law.cf(-2j).real == pytest.approx(math.exp(exact), rel=1e-10)
    assert law.cf(-3.5j).real == math.inf


def bump(x):
    return np.exp(-abs(x)) / abs(x) + 5 * stats.norm.pdf(x, -3, 0.2)


@pytest.mark.parametrize(
    ("make", "where"),
    [
        (lambda: tl.Kou(0.2, 3, 0.25, 25, 10), r"rises from x = 0 to 0\.04.*finite rate"),
        (lambda: tl.Tweedie(-2, 1, 1), "rises from x = 0 to 2"),
        (lambda: GAMMA + tl.CompoundPoisson(1, 2), "fixed size 2"),
        (lambda: tl.LevyProcess(bump), r"rises from x = -2\.\d+ to -3"),
        (lambda: tl.temper(tl.Stable(0.5, 1, 0), lambda x: abs(x - 3) > 1), "jumps up at x = 4"),
    ],
)
def test_a_law_that_is_not_self_decomposable_is_refused_with_the_place(make, where):
    with pytest.raises(ValueError, match=f"not self-decomposable.*{where}"):
        OU(RATE, stationary=make())


def slowly_falling(power):
    return tl.LevyProcess(lambda x: 1 / (abs(x) * np.log(np.e + abs(x)) ** power))


def test_a_driver_without_a_logarithmic_moment_has_no_stationary_law():
    with pytest.raises(ValueError, match=r'start="stationary" needs.*no logarithmic moment'):
        OU(RATE, driver=slowly_falling(2) + GAMMA, start="stationary")
    with pytest.raises(ValueError, match=r"marginal\(inf\) needs.*no logarithmic moment"):
        OU(RATE, driver=slowly_falling(1.5)).marginal(math.inf)
    for driver in (
        slowly_falling(3),
        tl.LevyProcess(lambda x: abs(x) ** -1.01),
        tl.Stable(1e-3, 1, 1),
    ):
        assert OU(RATE, driver=driver, start="stationary").start == "stationary"


REVERTING = OU(RATE, driver=GAMMA)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: OU(1), "neither is given"),
        (lambda: OU(1, driver=GAMMA, stationary=GAMMA), "both are given"),
        (lambda: OU(0, driver=GAMMA), "rate must be positive"),
        (lambda: OU(1, driver=stats.norm()), "driver must be a process"),
        (lambda: OU(1, driver=tl.IsotropicStable(1, 2)), "driver must be a process on the line"),
        (lambda: OU(1, driver=GAMMA, start="mean"), 'start must be a number or "stationary"'),
        (lambda: OU(1, driver=GAMMA, start=math.nan), "start must be a finite number"),
        (lambda: REVERTING.marginal(-1), "t must be positive"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


MESH = {"n_paths": 2, "n_steps": 2, "dt": 0.1}


@pytest.mark.parametrize(
    "call",
    [
        lambda y: y.exponent,
        lambda y: y.risk_neutral,
        lambda y: y + GAMMA,
        lambda y: GAMMA - y,
        lambda y: np.float64(2) * y,
        lambda y: tl.Sum([y, y]),
        lambda y: tl.temper(y, lambda x: abs(x) < 1),
        lambda y: tl.FactorProcess([[1.0]], [y]),
        lambda y: OU(1, driver=y),
        lambda y: tl.decompose(y, **MESH),
        lambda y: tl.simulate(y, extreme="high", **MESH),
        lambda y: tl.simulate(y, method="rejection", **MESH),
    ],
)
def test_what_needs_a_levy_process_says_so(call):
    with pytest.raises((AttributeError, TypeError, ValueError), match="needs a Lévy process"):
        call(REVERTING)


def test_it_is_a_value_like_any_other_process():
    process = OU(3, stationary=GAMMA + CLASSICAL, start="stationary")
    assert isinstance(process, tl.Process)
    assert pickle.loads(pickle.dumps(process)) == from_recipe(to_recipe(process)) == process
    assert eval(repr(process), {name: getattr(tl, name) for name in tl.__all__}) == process
    assert summary_of(process)["half-life"] == "0.231049"
    assert "half-life" in process._repr_html_()
