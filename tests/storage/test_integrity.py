import json

import pytest
import xarray as xr
import zarr

import tlevy_dask as tl
from tests.storage.stores import RUNS, SPLIT, WHOLE, contents, flip_a_bit, simulated, stamps
from tlevy_dask import storage
from tlevy_dask.simulation.plan import digest

HARMS = {
    "deleted": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "emptied": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "flipped": flip_a_bit,
}
IRREPLACEABLE = ("tlevy/zarr.json", "tlevy/plan/zarr.json")


def test_a_sound_store_passes_untouched(store):
    tl.run(store=store, **WHOLE)
    zarr.open_array(store / "value").attrs["units"] = "EUR"
    before = stamps(store)
    found = storage.verify(store, repair=True)
    assert (found.checked, found.missing, found.damaged, found.repaired) == (15, [], [], False)
    assert stamps(store) == before


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    "key",
    [
        "value/c/1/2",
        "increment/c/0/3",
        "proposals/c/1",
        "tlevy/totals/c/0/1/0",
        "tlevy/starts/c/1/3/0",
        "tlevy/grids/c/0/0",
        "time/c/0",
        "value/zarr.json",
    ],
)
def test_a_harmed_file_is_named_and_it_alone_is_made_again(key, harm, store, undisturbed):
    for name, content in undisturbed("split").items():
        (store / name).parent.mkdir(parents=True, exist_ok=True)
        (store / name).write_bytes(content)
    HARMS[harm](store / key)
    before = stamps(store)
    found = storage.verify(store)
    assert (found.missing, found.damaged) == (([key], []) if harm == "deleted" else ([], [key]))
    assert (found.repaired, stamps(store)) == (False, before)
    assert storage.verify(store, repair=True).repaired
    assert contents(store) == undisturbed("split")
    assert [name for name, stamp in stamps(store).items() if stamp != before.get(name)] == [key]


@pytest.mark.parametrize("name", ["float32 value", "plane"])
def test_a_store_is_rebuilt_from_its_plan_alone(name, store, undisturbed):
    tl.run(store=store, **RUNS[name])
    for key in contents(store):
        if key not in (*IRREPLACEABLE, "tlevy/grids/c/1/0", "tlevy/mesh/c/1/0"):
            HARMS["flipped" if "/c/" in key else "deleted"](store / key)
    storage.verify(store, repair=True)
    assert contents(store) == undisturbed(name)


def test_a_damaged_chunk_is_never_read_as_data(store):
    ds = tl.run(store=store, **WHOLE)
    flip_a_bit(store / "value/c/1/0")
    (store / "value/c/2/0").unlink()
    with pytest.raises(ValueError, match=r"value/c/1/0 .* is damaged.*--repair"):
        ds.value[5].compute()
    with pytest.raises(ValueError, match=r"value/c/2/0 .* is missing"):
        ds.value[10].compute()
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store).value[5].compute()


def test_a_chunk_that_a_crash_cut_short_counts_as_unwritten(store, undisturbed):
    tl.run(store=store, **WHOLE)
    HARMS["truncated"](store / "value/c/1/0")
    with pytest.raises(ValueError, match="14 of 15 chunks"):
        tl.open_run(store)
    assert tl.open_run(store, allow_incomplete=True).value[5:10].isnull().all()
    tl.resume(store)
    assert contents(store) == undisturbed("whole")


def test_a_damaged_sum_never_reaches_the_values_after_it(store):
    tl.run(store=store, **SPLIT)
    flip_a_bit(store / "tlevy/starts/c/0/2/0")
    (store / "value/c/0/2").unlink()
    with pytest.raises(ValueError, match="--repair"):
        tl.resume(store)
    assert not (store / "value/c/0/2").exists()


def test_files_that_only_look_like_chunks_do_not_count(store):
    tl.run(store=store, **WHOLE)
    chunk = store / "proposals/c/1"
    for name in "01", "1.bak", "5", "١":
        chunk.with_name(name).write_bytes(chunk.read_bytes())
    chunk.unlink()
    assert storage.verify(store).missing == ["proposals/c/1"]


def test_a_changed_plan_draws_nothing(store):
    tl.create_run(store=store, **WHOLE)
    path = store / "tlevy/plan/zarr.json"
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document, sort_keys=True))  # the same plan, written otherwise
    tl.resume(store, shard=(0, 2))
    document["attributes"]["recipe"]["seed"] = "8"
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="has been changed"):
        tl.resume(store)
    xr.testing.assert_identical(tl.run(store=store, **WHOLE, overwrite=True), simulated(WHOLE))


def test_without_its_grids_a_run_is_read_but_not_drawn(store):
    tl.create_run(store=store, **WHOLE)
    tl.resume(store, shard=(0, 2))
    for copy in "0", "1":
        flip_a_bit(store / "tlevy/grids/c" / copy / "0")
    with pytest.raises(ValueError, match="both copies of tlevy/grids are damaged"):
        tl.resume(store)
    assert tl.open_run(store, allow_incomplete=True).value.count() == 10 * 11


@pytest.mark.parametrize(
    "change",
    [
        lambda plan: plan["tables"].update({"../../elsewhere": plan["tables"]["grids"]}),
        lambda plan: plan["recipe"].update(variables=["../value"]),
        lambda plan: plan["recipe"].update(n_paths=10**30),
        lambda plan: plan["recipe"].update(chunks={"path": 0, "time": 1}),
        lambda plan: plan["recipe"].update(dtype="object"),
        lambda plan: plan.update(value_shape=[3]),
        lambda plan: plan.update(samplers=[]),
        lambda plan: plan.pop("recipe"),
    ],
)
def test_a_plan_that_fits_its_hash_but_makes_no_sense_is_refused(change, store):
    tl.create_run(store=store, **WHOLE)
    claim, plan = (zarr.open_group(store / "tlevy" / name) for name in ("", "plan"))
    document = json.loads(json.dumps(plan.attrs.asdict()))
    change(document)
    plan.attrs.put(document)
    claim.attrs["run"] = digest(document)
    with pytest.raises(ValueError, match=r"The plan of .* cannot be read"):
        tl.resume(store)


def test_a_repair_keeps_the_array_that_a_user_has_added(store):
    ds = tl.run(store=store, **SPLIT)
    ds.value.max("time").rename("peak").to_zarr(store, mode="a", consolidated=False)
    # In adding it, xarray drops the attributes of the dataset.
    assert storage.verify(store, repair=True).damaged == ["zarr.json"]
    xr.testing.assert_identical(
        xr.open_zarr(store), ds.assign(peak=ds.value.max("time").drop_attrs())
    )
