"""Seeded sweeps of the promised ranges, and the answers to input outside them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tlevy_dask as tl
from tests.processes.definitions import CTS, RDTS, gauss
from tests.statistics import assert_follows
from tlevy_dask.densities.grids.acceptance import log_acceptance
from tlevy_dask.processes import build_sampler
from tlevy_dask.processes.steps.base import cheapest_pieces
from tlevy_dask.processes.triplet import density_of, triplet_of


def draw(family, seed):
    """A law and a time in the promised range. One value in five is an end of its range."""
    rng = np.random.default_rng(seed)

    def flat(low, high):
        return rng.choice([low, high]) if rng.random() < 0.2 else rng.uniform(low, high)

    def wide(low, high):
        return math.exp(flat(math.log(low), math.log(high)))

    def per_eta(process):
        return process, wide(1e-6, 1e3) / process.eta

    def market():
        return flat(0, 1.99), wide(1e-4, 100), wide(1e-4, 100), wide(0.05, 200), wide(0.05, 200)

    return {
        "stable": lambda: (tl.Stable(flat(0.1, 1.99), 1, flat(0, 2)), wide(1e-6, 1e3)),
        "power": lambda: per_eta(tl.PowerTemperedStable(flat(0.1, 0.99), wide(0.1, 20))),
        "tweedie": lambda: per_eta(tl.Tweedie(flat(0.1, 0.99), wide(1e-4, 100), wide(0.05, 200))),
        "classical": lambda: (CTS(*market()), wide(1 / 252, 10)),
        "rapid": lambda: (RDTS(*market(), p=wide(0.3, 10)), wide(1 / 252, 10)),
    }[family]()


def integrate(density, function):
    """Against the tabulated density, in log distance from its centre, out to where floats end."""
    total = 0
    for sign, side in density.sides.items():
        edges = side.log_mass_per_e_fold.grid.edges
        u, weights = gauss(np.interp(np.arange(8 * edges.size - 7) / 8, range(edges.size), edges))
        y = sign * np.exp(u)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            total += np.nansum(function(y) * np.exp(density.logpdf(y) + u) * weights)
    return total


SEEDS = [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 30))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", ["stable", "power", "tweedie", "classical", "rapid"])
def test_densities_recover_mass_transform_and_moments(family, seed):
    process, t = draw(family, seed)
    law, density = process.marginal(t), density_of(process, t)
    # The error holds the distance of the mass from 1, before it is normalised.
    assert density.error < 1e-10
    low, high = density.quantile(np.array([0.25, 0.75]), -1)
    width = max(high - low, abs(low), abs(high), 1e-200)

    # E 1 / (1 + (Y / width)**2) is the integral of the cf against exp(-z), and does not oscillate.
    u, weights = gauss(np.arange(-40, 4.1, 0.25))
    centred = (
        triplet_of(process).cgf(t)(1j * np.exp(u) / width) - 1j * np.exp(u) / width * density.origin
    )
    expected = np.sum(np.exp(centred - np.exp(u) + u).real * weights)
    found = 1 - integrate(density, lambda y: 1 / (1 + (width / y) ** 2))
    assert found == pytest.approx(expected, abs=1e-8)

    if family in ("tweedie", "classical") or (family == "power" and process.ell > 5):
        offset = law.mean() - density.origin
        assert integrate(density, lambda y: y) == pytest.approx(offset, abs=1e-8 * law.std())
        second = integrate(density, lambda y: y * y)
        assert second == pytest.approx(law.var() + offset**2, rel=1e-7, abs=0)

    if family != "stable" and process.eta * t < 5 and process.alpha >= 0.1:
        original = density_of(process.original, t)
        y = np.append(*(original.quantile(np.geomspace(1e-12, 0.5, 50), s) for s in (-1, 1)))
        assert np.nanmax(log_acceptance(density, original, process.eta * t)(y)) < 1e-7
    assert build_sampler(process, t).tv_error <= 1e-9


@pytest.mark.parametrize(
    ("process", "t"),
    [
        (tl.PowerTemperedStable(0.1, 0.1), 1e-6),
        (tl.PowerTemperedStable(0.99, 20), 30),
        (tl.PowerTemperedStable(0.3, 1), 1e3),
        (RDTS(0.99, 0.652, 0.00113, 200, 200), 1 / 252),
        (RDTS(0.79, 0.0353, 0.000451, 13.5, 0.05, p=9), 1 / 252),
    ],
)
def test_rejection_is_right_at_the_corners(process, t):
    law = process.marginal(t)
    assert build_sampler(process, t, "rejection").tv_error <= 1e-9
    assert_follows(law.rvs(int(2e6 / (10 + t)), random_state=1, method="rejection"), law)


@pytest.mark.parametrize(
    ("process", "t"),
    [
        *((tl.Stable(1.99, 1, 0), t) for t in (0.3, 1, 2, 5)),
        (CTS(1.99, 1, 1, 0.05, 200), 1 / 252),
        (CTS(1.99, 1e-4, 1e-4, 5, 10), 1 / 252),
        (CTS(1.984, 1.47e-4, 0.0528, 0.295, 1.53), 1 / 252),
        (RDTS(0, 100, 0.01, 10, 5), 1 / 252),
    ],
)
def test_laws_whose_tails_all_but_cancel_are_not_refused(process, t):
    law = process.marginal(t)
    assert_follows(law.rvs(100_000, random_state=1, method="inversion"), law)


@pytest.mark.parametrize("alpha", [1e-9, 1e-3, 0.01])
def test_a_law_mostly_nearer_to_zero_than_floats_reach_is_still_sampled(alpha):
    law = CTS(alpha, 0.01, 0.003, 20, 5).marginal(1 / 252)
    # Two jumps are so rare that the tail is that of the Lévy measure.
    x, weights = gauss(np.linspace(0.1, 3, 100))
    assert law.sf(0.1) == pytest.approx(law.process.levy_density(x) @ weights / 252, rel=1e-3)
    for method in ("auto", "inversion"):
        draws = law.rvs(1_000_000, random_state=2, method=method)
        assert (draws > 1e-100).mean() == pytest.approx(law.sf(1e-100), rel=0.05)


def test_auto_rejects_up_to_an_eta_t_of_two():
    process = tl.PowerTemperedStable(0.75, 1)
    assert [build_sampler(process, t).method for t in (2, 2.001)] == ["rejection", "inversion"]
    assert build_sampler(CTS(1.5, 1, 1, 1, 1), 1e-3).method == "inversion"
    for direct in (tl.Stable(1.2, 1, 0), tl.NormalInverseGaussian(2, 1, 1), tl.CGMY(1, 2, 3, 0)):
        assert build_sampler(direct, 1).method == "direct"


@pytest.mark.parametrize("eta_t", [1e-6, 1, 1.38, 1.39, 2.5, 20, 999.5])
def test_the_number_of_pieces_is_the_cheapest(eta_t):
    assert cheapest_pieces(eta_t) == min(range(1, 2000), key=lambda n: math.log(n) + eta_t / n)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tl.Stable(2, 1, 1), r"alpha must lie in \(0, 2\), but alpha=2"),
        (lambda: tl.Stable(math.nan, 1, 1), "alpha must be a finite number"),
        (lambda: tl.Stable(1, 0, 0), "both 0"),
        (lambda: tl.Stable.from_scipy(1, 1.5), "beta"),
        (lambda: tl.Tweedie(1, 1, 1), r"alpha must lie in \[-100, 1\)"),
        (lambda: tl.Tweedie(0.5, 1, 0), "lam must be positive"),
        (lambda: tl.CGMY(1, -5, 5, 0.5), "G must be positive"),
        (lambda: tl.PowerTemperedStable(1.5, 1), "no default c"),
        (lambda: tl.PowerTemperedStable(0.5, 0), "ell must be positive"),
        (lambda: tl.PTemperedStable(0.5, 1, {0: 1}), "mass at 0"),
        (lambda: tl.PTemperedStable(0.5, 1, {1: -1}), "0 or more"),
        (lambda: tl.PTemperedStable(0.5, 1, {}), "no mass"),
        (lambda: tl.NormalInverseGaussian(1, 1, 1), "beta must lie"),
        (lambda: tl.Tweedie(0.5, 1, 1).marginal(0), "t must be positive"),
        (lambda: tl.Tweedie(0.5, 1, 1).marginal().rvs(-1), "size must be at least 0"),
        (lambda: tl.Tweedie(0.5, 1, 1).marginal().rvs(1, method="fft"), "method must be one of"),
        (lambda: tl.Stable(0.001, 1, 1).marginal().rvs(1), "float64"),
        (
            lambda: CTS(1.5, 1, 1, 1, 1).marginal().rvs(1, method="rejection"),
            'needs alpha < p, but alpha=1.5 and p=1, so eta is infinite. Use method="inversion"',
        ),
        (
            lambda: tl.PowerTemperedStable(0.5, 1).marginal(1e6).rvs(1, method="rejection"),
            r'2.72e\+06 proposals.*method="inversion"',
        ),
        (
            lambda: tl.simulate(tl.PowerTemperedStable(0.5, 1), n_paths=1, times=[1], tol=1e-18),
            "reached a total-variation error of",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


NUMBERS = st.sampled_from([0, 1, 0.5, 1.5, 2, -1, 1e-300, 1e-30, 1e-6, 1e6, 1e30, math.inf])
SIZES = st.sampled_from([1, 0.5, 1e-300, 1e-30, 1e-6, 1e6, 1e30, 1e300])
ALPHAS = st.sampled_from([0, 1e-300, 1e-9, 0.05, 0.5, 1 - 1e-12, 1, 1 + 1e-12, 1.5, 2 - 1e-12])
LAWS = st.one_of(
    st.tuples(st.just(tl.Stable), st.tuples(ALPHAS, SIZES, NUMBERS)),
    st.tuples(st.just(tl.Tweedie), st.tuples(ALPHAS, SIZES, SIZES, NUMBERS)),
    st.tuples(st.just(tl.CGMY), st.tuples(SIZES, SIZES, SIZES, ALPHAS)),
    st.tuples(st.just(tl.PowerTemperedStable), st.tuples(ALPHAS, SIZES, SIZES, SIZES)),
    st.tuples(st.just(RDTS), st.tuples(ALPHAS, SIZES, NUMBERS, SIZES, SIZES, SIZES)),
    st.tuples(st.just(tl.NormalInverseGaussian), st.tuples(SIZES, NUMBERS, SIZES)),
)


@pytest.mark.slow
def test_extreme_parameters_give_finite_draws_or_a_message_of_our_own():
    drawn = set()

    @settings(max_examples=200)
    @given(LAWS, SIZES)
    def check(law, t):
        model, parameters = law
        try:
            draws = model(*parameters).marginal(t).rvs(100, random_state=0)
        except ValueError as error:
            assert str(error).endswith(".")  # noqa: PT017
        else:
            assert np.isfinite(draws).all()
            drawn.add(model)

    check()
    assert len(drawn) >= 4  # so that refusing every law does not pass


@pytest.mark.parametrize("unit", [1e-20, 1e-6, 1e6, 1e20])
@pytest.mark.parametrize("alpha", [0, 0.05, 0.5, 1 - 1e-12, 1 + 1e-12, 1.5])
def test_a_law_in_extreme_units_is_not_refused_and_draws_the_same(alpha, unit):
    def draws(unit, t):
        process = CTS(alpha, unit**alpha / t, unit**alpha / t, 2 / unit, 2 / unit)
        return process.marginal(t).rvs(100, random_state=0, method="inversion") / unit

    assert draws(unit, 1e-10) == pytest.approx(draws(1, 1), rel=1e-6, abs=1e-8)
