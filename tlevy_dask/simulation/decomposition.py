"""`decompose`: a tempered process, the jumps that tempering removed, and their sum.

If the removed part of the Lévy measure has a finite mass eta, the original process is the tempered
one plus an independent compound Poisson process of rate eta (Theorem 1 of M. Grabchak,
arXiv:1806.00671). The tempered paths are those of `simulate`. The removed jumps are one more source
of noise, on a stream of random numbers of their own, and pass through the same pipeline.
"""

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
from tlevy_dask.samplers.compound_poisson import MAX_MEAN_JUMPS, CompoundPoissonJumps
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.dataset import as_dataset
from tlevy_dask.simulation.noise import Noise, NoiseSource
from tlevy_dask.simulation.outputs import cast_finite
from tlevy_dask.simulation.paths import PathGenerator
from tlevy_dask.simulation.plan import digest, make_plan
from tlevy_dask.simulation.scheduling.graph import lazy_paths
from tlevy_dask.simulation.scheduling.layers import broadcast, from_blocks
from tlevy_dask.simulation.time.mesh import Mesh
from tlevy_dask.simulation.transitions import RunningSum

# Term k of the jumps has the child stream (_JUMPS_LABEL, k). Samplers name their child streams by
# one label, or by two of which the first is not 0, so none of them shares it.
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
    arguments = check_arguments(
        process,
        n_paths=n_paths,
        n_steps=n_steps,
        dt=dt,
        times=times,
        time_unit=time_unit,
        seed=seed,
        method=method,
        chunks=chunks,
        dtype=dtype,
        tol=tol,
        components=components,
    )
    layout = arguments.layout
    jump_tol = resolve_tol(process, tol)
    terms = tuple(large_jumps(process, jump_tol))
    eta = math.fsum(term.rate for term in terms)
    _check_jumps_per_step(eta * layout.mesh.lengths.max())
    plan = make_plan(arguments)
    source = _LargeJumpNoise(terms, layout.mesh, layout.shape, plan.source.stream)
    jumps = _LargeJumpPaths(layout, source, RunningSum())
    token = digest(["large jumps", plan.token, plan.attrs["process"], jump_tol])

    tempered = lazy_paths(plan, plan.token)["value"]
    large = lazy_paths(jumps, token)["value"]
    meta = np.empty((0,) * large.ndim, layout.dtype)
    original = da.map_blocks(_add_finite, tempered, large, meta=meta, name=f"original-{token}")
    first_jump_time = from_blocks(
        _first_jump_labels,
        broadcast(jumps, f"jumps-{token}"),
        chunks=layout.chunks[:1],
        dtype=layout.mesh.labels(0).dtype,
        name=f"first-jump-{token}",
    )
    arrays = {
        "tempered": tempered,
        "large_jumps": large,
        "original": original,
        "first_jump_time": first_jump_time,
    }
    jump_error = max((term.sizes.tv_error for term in terms), default=0.0)
    attrs = plan.attrs | {"eta": eta, "jump_tv_error": jump_error}
    return as_dataset(arrays, layout, plan.transition, attrs)


def _check_jumps_per_step(mean_count: float) -> None:
    """Refuse a run whose longest step has too many removed jumps on average to draw each one."""
    if mean_count > MAX_MEAN_JUMPS:
        raise ValueError(
            f"decompose draws every large jump, which is eta*dt={mean_count:.3g} of them in one "
            f"step, and the limit is {MAX_MEAN_JUMPS:.0e}. Use shorter steps, or simulate "
            "process.original."
        )


@dataclass(frozen=True, eq=False, repr=False)
class _LargeJumpNoise(NoiseSource):
    """The increments of the removed jumps: a sum of independent compound Poisson ``terms``."""

    terms: tuple[CompoundPoissonJumps, ...]
    mesh: Mesh
    shape: tuple[int, ...]  # of one value
    stream: Stream

    def _terms_with_streams(self) -> list[tuple[CompoundPoissonJumps, Stream]]:
        return [(term, self.stream.child(_JUMPS_LABEL, k)) for k, term in enumerate(self.terms)]

    def draw(self, paths: range, steps: range) -> Noise:
        out = np.zeros((len(paths), len(steps), *self.shape))
        if steps:
            bounds, lengths = self.mesh.bounds(steps), self.mesh.lengths_of(steps)
            with np.errstate(over="ignore", invalid="ignore"):  # the output reports an overflow
                for term, stream in self._terms_with_streams():
                    term.add_to(out, stream, paths, steps.start, bounds, lengths)
        return Noise(out, proposals=np.zeros(len(paths), np.int64))  # no rejection is counted

    def first_jump_times(self, paths: range) -> Floats:
        """Return the earliest time at which any term jumps, for each path."""
        first = np.full(len(paths), np.inf)
        for term, stream in self._terms_with_streams():
            np.minimum(first, term.first_times(stream, paths), out=first)
        return first


@dataclass(frozen=True, eq=False, repr=False)
class _LargeJumpPaths(PathGenerator):
    """A generator whose source is known to have the times of the first jumps."""

    source: _LargeJumpNoise


def _first_jump_labels(jumps: _LargeJumpPaths, block_id: tuple[int]) -> np.ndarray:
    """Return one chunk of ``first_jump_time``: numbers, dates or durations, as the mesh has.

    ``block_id`` holds the chunk's index along paths. A worker with another release than the
    client's raises an error.
    """
    jumps.check_version()
    times = jumps.source.first_jump_times(jumps.layout.paths(block_id[0]))
    return jumps.layout.mesh.labels_of(times)


def _add_finite(tempered: np.ndarray, large: np.ndarray) -> np.ndarray:
    """Add two chunks, and raise OverflowError if a sum is beyond the range of their dtype."""
    with np.errstate(over="ignore"):
        return cast_finite(tempered + large, tempered.dtype.name)
