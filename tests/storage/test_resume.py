"""Going on with a store, and refusing to."""

import errno
import itertools
import json
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import tlevy_dask as tl
from tests.storage.stores import LISTED, RUNS, SPLIT, TWEEDIE, WHOLE, contents, simulated, stamps
from tlevy_dask import storage
from tlevy_dask.processes import sampling
from tlevy_dask.simulation.plan import Plan
from tlevy_dask.storage import manifest, schema
from tlevy_dask.storage.address import locate
from tlevy_dask.storage.arrays import StoredArray
from tlevy_dask.storage.jobs import write_block


def test_the_same_run_again_computes_only_what_is_missing(store, drawn):
    tl.run(store=store, **WHOLE)
    before = stamps(store)
    drawn.clear()
    tl.run(store=store, **WHOLE)
    assert (drawn, stamps(store)) == ([], before)
    (store / "value/c/3/0").unlink()
    tl.run(store=store, **WHOLE)
    assert drawn == [(15, 0)]
    assert [key for key, stamp in stamps(store).items() if stamp != before[key]] == ["value/c/3/0"]


def test_a_late_chunk_of_a_long_path_is_drawn_without_those_before_it(store, drawn, undisturbed):
    expected = undisturbed("one long path")
    tl.run(store=store, **RUNS["one long path"])
    for key in "value/c/0/12", "tlevy/starts/c/0/12/0", "proposals/c/0":
        (store / key).unlink()
    drawn.clear()
    tl.resume(store)
    assert drawn == [(0, 84)]
    assert contents(store) == expected


def test_what_was_left_open_is_taken_from_the_store(store):
    first = tl.run(store=store, **SPLIT | {"seed": None})
    again = tl.run(store=store, **SPLIT | {"seed": None, "chunks": "auto", "n_paths": 23.0})
    xr.testing.assert_identical(first, again)
    xr.testing.assert_identical(first, simulated(SPLIT | {"seed": int(first.attrs["seed"])}))


