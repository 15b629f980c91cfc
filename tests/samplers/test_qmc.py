"""The points of Sobol estimates, and the bridges that they drive."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import tlevy_dask as tl
from tlevy_dask.densities.log_odds import LogOdds
from tlevy_dask.processes import build_qmc_extreme_sampler, build_qmc_sampler
from tlevy_dask.samplers.qmc.bridges import QmcGammaBridge
from tlevy_dask.samplers.qmc.directions import SOBOL_DIMENSIONS
from tlevy_dask.samplers.qmc.points import SCRAMBLINGS, CoordinateStream, UnitCubePoints
from tlevy_dask.samplers.stream import Stream


def points(dimensions, seed=1):
    return UnitCubePoints.of(Stream.from_seed(seed), dimensions)


def common_digits(u):
    """For each pair of points and each dimension, how many leading binary digits they share."""
    words = (u % 1 * 2**20).astype(np.int64)
    return np.frexp(words[:, None] ^ words)[1]


def test_each_scrambling_keeps_the_nesting_of_scipys_points():
    ours = points(40).block(range(128 * SCRAMBLINGS), np.arange(40))
    expected = common_digits(qmc.Sobol(40, scramble=False).random(128))
    for group in (0, SCRAMBLINGS - 1):
        np.testing.assert_array_equal(common_digits(ours[group::SCRAMBLINGS]), expected)


def test_each_point_is_uniform():
    u = points(SOBOL_DIMENSIONS).block(range(4 * SCRAMBLINGS), np.arange(SOBOL_DIMENSIONS))
    for point in u.reshape(4, -1):
        assert stats.chisquare(np.histogram(point, 256, (-0.5, 0.5))[0]).pvalue > 1e-4


def test_scramblings_give_owens_variance():
    # In one dimension, that is the variance of one random point in each of n equal cells.
    means = [
        (points(1, seed).block(range(32 * SCRAMBLINGS), np.arange(1)) % 1).reshape(32, -1).mean(0)
        for seed in range(400)
    ]
    z = (np.ravel(means) - 0.5) * np.sqrt(12 * 32**3)
    assert abs(z.mean()) < 0.05
    assert z.var() == pytest.approx(1, abs=0.1)
    assert stats.kurtosis(z) < 2  # a linear scrambling has about 32


def test_any_block_is_computed_alone_on_both_sides_of_the_last_dimension():
    made, dimensions = points(10**5), SOBOL_DIMENSIONS + np.arange(-3, 3)
    for start in (0, 2**40 - 99):
        whole = made.block(range(start, start + 300), dimensions)
        part = made.block(range(start + 77, start + 201), dimensions[1::2])
        np.testing.assert_array_equal(part, whole[77:201, 1::2])
    assert stats.kstest(whole[:, 3:].ravel(), stats.uniform(-0.5).cdf).pvalue > 1e-4


def test_both_tails_have_all_64_bits():
    u = points(8).block(range(2**17), np.arange(8))
    for tail in (u[(u > 0) & (u < 2.0**-12)], -u[(u < 0) & (u > -(2.0**-12))]):
        assert len(set((tail * 2.0**64).astype(np.int64) % 16)) == 16


@pytest.mark.parametrize(
    "lengths", [np.ones(2), pytest.param(np.geomspace(0.9, 1, 60), marks=pytest.mark.slow)]
)
def test_the_farthest_coordinates_give_their_quantiles(lengths):
    construction = build_qmc_sampler(tl.Stable.from_scipy(1, 0), lengths, None, True)
    u = np.array([[1e-18], [-1e-18], [0.3], [-0.3]])
    found = construction.invert(np.repeat(u, len(lengths), axis=1), lengths)
    np.testing.assert_allclose(found, -lengths / np.tan(np.pi * u), rtol=1e-6)


def test_the_shortest_sticks_of_a_compound_poisson_process_keep_their_jumps_and_drift():
    # Exponential jumps of mean 1 at the rate 1, so that a stick of length t has the tail t exp(-x).
    process = tl.BrownianMotion(0, 2) - tl.Tweedie(-1, 1, 1)
    faces, lengths = (
        build_qmc_extreme_sampler(process, np.array([1e-4]), None, False)[0],
        np.array([1e-9, 1e-6]),
    )
    found = faces.invert(np.array([np.exp(-3) * lengths, 1.1 * lengths, [-0.1, -1e-15]]), lengths)
    np.testing.assert_allclose(found, [[-3, -3], 2 * lengths, 2 * lengths], rtol=1e-4)


@pytest.mark.parametrize(("a", "b"), [(0.002, 0.003), (0.4, 0.2), (30, 50)])
def test_log_odds_are_those_of_a_beta_variable(a, b):
    law, y = LogOdds(a, b), np.array([-70, -3, -0.2, 0.5, 4])
    np.testing.assert_allclose(law.tail(y, -1), stats.betaprime(a, b).cdf(np.exp(y)), rtol=1e-9)
    masses = np.array([1e-20, 1e-3, 0.45, 0.5])
    for side in (1, -1):
        np.testing.assert_allclose(law.tail(law.quantile(masses, side), side), masses, rtol=1e-10)


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (tl.Tweedie(0, 3, 2), lambda t: stats.gamma(3 * t, scale=1 / 2)),
        (tl.BrownianMotion(2, 1), lambda t: stats.norm(t, 2 * np.sqrt(t))),
    ],
)
def test_a_bridge_gives_independent_steps_of_the_right_laws(process, law):
    lengths = np.array([0.1, 0.7, 0.02, 0.3, 0.3])
    construction = build_qmc_sampler(process, lengths, None, True)
    assert isinstance(construction.parts[0], QmcGammaBridge) == isinstance(process, tl.Tweedie)
    steps = construction.build(CoordinateStream(points(5), range(2**16), 0, 1), lengths)
    u = law(lengths).cdf(steps)
    assert max(stats.kstest(column, "uniform").statistic for column in u.T) < 0.006
    np.testing.assert_allclose(np.corrcoef(u.T), np.eye(5), atol=0.01)


@pytest.mark.parametrize("paths", [range(32, 64), range(7, 40), range(3, 5)])
@pytest.mark.parametrize("dimensions", [[0, 3], [2, 4, 5, 9], [5, 6]])
def test_a_block_written_in_place_is_the_block_that_is_returned(paths, dimensions):
    out = np.full((len(paths), len(dimensions)), np.nan)
    points(5).block(paths, np.array(dimensions), out)
    whole = points(5).block(range(64), np.arange(10))
    np.testing.assert_array_equal(out, whole[np.ix_(paths, dimensions)])
