"""Stores that release 1.0.0 wrote open, resume to the bit, and are known for the same run."""

import json
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import tlevy_dask as tl
from tests.release.runs import RUNS, arguments_of, files_in

STORES = Path(__file__).parent / "stores"
MODELS = {
    *("Stable", "Tweedie", "CGMY", "ClassicalTemperedStable", "RapidlyDecreasingTemperedStable"),
    *("PTemperedStable", "PowerTemperedStable", "NormalInverseGaussian", "NormalTemperedStable"),
    *("LevyProcess", "FactorProcess", "MultivariateTemperedStable", "IsotropicStable"),
    *("RelativisticStable", "Tempered", "RadiallyTempered", "Coordinate", "Combination"),
    *("StableClockLine", "StableClockMotion"),
}
KINDS = {
    *("grid", "quantile_grid", "stable", "gamma", "inverse_gaussian", "inversion", "rejection"),
    *("tilted", "radial_rejection", "spherical", "linear", "normal_mixture"),
}
each_run = pytest.mark.parametrize("name", RUNS)


def record_of(name):
    return json.loads((STORES / f"{name}.json").read_text())


def unpack(name, stage, store):
    lacks = record_of(name)["lacks"][stage]
    with zipfile.ZipFile(STORES / f"{name}.zip") as zipped:
        zipped.extractall(store, [key for key in zipped.namelist() if key not in lacks])
    return store


def assert_is_finished(name, store, ds):
    xr.testing.assert_identical(ds, xr.Dataset.from_dict(record_of(name)["dataset"]))
    with zipfile.ZipFile(STORES / f"{name}.zip") as zipped:
        chunks = {key: zipped.read(key) for key in zipped.namelist() if "/c/" in key}
    assert {key: data for key, data in files_in(store).items() if "/c/" in key} == chunks


def test_the_stores_hold_every_model_and_every_kind_of_sampler():
    nodes = []
    for name in RUNS:
        with zipfile.ZipFile(STORES / f"{name}.zip") as zipped:
            json.loads(zipped.read("tlevy/plan/zarr.json"), object_hook=nodes.append)
    assert {node["model"] for node in nodes if "model" in node} == MODELS
    assert {node["kind"] for node in nodes if "kind" in node} == KINDS


@each_run
def test_a_finished_store_opens_whole_and_is_left_as_it_is(name, tmp_path):
    before = files_in(unpack(name, "finished", tmp_path))
    assert_is_finished(name, tmp_path, tl.open_run(tmp_path))
    assert files_in(tmp_path) == before


@each_run
@pytest.mark.parametrize("stage", [pytest.param("created", marks=pytest.mark.slow), "half"])
def test_an_unfinished_store_resumes_to_the_bit(name, stage, tmp_path):
    with pytest.raises(ValueError, match="unfinished"):
        tl.open_run(unpack(name, stage, tmp_path))
    assert_is_finished(name, tmp_path, tl.resume(tmp_path))


@each_run
@pytest.mark.parametrize("stage", ["half", pytest.param("finished", marks=pytest.mark.slow)])
def test_the_call_that_made_a_store_takes_it_for_the_same_run(name, stage, tmp_path):
    ds = tl.run(store=unpack(name, stage, tmp_path), **arguments_of(name))
    assert_is_finished(name, tmp_path, ds)


@pytest.mark.parametrize(
    ("name", "other"), [("stable-clock-line", "combination"), ("isotropic", "stable-clock-motion")]
)
def test_another_process_is_not_taken_for_the_same_run(name, other, tmp_path):
    arguments = arguments_of(name) | {"process": arguments_of(other)["process"]}
    with pytest.raises(ValueError, match="another run"):
        tl.run(store=unpack(name, "half", tmp_path), **arguments)
