"""A stored run on worker processes: the gain from a second one, and the scheduler's share."""

import tempfile
import time

import dask
import psutil
from distributed import Client

import tlevy_dask as tl
from benchmarks.harness import Row
from benchmarks.paths import stores

PROCESS = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
STEPS = 1000
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}


def rows(quick):
    n_paths, tasks = (10**4, 100) if quick else (2 * 10**5, 2000)
    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK) as client:
        first = list(client.nthreads())[:1]

        def on_one(store):
            with dask.annotate(workers=first):
                run(store, n_paths)

        alone, together = stores(on_one, lambda store: run(store, n_paths), repeats=7)
        seconds, sent = cost_of_a_task(tasks)
    work = f"`run` of {n_paths * STEPS:.0e} increments on one worker process"
    yield Row(work, alone, "on two", together, at_least=1.8)
    yield Row("CPU time of scheduler and client together, per task", seconds)
    yield Row("traffic between client, scheduler and workers, per task", sent, unit="B")
    # A core is kept busy by one task for as long as a chunk takes.
    chunk = tl.simulate(PROCESS, n_paths=10**9, n_steps=STEPS, dt=0.01).value.data.chunksize
    busy = alone * chunk[0] / n_paths
    work = "estimate from these: cores that one scheduler feeds in a run of 1e12 increments"
    yield Row(work, busy / seconds, unit="cores")


def run(store, n_paths, **options):
    size = {"n_paths": n_paths, "n_steps": STEPS, "dt": 0.01, "seed": 1}
    tl.run(PROCESS, store, variables=["value"], progress=False, **size, **options)


def cost_of_a_task(tasks):
    """With chunks of one path. The scheduler is in this process, and all traffic on loopback."""

    def traffic():
        counters = psutil.net_io_counters(pernic=True)
        return sum(entry.bytes_sent for name, entry in counters.items() if name.startswith("lo"))

    with tempfile.TemporaryDirectory() as store:
        seconds, sent = time.process_time(), traffic()
        run(store, tasks, chunks={"path": 1})
        return (time.process_time() - seconds) / tasks, (traffic() - sent) / tasks
