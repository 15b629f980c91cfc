"""Runs on worker processes: the gain from a second one, and how many cores a scheduler can feed."""

import bisect
import functools
import math
import tempfile
import time
import types
from unittest import mock

import dask
import numpy as np
import psutil
from distributed import Client

import tlevy_dask as tl
from benchmarks.harness import Row, medians
from benchmarks.paths import stores
from tlevy_dask.montecarlo import moments, partition
from tlevy_dask.simulation.scheduling import execution, task_size

PROCESS = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
STEPS = 1000
MESH = {"n_steps": STEPS, "dt": 0.01, "seed": 1}
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}
# Cores, by the number of paths. On 5,000 cores the smaller run would last some three seconds, in
# which a scheduler cannot give each of them one task.
TARGETS = {10**9: None, 10**10: 5000}
# So many paths let a task hold as many order statistics as a long one does.
FULL_BLOCK = 2 * moments._MOST_KEPT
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
        block = partition._LARGEST_BLOCK // STEPS
        with mock.patch.object(partition, "_LARGEST_BLOCK", FULL_BLOCK):
            task = estimate_tiny_blocks, tasks, alone / n_paths, lambda _: block
            yield from cores_fed("`expectation`", *task)
    yield from sleepers(*((20, 5) if quick else (400, 200)))


def run(store, n_paths, **options):
    tl.run(PROCESS, store, variables=["value"], progress=False, n_paths=n_paths, **MESH, **options)


def run_tiny_blocks(n_paths):
    with tempfile.TemporaryDirectory() as store:
        run(store, n_paths, chunks={"path": 1})


def estimate(n_paths):
    tl.expectation(PROCESS, lambda x: x[:, -1] > 0, n_paths=n_paths, progress=False, **MESH)


def estimate_tiny_blocks(blocks):
    size = {"n_paths": blocks * FULL_BLOCK, "times": [0.01], "seed": 1}
    found = tl.expectation(PROCESS, lambda x: np.tanh(x[:, -1]), progress=False, **size)
    assert found.n_paths == size["n_paths"]


def paths_of_a_chunk(n_paths):
    return tl.simulate(PROCESS, n_paths=n_paths, **MESH).value.data.chunksize[0]


def traffic():
    counters = psutil.net_io_counters(pernic=True)
    return sum(entry.bytes_sent for name, entry in counters.items() if name.startswith("lo"))


def cost_of_feeding(call, blocks):
    """While tasks are handed out: the process's CPU time, its bytes, the tasks, and the CPU time
    of making those and of taking in their results, which is all that sees a single block."""
    feed, spent = execution.feed_cluster, np.zeros(4)

    def timed(step, *arguments):
        began = time.thread_time()
        result = step(*arguments)
        spent[3] += time.thread_time() - began
        return result

    def metered(client, work, destination, *rest):
        def counted(*room):
            spent[2] += len(tasks := timed(destination.take, *room))
            return tasks

        report = functools.partial(timed, destination.report)
        spent[:2] -= time.process_time(), traffic()
        feed(client, work, types.SimpleNamespace(take=counted, report=report), *rest)
        spent[:2] += time.process_time(), traffic()

    with mock.patch.object(execution, "feed_cluster", metered):
        call(blocks)
    return spent


def cores_fed(name, call, tasks, per_path, paths_of_a_block):
    """``call(n)`` draws n tiny blocks. The scheduler is a thread of this process."""
    with mock.patch.object(task_size, "TASK_SECONDS", 0):  # a task for each block
        costs = np.median([cost_of_feeding(call, tasks) for _ in range(3)], axis=0)
    per_task, sent, _, own = costs / costs[2]
    *_, few, in_all = cost_of_feeding(call, 20 * tasks)
    per_block = max(in_all - few * own, 0) / (20 * tasks - few)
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
    timed = task_size.TaskSizer()
    timed.record(task_size.TaskTiming(1, 1, seconds))

    def starved(cores):
        tasks = task_size.probe_tasks(blocks, cores)[0] + blocks / timed.size(blocks, cores)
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
