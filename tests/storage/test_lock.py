"""Of several callers that create a run in one place, one wins, and the others leave no trace."""

import asyncio
import errno
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr
from zarr.storage import LocalStore, WrapperStore

import tlevy_dask as tl
from tests.storage.stores import RUNS, WHOLE, contents, race, simulated
from tlevy_dask import storage
from tlevy_dask.storage import claim, lock, removal, runs
from tlevy_dask.storage.local import LocalLocation

PLANE = RUNS["plane"]  # it has arrays, times and a seed that WHOLE has not
PATIENCE = 60  # seconds, after which a test that hangs fails


@pytest.fixture(autouse=True)
def _no_wait_for_writers(monkeypatch):
    monkeypatch.setattr(claim, "TRUSTED", 0)


def created(arguments, folder):
    tl.create_run(store=folder, **arguments)
    return contents(folder)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("wrap", [str, lambda path: WrapperStore(LocalStore(path))])
def test_exactly_one_of_many_callers_wins(wrap, overwrite, store, tmp_path, monkeypatch):
    if overwrite:
        tl.run(store=store, **PLANE)
    calls = [WHOLE | {"seed": k, "n_steps": 5 + k} for k in range(4)]
    (winner,) = race(calls, monkeypatch, store=wrap(store), overwrite=overwrite)
    assert contents(store) == created(winner, tmp_path / "alone")


def test_callers_with_no_seed_all_take_the_winners(store):
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda _: tl.run(store=store, **WHOLE | {"seed": None}), range(4))
    (seed,) = {ds.attrs["seed"] for ds in results}
    xr.testing.assert_identical(tl.open_run(store), simulated(WHOLE | {"seed": seed}))


class Gate:
    """Holds back one upload, after ``skipped`` others, until the test lets it land."""

    def __init__(self, skipped):
        self.skipped, self.uploads = skipped, itertools.count()
        self.reached, self.opened, self.landed = (threading.Event() for _ in range(3))

    async def upload(self, request):
        if next(self.uploads) != self.skipped:
            return await request()
        self.reached.set()
        await asyncio.to_thread(self.opened.wait, PATIENCE)
        try:
            await request()
        finally:
            self.landed.set()


class Gated(LocalStore):
    """A folder that creates files atomically, and one of whose uploads is late."""

    gate = None

    async def set(self, key, value):
        await self.gate.upload(lambda: LocalStore.set(self, key, value))

    async def set_if_not_exists(self, key, value):
        await self.gate.upload(lambda: LocalStore.set_if_not_exists(self, key, value))


class GatedNotAtomic(LocalStore):
    """The same, but it can only look whether a file exists, and then write it."""

    gate = None

    async def set(self, key, value):
        await self.gate.upload(lambda: LocalStore.set(self, key, value))


def start_late_creation(pool, kind, store, skipped):
    late = kind(store)
    late.gate = Gate(skipped)
    future = pool.submit(tl.create_run, store=late, **PLANE)
    future.add_done_callback(lambda _: late.gate.reached.set())
    assert late.gate.reached.wait(PATIENCE)
    return future, late.gate


def take_over_at_once(monkeypatch):
    """Let the main thread presume any holder dead, as if the lease had run out."""
    in_main_thread = property(lambda _: threading.current_thread() is threading.main_thread())
    monkeypatch.setattr(lock._Record, "is_abandoned", in_main_thread)
    monkeypatch.setattr(lock, "LEASE", 4 * PATIENCE)  # no renewals, so that uploads can be counted


@pytest.mark.parametrize("lands", ["afterwards", "meanwhile"])
def test_no_late_upload_of_the_loser_stays_in_the_winners_run(lands, tmp_path, monkeypatch):
    expected, n_files = created(WHOLE, tmp_path / "a"), len(created(PLANE, tmp_path / "b"))
    take_over_at_once(monkeypatch)
    create = LocalLocation.create

    def create_after_the_late_upload(self, key, content):
        if key.startswith("path/"):  # the winner has removed the loser's files by now
            gate.opened.set()
            assert gate.landed.wait(PATIENCE)
        return create(self, key, content)

    if lands == "meanwhile":
        monkeypatch.setattr(LocalLocation, "create", create_after_the_late_upload)
    for skipped in range(n_files + 2):  # two records of the lock come first, and the claim last
        store = tmp_path / str(skipped)
        with ThreadPoolExecutor(1) as pool:
            loser, gate = start_late_creation(pool, Gated, store, skipped)
            tl.create_run(store=store, **WHOLE)
            gate.opened.set()
            with pytest.raises(ValueError, match="holds another run"):
                loser.result()
        assert contents(store) == expected, skipped


def test_without_atomic_creation_the_loser_mends_what_it_has_spoilt(tmp_path, monkeypatch):
    expected, n_files = created(WHOLE, tmp_path / "a"), len(created(PLANE, tmp_path / "b"))
    take_over_at_once(monkeypatch)
    for skipped in range(3, n_files + 1):  # all but the lock, the plan and the claim
        store = tmp_path / str(skipped)
        with ThreadPoolExecutor(1) as pool:
            loser, gate = start_late_creation(pool, GatedNotAtomic, store, skipped)
            tl.create_run(store=store, **WHOLE)
            gate.opened.set()
            with pytest.raises(ValueError, match="holds another run"):
                loser.result()
        assert contents(store) == expected, skipped


