"""Run `tlevy` and other programs as real processes, and compare the stores that they write."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import xarray as xr

ROOT = Path(__file__).parents[2]
PATIENCE = 240  # seconds; reached only when something hangs


def environment(**changes):
    """The tests' own environment, with its programs first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {**os.environ, "PATH": path, **{name: str(value) for name, value in changes.items()}}


def call(*command, cwd=None, env=None, check=True):
    done = subprocess.run(
        [str(part) for part in command],
        cwd=cwd,
        env=environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert not check or done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"
    return done


@contextlib.contextmanager
def background(*command, cwd=None, env=None, **streams):
    """Start a program in a process group of its own, and kill that group at the end."""
    with subprocess.Popen(
        [str(part) for part in command],
        cwd=cwd,
        env=environment(**(env or {})),
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        text=True,
        **streams,
    ) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "The condition never came true."
        time.sleep(0.02)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(process):
    """The (ip, port) pairs on which a process and its descendants listen."""
    parent = psutil.Process(process.pid)
    return {
        tuple(connection.laddr)
        for member in [parent, *parent.children(recursive=True)]
        for connection in member.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }


def assert_same_paths(store, expected):
    """The store, read by plain xarray, holds the very bytes of the dataset ``expected``."""
    stored = xr.open_zarr(store)
    assert "value" in stored
    for name in stored.data_vars:
        assert stored[name].shape == expected[name].shape
        # Plain xarray reads counts as floats, so that a missing chunk can be NaN.
        found = stored[name].astype("int64") if name == "proposals" else stored[name]
        assert found.values.tobytes() == expected[name].values.tobytes(), name
