"""Pictures over dates, and over steps that all differ."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.plot.increment_mixture import IncrementMixture

MOTION = tl.BrownianMotion()
HOURS = pd.date_range("2024-03-01 09:00", periods=9, freq="h", tz="Asia/Tokyo")


def values(times, time_unit="1h"):
    return tl.simulate(MOTION, n_paths=200, times=times, time_unit=time_unit, seed=1).value


@pytest.mark.parametrize("picture", [tl.plot.paths, tl.plot.fan])
def test_dates_are_drawn_on_the_clock_of_their_zone(ax, picture):
    picture(100 * np.exp(values(HOURS)), ax=ax)
    assert_allclose(ax.lines[0].get_xdata(), date2num(HOURS), rtol=0, atol=1e-9)
    assert "12:00" in [tick.get_text() for tick in ax.get_xticklabels()]
    assert ax.get_xlabel() == "time (Asia/Tokyo)"


@pytest.mark.parametrize(
    ("times", "label"),
    [
        (pd.to_timedelta([1, 2, 5], "h"), "time, in units of 1h"),
        (np.array([0, 1, 2, 5], "M8[ns]"), "time since 1970-01-01 (ns)"),
    ],
)
def test_what_no_calendar_shows_goes_by_elapsed_time(ax, times, label):
    tl.plot.paths(values(times), ax=ax)
    assert_array_equal(ax.lines[0].get_xdata(), [0, 1, 2, 5])
    assert ax.get_xlabel() == label


def test_the_first_large_jump_is_drawn_at_its_date(ax):
    ds = tl.decompose(tl.Tweedie(0.5, 1, 1), n_paths=1, times=HOURS, time_unit="1h", seed=1)
    tl.plot.decomposition(ds, ax=ax)
    assert ax.lines[-1].get_xdata()[0] == date2num(ds.first_jump_time.values[0])


@pytest.mark.parametrize("t", [HOURS[4], "2024-03-01 13:00", HOURS[4].to_datetime64(), "4h", 4])
def test_a_law_is_taken_at_the_time_of_a_date(ax, t):
    tl.plot.density(values(HOURS), MOTION, t=t, ax=ax)
    grid, pdf = ax.lines[0].get_data()
    assert_allclose(pdf, stats.norm(0, 2).pdf(grid), rtol=1e-6)
    assert ax.get_xlabel() == "value at 2024-03-01 13:00:00+09:00"


def test_a_date_off_the_mesh_is_refused():
    with pytest.raises(ValueError, match="one of the times of x, which run from 2024-03-01"):
        tl.plot.qq(values(HOURS), MOTION, t="2024-03-01 13:30")


def test_increments_over_exponential_gaps_are_drawn_under_laplaces_law(ax):
    times = stats.expon.ppf(np.arange(0.5, 5000) / 5000).cumsum()
    tl.plot.density(tl.simulate(MOTION, n_paths=4, times=times, seed=1).increment, MOTION, ax=ax)
    grid, pdf = ax.lines[0].get_data()
    smooth = abs(grid) > 0.1  # the cusp comes from the shortest steps, which are joined
    assert_allclose(pdf[smooth], stats.laplace(0, 0.5**0.5).pdf(grid[smooth]), rtol=0.02)


def test_the_quantiles_of_a_mixture_invert_it_and_land_on_its_atoms():
    q = np.array([1e-6, 0.2, 0.7])
    law = IncrementMixture(MOTION.marginal, np.array([1.0, 1, 9]))
    for x in law.ppf(q), -law.isf(q):
        assert_allclose((2 * stats.norm.cdf(x) + stats.norm.cdf(x / 3)) / 3, q, rtol=1e-6)
    counts = IncrementMixture(tl.CompoundPoisson(1, 1.0).marginal, np.array([1.0, 3]))
    assert_array_equal(counts.ppf(q), [0, 0, 3])
