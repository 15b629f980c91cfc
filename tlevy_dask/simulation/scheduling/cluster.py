"""Keep the workers of a Dask cluster fed with jobs, at little cost to its scheduler.

`execution.feed` calls `feed_cluster`. A sliding window of tasks is kept submitted, so that no
worker waits for the slowest task of a batch. Each exchange with the scheduler has a cost of its
own, and so has waiting on each future. So tasks are submitted, polled and fetched many at a time.

A job is any small object that pickles, and its task calls ``work(job)``. If all tasks need one
object, the call is ``work(job, shared=shared)``. The ``destination`` lives on the client. Its
``take(room, threads)`` hands out up to ``room`` jobs, and its ``report(job, result)`` returns True
once no more are needed. ``keys`` yields unused names for tasks.
"""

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

from distributed import Client, Future, KilledWorker

from tlevy_dask._version import __version__
from tlevy_dask.simulation.scheduling.destination import Destination, Job
from tlevy_dask.simulation.scheduling.layers import broadcast

WINDOW_PER_THREAD = 8  # tasks that are submitted and not yet reported, for each thread
SMALLEST_WINDOW = 32  # also with no worker yet, so that an adaptive cluster sees work to grow for
_SUBMITTED_AT_ONCE = 128  # so that messages stay small
_RECOUNT_SECONDS = 2.0  # between two looks at the size of the cluster
_SAMPLE_SECONDS = 0.25  # between two results that are fetched only for their timing
_SAMPLE_TIMEOUT = 10.0  # seconds; such a result may have gone with its worker
_MOST_RETRIES = 3  # of a job that Dask gave up on, because workers died while they held it
# The pause between two polls is this share of the time so far, within these bounds in seconds.
_PAUSE_SHARE, _SHORTEST_PAUSE, _LONGEST_PAUSE = 0.01, 0.002, 0.25


def feed_cluster(
    client: Client,
    work: Callable[..., Any],
    destination: Destination,
    keys: Iterator[str],
    results: bool,
    shared: Any,
) -> None:
    """Run the jobs of ``destination`` on a cluster, as `execution.feed` describes."""
    _check_workers(client)
    submit = _submitter(client, _with_installation_check(work), shared, keys)
    _TaskWindow(client, submit, destination, keys, results).run()


