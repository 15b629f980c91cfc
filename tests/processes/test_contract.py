"""What every one-dimensional family promises, each quantity by two routes."""

import math
import pickle
from functools import cache

import numpy as np
import pytest

import tlevy_dask as tl
from tests.processes.definitions import DEFINITIONS, gauss
from tests.statistics import assert_follows, assert_mean
from tlevy_dask.densities.grids.acceptance import log_acceptance
from tlevy_dask.processes import build_sampler, large_jumps, resolve_tol
from tlevy_dask.processes.triplet import density_of

T = 0.4  # not 1, so that a term that lacks its t shows
DRAWS = 400_000  # a bin of the body is then known to 1%


@cache
def made(name):
    return DEFINITIONS[name].make()


def names(wanted=lambda name: True):
    return pytest.mark.parametrize("name", [name for name in DEFINITIONS if wanted(name)])


NO_REJECTION = {"gamma", "variance gamma", "classical 1", "classical 1.5", "power eta=inf"}
NO_REJECTION |= {"generalised, each side its own h", "kim-rachev eta=inf", "dickman", "rapid -1"}
NO_REJECTION |= {"tweedie -1.5", "classical -0.5", "2 gamma - claims"}
UNTEMPERED = {"stable 0.6", "stable 1", "stable 1.7 one-sided", "nig", "merton"}
UNTEMPERED |= {"brownian motion", "named merton", "kou", "named variance gamma", "lognormal claims"}
every_law = names()
by_rejection = names(lambda name: name not in NO_REJECTION | UNTEMPERED)


@every_law
def test_levy_density_is_that_of_the_definition(name):
    x = np.outer([-1, 1], [1e-6, 0.01, 0.33, 0.9, 2.5]).ravel()
    assert made(name).levy_density(x) == pytest.approx(
        DEFINITIONS[name].density(x), rel=1e-9, abs=0
    )


@every_law
def test_exponent_is_the_integral_of_the_levy_density(name):
    for z in (0.7, 3.1):
        expected = DEFINITIONS[name].exponent(z)
        assert made(name).exponent(z) == pytest.approx(expected, rel=2e-8, abs=0)
        assert made(name).exponent(-z) == pytest.approx(expected.conjugate(), rel=2e-8, abs=0)
    assert made(name).exponent(0) == 0


@every_law
def test_cumulants_are_moments_of_the_levy_density_times_t(name):
    definition = DEFINITIONS[name]
    mean, variance, skewness, kurtosis = made(name).marginal(T).stats("mvsk")
    found = [mean, variance, skewness * variance**1.5, kurtosis * variance**2]
    expected = [T * definition.cumulant(n + 1) for n in range(definition.moments)]
    assert found[: len(expected)] == pytest.approx(expected, rel=2e-8, abs=1e-12)
    assert not np.isfinite(found[len(expected) :]).any()


@pytest.mark.slow
@every_law
def test_density_has_the_characteristic_function_and_the_tails_as_integrals(name):
    law, far, z = made(name).marginal(T), 60.0, 1.3
    tails = np.geomspace(1e-13, 0.5, 200)
    origin = density_of(made(name), T).origin  # where the density may be singular
    near = origin + np.outer([-1, 1], np.geomspace(1e-12, 1, 60)).ravel()
    edges = np.concatenate(
        [law.ppf(tails), law.isf(tails), near, np.arange(-far, far + 0.01, 0.01)]
    )
    edges = np.unique(edges[abs(edges) <= far + 1e-9])
    x, weights = gauss(edges, 10)
    masses = law.pdf(x) * weights
    atom = law.pmf(origin)
    pieces = masses.reshape(-1, 10).sum(axis=1) + atom * (
        (edges[:-1] < origin) & (origin <= edges[1:])
    )
    assert law.cdf(edges[1:]) == pytest.approx(law.cdf(edges[0]) + np.cumsum(pieces), abs=1e-7)
    assert law.cdf(edges) + law.sf(edges) == pytest.approx(1, abs=1e-13)
    # A heavy tail beyond the window, by parts: two terms leave a millionth of its density.
    ends, step = edges[[0, -1]], 1e-3
    slopes = (law.pdf(ends + step) - law.pdf(ends - step)) / (2 * step)
    bends = (law.pdf(ends + step) - 2 * law.pdf(ends) + law.pdf(ends - step)) / step**2
    beyond = np.exp(1j * z * ends) * (law.pdf(ends) / (1j * z) + slopes / z**2 + 1j * bends / z**3)
    found = (
        np.sum(masses * np.exp(1j * z * x)) - np.diff(beyond)[0] + atom * np.exp(1j * z * origin)
    )
    assert found == pytest.approx(law.cf(z), abs=1e-7)


@every_law
def test_quantiles_invert_the_tails(name):
    law, tails = made(name).marginal(T), np.geomspace(1e-12, 0.9, 40)
    for quantile, tail in ((law.ppf, law.cdf), (law.isf, law.sf)):
        x = quantile(tails)
        atoms = law.pmf(x)
        assert tail(x)[atoms == 0] == pytest.approx(tails[atoms == 0], rel=1e-7, abs=0)
        assert (abs(tail(x) - tails) <= atoms)[atoms > 0].all()
    assert (law.ppf(0), law.isf(0)) == pytest.approx(law.support())


