"""Extremes of the continuous path. Each statistical check has a false-alarm rate of 1e-6."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import tlevy_dask as tl
from tests.statistics import FALSE_ALARM, assert_follows, assert_mean
from tlevy_dask.processes import build_extreme_sampler
from tlevy_dask.processes.steps.step_range import StepRange
from tlevy_dask.samplers.extremes import StickBreakingSampler
from tlevy_dask.samplers.stream import Stream

STABLE = tl.Stable.from_scipy(1.5, 0)
SMALL = {"n_paths": 7, "times": [0, 0.1, 0.2, 0.7, 0.75, 3], "seed": 3}
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)
slow = pytest.mark.slow


def ends_and_highs(process, n_paths, seed=1, **mesh):
    mesh = mesh or {"times": [1.0]}
    ds = tl.simulate(process, n_paths=n_paths, **mesh, extreme="high", seed=seed).compute()
    return ds.value.values[:, -1], tl.stats.running_max(ds.high).values[:, -1]


def assert_same_law(x, y):
    assert stats.ks_2samp(x, y, method="asymp").pvalue > FALSE_ALARM


def assert_near(estimate, value, slack=0.0):
    assert abs(estimate.mean - value) < SIGMAS * estimate.stderr + slack


def test_brownian_motion_obeys_the_reflection_principle():
    end, high = ends_and_highs(tl.BrownianMotion(2), 200_000, times=[0.1, 0.5, 1])
    assert_follows(high, stats.halfnorm(scale=2))
    assert_follows(2 * high - end, stats.maxwell(scale=2))  # Pitman's theorem


def test_sticks_obey_it_too():
    sampler = StickBreakingSampler(StepRange(1e-12, 1).normal(0, 1), 1, np.array([1e-12]), 0.0)
    end, counts = np.empty((200_000, 1)), np.zeros(200_000, np.int64)
    over = sampler.fill(end, counts, Stream.from_seed(1), 0, 0, np.ones(1))
    high = np.maximum(end, 0) + over
    assert_follows(end, stats.norm())
    assert_follows(high, stats.halfnorm())
    assert_follows(2 * high - end, stats.maxwell())


@pytest.mark.parametrize("process", [tl.BrownianMotion(1, 0.2), tl.Tweedie(0.5, 1, 1)], ids=repr)
@pytest.mark.parametrize("side", ["high", "low"])
def test_paths_that_need_no_sticks_stay_as_they_are(process, side):
    ds = tl.simulate(process, **SMALL, extreme=side)
    np.testing.assert_array_equal(ds.value, tl.simulate(process, **SMALL).value)
    assert ds.attrs["extreme_bias"] == 0


def test_a_monotone_path_has_its_extremes_at_the_ends():
    high, low = (tl.simulate(tl.Tweedie(0.5, 1, 1), **SMALL, extreme=x) for x in ("high", "low"))
    np.testing.assert_array_equal(high.high, high.value)
    np.testing.assert_array_equal(low.low, low.value.shift(time=1, fill_value=0))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("chunks", ["auto", {"path": 3, "time": 2}])
@pytest.mark.parametrize(("side", "sign"), [("high", 1), ("low", -1)])
def test_an_extreme_includes_both_ends_of_its_step(side, sign, chunks, dtype):
    ds = tl.simulate(STABLE, **SMALL, extreme=side, chunks=chunks, dtype=dtype).compute()
    ends = np.maximum(sign * ds.value, sign * ds.value.shift(time=1, fill_value=0))
    assert (ds[side].dtype, ds[side].dims) == (dtype, ("path", "time"))
    assert (ds[side][:, 0] == 0).all()
    assert (sign * ds[side] >= ends).all()
    assert (sign * ds[side] > ends).mean() > 0.7


def test_extremes_depend_on_neither_chunks_nor_later_times():
    whole = tl.simulate(STABLE, **SMALL, extreme="low")
    rows = tl.simulate(STABLE, **SMALL, extreme="low", chunks={"path": 2})
    split = tl.simulate(STABLE, **SMALL, extreme="low", chunks={"path": 3, "time": 1})
    short = tl.simulate(STABLE, **SMALL | {"times": SMALL["times"][:3]}, extreme="low")
    xr.testing.assert_identical(whole, rows)
    xr.testing.assert_equal(whole.increment, split.increment)
    xr.testing.assert_allclose(whole.low, split.low, rtol=1e-14)
    xr.testing.assert_equal(whole.low[:, :3], short.low)


def test_one_step_and_a_hundred_give_the_same_law():
    one, hundred = (
        ends_and_highs(STABLE, 200_000),
        ends_and_highs(STABLE, 20_000, 2, n_steps=100, dt=0.01),
    )
    assert_same_law(one[1], hundred[1])
    assert_same_law(one[1] - one[0], hundred[1] - hundred[0])
    assert_follows(one[0], STABLE.marginal())


def test_the_mean_supremum_of_a_stable_process():
    """It is 1.2790989, by Spitzer's identity. The part past the end has a finite variance."""
    end, high = ends_and_highs(STABLE, 400_000)
    over = high - np.maximum(end, 0)
    assert_mean(over, 1.2790989 - 1.2790989 / 1.5, over.var())