@pytest.mark.parametrize("late", ["tlevy/zarr.json", "zarr.json", "time/c/0", "value/c/0/0"])
def test_a_late_deletion_by_the_loser_leaves_the_winner_its_run(late, store, tmp_path, monkeypatch):
    tl.run(store=store, **WHOLE | {"seed": 1})
    take_over_at_once(monkeypatch)
    gate = Gate(0)

    class LateDeletion(LocalStore):
        async def delete(self, key):
            if key != late:
                return await super().delete(key)
            await gate.upload(lambda: LocalStore.delete(self, key))
            monkeypatch.setattr(lock, "LEASE", 0)  # as if that had taken longer than the lease

    with ThreadPoolExecutor(1) as pool:
        loser = pool.submit(tl.create_run, store=LateDeletion(store), **WHOLE, overwrite=True)
        assert gate.reached.wait(PATIENCE)
        tl.create_run(store=store, **PLANE, overwrite=True)
        gate.opened.set()
        with pytest.raises(ValueError, match="holds another run"):
            loser.result()
    storage.verify(store, repair=True)
    xr.testing.assert_identical(xr.open_zarr(store), simulated(PLANE))


def test_a_caller_that_waited_does_not_overwrite_the_same_run_again(store, monkeypatch):
    tl.run(store=store, **PLANE)
    monkeypatch.setattr(lock, "LEASE", PATIENCE)
    removals, remove_run = [], removal.remove_run
    waiting, removing = threading.Event(), threading.Event()

    def once_the_other_waits(*arguments):
        removals.append(removing.set())
        assert waiting.wait(PATIENCE)
        remove_run(*arguments)

    monkeypatch.setattr(removal, "remove_run", once_the_other_waits)
    monkeypatch.setattr(lock._LOG, "info", lambda *_: waiting.set())
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(tl.create_run, store=store, **PLANE, overwrite=True)
        assert removing.wait(PATIENCE)
        tl.create_run(store=store, **PLANE, overwrite=True)
        first.result()
    assert len(removals) == 1


def test_a_caller_waits_for_a_holder_that_is_only_slow(store, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(lock, "LEASE", PATIENCE)
    with ThreadPoolExecutor(1) as pool:
        slow, gate = start_late_creation(pool, Gated, store, 5)
        monkeypatch.setattr(lock._LOG, "info", lambda *_: gate.opened.set())  # it says it waits
        with pytest.raises(ValueError, match="holds another run"):
            tl.create_run(store=store, **WHOLE)
        slow.result()
    assert contents(store) == created(PLANE, tmp_path / "alone")


@pytest.mark.parametrize("record", [b'{"machine": "another", "pid": 1}', b"", b"[1]"])
def test_the_lock_of_a_silent_holder_is_taken_after_the_lease(record, store, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "LEASE", 0.1)
    LocalLocation(store).write("tlevy/lock", record)
    with pytest.raises(ValueError, match="has not finished"):
        tl.open_run(store)
    assert created(WHOLE, store) == created(WHOLE, tmp_path / "alone")


def test_an_interrupted_creation_is_replaced_with_no_wait(store, tmp_path, monkeypatch):
    monkeypatch.setattr(lock._LOG, "info", lambda *_: pytest.fail("It waited."))
    create = LocalLocation.create

    def interrupted(self, key, content):
        if key == "zarr.json":
            raise KeyboardInterrupt
        return create(self, key, content)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(LocalLocation, "create", interrupted)
        tl.create_run(store=store, **PLANE)
    assert created(WHOLE, store) == created(WHOLE, tmp_path / "alone")


def test_a_disk_without_hard_links_will_do(store, undisturbed, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    tl.run(store=store, **PLANE)
    tl.run(store=store, **WHOLE, overwrite=True)
    assert contents(store) == undisturbed("whole")


def test_a_store_that_allows_no_deletion_is_still_created_and_resumed(store):
    class AddOnly(WrapperStore):
        async def delete(self, key):
            raise PermissionError("Access denied")

    for _ in range(2):
        ds = tl.run(store=AddOnly(LocalStore(store)), **WHOLE)
    xr.testing.assert_identical(ds, simulated(WHOLE))


def test_a_store_that_drops_what_it_is_given_is_refused(store):
    class Forgetful(WrapperStore):
        async def set(self, key, value):
            pass

    with pytest.raises(OSError, match="does not show the files that are written"):
        tl.run(store=Forgetful(LocalStore(store)), **WHOLE)


def test_a_call_never_returns_the_run_that_replaced_its_own(store, monkeypatch):
    create = runs.find_or_create_run

    def overtaken(*arguments, **keywords):
        own = create(*arguments, **keywords)
        monkeypatch.undo()
        tl.run(store=store, **WHOLE | {"seed": 8}, overwrite=True)
        return own

    monkeypatch.setattr(runs, "find_or_create_run", overtaken)
    with pytest.raises(ValueError, match="overwritten by another run"):
        tl.run(store=store, **WHOLE).compute()
