"""Theorem 1. Each statistical check has a false-alarm rate of 1e-6."""

import json

import dask
import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tests.statistics import assert_follows, assert_independent

PAPER = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
INVERSE_GAUSSIAN = tl.Tweedie(0.5, 1 / np.sqrt(2 * np.pi), 2.0)  # eta = 2; the original is Lévy's
RAYS = tl.MultivariateTemperedStable(0.6, [[1, 0], [-1, 1], [0, -1]], [1, 0.5, 0.2], [0.5, 2, 0])
UNEVEN = [0, 0.1, 0.15, 0.2, 0.3, 2.3, 2.4, 9.4]


def same_bits(a, b):
    return a.shape == b.shape and a.values.tobytes() == b.values.tobytes()


def test_nothing_is_drawn_until_asked(no_compute):
    ds = tl.decompose(PAPER, n_paths=1e9, n_steps=1000, dt=0.01, seed=1)
    assert {name: ds[name].dims for name in ds} == {
        "tempered": ("path", "time"),
        "large_jumps": ("path", "time"),
        "original": ("path", "time"),
        "first_jump_time": ("path",),
    }
    assert json.loads(json.dumps(ds.attrs, allow_nan=False))["eta"] == pytest.approx(1)
    assert 0 < ds.attrs["jump_tv_error"] <= 1e-9


