import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tlevy_dask as tl
from tests.stats.arrays import counted, paths

PROCESS = tl.PowerTemperedStable(alpha=0.75, ell=1.0)


def walks(*shape):
    return np.random.default_rng(0).normal(size=shape).cumsum(axis=1)


def test_paths_are_drawn_from_their_start(ax):
    ds = tl.simulate(PROCESS, n_paths=30, n_steps=40, dt=0.1, seed=1)
    assert tl.plot.paths(ds.value, n=3, ax=ax) is ax
    drawn = np.array([line.get_ydata() for line in ax.lines])
    assert_array_equal(drawn, np.pad(ds.value[:3].values, ((0, 0), (1, 0))))
    assert_allclose(ax.lines[0].get_xdata(), 0.1 * np.arange(41))


def test_a_price_is_not_drawn_from_zero(ax):
    ds = tl.simulate(PROCESS, n_paths=3, n_steps=40, dt=0.001, seed=1)
    tl.plot.paths(100 * np.exp(ds.value), ax=ax)
    assert ax.get_ylim()[0] > 50


def test_paths_reads_only_the_chunks_that_it_draws(ax):
    x, reads = counted(walks(1000, 10), {"path": 50})
    tl.plot.paths(x, ax=ax)
    assert sum(reads) == 50 * 10


@pytest.mark.parametrize("chunks", [None, {"time": 9973}])
def test_a_long_path_is_thinned_and_keeps_its_spikes(ax, chunks):
    values = walks(1, 200_001)
    values[0, [54_321, 123_457]] = 1e4, -1e4
    times, drawn = tl.plot.paths(paths(values, chunks), ax=ax).lines[0].get_data()
    assert len(drawn) < 10_000
    assert (drawn.min(), drawn.max(), drawn[-1]) == (-1e4, 1e4, values[0, -1])
    assert times[drawn.argmax()] == pytest.approx(0.5 * 54_321, abs=60)


@pytest.mark.parametrize("n", [3, 20])
def test_one_wild_path_leaves_the_view(ax, n):
    values = walks(n, 100)
    values[1, 50:] += 1e15
    tl.plot.paths(paths(values), ax=ax)
    assert ax.get_ylim()[1] < 50
    assert ax.get_title("right") == f"out of view: 1 of {n} paths"


def test_paths_that_an_unfinished_run_lacks_are_noted(ax, tmp_path):
    tl.create_run(PROCESS, tmp_path / "run.zarr", n_paths=30, n_steps=40, dt=0.1, seed=1)
    tl.plot.paths(tl.open_run(tmp_path / "run.zarr", allow_incomplete=True), n=3, ax=ax)
    assert ax.get_title("right") == "NaN in 3 of 3 paths"
    assert ax.get_xlim() == pytest.approx((0, 4.08))


def test_the_fan_shows_numpys_quantiles_up_to_the_last_time(ax):
    values = walks(300, 1001)
    tl.plot.fan(paths(values, {"path": 97}), 0.8, ax=ax)
    times, median = ax.lines[0].get_data()
    columns = (2 * times - 1).astype(int)
    assert len(columns) <= 200
    assert columns[-1] == 1000
    assert_allclose(median, np.median(values[:, columns], axis=0))
    band = ax.collections[0].get_paths()[0].vertices
    assert_allclose(
        np.unique(band[band[:, 0] == times[-1], 1]), np.quantile(values[:, -1], [0.1, 0.9])
    )
    assert ax.get_yscale() == "linear"


def test_wide_outer_bands_do_not_flatten_the_inner_one(ax):
    values = walks(2000, 5) ** 21
    tl.plot.fan(paths(values), ax=ax)
    quartiles = np.quantile(values[:, -1], [0.25, 0.75])
    heights = (ax.transScale + ax.transLimits).transform(np.c_[[1, 1], quartiles])[:, 1]
    assert np.ptp(heights) > 0.02  # on a linear axis it is 1e-12


@pytest.mark.parametrize("draw", [tl.plot.paths, tl.plot.fan])
def test_components_are_named_whatever_their_labels(ax, draw):
    x = paths(walks(30, 10, 2)).assign_coords(component=[r"$\nonsense$", "_b"])
    labels = " ".join(text.get_text() for text in draw(x, ax=ax).get_legend().get_texts())
    assert "nonsense" in labels
    assert "_b" in labels


def test_the_decomposition_adds_up_and_marks_the_first_jump(ax):
    ds = tl.decompose(PROCESS, n_paths=5, n_steps=200, dt=0.1, seed=1)
    original, jumps, tempered, mark = tl.plot.decomposition(ds, path=3, ax=ax).lines
    assert_array_equal(tempered.get_ydata()[1:], ds.tempered[3])
    assert_allclose(original.get_ydata(), tempered.get_ydata() + jumps.get_ydata(), atol=1e-12)
    assert mark.get_xdata()[0] == float(ds.first_jump_time[3])


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda x: tl.plot.paths(x, n=0), ValueError, "at least 1"),
        (lambda x: tl.plot.paths(x, n=1500), ValueError, "fan"),
        (lambda x: tl.plot.paths(x.expand_dims("ell")), ValueError, r"isel\(ell=0\)"),
        (lambda x: tl.plot.fan(x, [50, 90]), ValueError, "0.99"),
        (lambda x: tl.plot.fan(x.isel(time=0)), ValueError, "dimension 'time'"),
        (lambda x: tl.plot.decomposition(x), TypeError, "tl.decompose"),
    ],
)
def test_bad_input_is_refused(call, error, text):
    with pytest.raises(error, match=text):
        call(paths(walks(2000, 3)))


def test_the_last_value_is_marked_clear_of_the_frame(ax):
    ds = tl.simulate(PROCESS, n_paths=3, times=[0, 0.1, 0.25, 1], seed=1)
    tl.plot.paths(ds, ax=ax)
    assert ax.get_xlim() == pytest.approx((0, 1.02))
    assert all(line.get_marker() == "." for line in ax.lines)


def test_no_band_of_a_fan_lies_over_another(ax):
    values = walks(2000, 5)
    tl.plot.fan(paths(values), ax=ax)
    for k, height in enumerate(np.quantile(values[:, 2], [0.6, 0.85, 0.98])):
        for point in (1.5, height), (1.5, -height):
            inside = [any(p.contains_point(point) for p in c.get_paths()) for c in ax.collections]
            assert inside == [j == k for j in range(3)]


def test_the_decomposition_finds_a_path_by_its_label(ax):
    ds = tl.decompose(PROCESS, n_paths=20, n_steps=5, dt=0.1, seed=1)
    part = ds.isel(path=slice(10, 20))
    for asked, label in ({"path": 12}, 12), ({}, 10):
        ax.clear()
        tempered = tl.plot.decomposition(part, **asked, ax=ax).lines[2]
        assert_array_equal(tempered.get_ydata()[1:], ds.tempered[label])
    for path in 5, 20:
        with pytest.raises(ValueError, match="one of the labels"):
            tl.plot.decomposition(part, path=path)
