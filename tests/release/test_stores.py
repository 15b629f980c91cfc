"""Stores that a release wrote open, resume to the bit, and are known for the same run."""

import json
import zipfile

import pytest
import xarray as xr

import tlevy_dask as tl
from tests.release import runs
from tests.release.calls import with_plain_times
from tests.release.releases import RUNS, files_in
from tests.release.v1_1 import runs as runs_1_1

each_run = pytest.mark.parametrize(
    "run",
    [
        pytest.param(run, id=f"{version}-{name}")
        for version, named in RUNS.items()
        for name, run in named.items()
    ],
)


def record_of(run):
    return json.loads(run.archive.with_suffix(".json").read_text())


def unpack(run, stage, store):
    lacks = record_of(run)["lacks"][stage]
    with zipfile.ZipFile(run.archive) as zipped:
        zipped.extractall(store, [key for key in zipped.namelist() if key not in lacks])
    return store


def assert_is_finished(run, store, ds):
    recorded = xr.Dataset.from_dict(record_of(run)["dataset"])
    xr.testing.assert_identical(with_plain_times(ds), recorded)
    with zipfile.ZipFile(run.archive) as zipped:
        chunks = {key: zipped.read(key) for key in zipped.namelist() if "/c/" in key}
    assert {key: data for key, data in files_in(store).items() if "/c/" in key} == chunks


@pytest.mark.parametrize(
    ("version", "format_version", "names"), [("1.0.0", 1, runs), ("1.1.0", 2, runs_1_1)]
)
def test_the_stores_hold_every_model_and_every_kind_of_sampler(version, format_version, names):
    nodes = []
    for run in RUNS[version].values():
        assert record_of(run)["dataset"]["attrs"]["tlevy_dask_version"] == version
        with zipfile.ZipFile(run.archive) as zipped:
            json.loads(zipped.read("tlevy/plan/zarr.json"), object_hook=nodes.append)
            private = json.loads(zipped.read("tlevy/zarr.json"))["attributes"]
        assert private["format_version"] == format_version
    assert {node["model"] for node in nodes if "model" in node} == names.MODELS
    assert {node["kind"] for node in nodes if "kind" in node} == names.KINDS


@each_run
def test_a_finished_store_opens_whole_and_is_left_as_it_is(run, tmp_path):
    before = files_in(unpack(run, "finished", tmp_path))
    assert_is_finished(run, tmp_path, tl.open_run(tmp_path))
    assert files_in(tmp_path) == before


@each_run
@pytest.mark.parametrize("stage", [pytest.param("created", marks=pytest.mark.slow), "half"])
def test_an_unfinished_store_resumes_to_the_bit(run, stage, tmp_path):
    with pytest.raises(ValueError, match="unfinished"):
        tl.open_run(unpack(run, stage, tmp_path))
    assert_is_finished(run, tmp_path, tl.resume(tmp_path))


@each_run
@pytest.mark.parametrize("stage", ["half", pytest.param("finished", marks=pytest.mark.slow)])
def test_the_call_that_made_a_store_takes_it_for_the_same_run(run, stage, tmp_path):
    ds = tl.run(store=unpack(run, stage, tmp_path), **run.arguments())
    assert_is_finished(run, tmp_path, ds)


@pytest.mark.parametrize(
    ("version", "name", "other"),
    [
        ("1.0.0", "stable-clock-line", "combination"),
        ("1.0.0", "isotropic", "stable-clock-motion"),
        ("1.1.0", "reverting-jumps", "reverting"),
    ],
)
def test_another_process_is_not_taken_for_the_same_run(version, name, other, tmp_path):
    run = RUNS[version][name]
    arguments = run.arguments() | {"process": RUNS[version][other].make_process()}
    with pytest.raises(ValueError, match="another run"):
        tl.run(store=unpack(run, "half", tmp_path), **arguments)