def test_without_jumps_up_the_supremum_is_the_end_given_that_it_is_positive():
    """Zolotarev's duality, which holds for a stable process with alpha > 1."""
    process = tl.Stable.from_scipy(1.5, -1)
    free = process.marginal().rvs(300_000, 5)
    assert_same_law(ends_and_highs(process, 200_000)[1], free[free > 0])


@pytest.mark.parametrize("alpha", [1.2, 1.5, 1.9])
def test_the_bias_of_a_stable_process_is_the_closed_form(alpha):
    """A last stick L loses (alpha - 1) E max(X_L, 0), and the scale is where |z|**alpha = 1/2."""
    sampler = build_extreme_sampler(tl.Stable.from_scipy(alpha, 0), 1, 1)
    rise = math.gamma(1 - 1 / alpha) / np.pi
    exact = (alpha - 1) * rise * (math.sqrt(2) * sampler.floors[0] / 2) ** (1 / alpha)
    assert exact <= sampler.bias * 1.01
    assert sampler.bias <= min(1e-6, 1.5 * exact)


@pytest.mark.parametrize("tol", [0.1, 0.02])
def test_the_bias_that_is_recorded_bounds_the_true_one(tol):
    ds = tl.simulate(STABLE, n_paths=400_000, times=[1], extreme="high", tol=tol, seed=1)
    over = (ds.high - np.maximum(ds.value, 0)).values
    loss, noise = 1.2790989 / 3 - over.mean(), SIGMAS * stats.sem(over, axis=None)
    assert tol / 4 < ds.attrs["extreme_bias"] <= tol
    assert 0.5 < (loss - noise) / (ds.attrs["extreme_bias"] * 2 ** (1 / 1.5)) < 1


def test_the_start_of_extremes_is_known_to_the_statistics():
    """No warning of an unknown start is given, and a passage between two times is seen."""
    ds = tl.simulate(tl.BrownianMotion(), n_paths=100_000, times=[0.25, 1], extreme="low", seed=1)
    when = tl.stats.first_passage(ds.low, -0.5).values
    for t in (0.25, 1):
        chance = 2 * stats.norm.cdf(-0.5 / np.sqrt(t))
        assert_mean(when <= t, chance, chance * (1 - chance))


def test_a_payoff_is_given_the_values_and_the_extremes_of_simulate():
    ds = tl.simulate(STABLE, **SMALL, extreme="low")
    found = tl.expectation(STABLE, lambda x, low: np.tanh(x - low)[:, 1:], **SMALL, extreme="low")
    np.testing.assert_allclose(found.mean, np.tanh(ds.value - ds.low).mean("path")[1:])