def test_spelling_out_a_default_is_the_same_run(store):
    tl.run(store=store, **WHOLE)
    spelled = {"variables": ["proposals", "value", "increment"], "tol": 1e-9, "method": "rejection"}
    before = stamps(store)
    tl.run(store=store, **WHOLE | spelled)
    assert stamps(store) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 8, "n_paths": 24}, "n_paths is 23 there and 24 here; seed is 7 there and 8 here"),
        ({"process": tl.PowerTemperedStable(0.7, 1.0)}, "process.alpha is 0.75 there and 0.7 here"),
        ({"process": TWEEDIE}, r": process.model is PowerTemperedStable there and Tweedie here\."),
        ({"dt": 0.02}, "dt is 0.01 there"),
        (LISTED, "times is None there"),
        ({"dtype": "float32"}, "dtype is float64 there"),
        ({"method": "inversion"}, "method is auto there"),
        ({"tol": 1e-6}, "tol is 1e-09 there"),
        ({"chunks": {"path": 6}}, "chunks.path is 5 there"),
        ({"variables": "value"}, "variables is"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_recipe_is_refused_with_the_fields_that_differ(change, message, store):
    tl.create_run(store=store, **WHOLE)
    before = stamps(store)
    with pytest.raises(ValueError, match=message):
        tl.run(store=store, **WHOLE | change)
    assert stamps(store) == before


def test_another_stream_is_refused_but_still_read(store, monkeypatch):
    expected = tl.run(store=store, **WHOLE).compute()
    monkeypatch.setattr(manifest, "STREAM_VERSION", 99)
    for call in (
        lambda: tl.run(store=store, **WHOLE),
        lambda: tl.resume(store),
        lambda: storage.verify(store, repair=True),
    ):
        with pytest.raises(ValueError, match="this release has stream_version 99"):
            call()
    xr.testing.assert_identical(tl.open_run(store), expected)
    assert not storage.verify(store).damaged


def test_a_newer_format_is_refused_and_never_overwritten(store):
    tl.create_run(store=store, **WHOLE)
    (store / "tlevy/zarr.json").write_text(json.dumps({"attributes": {"format_version": 99}}))
    for call in tl.open_run, tl.resume, lambda s: tl.run(store=s, **WHOLE, overwrite=True):
        with pytest.raises(ValueError, match=r"format_version 99.*Upgrade"):
            call(store)


def test_a_store_keeps_the_oldest_format_that_holds_it(store, tmp_path, monkeypatch):
    tl.create_run(store=store, **WHOLE)
    tl.resume(store, shard=(0, 2))
    newest = schema.FORMAT_VERSION + 1
    monkeypatch.setattr(schema, "FORMAT_VERSION", newest)
    monkeypatch.setitem(schema.FORMATS, newest, lambda plan: plan["recipe"]["dtype"] == "float32")
    tl.resume(store, shard=(1, 3))
    xr.testing.assert_identical(tl.run(store=store, **WHOLE), simulated(WHOLE))
    tl.create_run(store=tmp_path / "plain", **WHOLE)
    tl.create_run(store=tmp_path / "new", **WHOLE, dtype="float32")
    places = store, tmp_path / "plain", tmp_path / "new"
    assert [storage.describe(place)["format_version"] for place in places] == [1, 1, newest]


def test_a_writer_that_has_not_looked_lately_adds_nothing_to_another_run(store):
    tl.create_run(store=store, **WHOLE)
    old = manifest.load_run(locate(store, None))
    old.check_unchanged()
    tl.run(store=store, **WHOLE | {"seed": 8}, overwrite=True)
    before = stamps(store)
    with pytest.raises(ValueError, match="overwritten by another run"):
        write_block(old, 0, 0, ["value"])
    assert stamps(store) == before


def test_resume_builds_no_grid_even_for_a_users_function(store, monkeypatch):
    process = tl.temper(tl.Stable(0.5, 1, 1), lambda x: np.exp(-np.abs(x)))
    arguments = WHOLE | {"process": process}
    expected = simulated(arguments)
    tl.create_run(store=store, **arguments)
    monkeypatch.setattr(sampling, "sampler_of", lambda *_: pytest.fail("A grid was built."))
    tl.resume(store, shard=(0, 2))
    xr.testing.assert_identical(tl.run(store=store, **arguments), expected)


def test_an_unfinished_run_is_refused_or_shows_nan(store):
    tl.create_run(store=store, **WHOLE)
    tl.resume(store, shard=(0, 2))
    with pytest.raises(ValueError, match=f"6 of 15 chunks are there.*tlevy resume {store}"):
        tl.open_run(store)
    whole = simulated(WHOLE)
    for ds in tl.open_run(store, allow_incomplete=True), xr.open_zarr(store):
        xr.testing.assert_identical(ds, whole.where(whole.path < 10))


@pytest.mark.parametrize("call", [tl.open_run, tl.resume, storage.describe, storage.verify])
def test_a_place_without_a_run_says_so(call, store):
    with pytest.raises(FileNotFoundError, match="There is no run at"):
        call(store)
    simulated(WHOLE).to_zarr(store, consolidated=False)
    with pytest.raises(ValueError, match="is not a run of tlevy_dask"):
        call(store)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("kind", ["notes.txt", "tlevy/notes.txt", "tlevy/zarr.json", "a copy"])
def test_what_is_not_ours_is_never_overwritten(kind, overwrite, store, tmp_path):
    if kind == "a copy":
        tl.run(store=tmp_path / "first", **WHOLE).to_zarr(store, consolidated=False)
    else:
        (store / kind).parent.mkdir(parents=True)
        (store / kind).write_text("{}")
    before = stamps(store)
    with pytest.raises((FileExistsError, ValueError), match="remove"):
        tl.run(store=store, **WHOLE, overwrite=overwrite)
    assert stamps(store) == before


@pytest.mark.parametrize(
    "change",
    [
        {"dt": -1},
        {"method": "rejection", "process": tl.CGMY(1, 5, 5, 1.5)},
        {"n_paths": 1e12, "n_steps": 100, "chunks": {"path": 1e6}},
    ],
    ids=["argument", "sampler", "disk"],
)
def test_overwrite_removes_nothing_until_the_new_run_is_checked(change, store):
    tl.run(store=store, **WHOLE)
    before = stamps(store)
    with pytest.raises((ValueError, OSError), match=r"dt must|eta|its disk"):
        tl.run(store=store, **WHOLE | change, overwrite=True)
    assert stamps(store) == before


def test_overwrite_leaves_nothing_of_the_old_run_and_all_of_the_users(store, undisturbed):
    tl.run(store=store, **RUNS["plane"])
    (store / "notes.txt").write_text("mine")
    tl.run(store=store, **WHOLE, overwrite=True)
    assert contents(store) == undisturbed("whole") | {"notes.txt": b"mine"}
    (store / "notes.txt").unlink()
    xr.Dataset({"peak": ("path", np.ones(23))}).to_zarr(store, mode="a", consolidated=False)
    with pytest.raises(FileExistsError, match="holds 'peak'"):
        tl.run(store=store, **SPLIT, overwrite=True)
    xr.testing.assert_identical(tl.open_run(store), simulated(WHOLE))


def test_a_dataset_never_shows_the_paths_of_the_run_that_replaced_it(store):
    old = tl.run(store=store, **WHOLE)
    new = tl.run(store=store, **WHOLE | {"seed": 8}, overwrite=True)
    assert old.value.data.name != new.value.data.name
    with pytest.raises(ValueError, match="overwritten by another run"):
        old.compute()


@pytest.mark.parametrize("during", [(Plan, "draw"), (StoredArray, "encode")], ids=["draw", "write"])
def test_a_shard_leaves_nothing_in_the_run_that_replaced_its_own(during, store, monkeypatch):
    tl.create_run(store=store, **WHOLE)
    original = getattr(*during)

    def overtaken(*arguments):
        monkeypatch.undo()
        tl.create_run(store=store, **WHOLE | {"seed": 8}, overwrite=True)
        return original(*arguments)

    monkeypatch.setattr(*during, overtaken)
    with pytest.raises(ValueError, match="overwritten by another run"):
        tl.resume(store, shard=(0, 5))
    assert storage.describe(store)["chunks_done"] == 0


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_shards_in_any_order_draw_a_long_path_twice_at_most(order, store, undisturbed, drawn):
    expected = undisturbed("one long path")
    tl.create_run(store=store, **RUNS["one long path"])
    drawn.clear()
    for part in order:
        assert not storage.describe(store)["complete"]
        assert tl.resume(store, shard=(part, 3)) is None
    assert contents(store) == expected
    # A shard that comes early draws the totals before it, and their owner draws them once more.
    assert max(map(drawn.count, drawn)) == (2 if order == (0, 1, 2) else 3)


def test_a_shard_sweeps_its_own_leftovers_and_no_others(store):
    tl.create_run(store=store, **WHOLE)
    own, other = (store / f"proposals/c/{row}.{'0' * 16}.partial" for row in (0, 4))
    own.parent.mkdir()
    own.touch(), other.touch()
    tl.resume(store, shard=(0, 2))
    assert (own.exists(), other.exists()) == (False, True)


def test_more_shards_than_chunks_do_no_harm(store, undisturbed):
    tl.create_run(store=store, **WHOLE)
    for part in np.arange(12):
        tl.resume(store, shard=[part, 12.0])
    assert contents(store) == undisturbed("whole")


@pytest.mark.parametrize("shard", [(2, 2), (-1, 2), (0, 0), "0/2", 1, (0, 1, 2), (0.5, 2)], ids=str)
def test_a_bad_shard_is_refused(shard, store):
    with pytest.raises((ValueError, TypeError), match="shard"):
        tl.resume(store, shard=shard)


def test_the_same_run_may_be_started_many_times_at_once(store, undisturbed):
    expected = undisturbed("split")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: tl.run(store=store, **SPLIT), range(4)))
    assert contents(store) == expected


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_stopped_run_says_how_to_go_on(error, store, monkeypatch, undisturbed):
    expected = undisturbed("whole")
    tl.create_run(store=store, **WHOLE)

    def fail(*_):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", fail)
        with pytest.raises(type(error), match=r"To go on: tlevy_dask.resume\(.*shard=\(0, 5\)"):
            tl.resume(store, shard=(0, 5))
    assert not list(store.rglob("*.partial"))
    tl.resume(store)
    assert contents(store) == expected


def test_parameters_are_compared_one_by_one_up_to_rounding(store):
    def plane(loading):
        return RUNS["plane"] | {"process": tl.FactorProcess([[1, loading], [0, 2]], [TWEEDIE] * 2)}

    tl.create_run(store=store, **plane(0.5))
    tl.create_run(store=store, **plane(np.nextafter(0.5, 1)))
    with pytest.raises(ValueError, match=r"process.loadings\[0\]\[1\] is 0.5 there"):
        tl.create_run(store=store, **plane(0.5 + 1e-12))


def test_a_shift_that_another_quadrature_rounds_otherwise_is_the_same_run(store):
    def create(shift):
        tl.create_run(tl.Tweedie(0.5, 1, 1, shift), store, n_paths=4, n_steps=2, dt=0.1, seed=1)

    create(0.003)
    create(0.003 + 1e-14)
    with pytest.raises(ValueError, match=r"process\.shift is 0\.003 there"):
        create(0.003 + 1e-11)
