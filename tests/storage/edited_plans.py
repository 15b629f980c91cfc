"""Open stores whose plans were edited and hashed again, under a cap on memory and on time.

Usage: python -m tests.storage.edited_plans FOLDER. It prints the outcome of each call as JSON.
"""

import hashlib
import json
import resource
import shutil
import sys
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import psutil
import zarr

import tlevy_dask as tl
from tlevy_dask import storage

MEMORY, PROCESSOR_SECONDS = 2**30, 60  # beyond what the imports and the sound runs have taken
MOTION = {"process": tl.BrownianMotion(1.0), "n_paths": 1, "seed": 1}
RUNS = {
    "even": MOTION | {"n_steps": 1, "dt": 0.5},
    "listed": MOTION | {"times": np.cumsum([0.25, 0.5] * 1000)},
    "dates": MOTION | {"times": pd.date_range("2024-01-01", periods=3), "time_unit": "365D"},
}
LABELS = ["x" * 60_000, *map(str, range(1, 30_000))]
# Each is a run, and new values for some fields of its plan.
EDITS = {
    "a shape with text": ("listed", {"tables.mesh.parts.0.1": ["a", 10**10]}),
    "a table larger than its file": ("listed", {"tables.mesh.parts.0.1": [10**10]}),
    "fewer times than the table": ("listed", {"recipe.times.count": 1, "recipe.chunks.time": 1}),
    "more times than the table": ("listed", {"recipe.times.count": 10**9}),
    "a length too few": ("listed", {"step_lengths": [0.25]}),
    "no length": ("even", {"step_lengths": []}),
    "a huge dimension": ("even", {"value_shape": [2**28]}),
    "a matrix": ("even", {"value_shape": [10_000, 10_000]}),
    "labels on the line": ("even", {"recipe.components": LABELS}),
    "too many labels": ("even", {"value_shape": [30_000], "recipe.components": LABELS}),
    "a long label": ("even", {"value_shape": [10_000], "recipe.components": LABELS[:10_000]}),
    "a seed with an exponent": ("even", {"recipe.seed": "1e99999999"}),
    "a seed of many digits": ("even", {"recipe.seed": "9" * 5_000_000}),
    "a unit with an exponent": ("dates", {"recipe.time_unit": "1e99999999D"}),
    "an empty reversion": ("even", {"recipe.reversion": None}),
    "extremes that are not drawn": ("even", {"recipe.variables": ["low"]}),
    "no attributes": ("even", {"attributes": {}}),
}
CALLS = {
    "describe": storage.describe,
    "open_run": lambda store: tl.open_run(store, allow_incomplete=True),
    "resume": tl.resume,
    "repair": lambda store: storage.verify(store, repair=True),
}


def edit_plan(store, changes):
    claim, group = (zarr.open_group(store / "tlevy" / name) for name in ("", "plan"))
    plan = json.loads(json.dumps(group.attrs.asdict()))
    for field, value in changes.items():
        *parents, last = (int(part) if part.isdigit() else part for part in field.split("."))
        holder = plan
        for part in parents:
            holder = holder[part]
        holder[last] = value
    group.attrs.put(plan)
    claim.attrs["run"] = hashlib.sha256(json.dumps(plan, sort_keys=True).encode()).hexdigest()[:32]


def outcome(call, store):
    try:
        call(store)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return "no error"


def set_caps():
    used = psutil.Process()
    seconds = int(sum(used.cpu_times()[:2])) + PROCESSOR_SECONDS
    resource.setrlimit(resource.RLIMIT_AS, (used.memory_info().vms + MEMORY,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (seconds,) * 2)


if __name__ == "__main__":
    folder, outcomes = Path(sys.argv[1]), {}
    dask.config.set(scheduler="synchronous")
    for name, arguments in RUNS.items():
        tl.run(store=folder / name, **arguments)
    set_caps()
    for name, (run, changes) in EDITS.items():
        edit_plan(shutil.copytree(folder / run, folder / name), changes)
        outcomes[name] = [outcome(call, folder / name) for call in CALLS.values()]
    print(json.dumps(outcomes))
