"""`sample`: independent draws of one marginal law, as a lazy array of any shape.

The draws are the increments of an even mesh. The first axis of the array counts paths, and the
others, flattened in C order, count steps. So a draw does not depend on the chunks.
"""

import math
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np

from tlevy_dask import _checks
from tlevy_dask.processes import Process, as_levy, check_process
from tlevy_dask.samplers.stream import MAX_PATHS
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.chunking import (
    automatic_chunk_size,
    check_chunks,
    chunk_lengths,
    read_chunk_length,
)
from tlevy_dask.simulation.outputs import cast_finite
from tlevy_dask.simulation.plan import Plan, digest, make_plan
from tlevy_dask.simulation.scheduling.layers import BlockId, broadcast, from_blocks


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
    shape = _checked_shape(size)
    # A mean-reverting process is replaced by a Lévy process that has the same law at time 1.
    process, t = as_levy(check_process(process), t)
    # One step of length t is enough to build the sampler, which can draw any path and step.
    arguments = check_arguments(process, n_paths=1, n_steps=1, dt=t, seed=seed, method=method)
    value_shape = arguments.layout.shape
    sizes = shape or (1,)
    chunk = _chunk_shape(_given_chunk_lengths(chunks, sizes), sizes, math.prod(value_shape))
    check_chunks(chunk + value_shape, sizes + value_shape)
    plan = make_plan(arguments)
    token = digest([plan.token, sizes, chunk])
    draws = from_blocks(
        _draw_chunk,
        broadcast(plan, f"plan-{token}"),
        sizes,
        chunk,
        chunks=tuple(map(chunk_lengths, sizes + value_shape, chunk + value_shape)),
        dtype=np.float64,
        name=f"sample-{token}",
    )
    # For size=(), a sum drops the axis of length 1. An index would too, but Dask cannot clone one.
    return draws if shape else draws.sum(axis=0)


def _checked_shape(size: Any) -> tuple[int, ...]:
    """Return the argument ``size``, which is one count or several, as a tuple."""
    is_sequence = isinstance(size, tuple | list) or np.ndim(size) == 1
    shape = tuple(_checks.count("size", length) for length in (size if is_sequence else [size]))
    if math.prod(shape) > MAX_PATHS:
        raise ValueError(f"size may ask for {MAX_PATHS:,} draws at most, but {size=}.")
    return shape


def _given_chunk_lengths(chunks: Any, sizes: tuple[int, ...]) -> list[int | None]:
    """Read the argument ``chunks`` as a length for each axis, with None for an automatic one."""
    if isinstance(chunks, Mapping):  # its keys are numbers of axes, or "path" for the first
        axes: dict[Any, int] = {axis: axis for axis in range(len(sizes))}
        axes["path"] = 0
        if unknown := [key for key in chunks if key not in axes]:
            raise ValueError(f"chunks may name the axes {list(axes)}, but it names {unknown[0]!r}.")
        by_axis = {axes[key]: length for key, length in chunks.items()}
        chunks = [by_axis.get(axis, "auto") for axis in range(len(sizes))]
    elif not isinstance(chunks, tuple | list):
        chunks = ["auto" if chunks is None else chunks] * len(sizes)
    if len(chunks) != len(sizes):
        raise ValueError(f"chunks must have one length for each axis of {sizes}, but {chunks=}.")
    return [read_chunk_length("chunks", *pair) for pair in zip(chunks, sizes, strict=True)]


def _chunk_shape(given: list[int | None], sizes: tuple[int, ...], dim: int) -> tuple[int, ...]:
    """Fill in the lengths that are not ``given``, for draws of ``dim`` numbers each.

    From the last axis to the first, each automatic length takes as much as it can of the room that
    is left in a chunk of the automatic size.
    """
    room = automatic_chunk_size(math.prod(sizes) * dim) // (dim * math.prod(filter(None, given)))
    chunk: list[int] = []
    for length, size in zip(reversed(given), reversed(sizes), strict=True):
        if length is None:
            length = min(max(room, 1), size)
            room //= length
        chunk.insert(0, length)
    return tuple(chunk)


def _draw_chunk(
    plan: Plan, sizes: tuple[int, ...], chunk: tuple[int, ...], block_id: BlockId
) -> np.ndarray:
    """Draw the chunk ``block_id`` of an array of shape ``sizes``, in chunks of shape ``chunk``."""
    plan.check_version()
    paths, *other_axes = (
        range(size)[k * length : (k + 1) * length]
        for size, length, k in zip(sizes, chunk, block_id, strict=False)
    )
    # The step of an entry is its flat index over the other axes of the whole array.
    steps = np.zeros(1, np.int64)
    for size, indices in zip(sizes[1:], other_axes, strict=True):
        steps = np.add.outer(steps * size, np.arange(indices.start, indices.stop)).ravel()
    out = np.empty((len(paths), len(steps), *plan.layout.shape))
    (sampler,) = plan.source.samplers
    proposals = np.zeros(len(paths), np.int64)  # `fill` counts rejection's draws here; not used
    lengths = np.broadcast_to(plan.layout.mesh.lengths, steps.shape)
    sampler.fill(out, proposals, plan.source.stream, paths.start, steps, lengths)
    shape = len(paths), *map(len, other_axes), *plan.layout.shape
    return cast_finite(out, "float64").reshape(shape)