@pytest.mark.parametrize("variables", [None, ["low"]])
@pytest.mark.parametrize("chunks", [{"path": 2}, {"path": 4, "time": 2}])
def test_a_stored_run_is_the_lazy_one_to_the_bit(chunks, variables, tmp_path):
    arguments = SMALL | {"extreme": "low", "chunks": chunks, "dtype": "float32"}
    tl.create_run(STABLE, tmp_path, **arguments, variables=variables)
    for part in (2, 0, 1):
        tl.resume(tmp_path, shard=(part, 3))
    lazy = tl.simulate(STABLE, **arguments)
    xr.testing.assert_identical(tl.open_run(tmp_path), lazy[variables or list(lazy)])
    np.testing.assert_array_equal(xr.open_zarr(tmp_path).low, lazy.low)
    assert (
        json.loads((tmp_path / "tlevy/zarr.json").read_text())["attributes"]["format_version"] == 2
    )
    with pytest.raises(ValueError, match="extreme is low there and high here"):
        tl.run(STABLE, tmp_path, **arguments | {"extreme": "high"})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: tl.simulate(STABLE, **SMALL, extreme="both"), "values on a fine mesh"),
        (lambda: tl.simulate(STABLE, **SMALL, extreme=["high", "low"]), "values on a fine mesh"),
        (lambda: tl.simulate(tl.IsotropicStable(1, 2), **SMALL, extreme="low"), "project"),
        (lambda: tl.simulate(STABLE, n_paths=1, n_steps=2**41, dt=1, extreme="low"), "at most"),
        (lambda: tl.create_run(STABLE, "unmade", **SMALL, variables="low"), 'needs extreme="low"'),
        (lambda: tl.expectation(STABLE, lambda x: x, **SMALL, extreme="low"), "values, extremes"),
        (lambda: tl.expectation(STABLE, lambda x, low: x, **SMALL), "pass extreme="),
    ],
)
def test_a_mistake_is_told_with_its_way_out(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


LOOKBACK = tl.CGMY(4, 50, 60, 0.7).risk_neutral(0.03)


def lookback_put(values, highs=None):
    top = np.maximum((values if highs is None else highs).max(axis=1), 0)
    return 100 * np.exp(-0.05) * (np.exp(top) - np.exp(values[:, -1]))


@slow
def test_the_lookback_put_on_daily_closes_and_watched_continuously():
    """Feng and Linetsky give 13.8600.

    Spitzer's recursion gives that too, and 14.21853, 14.24723 and 14.25531 for 4,000, 16,000 and
    64,000 dates, whose limit is 14.2583. Kudryavtsev's 14.269 is 0.075% above it.
    """
    daily = tl.expectation(LOOKBACK, lookback_put, n_steps=252, dt=1 / 252, n_paths=10**6, seed=1)
    always = tl.expectation(LOOKBACK, lookback_put, times=[1], extreme="high", n_paths=8e6, seed=1)
    assert_near(daily, 13.8600)
    assert_near(always, 14.2583, 0.0005)
    assert always.mean == pytest.approx(14.269, rel=2e-3)


@slow
def test_the_down_and_out_put():
    """Kudryavtsev gives 0.5669, to 1%."""

    def put(values, lows):
        alive = 101 * np.exp(lows.min(axis=1)) > 90
        return np.exp(-0.07231 / 2) * alive * np.maximum(100 - 101 * np.exp(values[:, -1]), 0)

    model = tl.CGMY(1, 9, 8, 0.5).risk_neutral(0.07231)
    found = tl.expectation(model, put, times=[0.5], extreme="low", n_paths=4e6, seed=1)
    assert found.mean == pytest.approx(0.5669, rel=0.01)


@slow
@pytest.mark.parametrize("method", ["auto", "rejection"])
def test_the_mean_supremum_of_the_papers_law(method):
    """It is 0.115003: the integral of E max(X_s, 0) / s. That of the end is taken out."""
    process = tl.PowerTemperedStable(0.75, 1)
    ds = tl.simulate(process, n_paths=2e6, times=[1], extreme="high", method=method, seed=1)
    over = (ds.high - np.maximum(ds.value, 0)).values
    rise = integrate.quad(process.marginal().sf, 0, np.inf)[0]
    assert_mean(over, 0.115003 - rise, over.var())


@slow
def test_the_joint_law_with_the_end_is_that_on_a_very_fine_mesh():
    process = tl.CGMY(1, 9, 8, 0.5, shift=0.1)
    fine = tl.simulate(process, n_paths=40_000, n_steps=10_000, dt=1e-4, method="inversion", seed=2)
    seen = xr.Dataset({"end": fine.value[:, -1], "top": fine.value.max("time").clip(0)}).compute()
    pairs = ends_and_highs(process, 400_000), (seen.end.values, seen.top.values)
    cuts = [np.quantile(x, np.arange(1, 6) / 6) for x in (pairs[0][1], pairs[0][1] - pairs[0][0])]
    cells = [6 * cuts[0].searchsorted(top) + cuts[1].searchsorted(top - end) for end, top in pairs]
    assert (
        stats.chi2_contingency([np.bincount(x, minlength=36) for x in cells]).pvalue > FALSE_ALARM
    )


KINDS = {
    "jump diffusion": lambda: tl.Kou(0.16, 1, 0.4, 10, 5, 0.05),
    "spike": lambda: tl.VarianceGamma(0.12, 0.3, -0.14, 0.1),
    "lattice against a drift": lambda: tl.CompoundPoisson(3, 0.25) + tl.BrownianMotion(0, -0.7),
    "own with small jumps": lambda: tl.LevyProcess(lambda x: np.exp(-5 * abs(x)) / abs(x) ** 1.5),
    "sum": lambda: tl.NormalInverseGaussian(5, 1, 1) - tl.Tweedie(0, 1, 3),
    "normal jumps": lambda: tl.Merton(0.13, 2, -0.2, 0.1, 0.3),
    "own": lambda: tl.LevyProcess(lambda x: 3 * stats.norm.pdf(x, 0.02, 0.1), sigma=0.2),
}


@slow
@pytest.mark.parametrize("name", KINDS)
def test_the_mean_supremum_is_that_of_spitzers_identity(name):
    """E sup is the integral of E max(X_s, 0) / s, where E |X| comes from the exponent."""
    process, z = KINDS[name](), np.geomspace(1e-4, 1e7, 20_000)
    roots, weights = np.polynomial.legendre.leggauss(40)
    times = ((roots + 1) / 2) ** 2
    sizes = np.trapezoid(-np.expm1(times[:, None] * process.exponent(z)).real / z, np.log(z))
    expected = process.marginal().mean() / 2 + (weights * sizes / np.sqrt(times)).sum() / np.pi
    end, high = ends_and_highs(process, 300_000, times=[0.3, 1])
    assert_mean(high, expected, high.var())
    assert_mean(end, process.marginal().mean(), process.marginal().var())
