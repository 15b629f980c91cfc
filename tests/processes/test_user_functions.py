"""Laws made from the user's own functions, which take the general route and no other."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import tlevy_dask as tl
from tests.processes.definitions import CTS, RDTS, merton, under
from tests.processes.test_reference import assert_same_law
from tests.statistics import assert_follows
from tlevy_dask.processes import build_sampler

STABLE = tl.Stable(0.5, 1, 1)
DAY = 1 / 252


@pytest.mark.parametrize("t", [DAY, 1])
@pytest.mark.parametrize(
    ("original", "g", "named"),
    [
        (tl.Stable(0.6, 1, 0.5), lambda x: np.exp(-2 * abs(x)), CTS(0.6, 1, 0.5, 2, 2)),
        (tl.Stable(0.9, 0.3, 0, 1), lambda x: np.exp(-40 * x), tl.Tweedie(0.9, 0.3, 40, 1)),
        (tl.Stable(1.5, 1, 1), lambda x: np.exp(-x * x), RDTS(1.5, 1, 1, 1, 1)),
    ],
)
def test_tempering_by_hand_gives_the_named_family(original, g, named, t):
    process = tl.temper(original, g)
    assert process.eta == pytest.approx(named.eta, rel=1e-8, abs=0)
    assert_same_law(process.marginal(t), named.marginal(t), rel=1e-6)


@pytest.mark.parametrize("removed", [1e-6, 3e-10, 1e-13])
def test_a_tempering_function_may_have_a_plateau_just_below_one(removed):
    def g(x):
        return np.where(abs(x) < 0.01, 1, np.where(abs(x) < 1, 1 - removed, 0.5))

    # On each side, x**-1.5 has the mass 18 between 0.01 and 1, and the mass 2 beyond.
    assert tl.temper(STABLE, g).eta == pytest.approx(2 * (18 * removed + 1), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("t", [DAY, 0.4, 5])
def test_a_gamma_process_tempered_exponentially_is_a_gamma_process(t):
    original = tl.LevyProcess(
        lambda x: np.where(x > 0, 2 * np.exp(-x) / x, 0), shift=2 - 2 / math.e
    )
    process, exact = (
        tl.temper(original, lambda x: np.exp(-2 * abs(x))),
        stats.gamma(2 * t, 0, 1 / 3),
    )
    assert process.eta == pytest.approx(2 * math.log(3), rel=1e-9, abs=0)
    x = exact.isf(np.geomspace(1e-10, 0.1, 20))
    assert process.marginal(t).sf(x) == pytest.approx(exact.sf(x), rel=1e-6, abs=0)
    closed = tl.temper(tl.Tweedie(0, 2, 1), lambda x: np.exp(-2 * abs(x)))
    assert_follows(closed.marginal(t).rvs(200_000, random_state=1, method="rejection"), exact)


@pytest.mark.slow
@pytest.mark.parametrize("t", [1e-4, DAY, 0.3])
def test_truncated_subordinator_matches_its_series_across_the_cut(t):
    # Below 2b, at most one removed jump fits: exp(-eta t) f~ = f - t (f * rho).
    b, stable = 1.3, stats.levy(scale=2 * math.pi * t * t)
    process = tl.temper(tl.Stable(0.5, 1, 0), under(b))
    assert process.eta == pytest.approx(2 / math.sqrt(b), rel=1e-12, abs=0)

    def expected(x):
        def part(u):
            return stable.pdf(math.exp(u)) * math.exp(u) * (x - math.exp(u)) ** -1.5

        low, high = math.log(t * t) - 6, math.log(max(x - b, 1e-300))
        removed = integrate.quad(part, low, high, epsabs=0, epsrel=1e-13)[0] if high > low else 0
        return math.exp(process.eta * t) * (stable.pdf(x) - t * removed)

    x = np.array([0.5 * b, b - t * t, b + t * t, b + 10 * t * t, 1.05 * b, 1.6 * b])
    assert process.marginal(t).pdf(x) == pytest.approx(
        [expected(one) for one in x], rel=1e-6, abs=0
    )
    assert build_sampler(process, t, "rejection").tv_error < 1e-7


@pytest.mark.parametrize("t", [1e-4, 0.3])
def test_jumps_from_a_narrow_range_leave_gaps_between_the_modes(t):
    law = tl.LevyProcess(lambda x: 1.0 * ((x > 1) & (x < 2)), sigma=0.01).marginal(t)
    # Between 1 and 2 there has been one jump. Between 2 and 3 two, with a triangular law.
    expected = math.exp(-t) * np.array([t, t * t / 2 * 0.5])
    assert law.pdf([1.5, 2.5]) == pytest.approx(expected, rel=1e-5, abs=0)
    assert law.sf(0.5) == pytest.approx(-math.expm1(-t), rel=1e-6, abs=0)
    assert_follows(law.rvs(200_000, random_state=2), law)


@pytest.mark.slow
@pytest.mark.parametrize("t", [DAY, 1])
@pytest.mark.parametrize(("mean", "width"), [(-0.1, 0.3), (-0.9, 0.01)])
def test_merton_is_a_poisson_mixture_of_normals(mean, width, t):
    def jumps(x):
        return 3 * stats.norm.pdf(x, mean, width)

    drift = -integrate.quad(lambda x: x * jumps(x), -1, 1, points=[mean], epsabs=1e-14)[0]
    law, n = tl.LevyProcess(jumps, sigma=0.2).marginal(t), np.arange(60)[:, None]
    x = law.ppf(np.geomspace(1e-9, 0.999, 30))
    normal = stats.norm(drift * t + n * mean, np.sqrt(0.04 * t + n * width**2))
    assert law.cdf(x) == pytest.approx((stats.poisson.pmf(n, 3 * t) * normal.cdf(x)).sum(0), 1e-6)
    assert_follows(law.rvs(200_000, random_state=3), law)


def test_brownian_motion_alone():
    law = tl.LevyProcess(lambda x: 0, sigma=2, shift=1).marginal(4)
    assert_same_law(law, stats.norm(4, 4), rel=1e-6)


@pytest.mark.parametrize(
    ("noisy", "clean"),
    [
        (lambda x: 2 * (1 - stats.norm.cdf(abs(x))), lambda x: special.erfc(abs(x) / math.sqrt(2))),
        (lambda x: 1 - np.exp(-1 / abs(x)), lambda x: -np.expm1(-1 / abs(x))),
    ],
)
def test_a_tail_that_is_lost_in_rounding_is_continued(noisy, clean):
    ours, theirs = (tl.temper(STABLE, g).marginal(DAY) for g in (noisy, clean))
    x = theirs.isf(np.geomspace(1e-10, 0.4, 20))
    assert ours.sf(x) == pytest.approx(theirs.sf(x), rel=1e-6, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    "g",
    [
        lambda x: np.maximum(1 - abs(x), 0),
        lambda x: np.sqrt(np.maximum(1 - x * x, 0)),
        lambda x: np.where(abs(x) < 1, 1, 0.5),
        lambda x: np.where(abs(x) < 1, 1, np.exp(-((abs(x) - 1) ** 2))),
        lambda x: (x < 1.001) & (x > -0.3),
    ],
    ids=["kink", "root", "step", "smooth start", "two cuts"],
)
def test_rough_functions_sample_and_decompose(g):
    process = tl.temper(STABLE, g)
    ds = tl.decompose(process, n_paths=100_000, n_steps=1, dt=0.05, seed=4).compute()
    assert_follows(ds.tempered.values, process.marginal(0.05))
    assert_follows(ds.original.values, STABLE.marginal(0.05))


def test_a_rosinski_density_gives_the_papers_law():
    named = tl.PowerTemperedStable(0.75, 1)
    process = tl.PTemperedStable(0.75, 1, lambda x: named.c * (1 + abs(x)) ** -3.75)
    assert process.eta == pytest.approx(1, rel=1e-10, abs=0)
    assert_same_law(process.marginal(), named.marginal())


@pytest.mark.parametrize(
    ("original", "g", "message"),
    [
        (STABLE, lambda x: 1 + x * x, r"lie in \[0, 1\].*g\(1"),
        (STABLE, lambda x: np.where(x < -3, -0.1, 1), r"lie in \[0, 1\].*g\(-3"),
        (STABLE, lambda x: np.where(x > 2, np.nan, 1), r"lie in \[0, 1\].*g\(2.*nan"),
        (STABLE, lambda x: 0.5, r"finite rate, but as x -> 0 from above.*tends to 0\.5"),
        (tl.Stable(1.5, 0, 1), lambda x: np.exp(-abs(x)), "finite rate, but as x -> 0 from below"),
        (tl.Stable(1, 1, 1), lambda x: np.exp(-abs(x)), "finite rate.*too slowly"),
        (STABLE, lambda x: np.exp(-(x**0.9)), r"lie in \[0, 1\].*g\(-1\) = nan.*abs"),
        (STABLE, math.exp, r"lie in \[0, 1\].*g\(1\) = 2.718"),
        (STABLE, lambda x: np.exp(-abs(x)).astype("float32"), "noisy.*float64"),
    ],
)
def test_a_bad_g_is_refused_with_the_rule_and_the_place(original, g, message):
    with pytest.raises(ValueError, match=message):
        tl.temper(original, g)


@pytest.mark.parametrize("g", [lambda x: 1 if abs(x) < 1 else None, lambda x: x + 0j, 0.5])
def test_a_g_that_is_no_real_function_is_refused(g):
    with pytest.raises(TypeError, match="NumPy array"):
        tl.temper(STABLE, g)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda x: 0, "nothing is random"),
        (lambda x: np.exp(-x) / abs(x), "no bound there"),
        (lambda x: np.exp(-x * x) / abs(x - 2), "infinite mass at x = 2,"),
        (lambda x: np.exp(-x) * x**-1.5, r"levy_density\(-1\) = nan"),
        (lambda x: np.sin(x) * np.exp(-x * x), "0 or more"),
        (lambda x: abs(x) ** -3.2, "not a Lévy density.*small"),
        (lambda x: 1 / abs(x), "not a Lévy density.*large"),
        (lambda x: x, "0 or more"),
    ],
)
def test_a_bad_levy_density_is_refused_with_the_reason(density, message):
    with pytest.raises(ValueError, match=message):
        tl.LevyProcess(density)


def test_a_g_of_one_changes_nothing_and_a_g_of_zero_leaves_the_gaussian_part():
    same = tl.temper(STABLE, lambda x: 1)
    assert same.eta == 0
    assert_follows(same.marginal().rvs(100_000, random_state=5), STABLE.marginal())
    bare = tl.temper(merton(), lambda x: 0).marginal(0.3)
    assert bare.std() == pytest.approx(0.2 * math.sqrt(0.3))
    assert_follows(bare.rvs(100_000, random_state=6), stats.norm(bare.mean(), bare.std()))


def test_functions_made_in_a_loop_keep_the_values_that_they_had():
    bound = [tl.temper(STABLE, under(b)) for b in (1, 4)]
    assert bound[0] != bound[1]
    assert [process.eta for process in bound] == pytest.approx([4, 2])
    late = [tl.temper(STABLE, lambda x: abs(x) < b) for b in (2.5, 3.5)]  # noqa: B023
    assert [process.marginal().var() for process in late] == pytest.approx(
        [4 / 3 * b**1.5 for b in (2.5, 3.5)]
    )
    assert late[0].g.fingerprint != late[1].g.fingerprint


def test_functions_that_differ_in_the_tenth_digit_are_told_apart():
    slight = tl.temper(STABLE, lambda x: 1 - 1e-10 * (abs(x) > 1e-20))
    assert slight != tl.temper(STABLE, lambda x: 1)
    assert slight.eta == pytest.approx(4, rel=1e-5)


def test_a_g_that_is_flat_only_very_near_zero_has_a_finite_eta():
    process = tl.temper(tl.Stable(1.5, 1, 0), lambda x: np.where(x < 1e-6, 1, np.exp(-x)))
    assert process.eta == pytest.approx(2e3 - math.gamma(-1.5) + 1e-3, rel=1e-8)


def test_a_formula_that_overflows_in_its_far_tail_is_still_a_law():
    def density(x):
        return 2 / np.pi * np.exp(1.9 * x) * special.k1(2 * abs(x)) / abs(x)

    ours, named = tl.LevyProcess(density).marginal(), tl.NormalInverseGaussian(2, 1.9, 1).marginal()
    x = named.isf(np.geomspace(1e-9, 0.9, 20))
    assert ours.sf(x + ours.mean() - named.mean()) == pytest.approx(named.sf(x), rel=1e-6, abs=0)


def test_a_steep_function_is_not_taken_for_a_noisy_one():
    process = tl.LevyProcess(lambda x: stats.norm.pdf(x, 1, 1e-3), sigma=0.1)
    assert process.marginal().var() == pytest.approx(1.010001, rel=1e-9)


ONE_SIDED = tl.Stable(0.5, 1, 0)


@pytest.mark.parametrize("z", [-1j, 3 - 1j, -0.3j])
@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: tl.temper(ONE_SIDED, lambda x: np.exp(-1.05 * x)), tl.Tweedie(0.5, 1, 1.05)),
        (lambda: tl.temper(ONE_SIDED, lambda x: np.exp(-1.001 * x)), tl.Tweedie(0.5, 1, 1.001)),
        (lambda: tl.temper(ONE_SIDED, lambda x: np.exp(-x)), tl.Tweedie(0.5, 1, 1)),
        (lambda: tl.PTemperedStable(0.5, 1, {1: 1}), tl.Tweedie(0.5, 1, 1)),
        (
            lambda: tl.temper(tl.NormalInverseGaussian(2, 1, 1), lambda x: 1),
            tl.NormalInverseGaussian(2, 1, 1),
        ),
    ],
)
def test_exponential_moments_hold_up_to_the_edge_of_the_strip(make, named, z):
    assert make().exponent(z) == pytest.approx(named.exponent(z), rel=1e-7)
    assert make().exponent(-1.06j) == np.inf


@pytest.mark.parametrize(
    ("p", "rosinski", "end"),
    [(2, lambda y: stats.norm.pdf(y, 0, 0.1), 1.5), (1, lambda y: 1.0 * (abs(y) < 0.6), 0.6)],
)
def test_exponential_moments_of_a_rosinski_density(p, rosinski, end):
    orders = np.arange(2, 100, 2)
    moments = [2 * integrate.quad(lambda y, n=n: y**n * rosinski(y), 0, end)[0] for n in orders]
    expected = np.sum(moments * special.gamma((orders - 0.5) / p) / p / special.factorial(orders))
    assert tl.PTemperedStable(0.5, p, rosinski).exponent(-1j) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        lambda: tl.LevyProcess(lambda x: stats.lognorm.pdf(x, 0.2, scale=0.05), 0.1),
        lambda: tl.temper(ONE_SIDED, lambda x: np.exp(-5 * x**0.9)),
        lambda: RDTS(0.5, 1, 1, 1e3, 1e3, p=0.999),
        lambda: tl.temper(tl.Tweedie(0, 1, 0.5), lambda x: np.exp(-x / 2)),
    ],
)
def test_a_tail_that_is_heavier_only_very_far_out_has_no_exponential_moment(make):
    with pytest.raises(ValueError, match="exponential moment"):
        make().risk_neutral(0)
