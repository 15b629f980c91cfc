"""Small runs that the tests of stores share, and ways to compare them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import tlevy_dask as tl
from tlevy_dask.storage import creation

PAPER = tl.PowerTemperedStable(0.75, 1.0)
TWEEDIE = tl.Tweedie(0.5, 1.0, 1.0)
PLANE = tl.FactorProcess([[1.0, 0.5], [0.0, 2.0]], [TWEEDIE, TWEEDIE])

WHOLE = {
    "process": PAPER,
    "n_paths": 23,
    "n_steps": 11,
    "dt": 0.01,
    "seed": 7,
    "chunks": {"path": 5},
}
SPLIT = WHOLE | {"chunks": {"path": 12, "time": 3}}
LISTED = {"n_steps": None, "dt": None, "times": np.cumsum([0] + [0.01, 0.02] * 5)}
RUNS = {
    "whole": WHOLE,
    "split": SPLIT,
    "one long path": WHOLE | {"n_paths": 1, "n_steps": 100, "chunks": {"time": 7}},
    "float32 value": SPLIT | {"dtype": "float32", "variables": ["value"]},
    "no value": SPLIT | {"variables": ["increment", "proposals"]},
    "inversion": SPLIT | {"method": "inversion"},
    "plane": SPLIT | LISTED | {"process": PLANE, "components": ["a", "é"]},
}


def simulated(arguments):
    """What a run must hold."""
    ds = tl.simulate(**{name: value for name, value in arguments.items() if name != "variables"})
    return ds[arguments.get("variables", list(ds))].compute(scheduler="synchronous")


def contents(store):
    """The bytes of every file in a folder."""
    files = (path for path in Path(store).rglob("*") if path.is_file())
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in files}


def stamps(store):
    """What changes whenever a file is written again."""
    files = (path for path in Path(store).rglob("*") if path.is_file())
    return {
        path.relative_to(store).as_posix(): (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in files
    }


def race(calls, monkeypatch, **shared):
    """Create these runs at once, each ready to write before any does. Return those that won."""
    ready, initialize = threading.Barrier(len(calls), timeout=120), creation.initialize

    def together(*arguments, **keywords):
        ready.wait()
        return initialize(*arguments, **keywords)

    with monkeypatch.context() as patch, ThreadPoolExecutor(len(calls)) as pool:
        patch.setattr(creation, "initialize", together)
        futures = [pool.submit(tl.create_run, **call, **shared) for call in calls]
        errors = [future.exception() for future in futures]
    assert all("holds another run" in str(error) for error in errors if error), errors
    return [call for call, error in zip(calls, errors, strict=True) if error is None]


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)
