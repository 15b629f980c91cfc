"""Brownian motions on a clock. Each statistical check has a false-alarm rate of 1e-6."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import special, stats

import tlevy_dask as tl
from tests.statistics import assert_follows

Normal = tl.NormalTemperedStable


def on_axis(radii, dim):
    return np.outer(radii, np.eye(dim)[0])


@pytest.mark.parametrize("dim", [1, 2, 3, 10, 200])
def test_the_isotropic_cauchy_density_is_right_at_every_radius(dim):
    r, power = np.array([0, 1e-200, 1e-9, 0.5, 3, 1e6, 1e30, 1e150]), (dim + 1) / 2
    exact = special.gammaln(power) - power * np.log(np.pi * (1 + r * r)) - dim * np.log(6)
    law = tl.IsotropicStable(1, dim, scale=2).marginal(3)
    np.testing.assert_allclose(law.logpdf(on_axis(6 * r, dim)), exact, atol=1e-8, rtol=0)
    np.testing.assert_array_equal(law.pdf(np.outer([np.inf, np.nan], np.ones(dim))), [0, np.nan])


@pytest.mark.parametrize("alpha", [0.1, 0.6, 1.5, 1.999])
@pytest.mark.parametrize("dim", [1, 10])
def test_the_stable_density_has_its_known_peak_and_tail(alpha, dim):
    peak = special.gammaln(dim / alpha) - special.gammaln(dim / 2)
    peak -= np.log(alpha * np.pi ** (dim / 2) * 2 ** (dim - 1))
    jumps = 2**alpha * special.gamma((dim + alpha) / 2) / abs(special.gamma(-alpha / 2))
    tail = np.log(jumps / np.pi ** (dim / 2)) - (dim + alpha) * np.log(1e100)
    found = tl.IsotropicStable(alpha, dim).marginal().logpdf(on_axis([0, 1e100], dim))
    np.testing.assert_allclose(found, [peak, tail], atol=1e-7, rtol=0)


@pytest.mark.parametrize("dim", [1, 2, 3, 10])
@pytest.mark.parametrize("t", [1e-4, 30])
def test_the_relativistic_cauchy_density_is_a_bessel_function(dim, t):
    r, order = np.array([0, 1e-5, 0.01, 0.5, 3, 100, 250]), (dim + 1) / 2
    s = np.hypot(r, t)
    exact = np.log(2 * t * special.kve(order, 2 * s)) - order * np.log(np.pi * s) + 2 * (t - s)
    law = tl.RelativisticStable(1, 2, dim).marginal(t)
    np.testing.assert_allclose(law.logpdf(on_axis(r, dim)), exact, atol=1e-7, rtol=0)


def test_the_skewed_density_in_the_plane_is_the_variance_gamma_one():
    beta, cov, shift = np.array([3, -1]), np.array([[1, 0.6], [0.6, 2]]), np.array([1, 2])
    x = np.random.default_rng(0).normal(size=(20, 2)) * np.geomspace(1e-3, 20, 20)[:, None]
    inverse = np.linalg.inv(cov)
    a, b = np.einsum("ni,ij,nj->n", x, inverse, x), 2 * 2 + beta @ inverse @ beta
    for shape in (0.01, 2.5):
        exact = 2**shape / special.gamma(shape) / np.pi / np.sqrt(np.linalg.det(cov))
        exact *= (a / b) ** ((shape - 1) / 2) * special.kv(shape - 1, np.sqrt(a * b))
        law = Normal(0, 1, 2, beta, cov, shift).marginal(shape)
        found = law.pdf(x + shape * shift)
        np.testing.assert_allclose(found, exact * np.exp(x @ inverse @ beta), rtol=1e-7)
        assert np.isposinf(law.pdf(shape * shift)) == (shape < 1)


def test_on_the_line_alpha_one_half_is_normal_inverse_gaussian():
    process = Normal(0.5, c=1.5 / np.sqrt(2 * np.pi), lam=8, beta=3, shift=0.2)
    exact, x = stats.norminvgauss(5 * 3, 3 * 3, 0.4, 3), np.array([-2, 0, 2, 14])
    np.testing.assert_allclose(process.marginal(2).pdf(x), exact.pdf(x), rtol=1e-7)
    np.testing.assert_allclose(process.marginal(2).stats("mvsk"), exact.stats("mvsk"), rtol=1e-12)
    assert process.risk_neutral(0.05).exponent(-1j) == pytest.approx(0.05)


@pytest.mark.parametrize("alpha", [0, 0.2, 0.9])
def test_on_the_line_fourier_inversion_and_the_mixture_agree(alpha):
    line, space = (Normal(alpha, 1, 2, -1, cov).marginal(0.1) for cov in (0.5, [[0.5]]))
    x = np.append(line.ppf([1e-12, 1e-3, 0.3]), line.isf([1e-12, 1e-3, 0.3]))
    np.testing.assert_allclose(line.pdf(x), space.pdf(x[:, None]), rtol=1e-7)


@pytest.mark.parametrize(
    ("alpha", "t", "method", "used"),
    [
        (0, 1, "auto", "direct"),
        (0.3, 0.1, "auto", "rejection"),
        (0.7, 2, "auto", "inversion"),
        (0.7, 2, "rejection", "rejection"),
        (0.3, 0.1, "inversion", "inversion"),
    ],
)
def test_on_the_line_every_method_follows_the_cdf(alpha, t, method, used):
    process = Normal(alpha, 1, 2, beta=-1, cov=0.5, shift=0.3)
    ds = tl.simulate(process, n_paths=300_000, times=[t], seed=1, method=method)
    assert (ds.attrs["method"], ds.value.dims) == (used, ("path", "time"))
    assert_follows(ds.value.values, process.marginal(t))


@pytest.mark.parametrize("beta", [0, -1])
def test_the_original_is_accepted_at_the_rate_that_eta_gives(beta):
    process = Normal(0.6, 1, 2, beta)
    chances = process.marginal(0.1).acceptance(process.original.marginal(0.1).rvs(10**5, 2))
    assert abs(chances.mean() - np.exp(-0.1 * process.eta)) < 5 * chances.std() / np.sqrt(1e5)


def test_the_characteristic_function_is_0_where_squares_overflow():
    assert tl.RelativisticStable(1, 1, 2).marginal().cf([1e200, 0]) == 0


def test_both_dimensions_are_one_family():
    line, plane = Normal(0.5, 1, 1), Normal(0.5, 1, 1, cov=np.eye(2))
    assert all(isinstance(process, Normal) for process in (line, plane))
    assert dataclasses.replace(line, cov=np.eye(2)) == plane != line
    assert pickle.loads(pickle.dumps(line)) == line


def test_a_singular_covariance_keeps_draws_on_its_subspace():
    root = np.array([[1e-6, 0], [0.3, 0.7], [0.6, 1.4], [0, 0]])
    process = Normal(0.5, 1, 1, beta=[0, 0, 0, 2], cov=root @ root.T)
    x = process.marginal().rvs(100_000, random_state=3)
    np.testing.assert_allclose(x[:, 2], 2 * x[:, 1], atol=1e-12)
    for u in np.eye(4):
        assert_follows(x @ u, process.project(u).marginal())
    with pytest.raises(ValueError, match="no density, since"):
        process.marginal().pdf(np.zeros(4))
    with pytest.raises(ValueError, match="orthogonal"):
        process.project([0, 2, -1, 0])


@pytest.mark.parametrize(("alpha", "mean"), [(0.8, np.nan), (1, np.nan), (1.2, 0)])
def test_the_isotropic_stable_mean_needs_alpha_above_one(alpha, mean):
    np.testing.assert_array_equal(tl.IsotropicStable(alpha, 2).marginal().mean(), [mean, mean])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(0.5, 1, 1, cov=[[1, 2], [2, 1]]), "semi-definite.* eigenvalue -1"),
        (lambda: Normal(0.5, 1, 1, cov=[[1, 0], [0, -1e-20]]), "semi-definite"),
        (lambda: Normal(0.5, 1, 1, cov=[[1, 1e-7], [1e-7, 0]]), "semi-definite"),
        (lambda: Normal(0.5, 1, 1, cov=[[1, 0.5], [0.4, 1]]), r"symmetric, but cov\[0, 1\]=0.5"),
        (lambda: Normal(0.5, 1, 1, cov=[1, 1]), "cov must be a matrix"),
        (lambda: Normal(0.5, 1, 1, cov=np.ones((2, 3))), "square"),
        (lambda: Normal(0.5, 1, 1, cov=np.zeros((2, 2))), "both 0"),
        (lambda: Normal(0.5, 1, 1, cov=-1), "cov must be positive"),
        (lambda: Normal(0.5, 1, 1, [1, 2, 3], np.eye(2)), r"beta must .* shape \(3,\)"),
        (lambda: Normal(0.5, 1, 1, [1, 2]), "give cov as a matrix"),
        (lambda: Normal(1, 1, 1), r"alpha must lie in \[0, 1\)"),
        (lambda: tl.IsotropicStable(2, 2), "alpha must"),
        (lambda: tl.IsotropicStable(1, 2.5), "dim must be a whole number"),
        (lambda: tl.IsotropicStable(1, 1e9), "dim must be at most"),
        (lambda: tl.IsotropicStable(1, 2, 0), "scale must be positive"),
        (lambda: tl.RelativisticStable(1, 0, 2), "mass must be positive"),
        (lambda: tl.RelativisticStable(0.01, 100, 2), "other units"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
