"""Compound Poisson processes whose jumps are all 1, so that their sums count them."""

import numpy as np
import pytest
from scipy import stats

from tests.statistics import FALSE_ALARM, assert_independent, assert_mean
from tlevy_dask.densities.grids import SMALLEST_TAIL, QuantileGrid
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.samplers.compound_poisson import CompoundPoissonJumps
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.stream import Stream

FLAT = Grid(np.array([SMALLEST_TAIL, 0.5]), np.zeros((1, 8)))
ONES = QuantileSampler(QuantileGrid(FLAT, FLAT, 1.0, 0.0))


@pytest.mark.parametrize(("mean", "paths"), [(0.05, 400_000), (1.5, 200_000), (900, 3000)])
def test_each_step_has_a_poisson_count_of_its_own(mean, paths):
    counts, ends = np.zeros((paths, 3)), np.arange(1.0, 4)
    source = CompoundPoissonJumps(mean, ONES, None)
    source.add_to(counts, Stream.from_seed(1), range(paths), 0, (ends - 1, ends), np.ones(3))
    law = stats.poisson(mean)
    cuts = np.unique(law.ppf(np.linspace(0.002, 0.998, 20)))
    expected = paths * np.diff(law.cdf(cuts), prepend=0, append=1)
    for step in counts.T:
        assert_mean(step, mean, mean)
        seen = np.bincount(np.searchsorted(cuts, step), minlength=cuts.size + 1)
        assert stats.chisquare(seen, expected).pvalue > FALSE_ALARM
    ties = np.random.default_rng(0).random(counts.shape) / 2
    assert_independent(*(counts + ties).T[:2])