@every_law
def test_tails_are_monotone_and_densities_not_negative_over_all_floats(name):
    law, sizes = made(name).marginal(T), np.geomspace(1e-3, 1e300, 5000)
    x = np.concatenate([[-np.inf], -sizes[::-1], sizes, [np.inf]])
    assert (law.pdf(x) >= 0).all()
    assert np.isfinite(law.pdf(x)).all()
    assert (np.diff(law.cdf(x)) >= -1e-15 * law.cdf(x[1:])).all()
    assert (np.diff(law.sf(x)) <= 1e-15 * law.sf(x[:-1])).all()
    assert law.cdf(x[[0, -1]]).tolist() == [0, 1]


@every_law
def test_draws_by_inversion_follow_the_cdf(name):
    law = made(name).marginal(T)
    assert_follows(law.rvs(DRAWS, random_state=1, method="inversion"), law)


@by_rejection
def test_draws_by_rejection_follow_the_cdf(name):
    law = made(name).marginal(T)
    assert_follows(law.rvs(DRAWS, random_state=2, method="rejection"), law)
    sampler = build_sampler(made(name), T, "rejection")
    assert sampler.method == "rejection"
    assert sampler.tv_error <= resolve_tol(made(name), None)


@by_rejection
def test_acceptance_is_at_most_one_and_averages_exp_of_minus_eta_t(name):
    process = made(name)
    proposals = process.original.marginal(T).rvs(100_000, random_state=3)
    rate = math.exp(-process.eta * T)
    acceptance = process.marginal(T).acceptance(proposals)
    assert_mean(acceptance, rate, acceptance.var())
    original = density_of(process.original, T)
    unclipped = log_acceptance(density_of(process, T), original, process.eta * T)
    assert unclipped(proposals - original.origin).max() < 1e-7


@by_rejection
def test_the_original_has_the_large_jumps_on_top(name):
    process, z = made(name), 1.3
    sources = large_jumps(process, resolve_tol(process, None))
    assert math.fsum(source.rate for source in sources) == process.eta
    # Over the quantile grid itself. Waves too short for it cancel, and have under 1e-4 of mass.
    total = 0
    v, weights = gauss(np.linspace(0, 1, 201), 10)
    for source in sources:
        grid = source.sizes.grid
        for half in (grid.lower, grid.upper):
            sizes = np.polynomial.polynomial.polyval(v, half.coefficients.T) + grid.location
            sizes = source.jump_map(sizes, None) if source.jump_map else sizes
            resolved = np.ptp(sizes, axis=1) < 2000
            waves = np.exp(1j * z * sizes) @ weights * np.diff(half.edges)
            total += source.rate * waves[resolved].sum()
    expected = process.original.exponent(z) - process.exponent(z)
    assert total - process.eta == pytest.approx(expected, abs=1e-4 * process.eta)


@pytest.mark.slow
@every_law
def test_the_sum_of_short_steps_follows_the_law_of_a_long_one(name):
    process = made(name)
    steps = process.marginal(T / 5).rvs((DRAWS // 2, 5), random_state=4)
    assert_follows(steps.sum(axis=1), process.marginal(T))


@every_law
def test_increments_do_not_depend_on_chunks_or_on_pickling(name):
    process, copy = made(name), pickle.loads(pickle.dumps(made(name)))
    assert copy == process
    assert hash(copy) == hash(process)
    assert copy.exponent(1.1) == process.exponent(1.1)
    mesh = {"n_paths": 23, "n_steps": 11, "dt": T, "seed": 5}
    whole = tl.simulate(process, **mesh).increment.values
    cut = tl.simulate(copy, **mesh, chunks={"path": 7, "time": 4}).increment.values
    assert np.array_equal(whole, cut)
    assert np.array_equal(whole, process.marginal(T).rvs((23, 11), random_state=5))


@every_law
def test_risk_neutral_copy_grows_at_the_rate_or_is_refused(name):
    definition = DEFINITIONS[name]
    with np.errstate(all="ignore"):
        exists = definition.density(np.array([300.0]))[0] < math.exp(-300)
    if not exists:
        with pytest.raises(ValueError, match="exponential moment"):
            made(name).risk_neutral(0.05)
        return
    neutral = made(name).risk_neutral(0.05)
    moved = (neutral.exponent(1.0) - made(name).exponent(1.0)).imag

    def gain(x):
        whole = np.expm1(np.minimum(x, 300))
        bent = np.where(abs(x) < 1e-4, x * x / 2 + x**3 / 6, whole - x)
        return np.where(abs(x) > definition.cutoff, whole, bent)

    growth = definition.integral(gain) + definition.shift + definition.sigma**2 / 2
    assert growth + moved == pytest.approx(0.05, abs=1e-8)


@every_law
def test_a_process_shows_itself_and_cannot_be_changed(name):
    process = made(name)
    assert "variance" in process._repr_html_()
    assert "object at" not in repr(process)
    with pytest.raises(AttributeError):
        process.shift = 1.0
