"""Whole simulations, lazy and stored, against Brownian paths made with Dask and xarray alone."""

import shutil
import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import xarray as xr

import tlevy_dask as tl
from benchmarks.harness import Row, compare, medians

PROCESS = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
STEPS, DT = 1000, 0.01
TRILLIONS = ((10**9, 10**3), (10**6, 10**6))


def rows(quick):
    n_paths = 10**3 if quick else 10**5
    size = {"n_paths": n_paths, "n_steps": STEPS, "dt": DT, "seed": 1}
    chunks = tl.simulate(PROCESS, **size).value.data.chunks
    label = f"{n_paths * STEPS:.0e} increments, two threads"

    def brownian():
        normals = da.random.default_rng(1).normal(0, DT**0.5, (n_paths, STEPS), chunks=chunks)
        return normals.cumsum(axis=1)

    with dask.config.set(scheduler="threads", num_workers=2):
        yield compare(
            f"mean of `simulate(...).value`, {label}",
            lambda: tl.simulate(PROCESS, **size).value.mean().compute(),
            "Dask normals, `cumsum`, mean",
            lambda: brownian().mean().compute(),
            repeats=11,
            at_most=1,
        )
        # xarray's mean looks for NaN first, which Dask's does not.
        yield compare(
            "the same, with Dask's mean on both sides",
            lambda: tl.simulate(PROCESS, **size).value.data.mean().compute(),
            "Dask normals, `cumsum`, mean",
            lambda: brownian().mean().compute(),
            repeats=11,
            at_most=1,
        )
        ours, theirs = stores(
            lambda store: tl.run(PROCESS, store, variables=["value"], progress=False, **size),
            lambda store: xr.Dataset({"value": (("path", "time"), brownian())}).to_zarr(
                store, encoding={"value": {"compressors": None}}, consolidated=False
            ),
        )
        yield Row(
            f"`run` of `value`, {label}", ours, "Brownian paths, `to_zarr`", theirs, at_most=0.75
        )
        for n_paths, n_steps in TRILLIONS:
            yield from trillion(n_paths, n_steps)


def stores(*writers, repeats=5):
    """The median time of each writer, in turns. Removing a store is not timed."""
    times = [[] for _ in writers]
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "run.zarr"
        for _ in range(repeats + 1):
            for write, taken in zip(writers, times, strict=True):
                start = time.perf_counter()
                write(store)
                taken.append(time.perf_counter() - start)
                shutil.rmtree(store)
    return [sorted(taken[1:])[repeats // 2] for taken in times]


def trillion(n_paths, n_steps):
    def define():
        return tl.simulate(PROCESS, n_paths=n_paths, n_steps=n_steps, dt=DT, seed=1)

    ds = define()
    defined, one = medians(define, lambda: ds.value[n_paths // 3].compute(), repeats=3)
    yield Row(f"define {n_paths:.0e} paths of {n_steps:.0e} steps", defined, at_most=2)
    yield Row("compute one of those paths", one, at_most=2)
