"""Statistics over dates are those over their elapsed times."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import tlevy_dask as tl
from tlevy_dask import stats

MOTION = tl.BrownianMotion(0.3)
DATES = pd.bdate_range("2024-03-01", periods=30, tz="America/New_York")
UTC = DATES.tz_convert(None).as_unit("ns")
YEARS = ((DATES - DATES[0]) / pd.Timedelta("365D")).to_numpy()


def paths(times, time_unit=None, n_paths=400, process=MOTION, **arguments):
    mesh = {"times": times, "time_unit": time_unit}
    return tl.simulate(process, n_paths=n_paths, seed=1, **mesh, **arguments)


@pytest.fixture(params=[DATES, UTC, DATES - DATES[0]], ids=["zone", "plain", "durations"])
def ds(request):
    return paths(request.param, "365D", chunks={"time": 11})


def price(ds):
    return 100 * np.exp(ds.value)


@pytest.mark.parametrize(
    "statistic",
    [
        lambda ds: stats.running_max(price(ds)),
        lambda ds: stats.running_max(ds.value[:, 5:], start=0),
        lambda ds: stats.max_drawdown(price(ds), relative=True),
        lambda ds: stats.summary(ds.value)["variance"],
        lambda ds: stats.quantile(ds.value, [0.1, 0.5]),
        lambda ds: stats.histogram(ds.value[:, -2:], 5)["count"],
        lambda ds: stats.value_at_risk(ds.value[:, 1:], 0.9).to_dataarray(),
        lambda ds: stats.expected_shortfall(ds.value[:, 1:], 0.9).to_dataarray(),
        lambda ds: stats.goodness_of_fit(ds, MOTION).observed,
        lambda ds: stats.goodness_of_fit(np.log(price(ds) / 100)[:, 4::3], MOTION).observed,
        lambda ds: stats.goodness_of_fit(ds.value.isel(time=9), MOTION).observed,
    ],
)
def test_labels_change_no_number(ds, statistic):
    found = statistic(ds)
    assert_array_equal(found, statistic(paths(YEARS, chunks={"time": 11})))
    assert "time" not in found.dims or found.time.dtype == ds.time.dtype


@pytest.mark.parametrize("lazy", [True, False])
def test_a_passage_is_a_label_and_never_is_nat(ds, lazy):
    levels = [100, 103, 95]
    found = stats.first_passage(price(ds if lazy else ds.compute()), levels)
    places = YEARS.searchsorted(stats.first_passage(price(paths(YEARS)), levels))
    labels = UTC if ds.time.dtype.kind == "M" else UTC - UTC[0]
    assert_array_equal(found, labels.insert(30, pd.NaT).values[places])
    assert found.dtype == found.values.dtype == labels.dtype
    assert 0 < found.isnull().mean() < 1


def test_a_cut_path_knows_the_date_of_time_0():
    cut = price(paths(DATES, "365D"))[:, 10:]
    assert (stats.first_passage(cut, 100, start=100) == UTC.values[0]).all()
    assert (stats.first_passage(cut, 1, start="first", direction="up") == UTC.values[10]).all()
    with pytest.warns(UserWarning, match="value at time 0 is unknown"):
        stats.running_max(cut)


def test_a_level_may_vary_with_the_users_own_dates():
    level = xr.DataArray(np.where(YEARS[7] > YEARS, 9, -9), coords={"time": DATES})
    assert (stats.first_passage(paths(DATES, "365D").value, level) == UTC.values[7]).all()


def test_the_fit_sees_the_unit_and_steps_of_nanoseconds():
    times = np.cumsum([0, 10**18, *[1, 2] * 20]).astype("M8[ns]")
    ds = paths(times, "1s")
    assert stats.goodness_of_fit(ds, MOTION).passed
    ds.time.attrs["time_unit"] = "2s"
    assert not stats.goodness_of_fit(ds, MOTION).passed


@pytest.mark.parametrize("name", ["increment", "value"])
def test_the_fit_uses_every_step_of_a_path_whose_steps_all_differ(name):
    times = np.random.default_rng(1).uniform(0.2, 1, 50_000).cumsum()
    x = paths(times, n_paths=1, chunks={"time": 30_000})[name]
    fit = stats.goodness_of_fit(x, MOTION)
    assert fit.passed
    assert fit.draws.sel(sample="increments of all lengths") >= 0.99 * 49_999
    assert not stats.goodness_of_fit(x, tl.BrownianMotion(0.3 * 1.03)).passed
