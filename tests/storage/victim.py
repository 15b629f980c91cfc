"""Run in child processes that get SIGKILL. Forking saves each of them the imports.

Usage: python -m tests.storage.victim FOLDER [overwrite]
"""

import itertools
import os
import random
import shutil
import signal
import sys
import time
from pathlib import Path

import dask

import tlevy_dask as tl
from tests.storage.stores import RUNS, SPLIT, WHOLE
from tlevy_dask.storage import claim

OLD = WHOLE | {"seed": 1, "chunks": {"path": 12}}
SHORT = SPLIT | {"chunks": {"time": 6}}
LONG = SPLIT | {"n_paths": 40, "n_steps": 20_000, "chunks": {"path": 10, "time": 2000}}
_CHANGES = ("os.rename", "os.link", "os.remove")


def child(work):
    if pid := os.fork():
        return pid
    status = 1
    try:
        work()
        status = 0
    except BaseException as error:
        print(repr(error), file=sys.stderr, flush=True)
    finally:
        os._exit(status)


def was_killed(pid):
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert status in (0, -signal.SIGKILL), status
    return bool(status)


def at_each_step(folder, overwrite):
    """Leave one store for each change to the disk, killed just before it."""
    for step in itertools.count():
        store, changes = folder / str(step), itertools.count()
        if overwrite:
            shutil.copytree(folder.parent / "old", store)

        def die(event, arguments, step=step, changes=changes):
            if event in _CHANGES and next(changes) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        def work(store=store, die=die):
            sys.addaudithook(die)
            tl.run(store=store, **SHORT, overwrite=overwrite)

        if not was_killed(child(work)):
            return


def at_random(folder):
    """Kill one run on threads again and again, until it gets to its end. Print the kills."""
    moments = random.Random(1)
    for kills in itertools.count():
        pid = child(lambda: _on_threads(folder))
        time.sleep(moments.uniform(0, 0.004 * (1 + kills)))
        os.kill(pid, signal.SIGKILL)
        if not was_killed(pid):
            print(kills)
            return


def _on_threads(folder):
    with dask.config.set(scheduler="threads"):
        tl.run(store=folder, **LONG)


def racing(folder):
    """Start each of four shards twice, all at once."""
    for name in "whole", "split", "one long path":
        store = folder / name
        tl.create_run(store=store, **RUNS[name])
        pids = [child(lambda s=store, i=i: tl.resume(s, shard=(i % 4, 4))) for i in range(8)]
        assert not any([was_killed(pid) for pid in pids])  # noqa: C419, each must be waited for


if __name__ == "__main__":
    top = Path(sys.argv[1])
    dask.config.set(scheduler="synchronous")  # a process with threads must not fork
    claim.TRUSTED = 0  # nothing races with an overwrite here, so none need wait
    tl.run(store=top / "old", **OLD)
    tl.run(store=top / "short", **SHORT)
    if sys.argv[2:] == ["overwrite"]:
        at_each_step(top / "overwritten", overwrite=True)
    else:
        at_each_step(top / "new", overwrite=False)
        at_random(top / "random")
        racing(top / "racing")
