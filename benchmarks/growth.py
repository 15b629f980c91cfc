"""How the time and the peak memory of a stored run grow with its size, up to 8 GB."""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks.harness import Row

MOST_MEMORY = 1.5e9
SAME_MEMORY = 1.1  # the peak of one and the same run varies by a chunk or two, which is a tenth


def rows(quick):
    small = 10**6 if quick else 10**8
    base = (small // 1000, 1000)
    growths = {
        "the paths": (base, (small // 100, 1000)),
        "the steps": (base, (small // 1000, 10_000)),
        "the length of one path": ((1, small), (1, 10 * small)),
    }
    measured = {}
    for name, shapes in growths.items():
        for shape in shapes:
            measured[shape] = measured.get(shape) or in_a_new_process(*shape)
        (before, low), (after, high) = (measured[shape] for shape in shapes)
        baseline = f"{small:.0e} increments"
        yield Row(f"`run` with ten times {name}", after, baseline, before, at_most=11)
        yield Row("its peak memory", high, baseline, low, at_most=SAME_MEMORY, unit="B")
    for kind, name in ("many short paths", "the paths"), ("one path", "the length of one path"):
        work = f"peak memory of a run of {80 * small / 1e9:g} GB, as {kind}"
        yield Row(work, measured[growths[name][1]][1], at_most=MOST_MEMORY, unit="B")


def in_a_new_process(n_paths, n_steps):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(time_and_peak, n_paths, n_steps).result()


def time_and_peak(n_paths, n_steps):
    """Of a run of `value` on two threads, once the grid is built and the kernels are loaded."""
    import dask

    import tlevy_dask as tl

    def run(**size):
        process = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
        with tempfile.TemporaryDirectory() as store, dask.config.set(num_workers=2):
            start = time.perf_counter()
            tl.run(process, store, dt=0.01, seed=1, variables=["value"], progress=False, **size)
            return time.perf_counter() - start

    run(n_paths=2, n_steps=10, chunks={"time": 5})
    seconds = run(n_paths=n_paths, n_steps=n_steps)
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
