import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.stats.arrays import CHUNKINGS, heavy, paths
from tlevy_dask.stats import expected_shortfall, value_at_risk

# Each column is one replication. The share covered has a standard error of 0.005 at 95%, and the
# bounds lie 3 of these away or more: a false alarm has a probability of about 0.002 for a new seed.
REPLICATIONS = 2000


def covered(result, truth):
    return float(((result.lower <= truth) & (truth <= result.upper)).mean())


@pytest.mark.parametrize("chunks", CHUNKINGS)
def test_value_at_risk_is_minus_numpys_quantile(chunks, little_memory):
    values, levels = heavy(503, 5, 3), np.array([0.9, 0.99])
    found = value_at_risk(paths(values, chunks), levels)
    assert found.estimate.dims == ("level", "time", "component")
    assert_array_equal(found.estimate, -np.quantile(values, 1 - levels, axis=0))


def test_the_interval_of_value_at_risk_is_scipys():
    values = heavy(1000)
    expected = stats.quantile_test(values, p=0.05).confidence_interval(0.9)
    found = value_at_risk(values, 0.95, confidence=0.9)
    assert (found.lower, found.upper) == (-expected.high, -expected.low)


def test_too_few_paths_leave_the_interval_open():
    found = value_at_risk(heavy(50), 0.99)
    assert found.upper == np.inf
    assert np.isfinite(found.lower)


@pytest.mark.parametrize("chunks", CHUNKINGS)
def test_shortfall_is_the_mean_of_the_worst_losses(chunks, little_memory):
    values = np.random.default_rng(3).normal(size=(1002, 5, 3)).round(1)  # with ties
    worst = np.sort(values, axis=0)
    found = expected_shortfall(paths(values, chunks), [0.5, 0.75]).estimate
    assert_allclose(found[0], -worst[:501].mean(axis=0), rtol=1e-12)
    assert_allclose(found[1], -(worst[:250].sum(axis=0) + worst[250] / 2) / 250.5, rtol=1e-12)


def test_value_at_risk_covers_at_its_rate_without_any_moments():
    found = value_at_risk(paths(heavy(3000, REPLICATIONS)), 0.95)
    assert 0.935 < covered(found, stats.cauchy.ppf(0.95)) < 0.975


@pytest.mark.parametrize(
    "law",
    [stats.norm(), stats.laplace(), pytest.param(stats.t(5), marks=pytest.mark.slow)],
    ids=lambda d: d.dist.name,
)
@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_shortfall_covers_at_its_rate(law, confidence):
    values = law.rvs((4000, REPLICATIONS), random_state=4)
    truth = law.expect(lb=law.ppf(0.95), conditional=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "In .* expected shortfalls")  # a few of so many do warn
        found = expected_shortfall(paths(values), 0.95, confidence=confidence)
    error = np.sqrt(confidence * (1 - confidence) / REPLICATIONS)
    assert abs(covered(found, truth) - confidence) < 3.5 * error


@pytest.mark.parametrize("values", [heavy(100_000), np.arange(100.0)], ids=["heavy", "few"])
def test_shortfall_warns_when_a_few_losses_carry_the_variance(values):
    with pytest.warns(RuntimeWarning, match="cannot be trusted"):
        expected_shortfall(values)


@pytest.mark.parametrize("measure", [value_at_risk, expected_shortfall])
def test_nan_gives_nan_unless_skipped(measure):
    values = np.random.default_rng(5).random(1000)
    holed = paths(np.r_[[np.nan] * 150, values], {"path": 97})
    assert measure(holed, 0.9).to_dataarray().isnull().all()
    expected = measure(values, 0.9).to_dataarray()
    assert_allclose(measure(holed, 0.9, skipna=True).to_dataarray(), expected)


@pytest.mark.parametrize("measure", [value_at_risk, expected_shortfall])
@pytest.mark.parametrize("bad", [{"level": 99}, {"level": 1}, {"confidence": 95}])
def test_levels_must_be_probabilities(measure, bad):
    with pytest.raises(ValueError, match=r"must lie in \(0, 1\)"):
        measure(heavy(10), **bad)