class _TaskWindow:
    """The tasks that have been submitted and not yet reported, and the loop that renews them."""

    def __init__(
        self,
        client: Client,
        submit: Callable[..., list[Future]],
        destination: Destination,
        keys: Iterator[str],
        wants_results: bool,
    ) -> None:
        self.client, self.submit, self.destination = client, submit, destination
        self.keys, self.wants_results = keys, wants_results
        self.pending: dict[Future, tuple[Job, int]] = {}  # each job, and its retries so far
        self.threads = 0
        self.counted_at = self.sampled_at = -math.inf

    def run(self) -> None:
        """Refill the window and report what has ended, until the destination is done."""
        began = time.monotonic()
        try:
            while True:
                has_submitted = self._refill()
                if not self.pending:
                    return
                if not has_submitted:
                    pause = _PAUSE_SHARE * (time.monotonic() - began)
                    time.sleep(min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE))
                if self._report_ended():
                    return
        finally:
            for future in self.pending:
                future.release()

    def _refill(self) -> bool:
        """Submit more jobs if the window has enough room. Return whether any were submitted.

        Enough is half the window, or `_SUBMITTED_AT_ONCE` tasks if that is fewer.
        """
        now = time.monotonic()
        if now - self.counted_at >= _RECOUNT_SECONDS:
            self.threads, self.counted_at = sum(self.client.nthreads().values()), now
        window = max(WINDOW_PER_THREAD * self.threads, SMALLEST_WINDOW)
        room = window - len(self.pending)
        if room < min(window // 2, _SUBMITTED_AT_ONCE):
            return False
        # On a large cluster, take only a task for each thread, so later ones use newer timings.
        room = min(room, max(self.threads, _SUBMITTED_AT_ONCE))
        jobs = self.destination.take(room, self.threads)
        for first in range(0, len(jobs), _SUBMITTED_AT_ONCE):
            self._start(jobs[first : first + _SUBMITTED_AT_ONCE], retries=0)
        return bool(jobs)

    def _start(self, jobs: list[Job], retries: int) -> None:
        """Submit a task for each of these jobs, which have had ``retries`` retries so far."""
        futures = self.submit(jobs, key=list(itertools.islice(self.keys, len(jobs))))
        for future, job in zip(futures, jobs, strict=True):
            self.pending[future] = job, retries

    def _report_ended(self) -> bool:
        """Report each task that has ended, or retry it. Return whether the destination is done.

        A task is retried, up to `_MOST_RETRIES` times, only if its workers died. Any other failure
        is raised.
        """
        ended = [future for future in self.pending if future.done()]
        wanted = {f.key: f for f in ended if self.wants_results and f.status == "finished"}
        fetched = self.client.gather(wanted, errors="skip") if wanted else {}
        for future in ended:
            job, retries = self.pending.pop(future)
            try:
                if self.destination.report(job, self._result_of(future, fetched.get(future.key))):
                    return True
            except KilledWorker:
                if retries == _MOST_RETRIES:
                    raise RuntimeError(
                        "Workers keep dying while they hold the same chunk, perhaps for lack "
                        "of memory. Give them more, or fewer threads each."
                    ) from None
                self._start([job], retries + 1)
            except CancelledError as error:
                raise ConnectionError(
                    f"The scheduler has gone, or has dropped the run: {error}"
                ) from None
            finally:
                future.release()
        return False

    def _result_of(self, future: Future, fetched: Any) -> Any:
        """Return the result of an ended task, or raise its error.

        ``fetched`` is the result if it has been gathered already, and otherwise None. If results
        are not wanted, one is still fetched now and then, since it carries the timing from which
        the destination sizes later jobs. The others give None.
        """
        # A task that ended and then lost its worker has still done its work.
        has_succeeded = future.status in ("finished", "lost")
        if self.wants_results or not has_succeeded:
            return future.result() if fetched is None else fetched
        result = None
        if time.monotonic() - self.sampled_at >= _SAMPLE_SECONDS:
            with contextlib.suppress(TimeoutError):
                result = future.result(_SAMPLE_TIMEOUT)
            self.sampled_at = time.monotonic()
        return result


def _submitter(
    client: Client, work: Callable[..., Any], shared: Any, keys: Iterator[str]
) -> Callable[..., list[Future]]:
    """Return the function ``submit(jobs, key=keys)``, which starts a task of ``work`` for each job.

    ``shared`` becomes a key of the graph. The scheduler can then send it to any new worker, which
    it could not do for scattered data whose only holder has died.
    """
    if shared is None:
        return partial(client.map, work)
    # Each worker must fetch one key anyway. As a second key, `work` is not pickled for each task.
    work_future = client.compute(broadcast(work, next(keys)))
    shared_future = client.compute(broadcast(shared, next(keys)))

    def submit(jobs: list[Job], key: list[str]) -> list[Future]:
        functions = [work_future] * len(jobs)
        return client.map(operator.call, functions, jobs, key=key, shared=shared_future)

    return submit


def _with_installation_check(work: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap ``work`` so that a worker checks its installation before it unpickles ``work``.

    Dask sends inner functions by value, so the wrapper runs even where the package is missing, and
    can say so. It must therefore refer to nothing from the package (`Job` is only `typing.Any`).
    The job and ``shared`` are unpickled by Dask, before the check.

    The wrapper also hides ``work`` from the log, in which a worker describes each task that fails.
    That matters because ``work`` may hold the credentials with which it writes to a store.
    """
    check, pickled = _installation_check(), pickle.dumps(work)

    def checked_work(job: Job, **shared: Any) -> Any:
        check()
        return pickle.loads(pickled)(job, **shared)

    return checked_work


def _installation_check() -> Callable[[], None]:
    """Return a function that raises on any machine without the client's release of the package."""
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
    """Check every worker's installation at once. Each job checks again, for later workers."""
    for outcome in client.run(_installation_check(), on_error="return").values():
        if isinstance(outcome, RuntimeError):  # any other error is that of a worker that has left
            raise outcome
