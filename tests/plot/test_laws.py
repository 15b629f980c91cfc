import subprocess
import sys

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from scipy import stats

import tlevy_dask as tl
from tests.stats.arrays import counted, heavy, paths

CAUCHY = tl.Stable.from_scipy(1, 0)
PICTURES = [tl.plot.density, tl.plot.tails, tl.plot.qq]


@pytest.fixture(scope="module")
def ds():
    return tl.simulate(CAUCHY, n_paths=2000, n_steps=6, dt=0.5, seed=1).compute()


@pytest.mark.parametrize(
    ("pick", "t", "scale"),
    [
        (lambda ds: ds, None, 3.0),
        (lambda ds: ds.value, 2.0, 2.0),
        (lambda ds: ds.value.sel(time=1.5), None, 1.5),
        (lambda ds: ds.increment, None, 0.5),
        (lambda ds: ds.increment.sel(time=2.0), None, 0.5),
        (lambda ds: ds.value[:, 1].values, None, 1.0),
        (lambda ds: ds.value[:, 3].values, 2.0, 2.0),
    ],
)
def test_the_exact_pdf_is_that_of_the_right_time(ax, ds, pick, t, scale):
    assert tl.plot.density(pick(ds), CAUCHY, t=t, ax=ax) is ax
    x, pdf = ax.lines[0].get_data()
    assert_allclose(pdf, stats.cauchy.pdf(x, scale=scale), rtol=1e-6)


def test_the_histogram_ignores_an_outlier_and_says_so(ax):
    tl.plot.density(np.r_[np.random.default_rng(0).normal(size=999), 1e15], stats.norm(), ax=ax)
    heights, edges, _ = ax.patches[0].get_data()
    assert edges[-1] < 7
    assert heights @ np.diff(edges) == pytest.approx(0.999)
    assert ax.get_title("right") == "out of view: 1 of 1,000 draws"


def test_tails_show_the_share_of_draws_beyond_each_point(ax):
    values = heavy(2001)
    upper, exact, lower, _ = tl.plot.tails(paths(values, {"path": 97}), CAUCHY, ax=ax).lines
    median = np.median(values)
    for line, sign in (upper, 1), (lower, -1):
        distance, share = line.get_data()
        assert_allclose(share, (sign * (values[:, None] - median) >= distance).mean(axis=0))
        assert share.min() == 1 / 2001
    assert_allclose(exact.get_ydata(), stats.cauchy.sf(median + exact.get_xdata()), rtol=1e-6)


def test_the_band_of_the_tails_holds_the_largest_draw_at_its_rate(ax):
    band = tl.plot.tails(heavy(1001), CAUCHY, ax=ax).collections[0].get_paths()[0].vertices
    ends = np.unique(band[band[:, 1] == 1 / 1001, 0]) + np.median(heavy(1001))
    assert_allclose(stats.cauchy.cdf(ends) ** 1001, [0.025, 0.975], rtol=1e-5)


def test_qq_of_exact_quantiles_is_the_diagonal(ax):
    values = stats.cauchy.ppf(stats.beta.median(np.arange(1, 1001), np.arange(1000, 0, -1)))
    exact, sample = tl.plot.qq(values[::-1], CAUCHY, ax=ax).lines[-1].get_data()
    assert_allclose(sample, exact, rtol=1e-6)
    assert (sample[0], sample[-1]) == (values[0], values[-1])
    assert ax.get_xscale() == ax.get_yscale() == "symlog"


@pytest.mark.parametrize("draw", PICTURES)
def test_only_the_last_time_is_read(ax, draw):
    x, reads = counted(heavy(500, 40), {"time": 2})
    draw(x, CAUCHY, ax=ax)
    assert 0 < sum(reads) <= 2 * 500 * 2


@pytest.mark.parametrize("draw", PICTURES)
@pytest.mark.parametrize(
    "values", [[1.0], np.zeros(50), np.r_[heavy(50), np.inf, -np.inf, np.nan], heavy(999) ** 61]
)
def test_awkward_samples_give_finite_axes(ax, draw, values):
    draw(values, CAUCHY, ax=ax)
    assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()


