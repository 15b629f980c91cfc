"""Clients that get SIGKILL, and shards that race, end with an undisturbed run's bytes."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tlevy_dask as tl
from tests.storage.stores import contents, simulated
from tests.storage.victim import LONG, OLD, SHORT

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return victims(tmp_path_factory.mktemp("victims"))


def victims(folder, *options):
    """The folder in which the victims ran, and what they printed."""
    command = [sys.executable, "-m", "tests.storage.victim", folder, *options]
    return folder, subprocess.check_output(command, cwd=Path(__file__).parents[2], timeout=240)


def assert_never_wrong(store):
    """A store that opens shows the numbers of the run that it names, or NaN."""
    try:
        ds = tl.open_run(store, allow_incomplete=True).compute(scheduler="synchronous")
    except (ValueError, FileNotFoundError) as error:
        reason = str(error)
    else:
        expected = simulated(OLD if ds.attrs["seed"] == "1" else SHORT)
        for name, x in ds.items():
            np.testing.assert_array_equal(x.fillna(expected[name]), expected[name])
        return
    assert "There is no run" in reason or "has not finished" in reason


def test_a_run_killed_at_any_step_of_its_life_is_finished_by_the_same_call(scene):
    folder, _ = scene
    expected, stores = contents(folder / "short"), list((folder / "new").iterdir())
    assert len(stores) > len(expected)
    for store in stores:
        assert_never_wrong(store)
        tl.run(store=store, **SHORT)
        assert contents(store) == expected, store


@pytest.mark.slow
def test_an_overwrite_killed_at_any_step_never_mixes_two_runs(tmp_path):
    folder, _ = victims(tmp_path, "overwrite")
    expected, stores = contents(folder / "short"), list((folder / "overwritten").iterdir())
    old = contents(folder / "old")
    assert len(stores) > len(expected) + len(old)
    for store in stores:
        assert_never_wrong(store)
        # Once the old run has been given up, the same call needs no permission to replace it.
        is_old = contents(store).get("tlevy/zarr.json") == old["tlevy/zarr.json"]
        tl.run(store=store, **SHORT, overwrite=is_old)
        assert contents(store) == expected, store


def test_a_run_killed_again_and_again_at_random_moments_gets_to_its_end(scene, store):
    folder, kills = scene
    assert int(kills) >= 3
    tl.run(store=store, **LONG)
    assert contents(folder / "random") == contents(store)


@pytest.mark.parametrize("name", ["whole", "split", "one long path"])
def test_shards_that_race_with_each_other_and_themselves(name, scene, undisturbed):
    assert contents(scene[0] / "racing" / name) == undisturbed(name)
