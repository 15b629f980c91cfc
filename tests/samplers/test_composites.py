"""Samplers that are made of others. Each check has a false-alarm rate of 1e-6."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

from tests.samplers.examples import SAMPLERS, draw, fit
from tests.statistics import assert_follows, assert_independent, assert_mean
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.linear import LinearSampler
from tlevy_dask.samplers.mixture import NormalMixtureSampler
from tlevy_dask.samplers.rejection import RadialRejectionSampler
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.stream import Stream

LEVY = StableSampler(0.5, 1, 1, 0)  # 1 / N**2, so that its normal mixtures are Cauchy


def test_a_linear_combination_sums_its_children_in_order():
    parts = (SAMPLERS["tilted"], SAMPLERS["stable"], SAMPLERS["rejection"])
    loadings, location = np.array([[1.0, -2.0, 0.3], [0.0, 0.1, 7.0]]), np.array([5.0, -1.0])
    x, proposals = draw(LinearSampler(parts, loadings, location), 40, 50)
    alone = [draw(p, 40, 50, stream=Stream.from_seed(0).child(k)) for k, p in enumerate(parts)]
    expected = sum(block[..., None] * loadings[:, k] for k, (block, _) in enumerate(alone))
    np.testing.assert_array_equal(x, expected + location)
    np.testing.assert_array_equal(proposals, sum(counts for _, counts in alone))


def test_equal_parts_never_share_their_draws():
    x = draw(LinearSampler((LEVY, LEVY), np.eye(2), 0.0), 10**5)[0]
    assert_independent(x[..., 0], x[..., 1])


def test_no_parts_leave_the_location():
    assert (draw(LinearSampler((), np.empty(0), 2.5), 3, 4)[0] == 2.5).all()


def test_parts_that_overflow_in_opposite_directions_give_no_nan():
    wild = StableSampler(0.001, 0, 1, 0)
    assert np.isfinite(draw(LinearSampler((wild, wild), [3, 3], 0), 1000)[0]).all()
    clock = StableSampler(0.001, 1, 1, 0)
    assert np.isfinite(draw(NormalMixtureSampler(clock, 2, 1, 0), 1000)[0]).all()


@pytest.mark.parametrize(
    ("names", "method", "error", "acceptances"),
    [
        (["stable", "gamma"], "direct", 0, 0),
        (["stable", "inversion"], "inversion", 1e-10, 0),
        (["inversion", "tilted", "rejection"], "rejection", 2e-10, 3),
    ],
)
def test_a_combination_reports_on_all_its_parts(names, method, error, acceptances):
    sampler = LinearSampler(tuple(SAMPLERS[name] for name in names), np.ones(len(names)), 0)
    assert (sampler.method, sampler.tv_error, sampler.acceptances) == (method, error, acceptances)


def test_a_skewed_mixture_over_an_exponential_time_is_asymmetric_laplace():
    # E exp(i z X) = 1 / (1 - 1.5 i z + z**2) = 1 / ((1 - 2 i z) (1 + i z / 2)).
    sampler = NormalMixtureSampler(GammaSampler(1, 1), 1.5, math.sqrt(2), -4)
    assert_follows(draw(sampler, 4000, 1000)[0], stats.laplace_asymmetric(0.5, -4))


def test_every_projection_of_a_mixture_over_a_levy_time_is_cauchy():
    root, location = np.array([[1, 0, 2], [0.5, -1, 0]]), np.array([3.0, -1.0])
    x = draw(NormalMixtureSampler(LEVY, 0, root, location), 1000, 1000)[0]
    for u in np.array([[1, 0], [0, 1], [2, -3]]):
        assert_follows(x @ u, stats.cauchy(location @ u, np.linalg.norm(u @ root)))


@pytest.mark.parametrize(("dim", "pieces", "scale"), [(2, 1, 1), (3, 2, 1), (3, 1, 1e-200)])
def test_isotropic_cauchy_proposals_become_standard_normal(dim, pieces, scale):
    def ratio(r):
        cauchy = math.gamma((dim + 1) / 2) / (np.pi * (1 + r**2)) ** ((dim + 1) / 2)
        return np.exp(-(r**2) / 2) / (2 * np.pi) ** (dim / 2) / cauchy

    bound = ratio(math.sqrt(dim))
    grid = fit(lambda r: ratio(r / scale) / bound, np.linspace(0, 14, 57) * scale)
    proposal = NormalMixtureSampler(LEVY, 0, scale * np.eye(dim), 0)
    x, proposals = draw(
        RadialRejectionSampler(proposal, grid, pieces, math.log(bound), 0), 1000, 1000
    )
    x = x / scale / math.sqrt(pieces)
    assert_follows((x**2).sum(axis=-1), stats.chi2(dim))
    assert_follows(x.sum(axis=-1), stats.norm(0, math.sqrt(dim)))
    assert_independent(x[..., 0], x[..., -1])
    assert_mean(proposals, 1000 * pieces * bound, 1000 * pieces * bound * (bound - 1))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("linear", {"loadings": np.ones(3)}),
        ("linear", {"loadings": [1, np.nan]}),
        ("linear", {"parts": (SAMPLERS["radial"], LEVY)}),
        ("linear in R^3", {"location": np.ones(2)}),
        ("mixture", {"root": np.ones(2)}),
        ("mixture in R^3", {"skew": np.ones(2)}),
        ("radial", {"proposal": SAMPLERS["mixture in R^3"]}),
    ],
)
def test_parts_that_do_not_fit_are_refused(name, change):
    with pytest.raises((TypeError, ValueError), match=next(iter(change))):
        dataclasses.replace(SAMPLERS[name], **change)
