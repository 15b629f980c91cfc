"""Algorithm 1 with joint densities. Each statistical check has a false-alarm rate of 1e-6."""

import numpy as np
import pytest
from scipy import integrate, special

import tlevy_dask as tl
from tests.processes.vectors import gaussian, relativistic_tempering
from tests.statistics import assert_follows, assert_mean
from tlevy_dask.processes import build_sampler


def relativistic(alpha, mass, dim):
    """The process by the general route, and by its own family."""
    tempered = tl.temper(tl.IsotropicStable(alpha, dim), relativistic_tempering(alpha, mass, dim))
    return tempered, tl.RelativisticStable(alpha, mass, dim)


def cut_off(r):
    return r < 1


@pytest.mark.parametrize(("alpha", "dim"), [(1, 2), (1.5, 2), (0.6, 3), (1.5, 3)])
def test_relativistic_tempering_gives_the_relativistic_process(alpha, dim):
    tempered, named = relativistic(alpha, 2, dim)
    assert tempered.eta == pytest.approx(2, rel=1e-5)
    assert tempered.original == named.original
    ds = tl.simulate(tempered, n_paths=10**6, times=[0.4], seed=1).compute()
    assert ds.attrs["method"] == "rejection"
    assert_mean(ds.proposals.values, np.exp(0.8), np.exp(0.8) * np.expm1(0.8))
    u = np.arange(1, dim + 1)
    assert_follows(ds.value.values[:, 0] @ u, named.project(u).marginal(0.4))


@pytest.mark.parametrize(
    ("alpha", "dim", "t"),
    [(1, 2, 1e-4), (1.5, 3, 0.4), (0.3, 3, 0.1), (1.9, 1, 0.01), (1.2, 5, 500), (1, 10, 0.01)],
)
def test_the_stated_error_bounds_the_distance_to_the_relativistic_law(alpha, dim, t):
    tempered, named = relativistic(alpha, 2, dim)
    r = t ** (1 / alpha) * np.geomspace(1e-12, 1e8, 20_001)
    x, sphere = np.outer(r, np.eye(dim)[0]), 2 * np.pi ** (dim / 2) / special.gamma(dim / 2)
    exact, sampler = named.marginal(t).pdf(x), build_sampler(tempered, t)
    drawn = tempered.marginal(t).pdf(x)
    if sampler.method == "rejection":
        grid = sampler.acceptance
        k = np.clip(np.searchsorted(grid.edges, r) - 1, 0, len(grid.coefficients) - 1)
        v = np.clip((r - grid.edges[k]) / np.diff(grid.edges)[k], 0, 1)
        chance = np.polynomial.polynomial.polyval(v, grid.coefficients[k].T, tensor=False)
        drawn = chance.clip(0, 1) * named.original.marginal(t).pdf(x)

    def mass(density):
        return integrate.trapezoid(density * sphere * r**dim, np.log(r))

    assert mass(exact) == pytest.approx(1, abs=1e-8)
    assert mass(abs(drawn / mass(drawn) - exact)) / 2 < sampler.tv_error + 1e-10 < 1e-6


def test_a_truncated_cauchy_density_matches_plain_quadrature():
    # In R^3 the exponent has a closed form, and the density is a sine transform.
    t, k = 0.02, np.linspace(0, 2500, 250_001)[1:]
    integral = (2 * k - np.sin(k) - k * np.cos(k)) / (2 * k**2) - special.sici(k)[0] / 2
    phi, r = np.exp(t * 4 / np.pi * k * integral), np.array([0.01, 0.5, 0.98, 1, 1.03, 1.9])
    exact = [np.sum(phi * k * np.sin(k * x)) * k[0] / (2 * np.pi**2 * x) for x in r]
    process = tl.temper(tl.IsotropicStable(1, 3), cut_off)
    assert process.eta == pytest.approx(4 / np.pi, rel=1e-12)
    np.testing.assert_allclose(
        process.marginal(t).pdf(np.outer(r, [0, 0.6, 0.8])), exact, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("alpha", "dim", "g", "t"),
    [
        (1.5, 2, cut_off, 0.05),
        (1, 3, lambda r: 0.5 + 0.5 * gaussian(r), 1),
        (0.7, 2, lambda r: np.exp(-r), 0.2),
        (1.2, 2, np.ones_like, 1),
        pytest.param(0.5, 2, cut_off, 0.01, marks=pytest.mark.slow),
        pytest.param(0.8, 3, lambda r: np.maximum(1 - r * r, 0), 0.01, marks=pytest.mark.slow),
        pytest.param(1, 2, lambda r: (r < 1) | ((r > 3) & (r < 4)), 0.1, marks=pytest.mark.slow),
    ],
)
def test_any_tempering_is_sampled_by_the_joint_densities(alpha, dim, g, t):
    process = tl.temper(tl.IsotropicStable(alpha, dim), g)
    ds = tl.simulate(process, n_paths=10**6, times=[t], seed=2, method="rejection")
    assert ds.attrs["tv_error"] < 1e-6
    assert_follows(ds.value.values[:, 0, 0], process.project(np.eye(dim)[0]).marginal(t))


def test_moments_exist_only_as_far_as_the_tail_allows():
    law = tl.temper(tl.IsotropicStable(0.8, 2), lambda r: 1 / (1 + r)).marginal()
    np.testing.assert_array_equal(law.mean(), [0, 0])
    assert np.isposinf(np.diag(law.cov())).all()


@pytest.mark.parametrize(
    ("original", "g", "message"),
    [
        (tl.IsotropicStable(1, 2), lambda r: 1 + r, "can only remove jumps"),
        (tl.IsotropicStable(1.5, 2), lambda r: np.exp(-r), "at a finite rate"),
        (tl.IsotropicStable(1, 2), 0.5, "must be a function"),
        (tl.IsotropicStable(1, 50), gaussian, "dim <= 20"),
        (tl.RelativisticStable(1, 1, 2), gaussian, "IsotropicStable, not RelativisticStable"),
    ],
)
def test_what_cannot_be_tempered_is_refused(original, g, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tl.temper(original, g)


def test_a_tolerance_out_of_reach_is_refused_with_what_was_reached():
    process = tl.temper(tl.IsotropicStable(1.2, 2, scale=0.8), gaussian)
    with pytest.raises(ValueError, match=r"error of \d"):
        tl.simulate(process, n_paths=1, times=[0.3], tol=1e-15)
