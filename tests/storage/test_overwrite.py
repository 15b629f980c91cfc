"""An overwrite removes what the old run wrote, all of it, and nothing of the user's."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.storage import FsspecStore, LocalStore, WrapperStore

import tlevy_dask as tl
from tests.storage.stores import RUNS, SPLIT, TWEEDIE, WHOLE, contents, simulated, stamps
from tlevy_dask import storage
from tlevy_dask.storage import claim

OTHER = WHOLE | {"seed": 8}
WITH_LOW = WHOLE | {"process": TWEEDIE, "extreme": "low"}


@pytest.fixture(autouse=True)
def _no_wait_for_writers(monkeypatch):
    monkeypatch.setattr(claim, "TRUSTED", 0)


def add_array(store, name):
    xr.Dataset({name: ("path", np.ones(23))}).to_zarr(store, mode="a", consolidated=False)


def put(store, key, content=b"mine"):
    (store / key).parent.mkdir(parents=True, exist_ok=True)
    (store / key).write_bytes(content)


@pytest.mark.parametrize("plan", ["sound", "destroyed"])
@pytest.mark.parametrize("name", ["peak", "high", "low", "increment", "proposals", "component"])
def test_an_array_of_the_users_is_never_removed_whatever_its_name(name, plan, store):
    tl.run(store=store, **WHOLE, variables="value")
    add_array(store, name)
    if plan == "destroyed":
        put(store, "tlevy/plan/zarr.json", b"{")
    before = stamps(store)
    with pytest.raises(FileExistsError, match=f"holds '{name}', which is not a part of the run"):
        tl.run(store=store, **OTHER, overwrite=True)
    assert stamps(store) == before


@pytest.mark.parametrize("wrap", [str, lambda path: WrapperStore(LocalStore(path))])
def test_files_of_the_users_stay_in_any_folder(wrap, store, undisturbed):
    keys = "low/notes.txt", "value/notes.txt", "value/c/0/0.bak", "component/a", "tlevy/plan/a"
    tl.run(store=store, **RUNS["plane"])
    for key in keys:
        put(store, key)
    tl.run(store=wrap(store), **WHOLE, overwrite=True)
    assert contents(store) == undisturbed("whole") | dict.fromkeys(keys, b"mine")
    assert not (store / "tlevy/totals").exists()


def test_a_stray_chunk_never_passes_for_a_chunk_of_the_new_run(store):
    tl.run(store=store, **WHOLE)
    put(store, "low/c/0/0", (store / "value/c/0/0").read_bytes())
    with pytest.raises(FileExistsError, match="holds 'low'"):
        tl.run(store=store, **WITH_LOW, overwrite=True)


@pytest.mark.parametrize("link", ["value", "value/c", "value/c/1"])
def test_a_link_into_another_run_is_removed_and_not_followed(link, store, tmp_path, undisturbed):
    for place in store, tmp_path / "original":
        tl.run(store=place, **WHOLE)
    shutil.rmtree(store / link)
    (store / link).symlink_to(tmp_path / "original" / link)
    xr.testing.assert_identical(tl.run(store=store, **OTHER, overwrite=True), simulated(OTHER))
    assert contents(tmp_path / "original") == undisturbed("whole")


@pytest.mark.parametrize("link", ["value", "value/c"])
def test_a_link_that_a_wrapped_store_cannot_see_behind_is_refused(link, store, tmp_path):
    tl.run(store=store, **WHOLE)
    (store / link).rename(tmp_path / "elsewhere")
    (store / link).symlink_to(tmp_path / "elsewhere")
    with pytest.raises(PermissionError, match=r"is a symbolic link.*pass the folder's path"):
        tl.run(store=WrapperStore(LocalStore(store)), **OTHER, overwrite=True)
    xr.testing.assert_identical(tl.open_run(store), simulated(WHOLE))


def test_an_array_of_zarrs_older_format_is_not_written_into(store):
    tl.run(store=store, **WHOLE)
    zarr.create_array(store / "low", data=np.ones(3), zarr_format=2)
    with pytest.raises(FileExistsError, match="holds 'low'"):
        tl.run(store=store, **WITH_LOW, overwrite=True)


def test_a_run_whose_plan_is_lost_is_still_replaced_whole(store, undisturbed):
    tl.run(store=store, **WITH_LOW | {"chunks": {"time": 3}})
    (store / "tlevy/plan/zarr.json").unlink()
    tl.run(store=store, **WHOLE, overwrite=True)
    assert contents(store) == undisturbed("whole")


@pytest.mark.parametrize("state", ["creating", "removing"])
def test_a_creation_of_an_earlier_release_that_was_killed_starts_again(state, store, undisturbed):
    tl.run(store=store, **SPLIT | {"seed": 8})
    marks = {"state": state} | ({"run": None} if state == "removing" else {})
    zarr.open_group(store / "tlevy").attrs.update(marks)
    for key in "zarr.json", "value/zarr.json":
        (store / key).unlink()
    with pytest.raises(ValueError, match="has not finished"):
        tl.open_run(store)
    tl.run(store=store, **WHOLE)
    assert contents(store) == undisturbed("whole")


@pytest.mark.parametrize("kept", ["value/c/1/0", "time/c/0", "zarr.json"])
def test_a_file_that_a_store_silently_keeps_stops_the_overwrite(kept, store):
    class Retaining(LocalStore):
        async def delete(self, key):
            if key != kept:
                await super().delete(key)

    tl.run(store=store, **WHOLE)
    with pytest.raises(OSError, match=r"Cannot remove .* still there"):
        tl.run(store=Retaining(store), **OTHER, overwrite=True)
    with pytest.raises(ValueError, match="has not finished"):
        tl.open_run(store)
    xr.testing.assert_identical(tl.run(store=store, **OTHER), simulated(OTHER))


class Prefixed(WrapperStore):
    """Keeps its files in a subfolder. Like many wrappers, it leaves some methods as they are."""

    async def get(self, key, prototype, byte_range=None):
        return await self._store.get(f"sub/{key}", prototype, byte_range)

    async def set(self, key, value):
        await self._store.set(f"sub/{key}", value)

    async def delete(self, key):
        await self._store.delete(f"sub/{key}")

    def list_dir(self, prefix):
        return self._store.list_dir(f"sub/{prefix}")

    async def list_prefix(self, prefix):
        async for key in self._store.list_prefix(f"sub/{prefix}"):
            yield key.removeprefix("sub/")


def test_a_wrapper_that_changes_keys_is_never_passed_by(tmp_path):
    inner = FsspecStore.from_url(f"memory://{tmp_path.name}/run[1]")
    tl.run(store=inner, **WHOLE)
    tl.run(store=Prefixed(inner), **SPLIT)
    replaced = tl.run(store=Prefixed(inner), **OTHER, overwrite=True)
    xr.testing.assert_identical(replaced, simulated(OTHER))
    xr.testing.assert_identical(tl.open_run(inner), simulated(WHOLE))


def append(store, dim):
    more = xr.open_zarr(store).load()
    more = more if dim == "path" else more[["increment", "value"]]
    more.assign_coords({dim: more[dim] + 100}).to_zarr(store, append_dim=dim, consolidated=False)


def rechunk(store):
    zarr.create_array(store, name="value", data=np.ones((23, 11)), chunks=(23, 1), overwrite=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda store: append(store, "path"), r"shape \(46, 11\) where the run has \(23, 11\)"),
        (lambda store: append(store, "time"), r"shape \(23, 22\) where the run has \(23, 11\)"),
        (rechunk, "'value' has another chunk_grid"),
    ],
    ids=["paths", "times", "chunks"],
)
def test_a_run_that_another_program_has_extended_is_refused_and_kept(change, message, store):
    tl.run(store=store, **WHOLE)
    change(store)
    before = stamps(store)
    for call in (
        tl.open_run,
        tl.resume,
        storage.describe,
        lambda store: storage.verify(store, repair=True),
        lambda store: tl.run(store=store, **WHOLE),
        lambda store: tl.run(store=store, **OTHER, overwrite=True),
    ):
        with pytest.raises(ValueError, match=f"changed by another program.*{message}"):
            call(store)
    assert stamps(store) == before


def test_the_way_back_from_an_append_that_the_message_gives_works(store):
    tl.run(store=store, **WHOLE)
    append(store, "path")
    for metadata in store.glob("*/zarr.json"):
        if json.loads(metadata.read_text()).get("shape", [0])[0] == 46:
            metadata.unlink()
    storage.verify(store, repair=True)
    xr.testing.assert_identical(tl.open_run(store), simulated(WHOLE))
    xr.testing.assert_identical(xr.open_zarr(store), simulated(WHOLE))
