"""Runs in Zarr's own store objects."""

import io
import pickle

import dask
import fsspec
import obstore.store
import pytest
import xarray as xr
import zarr
from packaging.version import Version
from zarr.experimental.cache_store import CacheStore
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore, WrapperStore, ZipStore

import tlevy_dask as tl
from tests.storage.stores import RUNS, SPLIT, WHOLE, contents, flip_a_bit, simulated
from tlevy_dask import storage

STORES = {
    "memory": lambda path: MemoryStore(),
    "local": LocalStore,
    "wrapped": lambda path: WrapperStore(LocalStore(path)),
    "fsspec": lambda path: FsspecStore.from_url(f"memory://{path.name}"),
    "fsspec on a disk": lambda path: FsspecStore.from_url(path.as_uri()),
    "mapper": lambda path: fsspec.get_mapper(f"memory://{path.name}"),
    "obstore": lambda path: ObjectStore(obstore.store.LocalStore(path)),
    "obstore in memory": lambda path: ObjectStore(obstore.store.MemoryStore()),
}


class Unlisted(WrapperStore):
    """Notes how many bytes are read."""

    supports_listing, list, list_dir, list_prefix, read = False, None, None, None, 0

    async def get(self, key, prototype, byte_range=None):
        found = await super().get(key, prototype, byte_range)
        self.read += len(found) if found and key.startswith("value/c") else 0
        return found


@pytest.mark.parametrize("kind", STORES)
def test_a_store_is_created_filled_replaced_and_verified(kind, tmp_path):
    store = STORES[kind](tmp_path)
    tl.run(store=store, **WHOLE | {"seed": 8})
    tl.create_run(store=store, **SPLIT, overwrite=True)
    tl.resume(store, shard=(1, 3))
    facts = storage.describe(store)
    assert len(storage.verify(store).missing) == facts["chunks_total"] - facts["chunks_done"] > 0
    xr.testing.assert_identical(tl.run(store=store, **SPLIT), simulated(SPLIT))
    xr.testing.assert_identical(xr.open_zarr(store), simulated(SPLIT))


@pytest.mark.parametrize("kind", ["memory", "obstore"])
def test_a_store_of_other_data_is_never_overwritten(kind, tmp_path):
    store = STORES[kind](tmp_path)
    simulated(WHOLE).to_zarr(store, consolidated=False)
    with pytest.raises(FileExistsError, match="never overwritten"):
        tl.run(store=store, **SPLIT, overwrite=True)


def test_what_is_read_from_memory_may_be_changed_without_harm():
    store = MemoryStore()
    tl.run(store=store, **WHOLE).value.data.map_blocks(lambda x: x.__imul__(2)).compute()
    xr.testing.assert_identical(tl.open_run(store), simulated(WHOLE))


def test_a_zip_is_written_in_two_sittings_and_read_once_closed(tmp_path):
    path, arguments = tmp_path / "run.zip", RUNS["plane"]
    with ZipStore(path, mode="w") as store:
        tl.create_run(store=store, **arguments)
        tl.resume(store, shard=(1, 2))
        begun = tl.open_run(store, allow_incomplete=True)
    assert begun.value.count() > 0  # which must not open the file in mode "w" again
    with ZipStore(path, mode="a") as store:
        ds = tl.run(store=store, **arguments)
        with pytest.raises(PermissionError, match="cannot be replaced"):
            tl.run(store=store, **WHOLE, overwrite=True)
    for found in ds, pickle.loads(pickle.dumps(ds)), tl.open_run(ZipStore(path)):
        xr.testing.assert_identical(found, simulated(arguments))
    before = path.read_bytes()
    with pytest.raises(FileNotFoundError, match="no run"):
        tl.open_run(ZipStore(path, mode="w"))
    assert path.read_bytes() == before


@pytest.mark.skipif(Version(zarr.__version__) < Version("3.4"), reason="it needs a path")
@pytest.mark.parametrize("mode", ["w", "x", "a"])
def test_a_zip_in_an_open_file_is_read_once_closed(mode):
    file = io.BytesIO()
    with ZipStore(file, mode=mode) as store:
        ds = tl.run(store=store, **SPLIT)
    before = file.getvalue()
    for found in ds, tl.open_run(store), tl.open_run(ZipStore(io.BytesIO(before))):
        xr.testing.assert_identical(found, simulated(SPLIT))
    assert not storage.verify(store).damaged
    assert file.getvalue() == before


def test_a_wrapped_zip_is_written_and_is_not_emptied_once_closed(tmp_path):
    path = tmp_path / "run.zip"
    store = WrapperStore(ZipStore(path, mode="w"))
    ds = tl.run(store=store, **SPLIT)
    store.close()
    before = path.read_bytes()
    for found in ds, tl.open_run(store), tl.open_run(WrapperStore(ZipStore(path))):
        xr.testing.assert_identical(found, simulated(SPLIT))
    assert path.read_bytes() == before


def test_a_read_only_store_is_read_and_never_written(store):
    tl.run(store=store, **WHOLE)
    locked = LocalStore(store, read_only=True)
    xr.testing.assert_identical(tl.run(store=locked, **WHOLE), simulated(WHOLE))
    (store / "value/c/0/0").unlink()
    before = contents(store)
    for call in (
        lambda: tl.resume(locked),
        lambda: storage.verify(locked, repair=True),
        lambda: tl.run(store=locked, **SPLIT, overwrite=True),
    ):
        with pytest.raises(PermissionError, match="read-only"):
            call()
    assert contents(store) == before


def test_a_store_with_no_listing_is_opened_without_reading_its_paths(store, undisturbed):
    tl.run(store=store, **WHOLE)
    blind = Unlisted(LocalStore(store))
    tl.open_run(blind)
    assert blind.read == 5  # the last byte of each chunk
    flip_a_bit(store / "value/c/1/0")
    (store / "value/c/2/0").write_bytes(b"cut")
    assert storage.verify(blind, repair=True).damaged == ["value/c/1/0", "value/c/2/0"]
    with pytest.raises(ValueError, match="cannot be listed"):
        tl.run(store=blind, **SPLIT, overwrite=True)
    assert contents(store) == undisturbed("whole")


@pytest.mark.parametrize("kind", ["memory", "obstore in memory", "zip"])
def test_a_store_that_workers_cannot_share_says_so_and_stays_sound(kind, tmp_path, client):
    store = ZipStore(tmp_path / "run.zip", mode="w") if kind == "zip" else STORES[kind](tmp_path)
    with store:
        with pytest.raises(ValueError, match="the workers cannot share it"):
            tl.run(store=store, **WHOLE)
        with dask.config.set(scheduler="threads"):
            xr.testing.assert_identical(tl.resume(store), simulated(WHOLE))
        assert not storage.verify(store).damaged


def test_a_store_behind_a_cache_is_refused(store):
    cached = CacheStore(LocalStore(store), cache_store=MemoryStore())
    for given in cached, WrapperStore(cached), fsspec.get_mapper(f"simplecache::file://{store}"):
        with pytest.raises(ValueError, match="behind a cache"):
            tl.open_run(given)
