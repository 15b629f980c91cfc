"""Run many independent jobs on the current Dask scheduler, a bounded number at a time."""

import itertools
import pickle
import secrets
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from typing import Any

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import local_callbacks
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef
from distributed import Client, Worker, get_worker

from tlevy_dask.simulation.cluster import LEAST_AHEAD, Job, Report, Take, feed_cluster
from tlevy_dask.simulation.pace import Pace, Timing, probes

BATCH_PER_CORE = 64  # cores idle only at the end of a batch, so for under 1% of the time
_MOST_JOBS = 1024  # in a task, so that messages stay small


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
        if not self.pace.units:
            tasks, size = probes(self.count, threads)
            room = min(room, max(tasks, LEAST_AHEAD) - self.under_way)
        bundles: list[bytes] = []
        while len(bundles) < room and (jobs := _first(self.jobs, size)):
            bundles.append(pickle.dumps(jobs))
        self.under_way += len(bundles)
        return bundles

    def ended(self, bundle: bytes, outcome: tuple[Timing, list[Any] | None] | None) -> None:
        self.under_way -= 1
        jobs, (timing, results) = pickle.loads(bundle), outcome or (None, None)
        if timing is not None:
            self.pace.note(timing)
        for job, result in itertools.zip_longest(jobs, results or ()):
            self.report(job, result)


def _in_turn(
    work: Callable[..., Any], keep: bool, bundle: bytes, **sent: Any
) -> tuple[Timing, list[Any] | None]:
    timing, results = Timing(), []
    for job in timing.of(pickle.loads(bundle), lambda _: 1):
        check_wanted()
        results.append(work(job, **sent))
    return timing, results if keep else None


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
        feed_cluster(client, work, take, keys, report, results, shared)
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
        # Passing callbacks displaces the user's own, such as a Profiler, so those are passed too.
        with local_callbacks() as active:
            outcomes = get(graph, list(batch), callbacks=[*active, (None, None, None, ended, None)])
        for key, result in zip(batch, outcomes, strict=True):
            ended(key, result)
