"""Runs in the store of an Icechunk session."""

import icechunk
import pytest
import xarray as xr

import tlevy_dask as tl
from tests.storage.stores import RUNS, SPLIT, WHOLE, simulated
from tlevy_dask import storage


@pytest.fixture
def repository(tmp_path):
    return icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path)))


def test_a_run_is_filled_over_two_commits_and_read_from_a_snapshot(repository):
    arguments, session = RUNS["plane"], repository.writable_session("main")
    tl.create_run(store=session.store, **arguments)
    tl.resume(session.store, shard=(1, 2))
    facts, found = storage.describe(session.store), storage.verify(session.store)
    assert len(found.missing) == facts["chunks_total"] - facts["chunks_done"] > 0
    assert not found.damaged
    session.commit("half")
    session = repository.writable_session("main")
    tl.run(store=session.store, **arguments)
    session.commit("whole")
    snapshot = repository.readonly_session("main").store
    xr.testing.assert_identical(tl.open_run(snapshot), simulated(arguments))
    xr.testing.assert_identical(xr.open_zarr(snapshot, consolidated=False), simulated(arguments))


@pytest.mark.parametrize("committed", [False, True])
def test_a_run_is_replaced_whole(committed, repository):
    session = repository.writable_session("main")
    tl.run(store=session.store, **RUNS["plane"])
    if committed:
        session.commit("old")
        session = repository.writable_session("main")
    tl.run(store=session.store, **SPLIT | {"seed": 8}, overwrite=True)
    session.commit("new")
    stored = xr.open_zarr(repository.readonly_session("main").store, consolidated=False)
    xr.testing.assert_identical(stored, simulated(SPLIT | {"seed": 8}))


def test_of_two_sessions_that_create_a_run_only_one_commits(repository):
    first, second = (repository.writable_session("main") for _ in range(2))
    tl.run(store=first.store, **WHOLE)
    tl.run(store=second.store, **WHOLE | {"seed": 8})
    first.commit("first")
    with pytest.raises(icechunk.ConflictError):
        second.commit("second")
    stored = tl.open_run(repository.readonly_session("main").store)
    xr.testing.assert_identical(stored, simulated(WHOLE))


def test_workers_that_cannot_share_a_session_say_so(repository, client):
    with pytest.raises(ValueError, match="the workers cannot share it"):
        tl.run(store=repository.writable_session("main").store, **WHOLE)
