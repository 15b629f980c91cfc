"""Run many independent jobs on the current Dask scheduler, a bounded number at a time."""

import contextlib
import itertools
import math
import pickle
import secrets
import socket
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from importlib import import_module  # by name: pickling a package scans all loaded modules
from typing import Any

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from distributed import Client, KilledWorker, Worker, as_completed, get_worker

from tlevy_dask._version import __version__
from tlevy_dask.simulation.graph import broadcast
from tlevy_dask.simulation.pace import Pace

Job = Any
Report = Callable[[Job, Any], bool | None]
Take = Callable[[int, int], list[Job]]

BATCH_PER_CORE = 64  # cores idle only at the end of a batch, so for under 1% of the time
AHEAD_PER_THREAD = 8  # tasks that a cluster is given beyond those that it runs
_LEAST_AHEAD = 32
_MOST_JOBS, _SUBMITTED_AT_ONCE = 1024, 128  # in a task, and tasks: so messages stay small
_RECOUNT_SECONDS = 2.0  # between two looks at the size of a cluster
_GLANCE_SECONDS = 0.25  # between two results that nobody asked for
_GLANCE_PATIENCE = 10.0  # seconds; such a result may have gone with its worker
_SECOND_CHANCES = 3  # for a job that Dask gave up on, because workers died while they held it


def execute(
    name: str,
    work: Callable[..., Any],
    jobs: Iterable[Job],
    report: Report,
    results: bool = False,
    shared: Any = None,
    count: int = 1,
) -> None:
    """Call ``work(job)`` for each job, and here ``report(job, result)`` once it has ended.

    Unless ``results`` are asked for, None is reported. With ``shared``, which reaches each worker
    once, the call is ``work(job, shared=shared)``. Given the ``count`` of the jobs, a cluster gets
    many of them in each task.
    """
    jobs = iter(jobs)
    if not (first := list(itertools.islice(jobs, 1))):
        return
    jobs = itertools.chain(first, jobs)
    if not _current_client():  # local schedulers keep up, and report each job as it ends
        feed(name, work, lambda room, _: _first(jobs, room), report, results, shared)
        return
    bundles = _Bundles(jobs, count, report)
    feed(name, partial(_in_turn, work, results), bundles.take, bundles.ended, results, shared)


def _first(items: Iterable[Any], count: int) -> list[Any]:
    return list(itertools.islice(items, count))


class _Bundles:
    """Hands out jobs in tasks of the size that their pace calls for.

    A bundle is a pickled list of jobs, which the scheduler passes on without looking into it.
    """

    def __init__(self, jobs: Iterator[Job], count: int, report: Report) -> None:
        self.jobs, self.count, self.report = jobs, count, report
        self.pace, self.under_way = Pace(), 0

    def take(self, room: int, threads: int) -> list[bytes]:
        size = min(self.pace.size(self.count, threads), _MOST_JOBS)
        if not self.pace.units:  # a job for each thread is enough to find the pace
            room = min(room, max(threads, _LEAST_AHEAD) - self.under_way)
        bundles: list[bytes] = []
        while len(bundles) < room and (jobs := _first(self.jobs, size)):
            bundles.append(pickle.dumps(jobs))
        self.under_way += len(bundles)
        return bundles

    def ended(self, bundle: bytes, outcome: tuple[float, list[Any] | None] | None) -> None:
        self.under_way -= 1
        jobs, (seconds, results) = pickle.loads(bundle), outcome or (None, None)
        if seconds is not None:
            self.pace.note(len(jobs), seconds)
        for job, result in itertools.zip_longest(jobs, results or ()):
            self.report(job, result)


def _in_turn(
    work: Callable[..., Any], keep: bool, bundle: bytes, **sent: Any
) -> tuple[float, list[Any] | None]:
    began, results = time.perf_counter(), []
    for job in pickle.loads(bundle):
        check_wanted()
        results.append(work(job, **sent))
    return time.perf_counter() - began, results if keep else None


def check_wanted() -> None:
    """End this task if it is on a cluster whose client has failed, been stopped or gone."""
    if worker := _current_worker():
        task = worker.state.tasks.get(worker.get_current_task())
        if task is not None and task.state == "cancelled":
            raise CancelledError


