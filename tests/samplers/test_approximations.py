"""The approximate samplers that the benchmarks compare with."""

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from benchmarks.approximations import FREQUENCIES, KINDS, C, G, M, T


@pytest.mark.slow
@pytest.mark.parametrize("index", FREQUENCIES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("terms", [2, 8])
def test_the_computed_distance_is_the_one_that_draws_show(kind, index, terms):
    n, process = 2 * 10**6, tl.CGMY(C, G, M, index)
    sampler = kind(process, T, terms)
    seen = stats.kstest(sampler.sample(np.random.default_rng(0), n), process.marginal(T).cdf)
    # The Dvoretzky-Kiefer-Wolfowitz bound, at a false-alarm rate of 1e-6.
    noise = np.sqrt(np.log(2e6) / (2 * n))
    assert seen.statistic == pytest.approx(sampler.distance(FREQUENCIES[index]), abs=noise)
