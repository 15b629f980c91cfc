import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import tlevy_dask as tl
from tlevy_dask.simulation.scheduling import to_numpy

MOTION = tl.BrownianMotion(1.0)
SIZE = {"n_paths": 7, "n_steps": 11, "dt": 0.1, "seed": 1, "chunks": {"path": 3, "time": 4}}


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("process", [MOTION, tl.FactorProcess([[1.0], [2.0]], [MOTION])])
def test_values_are_what_dask_itself_puts_together(scheduler, dtype, process):
    value = tl.simulate(process, dtype=dtype, **SIZE).value
    with dask.config.set(scheduler=scheduler):
        np.testing.assert_array_equal(value.values, value.data.compute(), strict=True)
        assert np.asarray(value.data, complex).dtype == complex


@pytest.mark.slow
def test_values_arrive_from_other_processes():
    value = tl.simulate(MOTION, **SIZE).value
    expected = value.data.compute()
    with dask.config.set(scheduler="processes", num_workers=1):
        np.testing.assert_array_equal(value.values, expected)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, dask.config.set(pool=pool):
        np.testing.assert_array_equal(value.values, expected)


class CopyingPool(ThreadPoolExecutor):
    """Its tasks work on copies, as those of other processes do."""

    def submit(self, function, *arguments):
        return super().submit(function, *cloudpickle.loads(cloudpickle.dumps(arguments)))


@pytest.mark.parametrize("setting", ["scheduler", "pool"])
def test_values_survive_a_change_of_scheduler_by_another_thread(setting, monkeypatch):
    value = tl.simulate(MOTION, **SIZE | {"seed": len(setting)}).value
    shares_memory = to_numpy._shares_memory

    def switch_afterwards(scheduler):
        answer = shares_memory(scheduler)
        dask.config.set({setting: pool})
        return answer

    monkeypatch.setattr(to_numpy, "_shares_memory", switch_afterwards)
    with CopyingPool(1) as pool, dask.config.set(scheduler="threads", pool=None):
        found = value.values
    np.testing.assert_array_equal(found, value.data.compute())


def test_values_take_their_own_memory_and_little_more():
    size = {"n_paths": 2000, "n_steps": 500, "dt": 0.1, "chunks": {"path": 50}}
    value = tl.simulate(MOTION, **size).value
    value[:1].load()  # compiles
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            nbytes = value.values.nbytes
        assert tracemalloc.get_traced_memory()[1] < 1.4 * nbytes
    finally:
        tracemalloc.stop()


def test_the_array_mixes_with_plain_ones_and_keeps_changes_made_in_place():
    value = tl.simulate(MOTION, **SIZE).value
    x, ones, expected = value.data, da.ones(value.shape), value.data.compute()
    for found in (ones + x, x + ones, np.add(ones, x), np.sum(np.stack([ones, x]), axis=0)):
        np.testing.assert_array_equal(found, expected + 1)
    np.testing.assert_array_equal(xr.where(ones > 0, value, ones), expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(x)), expected)
    np.testing.assert_array_equal(xr.Dataset({"a": value, "b": -value}).compute().a, expected)
    value[0, 0] = expected[0, 0] = 5
    np.testing.assert_array_equal(value.values, expected)
