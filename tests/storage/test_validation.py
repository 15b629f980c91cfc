"""A plan that fits its hash but makes no sense is refused before anything is allocated from it."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import pytest
import zarr

import tlevy_dask as tl
from tests.storage.stores import WHOLE

edited_plans = pytest.importorskip("tests.storage.edited_plans", reason="needs resource limits")


def test_an_edited_plan_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    command = [sys.executable, "-m", "tests.storage.edited_plans", tmp_path]
    outcomes = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
    assert outcomes.keys() == edited_plans.EDITS.keys()
    for name, messages in outcomes.items():
        for message in messages:
            assert message.startswith("ValueError: The plan of"), (name, message)
            assert len(message) < 1000, name


@pytest.mark.parametrize(
    ("place", "value", "reason"),
    [(5, 0.0, "not finite and increasing"), (-1, 1e15, "do not fit"), (-1, -1.0, "do not fit")],
)
def test_an_edited_table_of_times_is_refused(place, value, reason, store):
    tl.create_run(store=store, **edited_plans.RUNS["listed"])
    table = zarr.open_array(store / "tlevy/mesh")
    table[:, place] = value
    sha256 = hashlib.sha256(table[0].tobytes()).hexdigest()
    edited_plans.edit_plan(store, {"tables.mesh.sha256": sha256})
    with pytest.raises(ValueError, match=f"The plan of .* {reason}"):
        tl.resume(store)


def test_a_plan_that_could_not_be_read_is_never_written(store):
    with pytest.raises(ValueError, match="seed of a stored run may have 100,000 digits at most"):
        tl.create_run(store=store, **WHOLE | {"seed": "1" * 100_001})
    assert not store.exists()