@pytest.mark.parametrize("process", [INVERSE_GAUSSIAN, RAYS], ids=["line", "rays"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_original_is_the_simulated_path_until_it_jumps(process, dtype):
    arguments = {"n_paths": 500, "times": UNEVEN, "seed": 3, "dtype": dtype}
    arguments["chunks"] = {"path": 170, "time": 3}
    ds = tl.decompose(process, **arguments).compute()
    assert same_bits(ds.tempered, tl.simulate(process, **arguments).value)
    assert same_bits(ds.original, ds.tempered + ds.large_jumps)
    before = ds.time < ds.first_jump_time
    assert same_bits(ds.original.where(before), ds.tempered.where(before))
    jumped = (ds.large_jumps != 0).values.reshape(500, len(UNEVEN), -1).any(axis=2)
    np.testing.assert_array_equal(jumped, ~before.transpose("path", "time"))
    assert (ds.original.dtype, ds.first_jump_time.dtype) == (dtype, "float64")


def test_the_first_jump_is_exponential_even_past_the_mesh():
    ds = tl.decompose(INVERSE_GAUSSIAN, n_paths=200_000, n_steps=2, dt=0.1, seed=4).compute()
    assert_follows(ds.first_jump_time.values, stats.expon(scale=1 / 2))
    assert_independent(ds.first_jump_time.values, ds.tempered.values[:, -1])


@pytest.mark.parametrize(("dt", "n_paths"), [(0.01, 10**6), (0.6, 400_000), (500, 3000)])
def test_every_step_of_the_original_follows_levys_law(dt, n_paths):
    ds = tl.decompose(INVERSE_GAUSSIAN, n_paths=n_paths, n_steps=3, dt=dt, seed=5)
    steps = np.diff(ds.original.values, prepend=0)
    for step in steps.T:
        assert_follows(step, stats.levy(scale=dt**2))
    assert_independent(steps[:, 0], steps[:, 1])


@pytest.mark.parametrize(
    "process",
    [
        PAPER,
        tl.CGMY(0.5, 2, 7, 0.7, shift=0.3),
        tl.RapidlyDecreasingTemperedStable(1.5, 1, 0.2, 1, 3),
        tl.RapidlyDecreasingTemperedStable(1, 0.3, 1, 0.5, 2),
        tl.temper(tl.Stable.from_scipy(1, 0), lambda x: abs(x) < 1),
        tl.NormalTemperedStable(0.4, 1, 2),
        tl.NormalTemperedStable(0.7, 0.5, 2, beta=-0.8, cov=2, shift=1),
        RAYS.project([1, -3]),
    ],
    ids=lambda process: type(process).__name__,
)
def test_the_sum_follows_the_original_law(process):
    ds = tl.decompose(process, n_paths=200_000, n_steps=2, dt=0.25, seed=7)
    assert_follows(ds.original.values[:, -1], process.original.marginal(0.5))


@pytest.mark.parametrize(
    "process",
    [
        RAYS,
        tl.MultivariateTemperedStable(1.4, [[1, 0], [-1, 1]], 1, [1, 2], p=2, shift=[1, -2]),
        tl.FactorProcess([[1, 2, 0], [0, -1, 3]], [PAPER, tl.Stable(1.5, 1, 1), PAPER]),
        tl.FactorProcess([[1], [-2]], [tl.NormalTemperedStable(0.4, 1, 2)]),
        tl.RelativisticStable(1.3, 2, 2),
        tl.NormalTemperedStable(0.6, 1, 1, [0.5, 0], [[1, 0.6], [0.6, 2]], [0, 1]),
        tl.temper(tl.IsotropicStable(1.2, 2, scale=0.7), lambda r: np.exp(-(r**2))),
    ],
    ids=lambda process: type(process).__name__,
)
def test_the_sum_follows_the_original_law_in_the_plane(process):
    ds = tl.decompose(process, n_paths=100_000, times=[0.5], seed=8, components=["a", "b"])
    assert list(ds.component.values) == ["a", "b"]
    assert_follows(
        ds.original.values[:, 0] @ [1, -3], process.original.project([1, -3]).marginal(0.5)
    )
    assert_follows(ds.first_jump_time.values, stats.expon(scale=1 / process.eta))


@pytest.mark.parametrize("process", [INVERSE_GAUSSIAN, tl.RelativisticStable(1, 3, 3)], ids=repr)
def test_no_chunking_and_no_size_changes_a_path(process):
    def decomposed(n_paths, times, **chunks):
        return tl.decompose(process, n_paths=n_paths, times=times, seed=9, chunks=chunks).compute()

    whole = decomposed(300, UNEVEN)
    for other in (decomposed(300, UNEVEN, path=37), decomposed(2, UNEVEN[:6], path=1)):
        part = whole.sel(path=other.path, time=other.time)
        assert all(same_bits(other[name], part[name]) for name in whole)
    assert same_bits(decomposed(300, UNEVEN[1:]).original, whole.original[:, 1:])
    split = decomposed(300, UNEVEN, path=110, time=1)
    assert same_bits(split.first_jump_time, whole.first_jump_time)
    np.testing.assert_allclose(split.large_jumps, whole.large_jumps, rtol=1e-12)


def test_worker_processes_give_the_same_bits(client):
    ds = tl.decompose(INVERSE_GAUSSIAN, n_paths=50, times=UNEVEN, seed=1, chunks={"time": 5})
    there, here = ds.compute(), ds.compute(scheduler="synchronous")
    assert all(same_bits(there[name], here[name]) for name in ds)


def test_one_path_of_a_billion_is_computed_alone():
    ds = tl.decompose(PAPER, n_paths=1e9, n_steps=100, dt=0.1, seed=1).isel(path=-1).compute()
    np.testing.assert_array_equal(ds.large_jumps != 0, ds.time >= ds.first_jump_time)


def test_two_decompositions_in_one_graph_keep_apart():
    laws = INVERSE_GAUSSIAN, INVERSE_GAUSSIAN, PAPER
    lazy = [
        tl.decompose(law, n_paths=5, times=[9], seed=seed).large_jumps
        for law, seed in zip(laws, (1, 2, 1), strict=True)
    ]
    assert len({x.values.tobytes() for x in dask.compute(*lazy)}) == 3


def test_a_process_that_loses_no_jumps_never_parts_from_its_original():
    stable = tl.MultivariateTemperedStable(1.5, [[1, 0], [0, 1]], 1, lam=0)
    ds = tl.decompose(stable, n_paths=4, n_steps=3, dt=1).compute()
    assert same_bits(ds.original, ds.tempered)
    assert np.isposinf(ds.first_jump_time).all()


@pytest.mark.parametrize(
    ("process", "dt", "message"),
    [
        (tl.Stable(1.5, 1, 1), 1, "no decomposition"),
        (tl.IsotropicStable(1.5, 2), 1, "no decomposition"),
        (tl.CGMY(1, 5, 5, 1.5), 1, "alpha=1.5 and p=1, so eta is infinite"),
        (tl.MultivariateTemperedStable(1.5, [[1, 0]], 1, 1), 1, "eta is infinite"),
        (tl.NormalTemperedStable(0, 1, 1), 1, "eta is infinite"),
        (INVERSE_GAUSSIAN, 1e9, r"eta\*dt=2e\+09 .* Use shorter steps"),
    ],
)
def test_what_has_no_decomposition_is_refused(process, dt, message):
    with pytest.raises(ValueError, match=message):
        tl.decompose(process, n_paths=1, n_steps=1, dt=dt)
