"""Dask's own tools for graphs work on every lazy array of the package."""

import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from dask.graph_manipulation import bind, checkpoint, clone, wait_on

import tlevy_dask as tl

TWEEDIE = tl.Tweedie(0.5, 1.0, 1.0)
PLANE = tl.FactorProcess([[1.0, 0.5], [0.0, 2.0]], [TWEEDIE, TWEEDIE])
WHOLE = {"n_paths": 4, "n_steps": 6, "dt": 0.1, "seed": 1, "chunks": {"path": 2}}
SPLIT = WHOLE | {"chunks": {"path": 2, "time": 2}}


def split():
    return tl.simulate(TWEEDIE, **SPLIT)


LAZY = {
    "whole": lambda _: tl.simulate(TWEEDIE, **WHOLE),
    "split": lambda _: split(),
    "plane": lambda _: tl.simulate(PLANE, **SPLIT),
    "sample": lambda _: xr.DataArray(tl.sample(TWEEDIE, (4, 3), seed=1, chunks=2)),
    "decompose": lambda _: tl.decompose(TWEEDIE, **SPLIT),
    "stored": lambda folder: tl.run(TWEEDIE, folder, **SPLIT),
    "running_max": lambda _: tl.stats.running_max(split().value),
    "max_drawdown": lambda _: tl.stats.max_drawdown(split().value),
    "first_passage": lambda _: tl.stats.first_passage(split().value, 0.3),
}


@pytest.fixture(params=LAZY)
def lazy(request, tmp_path):
    return LAZY[request.param](tmp_path)


def order_of_tasks(*collections):
    keys = []
    with Callback(pretask=lambda key, *_: keys.append(key)):
        dask.compute(*collections, scheduler="synchronous", optimize_graph=False)
    return keys


def test_a_clone_has_the_same_numbers_and_shares_no_task(lazy):
    twin = clone(clone(lazy))
    assert not set(twin.__dask_graph__()) & set(lazy.__dask_graph__())
    xr.testing.assert_identical(twin.compute(), lazy.compute())


def test_a_bound_array_starts_after_its_parent(lazy):
    parent = dask.delayed(int)(dask_key_name="parent")
    bound = bind(lazy, parent)
    xr.testing.assert_identical(bound.compute(), lazy.compute())
    drawing = [key for key in order_of_tasks(bound) if isinstance(key, tuple) or key == "parent"]
    assert drawing[0] == "parent"


def test_an_array_can_be_waited_for(lazy):
    xr.testing.assert_identical(wait_on(lazy).compute(), lazy.compute())
    assert set(order_of_tasks(checkpoint(lazy))) >= set(dask.core.flatten(lazy.__dask_keys__()))


def test_what_is_omitted_from_a_clone_is_shared():
    value = split().value.data
    twice = clone(2 * value, omit=value)
    assert set(value.__dask_graph__()) < set(twice.__dask_graph__())
    np.testing.assert_array_equal(twice, 2 * value)


def test_a_clone_computes_on_a_cluster(client):
    value = split().value.data
    np.testing.assert_array_equal(bind(value, value).compute(), value.compute())
