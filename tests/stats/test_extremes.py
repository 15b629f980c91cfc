import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.stats import first_passage, max_drawdown, running_max

N_PATHS = 4000
RUN = {"n_paths": N_PATHS, "seed": 1, "chunks": {"path": 1500, "time": 5}}
MESHES = {"even": {"n_steps": 12, "dt": 1 / 12}, "from 0": {"times": np.linspace(0, 1, 13)}}
# By the reflection principle, the probability that Brownian motion reaches 0.5 by the time 1.
REACHES = 2 * stats.norm.sf(0.5)


def extreme(side, mesh="even", **options):
    return tl.simulate(tl.BrownianMotion(1), extreme=side, **RUN, **MESHES[mesh], **options)[side]


@pytest.fixture(params=[("even", True), ("even", False), ("from 0", True)], ids=str)
def sides(request):
    mesh, lazy = request.param
    return [x if lazy else x.compute() for x in (extreme("high", mesh), extreme("low", mesh))]


def price(x):
    return 100 * np.exp(x)


UP, DOWN = price(0.5), price(-0.5)
PASSAGES = [
    lambda high, low: first_passage(high, 0.5),
    lambda high, low: first_passage(low, -0.5),
    lambda high, low: first_passage(price(high), UP, start=100),
    lambda high, low: first_passage(price(low), DOWN, start=100, direction="down"),
    lambda high, low: first_passage(-low, [0.5], start=0),
    lambda high, low: first_passage(price(-high), DOWN, start=100),
]
MAXIMA = [
    lambda high, low: running_max(high),
    lambda high, low: running_max(-low, start=0),
    lambda high, low: np.log(running_max(price(high), start=100) / 100),
]


@pytest.mark.parametrize("passage", PASSAGES)
def test_the_right_side_gives_the_passages_of_the_continuous_path(sides, passage):
    assert float(np.isfinite(passage(*sides)).mean()) == pytest.approx(REACHES, abs=0.035)


@pytest.mark.parametrize("maximum", MAXIMA)
def test_the_right_side_gives_the_supremum_of_the_continuous_path(sides, maximum):
    assert float(maximum(*sides)[:, -1].mean()) == pytest.approx(stats.halfnorm.mean(), abs=0.04)


@pytest.mark.parametrize("statistic", PASSAGES + MAXIMA)
def test_the_wrong_side_warns(sides, statistic):
    with pytest.warns(UserWarning, match="of each step, which does not show"):
        statistic(*sides[::-1]).compute()


def test_one_level_on_the_wrong_side_warns_at_the_call(no_compute):
    with pytest.warns(UserWarning, match="infimum.*suprema") as caught:
        first_passage(extreme("low"), [-0.5, 0.5])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("derive", [lambda x: x, price, np.negative])
@pytest.mark.parametrize("side", ["high", "low"])
def test_a_drawdown_of_either_side_warns(side, derive, no_compute):
    with pytest.warns(UserWarning, match="needs both"):
        max_drawdown(derive(extreme(side)), start=float(derive(0.0)))


@pytest.mark.parametrize("statistic", [running_max, lambda x: first_passage(x, 0.5)])
def test_extremes_at_every_third_time_warn(statistic):
    with pytest.warns(UserWarning, match="only 4 of the 10 steps"):
        statistic(extreme("high")[:, 2::3])
    statistic(extreme("high")[:, :7])


def test_the_check_of_a_derived_array_is_lazy(no_compute):
    assert running_max(price(extreme("low")), start=100).chunks
    assert first_passage(price(extreme("low")), UP, start=100).chunks


def test_the_check_changes_no_result():
    x = price(extreme("high"))
    plain = x.rename("value")
    assert running_max(x, start=100).identical(running_max(plain, start=100))
    levels = [UP, 120]
    assert first_passage(x, levels, start=100).identical(first_passage(plain, levels, start=100))


def test_a_level_that_is_passed_at_the_start_needs_no_side():
    assert_array_equal(first_passage(extreme("high"), 0.0), 0)
    assert_array_equal(first_passage(extreme("low"), -1, direction="up"), 0)


def test_a_later_window_below_the_start_is_not_taken_for_infima():
    falling = tl.BrownianMotion(0.1, -5)
    high = tl.simulate(falling, extreme="high", **RUN, **MESHES["even"]).high
    assert np.isinf(first_passage(price(high)[:, 6:], UP, start=100)).all()


def test_a_start_that_float32_rounds_shows_no_side():
    rising = tl.simulate(
        tl.Tweedie(0.5, 1, 1), extreme="low", dtype="float32", **RUN, **MESHES["even"]
    )
    assert float(np.float32(1.1)) > 1.1
    assert_allclose(first_passage(1.1 * np.exp(rising.low), 1.0, start=1.1), np.inf)


@pytest.mark.slow
def test_the_warning_of_a_worker_reaches_the_client(client):
    with pytest.warns(UserWarning, match="infimum"):
        running_max(price(extreme("low")), start=100).compute()
