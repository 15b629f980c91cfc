"""Keep the workers of a Dask cluster fed with jobs, at little cost to its scheduler."""

import contextlib
import itertools
import math
import operator
import pickle
import socket
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from importlib import import_module  # by name: pickling a package scans all loaded modules
from typing import Any

from distributed import Client, KilledWorker

from tlevy_dask._version import __version__
from tlevy_dask.simulation.graph import broadcast

Job = Any
Report = Callable[[Job, Any], bool | None]
Take = Callable[[int, int], list[Job]]

AHEAD_PER_THREAD = 8  # tasks that a cluster is given beyond those that it runs
LEAST_AHEAD = 32
_SUBMITTED_AT_ONCE = 128  # so that messages stay small
_RECOUNT_SECONDS = 2.0  # between two looks at the size of a cluster
_GLANCE_SECONDS = 0.25  # between two results that nobody asked for
_GLANCE_PATIENCE = 10.0  # seconds; such a result may have gone with its worker
_SECOND_CHANCES = 3  # for a job that Dask gave up on, because workers died while they held it
# Between two looks for tasks that have ended, in seconds, and as a share of the time so far.
_SHORTEST_PAUSE, _LONGEST_PAUSE, _PAUSE_SHARE = 0.002, 0.25, 0.01


def feed_cluster(
    client: Client,
    work: Callable[..., Any],
    take: Take,
    keys: Iterator[str],
    report: Report,
    results: bool,
    shared: Any,
) -> None:
    """Keep a window of jobs submitted, so that no worker waits for the slowest of a batch.

    Each exchange with the scheduler has a cost of its own, and so has waiting on each future. So
    tasks are submitted, looked at and fetched many at a time.
    """
    _check_workers(client)
    start_tasks = _starter(client, _guarded(work), shared, keys)
    pending: dict[Any, tuple[Job, int]] = {}
    threads, window, began, counted, glanced = 0, 0, time.monotonic(), -math.inf, -math.inf

    def submit(batch: list[Job], deaths: int) -> None:
        futures = start_tasks(batch, key=list(itertools.islice(keys, len(batch))))
        pending.update((future, (job, deaths)) for future, job in zip(futures, batch, strict=True))

    try:
        while True:
            if (now := time.monotonic()) - counted >= _RECOUNT_SECONDS:
                threads, counted = sum(client.nthreads().values()), now
                window = max(AHEAD_PER_THREAD * threads, LEAST_AHEAD)
            # A task for each thread at most, so that later ones know the latest pace.
            room, batch = window - len(pending), []
            if room >= min(window // 2, _SUBMITTED_AT_ONCE):
                batch = take(min(room, max(threads, _SUBMITTED_AT_ONCE)), threads)
                for start in range(0, len(batch), _SUBMITTED_AT_ONCE):
                    submit(batch[start : start + _SUBMITTED_AT_ONCE], 0)
            if not pending:
                return
            if not batch:
                time.sleep(min(max(_PAUSE_SHARE * (now - began), _SHORTEST_PAUSE), _LONGEST_PAUSE))
            ended = [future for future in pending if future.done()]
            ready = {f.key: f for f in ended if results and f.status == "finished"}
            fetched = client.gather(ready, errors="skip") if ready else {}
            for future in ended:
                job, deaths = pending.pop(future)
                try:
                    result = fetched.get(future.key)
                    # A job that ended and then lost its worker has still done its work.
                    if results or future.status not in ("finished", "lost"):
                        result = future.result() if result is None else result
                    elif time.monotonic() - glanced >= _GLANCE_SECONDS:
                        with contextlib.suppress(TimeoutError):
                            result = future.result(_GLANCE_PATIENCE)
                        glanced = time.monotonic()
                    if report(job, result):
                        return
                except KilledWorker:
                    if deaths == _SECOND_CHANCES:
                        raise RuntimeError(
                            "Workers keep dying while they hold the same chunk, perhaps for lack "
                            "of memory. Give them more, or fewer threads each."
                        ) from None
                    submit([job], deaths + 1)
                except CancelledError as error:
                    raise ConnectionError(
                        f"The scheduler has gone, or has dropped the run: {error}"
                    ) from None
                finally:
                    future.release()
    finally:
        for future in pending:
            future.release()


def _starter(
    client: Client, work: Callable[..., Any], shared: Any, keys: Iterator[str]
) -> Callable[..., list[Any]]:
    """``client.map`` of ``work``, with anything shared as a key, which outlives any worker."""
    if shared is None:
        return partial(client.map, work)
    # Each worker waits for one key anyway. As a second, the function is not pickled for each task.
    call, sent = (client.compute(broadcast(item, next(keys))) for item in (work, shared))
    return lambda jobs, key: client.map(
        operator.call, [call] * len(jobs), jobs, key=key, shared=sent
    )


def _guarded(work: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``work`` so that a worker checks its own installation before it unpickles anything.

    Dask sends inner functions by value, so these run where the package is missing. They also keep
    a store's credentials out of a task's arguments, which workers log when it fails.
    """
    check, pickled = _installation_check(), pickle.dumps(work)

    def guarded(job: Job, **sent: Any) -> Any:
        check()
        return pickle.loads(pickled)(job, **sent)

    return guarded


def _installation_check() -> Callable[[], None]:
    wanted = __version__

    def check() -> None:
        try:
            found = import_module("tlevy_dask").__version__
        except (ImportError, AttributeError):  # an empty folder of that name imports too
            found = ""
        if found != wanted:
            has = f"has tlevy_dask {found}" if found else "lacks tlevy_dask"
            raise RuntimeError(
                f"A worker ({sys.executable} on {socket.gethostname()}) {has}, but the client has "
                f"{wanted}. Install that version on every machine."
            )

    return check


def _check_workers(client: Client) -> None:
    """Fail before any work starts. Each job checks again, for the workers that join later."""
    for outcome in client.run(_installation_check(), on_error="return").values():
        if isinstance(outcome, RuntimeError):  # any other error is that of a worker that has left
            raise outcome