def feed(
    name: str,
    work: Callable[..., Any],
    take: Take,
    report: Report,
    results: bool = False,
    shared: Any = None,
) -> None:
    """`execute`, for jobs that depend on what has been reported.

    ``take(room, threads)`` gives up to ``room`` jobs. It ends the run by giving none when none are
    under way. A report of True says that those under way need not be waited for. Unless
    ``results`` are asked for, a cluster sends only one now and then, and None for the others.
    """
    # Never the same keys twice: a scheduler that remembered a result would skip the write.
    keys = (f"{name}-{secrets.token_hex(16)}" for _ in itertools.count())
    if client := _current_client():
        _check_workers(client)
        # A key, not scattered data, so that it outlives any worker.
        sent = {} if shared is None else {"shared": client.compute(broadcast(shared, next(keys)))}
        _on_cluster(client, _guarded(work), take, keys, report, results, sent)
    else:
        _in_batches(get_scheduler() or dask.threaded.get, work, take, keys, report, shared)


def _current_client() -> Client | None:
    """None inside a task, where only ``Client.get`` may wait, since it hands the thread back."""
    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) and not _current_worker() else None


def _current_worker() -> Worker | None:
    try:
        return get_worker()
    except ValueError:
        return None


def _in_batches(
    get: Callable[..., Any],
    work: Callable[..., Any],
    take: Take,
    keys: Iterator[str],
    report: Report,
    shared: Any,
) -> None:
    cores, common = dask.config.get("num_workers", None) or CPU_COUNT, next(keys)
    sent: Any = {} if shared is None else {"shared": TaskRef(common)}
    waiting: dict[str, Job] = {}

    def ended(key: str, result: Any, *_: Any) -> None:
        if key in waiting:
            report(waiting.pop(key), result)

    while batch := dict(zip(keys, take(BATCH_PER_CORE * cores, cores), strict=False)):
        waiting.update(batch)
        graph: Any = {key: Task(key, work, job, **sent) for key, job in batch.items()}
        graph |= {common: DataNode(common, shared)} if sent else {}
        # The fourth of Dask's callbacks follows each task. Other schedulers report at the end.
        outcomes = get(graph, list(batch), callbacks=[(None, None, None, ended, None)])
        for key, result in zip(batch, outcomes, strict=True):
            ended(key, result)


def _on_cluster(
    client: Client,
    work: Callable[..., Any],
    take: Take,
    keys: Iterator[str],
    report: Report,
    results: bool,
    sent: dict[str, Any],
) -> None:
    """Keep a window of jobs submitted, so that no worker waits for the slowest of a batch."""
    pending: dict[Any, tuple[Job, int]] = {}
    ended = as_completed(loop=client.loop)
    arrived: deque[Any] = deque()
    fetched: dict[Any, Any] = {}
    threads, window, counted, glanced = 0, 0, -math.inf, -math.inf

    def submit(batch: list[Job], deaths: int) -> None:
        futures = client.map(work, batch, key=list(itertools.islice(keys, len(batch))), **sent)
        pending.update((future, (job, deaths)) for future, job in zip(futures, batch, strict=True))
        ended.update(futures)

    try:
        while True:
            if time.monotonic() - counted >= _RECOUNT_SECONDS:
                threads = sum(client.nthreads().values())
                window, counted = max(AHEAD_PER_THREAD * threads, _LEAST_AHEAD), time.monotonic()
            # Half a window at a time, since each submission has a cost of its own.
            room = window - len(pending)
            if room >= window // 2 and (batch := take(room, threads)):
                for start in range(0, len(batch), _SUBMITTED_AT_ONCE):
                    submit(batch[start : start + _SUBMITTED_AT_ONCE], 0)
            if not pending:
                return
            if not arrived:
                arrived.extend(ended.next_batch())
                # One request for all that have ended, since each has a cost of its own.
                ready = {f.key: f for f in arrived if results and f.status == "finished"}
                fetched = client.gather(ready, errors="skip") if ready else {}
            future = arrived.popleft()
            job, deaths = pending.pop(future)
            try:
                result = fetched.pop(future.key, None)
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
                        "Workers keep dying while they hold the same chunk, perhaps for lack of "
                        "memory. Give them more, or fewer threads each."
                    ) from None
                submit([job], deaths + 1)
            except CancelledError as error:
                raise ConnectionError(
                    f"The scheduler has gone, or has dropped the run: {error}"
                ) from None
            future.release()
    finally:
        for future in pending:
            future.release()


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
