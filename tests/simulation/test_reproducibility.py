"""Increment (i, j) depends on the seed, i, j and the sampler, and on nothing else."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr

import tlevy_dask as tl
from tlevy_dask.processes import build_sampler
from tlevy_dask.samplers.stream import Stream

PAPER = tl.PowerTemperedStable(0.75, 1.0)
TWEEDIE = tl.Tweedie(0.5, 1.0, 1.0)
PLANE = tl.FactorProcess([[1.0, 0.5], [0.0, 2.0]], [TWEEDIE, TWEEDIE])
SIZE = {"n_paths": 23, "seed": 7}
EVEN = {"n_steps": 31, "dt": 0.01}
UNEVEN = {"times": np.cumsum([0] + [0.01, 0.02, 0.01] * 10)}
CASES = {
    "rejection": (PAPER, EVEN),
    "inversion": (PAPER, EVEN | {"method": "inversion"}),
    "uneven": (TWEEDIE, UNEVEN),
    "float32": (TWEEDIE, EVEN | {"dtype": "float32"}),
    "plane": (PLANE, UNEVEN),
}
AWKWARD = [{"path": 7}, {"path": 5, "time": 9}, {"time": 1}]


def same_bits(a, b):
    return a.dtype == b.dtype and a.shape == b.shape and a.values.tobytes() == b.values.tobytes()


def check_against_one_chunk(case, chunks):
    process, mesh = CASES[case]
    whole = tl.simulate(process, **SIZE, **mesh).compute(scheduler="synchronous")
    cut = tl.simulate(process, **SIZE, **mesh, chunks=chunks).compute()
    for name in whole.data_vars:
        if name == "value" and "time" in chunks:
            rounding = 100 * np.finfo(whole.value.dtype).eps * float(abs(whole.value).max())
            np.testing.assert_allclose(cut.value, whole.value, rtol=0, atol=rounding)
        else:
            assert same_bits(cut[name], whole[name]), name


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
@pytest.mark.parametrize("chunks", AWKWARD, ids=str)
@pytest.mark.parametrize("case", CASES)
def test_nothing_depends_on_chunks_or_the_local_scheduler(case, chunks, scheduler):
    with dask.config.set(scheduler=scheduler):
        check_against_one_chunk(case, chunks)


@pytest.mark.parametrize("chunks", AWKWARD[:2], ids=str)
@pytest.mark.parametrize("case", ["rejection", "plane"])
def test_worker_processes_give_the_same_bits(case, chunks, client):
    check_against_one_chunk(case, chunks)


def test_each_column_is_drawn_by_the_sampler_of_its_step():
    ds = tl.simulate(TWEEDIE, n_paths=5, times=[0, 0.5, 0.75, 1.25], seed=3).compute()
    proposals = np.zeros(5, np.int64)
    for step, length in enumerate([0.5, 0.25, 0.5]):
        column = np.empty((5, 1))
        build_sampler(TWEEDIE, length).fill(column, proposals, Stream.from_seed(3), 0, step)
        np.testing.assert_array_equal(ds.increment[:, step + 1], column[:, 0])
    np.testing.assert_array_equal(ds.proposals, proposals)


@pytest.mark.parametrize("process", [PAPER, PLANE], ids=["line", "plane"])
def test_values_are_numpys_running_sums(process):
    ds = tl.simulate(process, **SIZE, **EVEN).compute()
    np.testing.assert_array_equal(ds.value, np.cumsum(ds.increment.values, axis=1))


@pytest.mark.parametrize("chunks", ["auto", {"time": 30_000}], ids=str)
def test_float32_is_summed_in_float64(chunks):
    size = {"n_paths": 2, "n_steps": 100_000, "dt": 0.01, "seed": 1, "chunks": chunks}
    single = tl.simulate(TWEEDIE, **size, dtype=np.float32)
    double = tl.simulate(TWEEDIE, **size)
    for name in "increment", "value":
        assert same_bits(single[name], double[name].astype("float32"))


@pytest.mark.parametrize("mesh", [EVEN, UNEVEN], ids=["even", "uneven"])
def test_a_larger_run_begins_with_the_smaller(mesh):
    large = tl.simulate(TWEEDIE, n_paths=50, seed=7, **mesh)
    fewer = {"times": mesh["times"][:12]} if "times" in mesh else mesh | {"n_steps": 12}
    small = tl.simulate(TWEEDIE, n_paths=20, seed=7, **fewer)
    for name in "increment", "value":
        assert same_bits(small[name], large[name][:20, :12])


def test_one_path_of_a_billion_is_computed_alone():
    ds = tl.simulate(TWEEDIE, n_paths=10**9, n_steps=10, dt=0.01, seed=7)
    expected = np.empty((1, 10))
    stream, path = Stream.from_seed(7), 987_654_321
    build_sampler(TWEEDIE, 0.01).fill(expected, np.zeros(1, np.int64), stream, path, 0)
    np.testing.assert_array_equal(ds.value.sel(path=path), expected.cumsum())


def test_entropy_is_recorded_and_gives_the_run_again():
    first, second = (tl.simulate(TWEEDIE, n_paths=3, **EVEN) for _ in range(2))
    assert first.attrs["seed"] != second.attrs["seed"]
    again = tl.simulate(TWEEDIE, n_paths=3, **EVEN, seed=int(first.attrs["seed"]))
    xr.testing.assert_identical(first, again)


@pytest.mark.parametrize(
    "make", [np.random.SeedSequence, np.random.default_rng, np.uint8, lambda s: s + 10**5000]
)
def test_every_kind_of_seed_repeats_itself(make):
    a, b, c = (tl.simulate(TWEEDIE, n_paths=3, **EVEN, seed=make(seed)) for seed in (1, 1, 2))
    xr.testing.assert_identical(a, b)
    assert not (a.increment == c.increment).any()


def test_different_simulations_in_one_graph_share_no_key():
    base = {"process": TWEEDIE, "n_paths": 4, "n_steps": 3, "dt": 0.5, "seed": 1}
    listed = {"n_steps": None, "dt": None}
    changes = [
        {},
        {"process": tl.Tweedie(0.5, 1.0, 1.0, shift=1e-9)},
        {"n_paths": 5},
        {"n_steps": 4},
        {"dt": 0.25},
        {"seed": 2},
        {"seed": 1 + 2**64},
        {"method": "inversion"},
        {"method": "inversion", "tol": 1e-3},
        {"dtype": "float32"},
        {"chunks": {"path": 2}},
        {"chunks": {"time": 2}},
        listed | {"times": [0.5, 1.0, 1.25]},
        listed | {"times": [0.5, 0.75, 1.25]},
    ]
    arrays = [tl.simulate(**base | change).value.data for change in changes]
    arrays += [tl.sample(TWEEDIE, size, t=0.5, seed=1) for size in [(4, 3), 12]]
    keys = [set(array.dask) for array in arrays]
    assert len(set.union(*keys)) == sum(map(len, keys))
    for together, array in zip(dask.compute(*arrays), arrays, strict=True):
        np.testing.assert_array_equal(together, array.compute())


def test_a_pickled_dataset_computes_the_same():
    ds = tl.simulate(PAPER, **SIZE, **EVEN, chunks={"path": 5, "time": 9})
    xr.testing.assert_identical(pickle.loads(pickle.dumps(ds)), ds)
