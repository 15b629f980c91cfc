"""Statistics of stores larger than the workers' memory, against one plain read of the same data."""

import contextlib
import tempfile
import threading
import time
from pathlib import Path

import psutil
from distributed import Client

import tlevy_dask as tl
from benchmarks.harness import Row

PROCESS = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
LEVELS = [0.001, 0.05, 0.5, 0.95, 0.999]
WORKER_MEMORY = 1e9
SAMPLING_INTERVAL = 0.02  # seconds between looks at the memory


def rows(quick):
    values = 10**7 if quick else 10**9
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": WORKER_MEMORY}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        with stored(n_paths=values // 1000, n_steps=1000, dt=0.01) as x:
            name = f"{x.nbytes / 1e9:g} GB store"
            yield from measure(client, x, f"5 quantiles at 1,000 times, {name}", quantiles)
            yield from measure(client, x, f"drawdown of every path, {name}", drawdowns)
        with stored(n_paths=values, n_steps=1, dt=1.0) as x:
            yield from measure(client, x, f"5 quantiles of {values:.0e} terminal values", quantiles)


def quantiles(x):
    tl.stats.quantile(x, LEVELS)


def drawdowns(x):
    tl.stats.max_drawdown(x).compute()


def read(x):
    x.data.sum().compute()


@contextlib.contextmanager
def stored(**size):
    with tempfile.TemporaryDirectory() as folder:
        yield tl.run(PROCESS, Path(folder) / "run.zarr", variables=["value"], seed=1, **size).value


def measure(client, x, work, call):
    """Time a call between two reads, the quicker of which counts, and watch the memory."""
    workers = set(client.run(process_id).values())
    call(x[: 4 * x.data.chunksize[0]])  # so that the workers compile outside the timing
    before = seconds(read, x)
    with peaks([*workers, process_id()]) as peak:
        taken = seconds(call, x)
    if set(client.run(process_id).values()) != workers:
        raise RuntimeError(f"A worker died during: {work}")
    yield Row(work, taken, "one read, summed", min(before, seconds(read, x)))
    yield Row(f"{work}: peak of a worker", max(peak[:-1]), at_most=WORKER_MEMORY, unit="B")
    yield Row(f"{work}: peak of client and scheduler", peak[-1], unit="B")


def process_id():
    return psutil.Process().pid


def seconds(call, x):
    start = time.perf_counter()
    call(x)
    return time.perf_counter() - start


@contextlib.contextmanager
def peaks(pids):
    """Yield a list that follows the largest resident size of each process."""
    processes = [psutil.Process(pid) for pid in pids]
    peak, done = [0] * len(pids), threading.Event()

    def watch():
        while not done.wait(SAMPLING_INTERVAL):
            peak[:] = map(max, peak, (process.memory_info().rss for process in processes))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peak
    finally:
        done.set()
        watcher.join()
