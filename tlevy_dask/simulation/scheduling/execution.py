"""Run many independent jobs on the current Dask scheduler, a bounded number at a time.

No graph of the whole run is ever built, so memory does not grow with its length. `execute` runs a
known sequence of jobs, for stores, pilot runs and bootstraps. `feed` runs those that a
`Destination` hands out. A local scheduler gets the jobs in batches, and a cluster continuously,
through `cluster`.

A job is any small object that pickles. A destination's ``take(room, threads)`` hands out up to
``room`` jobs, and its ``report(job, result)`` takes in one that has ended.
"""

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

from tlevy_dask.simulation.scheduling.cluster import SMALLEST_WINDOW, feed_cluster
from tlevy_dask.simulation.scheduling.destination import Destination, Job
from tlevy_dask.simulation.scheduling.task_size import TaskSizer, TaskTiming, probe_tasks

BATCH_PER_CORE = 64  # cores idle only at the end of a batch, so for under 1% of the time
_MOST_JOBS_PER_BUNDLE = 1024  # so that messages stay small

Report = Callable[[Job, Any], bool | None]
BundleResult = tuple[TaskTiming, list[Any] | None]


def execute(
    name: str,
    work: Callable[..., Any],
    jobs: Iterable[Job],
    report: Report,
    results: bool = False,
    shared: Any = None,
    count: int = 1,
) -> None:
    """Call ``work(job)`` on a worker for each job, and then ``report(job, result)`` on the client.

    Unless ``results`` are asked for, a cluster reports None. With ``shared``, which reaches each
    worker once, the call is ``work(job, shared=shared)``. Given the ``count`` of the jobs, a
    cluster gets many of them in each task. ``name`` begins the keys of the tasks.
    """
    jobs = iter(jobs)
    first = list(itertools.islice(jobs, 1))
    if not first:
        return
    jobs = itertools.chain(first, jobs)
    if _current_client():
        bundles = _BundledJobs(jobs, count, report)
        feed(name, partial(_run_bundle, work, results), bundles, results, shared)
    else:  # a local scheduler keeps up with a task for each job
        feed(name, work, _SingleJobs(jobs, report), results, shared)


def feed(
    name: str,
    work: Callable[..., Any],
    destination: Destination,
    results: bool = False,
    shared: Any = None,
) -> None:
    """As `execute`, for the jobs that ``destination`` hands out, with one task for each.

    Unless ``results`` are asked for, a cluster sends only one now and then, and None for the
    others.
    """
    # Never the same keys twice: a scheduler that remembered a result would skip the write.
    keys = (f"{name}-{secrets.token_hex(16)}" for _ in itertools.count())
    if client := _current_client():
        feed_cluster(client, work, destination, keys, results, shared)
    else:
        _feed_in_batches(get_scheduler() or dask.threaded.get, work, destination, keys, shared)


def raise_if_cancelled() -> None:
    """End this task if it is on a cluster whose client has failed, been stopped or gone.

    Dask cannot interrupt a running task, so a long one calls this between its blocks.
    """
    if worker := _current_worker():
        task = worker.state.tasks.get(worker.get_current_task())
        if task is not None and task.state == "cancelled":
            raise CancelledError


class _SingleJobs:
    """The destination that hands out a sequence of jobs as they are."""

    def __init__(self, jobs: Iterator[Job], report: Report) -> None:
        self.jobs, self.report = jobs, report

    def take(self, room: int, threads: int) -> list[Job]:
        return list(itertools.islice(self.jobs, room))


class _BundledJobs:
    """The destination that hands out a sequence of jobs in bundles, sized by their speed so far.

    A bundle is a pickled list of jobs, which the scheduler passes on without looking into it.
    """

    def __init__(self, jobs: Iterator[Job], count: int, report_job: Report) -> None:
        self.jobs, self.count, self.report_job = jobs, count, report_job
        self.sizer = TaskSizer()
        self.under_way = 0  # bundles

    def take(self, room: int, threads: int) -> list[bytes]:
        """Return up to ``room`` bundles. Until one has been timed, only a few may be under way."""
        size = min(self.sizer.size(self.count, threads), _MOST_JOBS_PER_BUNDLE)
        if not self.sizer.units:  # nothing has been timed, so send only a few small bundles
            n_probes, size = probe_tasks(self.count, threads)
            room = min(room, max(n_probes, SMALLEST_WINDOW) - self.under_way)
        bundles: list[bytes] = []
        while len(bundles) < room and (jobs := list(itertools.islice(self.jobs, size))):
            bundles.append(pickle.dumps(jobs))
        self.under_way += len(bundles)
        return bundles

    def report(self, bundle: bytes, outcome: BundleResult | None) -> None:
        """Report each job of a bundle. ``outcome`` is None if it was not fetched."""
        self.under_way -= 1
        timing, results = outcome or (None, None)
        if timing is not None:
            self.sizer.record(timing)
        for job, result in itertools.zip_longest(pickle.loads(bundle), results or ()):
            self.report_job(job, result)


def _run_bundle(
    work: Callable[..., Any], keep_results: bool, bundle: bytes, **shared: Any
) -> BundleResult:
    """On a worker, run the jobs of a bundle in turn. Return their timing, and perhaps results."""
    timing, results = TaskTiming(), []
    for job in timing.timed(pickle.loads(bundle), units=lambda _: 1):
        raise_if_cancelled()
        results.append(work(job, **shared))
    return timing, results if keep_results else None


def _current_client() -> Client | None:
    """Return the client that is Dask's current scheduler, unless this code runs inside a task.

    A task that waited for futures would hold its thread, and could deadlock the cluster. So a task
    uses batches through ``Client.get``, which gives the thread back while it waits.
    """
    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) and not _current_worker() else None


def _current_worker() -> Worker | None:
    try:
        return get_worker()
    except ValueError:
        return None


def _feed_in_batches(
    get: Callable[..., Any],
    work: Callable[..., Any],
    destination: Destination,
    keys: Iterator[str],
    shared: Any,
) -> None:
    """Give the scheduler function ``get`` one small graph of jobs after another.

    Dask's local schedulers call back after each task, so each job is reported as it ends. With any
    other scheduler, the jobs are reported when their batch has ended. A batch always runs to its
    end, whatever ``report`` returns. ``keys`` yields unused names for tasks, and ``shared`` is as
    in `execute`.
    """
    cores = dask.config.get("num_workers", None) or CPU_COUNT
    shared_key = next(keys)
    keywords: dict[str, Any] = {} if shared is None else {"shared": TaskRef(shared_key)}
    unreported: dict[str, Job] = {}

    def report_once(key: str, result: Any, *_: Any) -> None:
        if key in unreported:
            destination.report(unreported.pop(key), result)

    after_each_task = (None, None, None, report_once, None)  # the fourth of Dask's five hooks
    while jobs := destination.take(BATCH_PER_CORE * cores, cores):
        batch = dict(zip(keys, jobs, strict=False))
        unreported.update(batch)
        graph: dict[str, Any] = {
            key: Task(key, work, job, **keywords) for key, job in batch.items()
        }
        if shared is not None:
            graph[shared_key] = DataNode(shared_key, shared)
        # Passing callbacks displaces the user's own, such as a Profiler, so those are passed too.
        with local_callbacks() as active:
            results = get(graph, list(batch), callbacks=[*active, after_each_task])
        for key, result in zip(batch, results, strict=True):
            report_once(key, result)
