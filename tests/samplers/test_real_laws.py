"""The samplers that processes build, against their marginals.

Draws come from a transform of angles, or from grids, and the cdf from Fourier inversion. Each check
has a false-alarm rate of 1e-6.
"""

import dataclasses
import math

import numpy as np
import pytest

import tlevy_dask as tl
from tests.samplers.examples import draw
from tests.statistics import assert_follows, assert_independent, assert_mean
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.processes import build_sampler

PAPER = tl.PowerTemperedStable(alpha=0.75, ell=1)
PATHS, STEPS = 10**4, 10**3


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("process", "eta_t", "pieces"),
    [
        (PAPER, 0.01, 1),
        (PAPER, 1, 1),
        (tl.Tweedie(0.7, 2, 3), 0.5, 1),
        slow(PAPER, 1e-6, 1),
        slow(PAPER, 1.4, 2),  # just past 2 log 2, where two pieces become cheaper than one
        slow(PAPER, 10, 10),
        slow(tl.PowerTemperedStable(0.1, 0.1), 1, 1),
        slow(tl.PowerTemperedStable(0.1, 20), 0.01, 1),
        slow(tl.PowerTemperedStable(0.99, 0.1), 0.01, 1),
        slow(tl.PowerTemperedStable(0.99, 20, shift=-3), 1, 1),
        slow(tl.Tweedie(0.1, 1, 1), 5, 5),
        slow(tl.Tweedie(0.99, 0.01, 200), 1, 1),
        slow(tl.RapidlyDecreasingTemperedStable(1, 1, 0.2, 1, 2), 1, 1),
        slow(tl.RapidlyDecreasingTemperedStable(1.5, 0.3, 1, 2, 1), 1, 1),
    ],
    ids=repr,
)
def test_ten_million_accepted_draws_follow_the_cdf_at_the_expected_cost(process, eta_t, pieces):
    t = eta_t / process.eta
    x, proposals = draw(build_sampler(process, t, "rejection"), PATHS, STEPS)
    assert_follows(x, process.marginal(t))
    mean = STEPS * pieces * math.exp(eta_t / pieces)
    assert_mean(proposals, mean, mean * math.expm1(eta_t / pieces))


@pytest.mark.parametrize("t", [1, slow(1e-6), slow(1e3)])
def test_ten_million_inverted_draws_follow_the_cdf(t):
    assert_follows(draw(build_sampler(PAPER, t, "inversion"), PATHS, STEPS)[0], PAPER.marginal(t))


@pytest.mark.parametrize(
    ("alpha", "beta", "t"),
    [
        (1, -0.5, 0.01),
        (1 + 1e-6, 1, 50),
        (1.5, 0.5, 0.01),
        slow(1, 1, 1e-6),
        slow(1, -1, 1e3),
        slow(1 - 1e-6, -1, 0.01),
        slow(1 - 1e-6, 0.3, 1),
        slow(1 + 1e-6, 0, 1e3),
        slow(0.1, 0.8, 1),
        slow(0.1, 1, 1e-3),
        slow(0.75, -1, 7),
        slow(1.2, 1, 7),
        slow(1.99, -1, 0.1),
    ],
)
def test_ten_million_stable_draws_follow_the_cdf(alpha, beta, t):
    process = tl.Stable.from_scipy(alpha, beta, scale=3)
    assert_follows(draw(build_sampler(process, t), PATHS, STEPS)[0], process.marginal(t))


@pytest.mark.parametrize(("t", "method"), [(0.01, "rejection"), (1, "rejection"), (1, "inversion")])
def test_increments_are_independent_across_paths_steps_and_neighbouring_seeds(t, method):
    sampler = build_sampler(PAPER, t, method)
    x, next_seed = (draw(sampler, 801, 800, seed=seed)[0] for seed in (41, 42))
    assert_independent(x[:, ::2], x[:, 1::2])
    # Inversion takes paths 2 k and 2 k + 1 from one counter.
    assert_independent(x[:-1:2], x[1::2])
    assert_independent(x[1::2], x[2::2])
    assert_independent(x, next_seed)
    assert_independent(x[1:], next_seed[:-1])


@pytest.mark.parametrize(("low", "high"), [(0.45, 0.55), slow(0.02, 0.1), (0.99, 1)])
def test_the_checks_fail_when_the_ratio_is_bent_by_three_percent(low, high):
    sampler, law = build_sampler(PAPER, 1, "rejection"), PAPER.marginal(1)
    edges = sampler.acceptance.edges
    bent = (edges[1:] > law.ppf(low)) & (edges[:-1] < law.ppf(high))
    grid = Grid(edges, sampler.acceptance.coefficients * np.where(bent, 0.97, 1)[:, None])
    x, proposals = draw(dataclasses.replace(sampler, acceptance=grid), PATHS, STEPS)
    with pytest.raises(AssertionError, match=r"draws in|chi-squared"):
        assert_follows(x, law)
    if high - low > 0.05:  # a narrower bend changes too few proposals
        with pytest.raises(AssertionError, match="sigma"):
            assert_mean(proposals, STEPS * math.e, STEPS * math.e * (math.e - 1))
