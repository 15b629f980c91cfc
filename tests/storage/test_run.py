"""A stored run is the simulation, for this package and for plain xarray."""

import errno
import json
import logging
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import tlevy_dask as tl
from tests.storage.stores import PLANE, RUNS, SPLIT, TWEEDIE, WHOLE, contents, simulated
from tlevy_dask import storage
from tlevy_dask.simulation.scheduling import execution
from tlevy_dask.storage import schema


@pytest.mark.parametrize("name", RUNS)
def test_a_run_is_the_simulation_bit_for_bit(name, store):
    ds, expected = tl.run(store=store, **RUNS[name]), simulated(RUNS[name])
    xr.testing.assert_identical(ds, expected)
    for variable, x in ds.items():
        assert x.values.tobytes() == expected[variable].values.tobytes()
        assert x.encoding == expected[variable].encoding
    for consolidated in None, False:
        xr.testing.assert_identical(xr.open_zarr(store, consolidated=consolidated), expected)


@settings(max_examples=15)
@given(st.tuples(*[st.integers(1, 6)] * 5), st.sampled_from([TWEEDIE, PLANE]), st.randoms())
def test_any_shape_in_any_shards_is_the_simulation(tmp_path_factory, sizes, process, random):
    n_paths, n_steps, paths, times, parts = sizes
    arguments = WHOLE | {"process": process, "n_paths": n_paths, "n_steps": n_steps}
    arguments["chunks"] = {"path": paths, "time": times}
    store = tmp_path_factory.mktemp("any")
    tl.create_run(store=store, **arguments)
    for part in random.sample(range(parts), parts):
        tl.resume(store, shard=(part, parts))
    xr.testing.assert_identical(tl.open_run(store), simulated(arguments))


@pytest.mark.parametrize("name", ["split", "plane"])
def test_zarr_itself_would_write_the_same_chunks(name, store):
    tl.run(store=store, **RUNS[name])
    ours = contents(store)
    for _, node in zarr.open_group(store, use_consolidated=False).members(max_depth=None):
        if isinstance(node, zarr.Array):
            values = node[...]
            shutil.rmtree(store / node.path / "c")
            zarr.open_array(store, path=node.path)[...] = values
    assert contents(store) == ours


@pytest.mark.slow
def test_plain_xarray_needs_no_part_of_this_package(store):
    total = float(tl.run(store=store, **SPLIT).value.values.sum())
    script = (
        "import sys, xarray; sys.modules['tlevy_dask'] = None;"
        "print(xarray.open_zarr(sys.argv[1]).value.values.sum())"
    )
    output = subprocess.check_output([sys.executable, "-W", "error", "-c", script, store])
    assert float(output) == total


def test_a_store_is_strict_json_and_arrays_and_nothing_is_unpickled(store, monkeypatch):
    tl.create_run(store=store, **RUNS["plane"])
    for name in "load", "loads", "Unpickler":
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("It was unpickled."))
    assert storage.fill(store).chunks == storage.verify(store).checked
    for key, content in contents(store).items():
        if key.endswith("zarr.json"):
            json.loads(content, parse_constant=pytest.fail)
        else:
            assert (store / key.partition("/c/")[0] / "zarr.json").exists()


