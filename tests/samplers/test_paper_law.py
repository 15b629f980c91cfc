"""Algorithm 1 on the paper's law, against its marginal. Each check has a false-alarm rate of 1e-6."""

import dataclasses
import math

import numpy as np
import pytest

import tlevy_dask as tl
from tests.samplers.examples import draw
from tests.statistics import assert_follows, assert_mean
from tlevy_dask.densities.grids import Grid
from tlevy_dask.processes.base import build_sampler

PROCESS = tl.PowerTemperedStable(alpha=0.75, ell=1)


@pytest.mark.parametrize("t", [0.01, 1])
def test_ten_million_draws_follow_the_cdf_and_take_exp_eta_t_proposals(t):
    x, proposals = draw(build_sampler(PROCESS, t, "rejection"), 10**4, 10**3)
    assert_follows(x, PROCESS.marginal(t))
    assert_mean(proposals, 1000 * math.exp(t), 1000 * math.exp(t) * math.expm1(t))


@pytest.mark.parametrize(("low", "high"), [(0.45, 0.55), (0.02, 0.1), (0.99, 1)])
def test_the_check_fails_when_the_ratio_is_bent_by_three_percent(low, high):
    sampler, law = build_sampler(PROCESS, 1, "rejection"), PROCESS.marginal(1)
    edges = sampler.acceptance.edges
    bent = (edges[1:] > law.ppf(low)) & (edges[:-1] < law.ppf(high))
    grid = Grid(edges, sampler.acceptance.coefficients * np.where(bent, 0.97, 1)[:, None])
    x = draw(dataclasses.replace(sampler, acceptance=grid), 10**4, 10**3)[0]
    with pytest.raises(AssertionError, match=r"draws in|chi-squared"):
        assert_follows(x, law)
