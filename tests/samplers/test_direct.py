"""Direct samplers against closed forms. Each check has a false-alarm rate of 1e-6."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.samplers.examples import draw
from tests.statistics import assert_follows
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianSampler
from tlevy_dask.samplers.stable import StableSampler


class InverseGaussian:
    """With mean 1. SciPy's quantiles fail at extreme shapes."""

    def __init__(self, shape):
        self.shape = shape

    def _terms(self, x):
        root = np.sqrt(self.shape / x)
        z = root * (x - 1)
        return z, special.erfcx(root * (x + 1) / np.sqrt(2)) * np.exp(-(z**2) / 2) / 2

    def cdf(self, x):
        z, reflected = self._terms(x)
        return special.ndtr(z) + reflected

    def sf(self, x):
        z, reflected = self._terms(x)
        return special.ndtr(-z) - reflected

    def _solve(self, tail, chances):
        return np.exp(
            [optimize.brentq(lambda s, p=p: tail(np.exp(s)) - p, -99, 99) for p in chances]
        )

    def ppf(self, chances):
        return self._solve(self.cdf, chances)

    def isf(self, chances):
        return self._solve(self.sf, chances)


@pytest.mark.parametrize(
    ("sampler", "law"),
    [
        (StableSampler(1, 0, 3, -2), stats.cauchy(-2, 3)),
        (StableSampler(0.5, 1, 1e-60, 0), stats.levy(0, 1e-60)),
        (StableSampler(0.5, -1, 2, 1), stats.levy_l(1, 2)),
        (StableSampler(2, 0.7, 1, 0), stats.norm(0, np.sqrt(2))),
    ],
    ids=["cauchy", "levy", "reflected levy", "normal"],
)
def test_stable_draws_follow_the_closed_forms(sampler, law):
    assert_follows(draw(sampler, 10**4, 10**3)[0], law)


@pytest.mark.parametrize("alpha", [0.05, 0.3, 0.9, 1, 1.1, 1.7, 1.999])
@pytest.mark.parametrize("beta", [-1, 0.4])
def test_stable_draws_have_the_s1_characteristic_function(alpha, beta):
    x = draw(StableSampler(alpha, beta, 1, 0), 400_000)[0]
    for z in np.array([0.2, 1, 2]) ** (1 / alpha):
        skew = -2 / np.pi * np.log(z) if alpha == 1 else np.tan(np.pi * alpha / 2)
        exact = np.exp(-(z**alpha) * (1 - 1j * beta * skew))
        # Five standard errors at the least: a false-alarm rate under 1e-6.
        assert abs(np.mean(np.exp(1j * np.fmod(z * x, 2 * np.pi))) - exact) < 5 / np.sqrt(x.size)


@pytest.mark.parametrize("alpha", [1 - 1e-6, 1 + 1e-6, 1 + 1e-9])
def test_centred_stable_draws_are_continuous_at_alpha_1(alpha):
    centre = 0.5 / np.tan(np.pi * (1 - alpha) / 2)
    near = draw(StableSampler(alpha, 0.5, 1, -centre), 10**5)[0]
    np.testing.assert_allclose(near, draw(StableSampler(1, 0.5, 1, 0), 10**5)[0], 1e-4, 1e-4)


@pytest.mark.parametrize(
    ("shape", "rate"), [(0.004, 3), (0.3, 1e-200), (1, 1), (2.5, 1e200), (3000, 1), (1e15, 7)]
)
def test_gamma_draws_follow_their_law(shape, rate):
    # At 1e15 the skewness is 6e-8, and SciPy's gamma law has lost its tails.
    law = (
        stats.gamma(shape, 0, 1 / rate)
        if shape < 1e9
        else stats.norm(shape / rate, shape**0.5 / rate)
    )
    assert_follows(draw(GammaSampler(shape, rate), 2000, 1000)[0], law)


def test_gamma_draws_of_a_tiny_shape_are_mostly_zero_and_never_nan():
    x = draw(GammaSampler(1e-5, 1), 10**6)[0]
    assert x.min() == 0
    assert (
        stats.binomtest(int((x > 1e-100).sum()), x.size, special.gammaincc(1e-5, 1e-100)).pvalue
        > 1e-6
    )
    assert not draw(GammaSampler(5e-324, 1), 1000)[0].any()


@pytest.mark.parametrize(("mean", "ratio"), [(2, 0.25), (1e-100, 1e-9), (1e100, 30), (1, 1e12)])
def test_inverse_gaussian_draws_follow_their_law(mean, ratio):
    x = draw(InverseGaussianSampler(mean, mean * ratio), 2000, 1000)[0]
    assert_follows(x / mean, InverseGaussian(ratio))


@pytest.mark.parametrize(
    ("kind", "arguments", "name"),
    [
        (StableSampler, (0, 0, 1, 0), "alpha"),
        (StableSampler, (1, 1.1, 1, 0), "beta"),
        (StableSampler, (1, 0, 0, 0), "scale"),
        (StableSampler, (1, 0, 1, np.nan), "location"),
        (GammaSampler, (0, 1), "shape_parameter"),
        (GammaSampler, (1, np.inf), "rate"),
        (InverseGaussianSampler, (-1, 1), "mean"),
        (InverseGaussianSampler, (1e200, 1e-200), "mean / shape_parameter"),
    ],
)
def test_parameters_out_of_range_are_refused(kind, arguments, name):
    with pytest.raises(ValueError, match=f"{name} must"):
        kind(*arguments)