def test_each_component_is_set_against_its_own_law(ax):
    process = tl.FactorProcess([[1.0, 0.0], [1.0, 2.0]], [CAUCHY, CAUCHY])
    ds = tl.simulate(process, n_paths=200, n_steps=2, dt=0.5, seed=1)
    for line, scale in zip(tl.plot.density(ds, process, ax=ax).lines, [1, 3], strict=True):
        assert_allclose(line.get_ydata(), stats.cauchy.pdf(line.get_xdata(), scale=scale), 1e-6)
    with pytest.raises(ValueError, match="same dimension"):
        tl.plot.density(ds, CAUCHY)


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda ds: tl.plot.qq(ds, None), TypeError, "law to compare"),
        (lambda ds: tl.plot.tails(ds, "cauchy"), TypeError, "frozen distribution"),
        (lambda ds: tl.plot.density(ds, CAUCHY, t=0.7), ValueError, "one of the times"),
        (lambda ds: tl.plot.tails(ds.value * np.nan), ValueError, "all NaN"),
        (lambda ds: tl.plot.tails(ds, color="reddish"), ValueError, "colour"),
        (lambda ds: tl.plot.qq(ds.value[:, 0].assign_coords(time=0), CAUCHY), ValueError, "X_0"),
    ],
)
def test_bad_input_is_refused(ds, call, error, text):
    with pytest.raises(error, match=text):
        call(ds)


@pytest.mark.slow
def test_a_missing_matplotlib_names_its_install_command():
    code = "import sys, tlevy_dask as tl; sys.modules['matplotlib'] = None; tl.plot.density([1.0])"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[plot]"' in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("draw", [*PICTURES, tl.plot.paths, tl.plot.fan])
def test_two_runs_on_one_axes_are_told_apart(ax, ds, draw):
    law = [CAUCHY] if draw in PICTURES else []
    for label, color in ("one", "red"), ("two", "green"):
        draw(ds.value[:200], *law, color=color, label=label, ax=ax)
    handles, labels = ax.get_legend_handles_labels()
    assert len(set(labels)) == len(labels)
    for label, color in ("one", "red"), ("two", "green"):
        handle = next(h for h, text in zip(handles, labels, strict=True) if text.startswith(label))
        found = handle.get_facecolor() if draw is tl.plot.density else handle.get_color()
        assert to_rgb(found) == to_rgb(color)


def test_no_point_next_to_the_median_stretches_the_tails(ax):
    assert tl.plot.tails(heavy(2000), ax=ax).get_xlim()[0] > 0.05


@pytest.mark.filterwarnings("ignore:x is taken for increments")
def test_a_later_stretch_of_increments_is_drawn_with_its_step(ax, ds):
    x = ds.increment.drop_encoding()
    assert tl.plot.density(x[:, 3:], CAUCHY, ax=ax).get_xlabel() == "increment over 0.5"
    with pytest.raises(ValueError, match="their step as t"):
        tl.plot.density(x[:, 3:4], CAUCHY)


@pytest.mark.parametrize("use", [*PICTURES, tl.stats.goodness_of_fit])
def test_sums_that_keep_the_name_increment_get_a_warning(ax, ds, use):
    where = {"ax": ax} if use in PICTURES else {}
    sums = ds.increment.cumsum("time")
    with pytest.warns(UserWarning, match=r'rename\("value"\)') as caught:
        use(sums, CAUCHY, **where)
    assert [warning.filename for warning in caught] == [__file__]
    for told in sums.rename("value"), (1 * ds.increment).assign_attrs(dt=0.5):
        result = use(told, CAUCHY, **where)
        assert result is ax or result.passed


@pytest.mark.parametrize("reach", [1.2, 4, 9, 40, 90])
def test_the_labels_of_short_tails_stand_apart(ax, reach):
    distances = np.geomspace(0.11, 0.11 * reach, 150)
    ax.figure.set_size_inches(4, 3)
    tl.plot.tails(np.r_[-distances, 0, distances], ax=ax).figure.canvas.draw()
    low, high = ax.get_xlim()
    labels = [x for x in ax.get_xticklabels(which="both") if low <= x.get_position()[0] <= high]
    boxes = [label.get_window_extent() for label in labels if label.get_text()]
    assert len(boxes) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize("draw", [tl.plot.density, tl.plot.tails, tl.plot.qq])
def test_extremes_beside_the_law_of_the_process_warn(draw, ax):
    process = tl.BrownianMotion(1)
    ds = tl.simulate(process, n_paths=100, n_steps=1, dt=1, extreme="high", seed=1)
    draw(ds.high, stats.halfnorm(), ax=ax)
    with pytest.warns(UserWarning, match="holds extremes"):
        draw(ds.high, process, ax=ax)
