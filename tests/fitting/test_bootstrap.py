"""Intervals and the p-value by simulation; and the picture."""

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl

X = np.random.default_rng(2).normal(1, 2, 100)


@pytest.fixture
def one_thread():
    """Fits hold the GIL, so threads would only take turns."""
    with dask.config.set(scheduler="sync"):
        yield


@pytest.mark.slow
def test_the_same_seed_gives_the_same_fits_on_any_scheduler(client, capsys):
    fit = tl.fit(tl.BrownianMotion, X)
    on_cluster = fit.bootstrap(5, seed=1, progress=True)
    assert "0/5" in capsys.readouterr().err
    with dask.config.set(scheduler="sync"):
        assert fit.bootstrap(3, seed=1).params.equals(on_cluster.params[:3])
        fresh = fit.bootstrap(2)
        assert fit.bootstrap(2, fresh.seed).params.equals(fresh.params)
    assert not fresh.params.equals(on_cluster.params[:2])
    assert "97.5%" in repr(on_cluster)
    assert "<table" in on_cluster._repr_html_()


def test_the_p_value_rejects_normal_returns_and_keeps_normal_data(one_thread):
    heavy = np.random.default_rng(1).standard_t(2, 100)
    assert tl.fit(tl.BrownianMotion, heavy).bootstrap(19, seed=1).pvalue == 1 / 20
    assert tl.fit(tl.BrownianMotion, X).bootstrap(19, seed=1).pvalue > 0.1


@pytest.mark.slow
def test_the_intervals_and_the_p_value_are_those_of_normal_theory(one_thread):
    x = np.random.default_rng(3).standard_t(12, 100)
    found = tl.fit(tl.BrownianMotion, x, dt=4).bootstrap(300, seed=1)
    error = x.std() / 4 / 10
    assert found.intervals["drift"] == pytest.approx(
        stats.norm.interval(0.95, x.mean() / 4, error), abs=0.4 * error
    )
    assert found.stderr["drift"] == pytest.approx(error, rel=0.12)
    allowing = stats.goodness_of_fit(stats.norm, x, statistic="ad", rng=1).pvalue
    known = {"loc": x.mean(), "scale": x.std()}
    naive = stats.goodness_of_fit(stats.norm, x, known_params=known, statistic="ad", rng=1).pvalue
    assert abs(found.pvalue - allowing) < 0.08 < (naive - allowing) / 2


@pytest.mark.slow
@pytest.mark.parametrize("size", [600, 60_000])
def test_an_atom_and_many_steps_are_simulated_as_they_were_seen(size, one_thread):
    rng = np.random.default_rng(1)
    exposure = rng.uniform(0.5, 1, size).round(3 if size < 1000 else 1)
    fit = tl.fit(tl.Tweedie, rng.gamma(2.0 * rng.poisson(exposure)), dt=exposure)
    found = fit.bootstrap(12, seed=1)
    assert found.stderr == pytest.approx(fit.stderr, rel=0.7)
    assert found.pvalue > 0.1


@pytest.mark.parametrize("uneven", [False, True])
def test_the_picture_has_the_data_on_the_fitted_quantiles(uneven):
    rng = np.random.default_rng(1)
    dt = rng.choice([0.2, 1, 5], 2000) if uneven else 1.0
    figure = tl.fit(tl.Tweedie, rng.gamma(2.0 * rng.poisson(dt, 2000)), dt=dt).plot()
    plt.close(figure)
    assert [ax.get_ylabel() for ax in figure.axes[:2]] == ["density", "tail probability"]
    assert "the atom" in figure.get_suptitle()
    fitted, seen = figure.axes[2].lines[-1].get_data()
    assert np.median(abs(seen / fitted - 1)) < 0.06
