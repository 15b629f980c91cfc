"""Theorem 1 as a dataset: a tempered process, the jumps that it lacks, and their sum."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from tlevy_dask._types import Floats
from tlevy_dask.processes import Process, large_jumps, resolve_tol
from tlevy_dask.samplers.jumps import MOST_JUMPS, CompoundPoisson
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.simulation import sums
from tlevy_dask.simulation.dataset import as_dataset
from tlevy_dask.simulation.graph import broadcast, from_blocks, lazy_paths
from tlevy_dask.simulation.layout import Layout, make_layout
from tlevy_dask.simulation.plan import check_version, digest, make_plan

# Samplers name the children of their stream by one label, so two labels can never meet theirs.
_JUMPS_LABEL = 0


def decompose(
    process: Process,
    *,
    n_paths: int,
    n_steps: int | None = None,
    dt: float | None = None,
    times: ArrayLike | None = None,
    time_unit: Any = None,
    seed: Any = None,
    method: str = "auto",
    chunks: str | Mapping[str, Any] = "auto",
    dtype: DTypeLike = "float64",
    tol: float | None = None,
    components: Any = None,
) -> xr.Dataset:
    """Paths of a tempered process and of its original, which differ by the removed jumps.

    Parameters
    ----------
    process : Process
        A tempered process with a finite ``eta``.
    n_paths, n_steps, dt, times, time_unit, seed, method, chunks, dtype, tol, components
        As in `simulate`. ``tol`` also bounds the total-variation error of each large jump.

    Returns
    -------
    xarray.Dataset
        Lazy. ``tempered`` is the ``value`` that `simulate` gives for the same arguments.
        ``large_jumps`` is the independent compound Poisson process of the jumps that tempering
        removes. ``original`` is their sum, and follows ``process.original``. ``first_jump_time`` is
        the exact time at which the two part, which may lie past the end of the mesh. On a mesh of
        dates it is a date, or NaT if it is later than any that NumPy can hold.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.PowerTemperedStable(alpha=0.75, ell=1.0)
    >>> ds = tl.decompose(process, n_paths=100, n_steps=200, dt=0.01, seed=42).compute()
    >>> bool(((ds.original == ds.tempered) | (ds.time >= ds.first_jump_time)).all())
    True
    """
    layout = make_layout(
        process,
        n_paths=n_paths,
        n_steps=n_steps,
        dt=dt,
        times=times,
        time_unit=time_unit,
        chunks=chunks,
        dtype=dtype,
        components=components,
    )
    jump_tol = resolve_tol(process, tol)
    sources = tuple(large_jumps(process, jump_tol))
    eta = math.fsum(source.rate for source in sources)
    _check_cost(eta * layout.mesh.lengths.max())
    plan = make_plan(process, layout, seed=seed, method=method, tol=tol)
    jumps = _LargeJumps(sources, layout, plan.stream, plan.attrs["tlevy_dask_version"])
    token = digest(["large jumps", plan.token, plan.attrs["process"], jump_tol])

    tempered = lazy_paths(plan, layout, plan.token).value
    large = lazy_paths(jumps, layout, token).value
    meta = np.empty((0,) * large.ndim, layout.dtype)
    original = da.map_blocks(_added, tempered, large, meta=meta, name=f"original-{token}")
    shared, name = broadcast(jumps, f"jumps-{token}"), f"first-jump-{token}"
    label = layout.mesh.labels(0).dtype
    first = from_blocks(_first_times, shared, chunks=layout.chunks[:1], dtype=label, name=name)
    arrays = {
        "tempered": tempered,
        "large_jumps": large,
        "original": original,
        "first_jump_time": first,
    }
    error = max((source.sizes.tv_error for source in sources), default=0.0)
    return as_dataset(arrays, layout, plan.attrs | {"eta": eta, "jump_tv_error": error})


def _check_cost(jumps: float) -> None:
    if jumps > MOST_JUMPS:
        raise ValueError(
            f"decompose draws every large jump, which is eta*dt={jumps:.3g} of them in one step, "
            f"and the limit is {MOST_JUMPS:.0e}. Use shorter steps, or simulate process.original."
        )


@dataclass(frozen=True, eq=False, repr=False)
class _LargeJumps:
    """The paper's V, as a sum of independent ``sources``."""

    sources: tuple[CompoundPoisson, ...]
    layout: Layout
    stream: Stream
    client_version: str

    def _streams(self) -> list[tuple[CompoundPoisson, Stream]]:
        check_version(self.client_version)
        return [(s, self.stream.child(_JUMPS_LABEL, k)) for k, s in enumerate(self.sources)]

    def draw(self, paths: range, columns: range) -> sums.Block:
        mesh = self.layout.mesh
        out = np.zeros((len(paths), len(columns), *self.layout.shape))
        moving = range(max(columns.start, mesh.zeros), columns.stop)
        if moving:
            steps = range(moving.start - mesh.zeros, moving.stop - mesh.zeros)
            lengths = mesh.lengths_of(steps)
            block, bounds = out[:, len(columns) - len(moving) :], mesh.bounds(moving)
            with np.errstate(over="ignore", invalid="ignore"):  # the running sum reports it
                for source, stream in self._streams():
                    source.add_to(block, stream, paths, steps.start, bounds, lengths)
        return sums.Block(out, np.zeros(len(paths), np.int64))

    def first_times(self, paths: range) -> Floats:
        first = np.full(len(paths), np.inf)
        for source, stream in self._streams():
            np.minimum(first, source.first_times(stream, paths), out=first)
        return first


def _first_times(jumps: _LargeJumps, block_id: tuple[int]) -> np.ndarray:
    return jumps.layout.mesh.labels_of(jumps.first_times(jumps.layout.paths(block_id[0])))


def _added(tempered: np.ndarray, large: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return sums.cast(tempered + large, tempered.dtype.name)