@pytest.mark.parametrize(
    "scheduler", ["synchronous", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_every_local_scheduler_writes_the_same_bytes(scheduler, store, undisturbed):
    with dask.config.set(scheduler=scheduler, num_workers=1):
        tl.run(store=store, **SPLIT)
    assert contents(store) == undisturbed("split")


def test_work_goes_to_the_current_scheduler_in_bounded_batches(store, monkeypatch):
    monkeypatch.setattr(execution, "BATCH_PER_CORE", 3)
    sizes, results = [], []

    def scheduler(graph, keys, **_):
        sizes.append(len(graph))
        results.extend(outcome := dask.get(graph, keys))
        return outcome

    with dask.config.set(scheduler=scheduler, num_workers=2):
        tl.run(store=store, **WHOLE | {"chunks": {"path": 1}})
    assert sizes == [6, 6, 6, 5]
    assert results == [None] * 23


def test_opening_computes_nothing(store, request):
    tl.run(store=store, **WHOLE)
    request.getfixturevalue("no_compute")
    assert tl.open_run(store).sel(time=7 * 0.01).value.shape == (23,)


def test_coordinates_too_long_for_memory_are_left_out_of_the_store(store, monkeypatch):
    monkeypatch.setattr(schema, "MAX_COORDINATE_LENGTH", 10)
    xr.testing.assert_identical(tl.run(store=store, **WHOLE), simulated(WHOLE))
    assert not xr.open_zarr(store).coords


@pytest.mark.parametrize(
    "spell",
    [
        lambda path: f"~/{path.name}",
        lambda path: Path("~") / path.name,
        lambda path: f"./{path.name}/",
        os.fsencode,
        Path.as_uri,
        lambda path: f"file://{path}",
    ],
)
def test_any_spelling_of_a_local_path_will_do(spell, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "mes données [1] #2?.zarr"
    ds = tl.run(store=spell(path), **WHOLE)
    monkeypatch.chdir("/")
    assert list(tmp_path.iterdir()) == [path]
    xr.testing.assert_identical(ds, simulated(WHOLE))


def test_other_file_systems_of_fsspec_will_do(tmp_path):
    url = f"memory://{tmp_path.name}/run.zarr"
    tl.run(store=url, **WHOLE)
    xr.testing.assert_identical(tl.run(store=url, **SPLIT, overwrite=True), simulated(SPLIT))
    assert not storage.verify(url).damaged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"store": None}, "store must be a path or a URL"),
        ({"store": {}}, "store must be a path or a URL"),
        ({"store": " "}, "store must be a path"),
        ({"store": Path("s3://bucket/run.zarr")}, 'lost a slash.*"s3://bucket/run.zarr"'),
        ({"store": "nowhere://run.zarr"}, "Protocol not known"),
        ({"storage_options": "anon"}, "storage_options must be a mapping"),
        ({"storage_options": {"anon": True}}, "are for URLs"),
        ({"variables": []}, "one variable at least"),
        ({"variables": ["values"]}, 'variables must be one of "increment", "value"'),
        ({"variables": "proposals", "method": "inversion"}, "Only rejection"),
        ({"overwrite": "no"}, "overwrite must be True or False"),
        ({"n_paths": 0}, "n_paths must be at least 1"),
        ({"n_paths": 1e6, "n_steps": 1e6, "chunks": {"path": 1, "time": 1}}, "larger chunks"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_and_nothing_is_made(change, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ValueError, TypeError), match=message):
        tl.run(**WHOLE | {"store": "run.zarr"} | change)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["file", "file/run.zarr", "x" * 300])
def test_a_store_that_cannot_be_written_is_refused_before_any_work(name, tmp_path, drawn):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(OSError, match=name):
        tl.run(store=tmp_path / name, **WHOLE, overwrite=True)
    assert contents(tmp_path) == {"file": b"mine"}
    assert not drawn


def test_a_run_too_large_for_the_disk_is_refused_with_its_size(store):
    with pytest.raises(OSError, match=r"needs 1\.6 PB more, but its disk has") as caught:
        tl.create_run(TWEEDIE, store, n_paths=1e8, n_steps=1e6, dt=0.01, chunks={"path": 100})
    assert caught.value.errno == errno.ENOSPC
    assert not store.exists()


def test_room_is_needed_only_for_what_is_missing_or_not_freed(store, monkeypatch):
    tl.create_run(store=store, **WHOLE)
    room = SimpleNamespace(total=10**9, free=storage.describe(store)["bytes"] * 0.7)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: room)
    with pytest.raises(OSError, match="its disk has"):
        tl.resume(store)
    tl.resume(store, shard=(0, 2))
    tl.resume(store)
    tl.create_run(store=store, **WHOLE, overwrite=True)


def test_the_size_is_told_before_the_work_and_is_true(store, caplog, capsys):
    tl.create_run(store=store, **WHOLE)
    before, facts = contents(store), storage.describe(store)
    with caplog.at_level(logging.INFO, "tlevy_dask"):
        tl.resume(store, progress=True)
    assert "Writing 4.66 kB in 15 chunks" in caplog.text
    assert "4.66 kB run" in capsys.readouterr().err
    written = [content for key, content in contents(store).items() if key not in before]
    assert (facts["bytes"], facts["chunks_total"]) == (sum(map(len, written)), len(written))
    assert (facts["bytes_done"], facts["complete"]) == (0, False)
    assert storage.describe(store)["bytes_done"] == facts["bytes"]


def test_a_run_is_silent_when_nobody_watches(store, capsys):
    tl.run(store=store, **WHOLE)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["whole", "split"])
def test_progress_and_work_add_up(name, store):
    tl.create_run(store=store, **RUNS[name])
    seen = []
    first = storage.fill(store, shard=(1, 3))
    rest = storage.fill(store, progress=lambda *counts: seen.append(counts))
    total = storage.describe(store)["chunks_total"]
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == ((total - rest.chunks, total), (total, total))
    assert first.increments + rest.increments == 23 * 11


def test_the_acceptance_rate_is_that_of_the_paper(store):
    ds = tl.run(store=store, **WHOLE | {"n_paths": 2000, "dt": 1.0, "chunks": {"path": 300}})
    assert storage.describe(store)["expected_acceptance"] == pytest.approx(np.exp(-1))
    assert storage.acceptance_rate(store) == 2000 * 11 / int(ds.proposals.sum())
    tl.run(store=store, **WHOLE, variables="value", overwrite=True)
    assert storage.acceptance_rate(store) is None
