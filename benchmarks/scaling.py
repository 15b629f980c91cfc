"""Runs on worker processes: the gain from a second one, and how many cores a scheduler can feed."""

import bisect
import math
import tempfile
import time
from unittest import mock

import dask
import numpy as np
import psutil
from distributed import Client

import tlevy_dask as tl
from benchmarks.harness import Row, medians
from benchmarks.paths import stores
from tlevy_dask.montecarlo import sources
from tlevy_dask.simulation import execution, pace

PROCESS = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
STEPS = 1000
MESH = {"n_steps": STEPS, "dt": 0.01, "seed": 1}
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}
# Cores, by the number of paths. On 5,000 cores the two smaller runs would last under a minute.
TARGETS = {10**9: None, 10**10: None, 5 * 10**10: 5000}
NAP = 0.16  # seconds: about as long as a block of a large run takes


def rows(quick):
    n_paths, tasks = (10**4, 100) if quick else (2 * 10**5, 2000)
    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK) as client:
        first = list(client.nthreads())[:1]

        def on_one(call, *arguments):
            with dask.annotate(workers=first):
                call(*arguments, n_paths)

        repeats = 1 if quick else 7
        alone, together = stores(
            lambda store: on_one(run, store), lambda store: run(store, n_paths), repeats=repeats
        )
        work = f"`run` of {n_paths * STEPS:.0e} increments on one worker process"
        yield Row(work, alone, "on two", together, at_least=1.8)
        yield from cores_fed("`run`", run_tiny_blocks, tasks, alone / n_paths, paths_of_a_chunk)

        (alone,) = medians(lambda: on_one(estimate), repeats=repeats)
        block = sources._LARGEST_BLOCK // STEPS
        with mock.patch.object(sources, "_LARGEST_BLOCK", STEPS):
            yield from cores_fed("`expectation`", estimate, tasks, alone / n_paths, lambda _: block)
    yield from sleepers(*((20, 5) if quick else (400, 200)))


def run(store, n_paths, **options):
    tl.run(PROCESS, store, variables=["value"], progress=False, n_paths=n_paths, **MESH, **options)


def run_tiny_blocks(n_paths):
    with tempfile.TemporaryDirectory() as store:
        run(store, n_paths, chunks={"path": 1})


def estimate(n_paths):
    tl.expectation(PROCESS, lambda x: x[:, -1] > 0, n_paths=n_paths, progress=False, **MESH)


def paths_of_a_chunk(n_paths):
    return tl.simulate(PROCESS, n_paths=n_paths, **MESH).value.data.chunksize[0]


def traffic():
    counters = psutil.net_io_counters(pernic=True)
    return sum(entry.bytes_sent for name, entry in counters.items() if name.startswith("lo"))


def cost_of_feeding(call, blocks):
    """For each block, while tasks are handed out: the process's CPU, this thread's, and bytes."""
    feed, spent = execution._on_cluster, np.zeros(3)

    def metered(*arguments):
        spent[:] -= time.process_time(), time.thread_time(), traffic()
        feed(*arguments)
        spent[:] += time.process_time(), time.thread_time(), traffic()

    with mock.patch.object(execution, "_on_cluster", metered):
        call(blocks)
    return spent / blocks


def cores_fed(name, call, tasks, per_path, paths_of_a_block):
    """``call(n)`` draws n blocks of one path. The scheduler is a thread of this process."""
    with mock.patch.object(pace, "TASK_SECONDS", 0):  # a task for each block
        per_task, _, sent = cost_of_feeding(call, tasks)
    _, per_block, _ = cost_of_feeding(call, 20 * tasks)
    yield Row(f"{name}: CPU time of scheduler and client together, per task", per_task)
    yield Row(f"{name}: CPU time of the client, per block of a long task", per_block)
    yield Row(f"{name}: traffic between client, scheduler and workers, per task", sent, unit="B")
    for n_paths, target in TARGETS.items():
        paths = paths_of_a_block(n_paths)
        cores = most_cores(math.ceil(n_paths / paths), paths * per_path, per_task, per_block)
        work = f"{name} of {n_paths * STEPS:.0e} increments: cores fed, estimated from these"
        yield Row(work, cores, unit="cores", at_least=target)


def most_cores(blocks, seconds, per_task, per_block):
    """The most cores that take longer over the blocks than the scheduler does to hand them out."""
    timed = pace.Pace()
    timed.note(1, seconds)

    def starved(cores):
        tasks = cores + blocks / timed.size(blocks, cores)  # each core's first task is one block
        return tasks * per_task + blocks * per_block > blocks * seconds / cores

    return bisect.bisect(range(1, 10**6), False, key=starved)


def sleepers(threads, naps):
    """The real scheduler and the feeding of `run`, with threads that sleep in place of drawing."""

    def busy(jobs, count):
        began = time.perf_counter()
        execution.execute("nap", time.sleep, [NAP] * jobs, lambda *_: None, count=count)
        return jobs * NAP / (time.perf_counter() - began)

    with Client(n_workers=2, threads_per_worker=threads // 2, **LOOPBACK):
        busy(threads, 1)  # workers import the package
        ours, single = busy(threads * naps, threads * naps), busy(threads * naps // 5, 1)
    work = f"of {threads} worker threads that sleep {NAP} s a block, those kept busy"
    yield Row(work, ours, "with a task for each block", single, unit="threads")
