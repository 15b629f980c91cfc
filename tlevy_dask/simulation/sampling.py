"""Independent draws of one marginal law, as a lazy array of any shape."""

import math
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np

from tlevy_dask import _checks
from tlevy_dask.processes import Process, as_levy, check_process
from tlevy_dask.samplers.stream import MAX_PATHS
from tlevy_dask.simulation import sums
from tlevy_dask.simulation.graph import BlockId, broadcast, from_blocks
from tlevy_dask.simulation.layout import check_chunks, chunk_budget, chunk_length, cut, make_layout
from tlevy_dask.simulation.plan import Plan, check_version, digest, make_plan


def sample(
    process: Process,
    size: int | tuple[int, ...],
    *,
    t: float = 1.0,
    seed: Any = None,
    method: str = "auto",
    chunks: Any = "auto",
) -> da.Array:
    """Independent draws of X_t, as a lazy Dask array.

    Parameters
    ----------
    process : Process
        The law.
    size : int or tuple of int
        The shape of the result. In R^d, an axis of length d follows it.
    t : float
        The time.
    seed : int, str of digits, SeedSequence, Generator or None
        The draws depend on it, and never on the chunks or the scheduler. None draws entropy.
    method : {"auto", "rejection", "inversion"}
        As in `simulate`.
    chunks : "auto", int or tuple of int
        The length of a chunk along every axis of ``size``, or along each.

    Returns
    -------
    dask.array.Array
        For ``size=(n, m)``, the ``increment`` of `simulate` with n paths of m steps of length t.
        For `OrnsteinUhlenbeck`, draws of its value at t, which may be inf.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> draws = tl.sample(tl.Tweedie(alpha=0.5, c=1.0, lam=1.0), 1000, t=0.1, seed=42)
    >>> draws.shape, bool((draws > 0).all().compute())
    ((1000,), True)
    """
    shape = _shape(size)
    process, t = as_levy(check_process(process), t)
    layout = make_layout(process, n_paths=1, n_steps=1, dt=t)
    sizes = shape or (1,)
    chunk = _chunk(chunks, sizes, math.prod(layout.shape))
    check_chunks(chunk + layout.shape, sizes + layout.shape)
    plan = make_plan(process, layout, seed=seed, method=method)
    token = digest([plan.token, sizes, chunk])
    draws = from_blocks(
        _block,
        broadcast(plan, f"plan-{token}"),
        sizes,
        chunk,
        chunks=tuple(map(cut, sizes + layout.shape, chunk + layout.shape)),
        dtype=np.float64,
        name=f"sample-{token}",
    )
    return draws if shape else draws.sum(axis=0)  # Dask cannot clone a slice


def _shape(size: Any) -> tuple[int, ...]:
    listed = isinstance(size, tuple | list) or np.ndim(size) == 1
    shape = tuple(_checks.count("size", length) for length in (size if listed else [size]))
    if math.prod(shape) > MAX_PATHS:
        raise ValueError(f"size may ask for {MAX_PATHS:,} draws at most, but {size=}.")
    return shape


def _chunk(chunks: Any, sizes: tuple[int, ...], width: int) -> tuple[int, ...]:
    """The shape of a chunk. Automatic lengths fill the budget from the last axis to the first."""
    if isinstance(chunks, Mapping):  # by the number of an axis, or as in simulate
        axes = dict(enumerate(range(len(sizes)))) | {"path": 0}
        if unknown := [key for key in chunks if key not in axes]:
            raise ValueError(f"chunks may name the axes {list(axes)}, but it names {unknown[0]!r}.")
        given = {axes[key]: length for key, length in chunks.items()}
        chunks = [given.get(axis, "auto") for axis in range(len(sizes))]
    elif not isinstance(chunks, tuple | list):
        chunks = ["auto" if chunks is None else chunks] * len(sizes)
    if len(chunks) != len(sizes):
        raise ValueError(f"chunks must have one length for each axis of {sizes}, but {chunks=}.")
    asked = [chunk_length("chunks", *pair) for pair in zip(chunks, sizes, strict=True)]
    room = chunk_budget(math.prod(sizes) * width) // (width * math.prod(filter(None, asked)))
    chunk: list[int] = []
    for length, size in zip(reversed(asked), reversed(sizes), strict=True):
        chunk.insert(0, length or min(max(room, 1), size))
        room //= 1 if length else chunk[0]
    return tuple(chunk)


def _block(plan: Plan, sizes: BlockId, chunk: BlockId, block_id: BlockId) -> np.ndarray:
    """The first axis counts paths, and the others, flattened, count steps."""
    check_version(plan.client_version)
    paths, *others = (
        range(size)[place * length : (place + 1) * length]
        for size, length, place in zip(sizes, chunk, block_id, strict=False)
    )
    steps = np.zeros(1, np.int64)
    for size, axis in zip(sizes[1:], others, strict=True):
        steps = np.add.outer(steps * size, np.arange(axis.start, axis.stop)).ravel()
    out = np.empty((len(paths), len(steps), *plan.layout.shape))
    (sampler,) = plan.samplers
    sampler.fill(out, np.zeros(len(paths), np.int64), plan.stream, paths.start, steps)
    return sums.cast(out, "float64").reshape(len(paths), *map(len, others), *plan.layout.shape)
