"""A command that is stopped ends with one line, whose advice finishes the run."""

import contextlib
import os
import pty
import signal
import subprocess
import termios

import psutil
import pytest

import tlevy_dask as tl
from tests.cli.programs import PATIENCE, assert_same_paths, background, call, wait_until

# So many chunks that the run is still going long after its first is written.
LONG = ["run", "run.toml", "--set", "n_paths=600", "--set", "chunks.path=2"]


def finish_as_advised(tlevy, folder, line, **arguments):
    assert line.count("\n") == 1, line
    with pytest.raises(Exception, match="resume"):
        tl.open_run("paths.zarr")
    tlevy(line.partition("To go on: ")[2].replace("--workers 2", ""))
    paths = tl.simulate(tl.PowerTemperedStable(0.75, 1.0), dt=0.01, seed=42, **arguments)
    assert_same_paths(folder / "paths.zarr", paths.compute())


def stopped(folder, number, options, whole_group):
    """Signal a run once it has written a chunk, and return its standard error."""
    with background("tlevy", *LONG, *options, stderr=subprocess.PIPE) as run:
        chunks = folder / "paths.zarr/value"
        wait_until(lambda: run.poll() is not None or any(chunks.glob("c/*/0")))
        family = psutil.Process(run.pid).children(recursive=True)
        (os.killpg if whole_group else os.kill)(run.pid, number)
        line = run.communicate(timeout=PATIENCE)[1]
        assert run.returncode == 128 + number, line
        wait_until(lambda: not any(map(is_alive, family)))
    assert line.startswith(f"Stopped by {number.name}. ")
    return line


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_a_signal_stops_a_run_on_threads(tlevy, folder, number):
    line = stopped(folder, number, [], whole_group=False)
    finish_as_advised(tlevy, folder, line, n_paths=600, n_steps=20)


# A terminal sends Ctrl-C, and Slurm its SIGTERM, to every process; `kill` and Kubernetes to one.
@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "whole_group"),
    [(signal.SIGINT, True), (signal.SIGTERM, True), (signal.SIGTERM, False)],
)
def test_a_signal_stops_local_workers_too(tlevy, folder, number, whole_group):
    line = stopped(folder, number, ["--workers", 2], whole_group)
    assert line.endswith("--workers 2\n")
    finish_as_advised(tlevy, folder, line, n_paths=600, n_steps=20)


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", pytest.param("--workers 2", marks=pytest.mark.slow)])
def test_a_disk_that_takes_no_more_ends_the_run(tlevy, folder, options):
    # A limit on the size of files fails a write half way, as a full disk does, and needs no root.
    tlevy("create run.toml --set n_steps=20000")
    command = f"ulimit -f 1000; exec tlevy resume paths.zarr {options}"
    done = call("bash", "-c", command, check=False)
    assert done.returncode == 1
    assert done.stderr.startswith("Error: ")
    assert "File too large" in done.stderr
    finish_as_advised(tlevy, folder, done.stderr, n_paths=45, n_steps=20_000)


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_on_standard_error(folder):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with background("tlevy", "run", "run.toml", stderr=theirs, stdout=subprocess.PIPE) as run:
        os.close(theirs)
        screen = b""
        # Linux ends a terminal's output with an error.
        with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
            while more := terminal.read(4096):
                screen += more
        summary = run.communicate(timeout=PATIENCE)[0]
    assert run.returncode == 0
    assert b"%|" in screen
    assert b"/15 chunks" in screen
    assert "%|" not in summary


def test_a_reader_that_has_gone_is_no_error_worth_a_word():
    gone, pipe = os.pipe()
    os.close(gone)
    with background("tlevy", "models", stdout=pipe, stderr=subprocess.PIPE) as models:
        os.close(pipe)
        assert models.communicate(timeout=PATIENCE)[1] == ""
