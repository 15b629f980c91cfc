"""The way from `Sampler.fill` to the kernels, which check no bounds of their own."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels import loops
from tlevy_dask.kernels.batch import MOST_CELLS, Block, thread_batch
from tlevy_dask.kernels.philox import SECOND_BLOCK
from tlevy_dask.samplers.stream import MAX_PATHS, MAX_STEPS, Stream

# A sound sampler needs this many times its mean number of attempts with probability under 1e-43.
_PATIENCE = 100
MAX_PROPOSALS = SECOND_BLOCK // _PATIENCE  # the largest mean that the counter leaves room for
_COUNTING_UP = np.empty(0, np.int64)


def checked_block(
    shape: tuple[int, ...],
    out: Floats,
    proposals: Ints,
    stream: Stream,
    first_path: int,
    steps: int | Ints,
) -> Block:
    """Check the arguments of `Sampler.fill` for increments of this shape."""
    fits = out.ndim >= 2 and out.shape[2:] == shape and out.dtype == np.float64
    if not (fits and out.flags.c_contiguous and out.flags.writeable):
        raise ValueError(
            f"out must be a writable, C-contiguous float64 array of shape (paths, columns, "
            f"*{shape}), but it is {out.dtype} of shape {out.shape} with strides {out.strides}."
        )
    paths, columns = out.shape[:2]
    if proposals.shape != (paths,) or proposals.dtype != np.int64:
        raise ValueError(
            f"proposals must be int64 of shape ({paths},), "
            f"but it is {proposals.dtype} of shape {proposals.shape}."
        )
    _check_range("paths", int(first_path), int(first_path) + paths, MAX_PATHS)
    if isinstance(steps, int | np.integer):
        _check_range("steps", int(steps), int(steps) + columns, MAX_STEPS)
        return Block(stream.key, int(first_path), columns, int(steps), _COUNTING_UP)
    steps = np.array(steps, np.int64)
    if steps.shape != (columns,):
        raise ValueError(f"steps must have shape ({columns},), but it has shape {steps.shape}.")
    if columns:
        _check_range("steps", steps.min(), int(steps.max()) + 1, MAX_STEPS)
        if (np.diff(steps) == 1).all():  # kernels are faster when they need no list
            return Block(stream.key, int(first_path), columns, int(steps[0]), _COUNTING_UP)
    return Block(stream.key, int(first_path), columns, 0, steps)


def _check_range(name: str, start: int, stop: int, limit: int) -> None:
    if start < 0 or stop > limit:
        raise ValueError(f"{name} must lie in [0, {limit}), but they span [{start}, {stop}).")


def fill_direct(constants: Any, out: Floats, block: Block) -> None:
    """Fill ``out`` with one draw with these ``constants`` for each cell."""
    loops.fill_direct(constants, out.reshape(-1), block, thread_batch())


def draw_at(
    constants: Any, stream: Stream, paths: int | Ints, steps: int | Ints, numbers: int | Ints
) -> Floats:
    """Draw ``numbers`` of the cells ``(paths, steps)``; `fill_direct` makes draw 0 of each."""
    counters = [
        np.array(part, np.int64, order="C") for part in np.broadcast_arrays(paths, steps, numbers)
    ]
    out = np.empty(counters[0].shape)
    if out.size:
        limits = {"paths": MAX_PATHS, "steps": MAX_STEPS, "numbers": 2 * SECOND_BLOCK}
        for (name, limit), part in zip(limits.items(), counters, strict=True):
            _check_range(name, part.min(), int(part.max()) + 1, limit)
        flat = [part.reshape(-1) for part in (out, *counters)]
        loops.fill_scattered(constants, *flat, stream.key, thread_batch())
    return out


def fill_by_rejection(
    constants: Any,
    out: Floats,
    proposals: Ints | None,
    block: Block,
    expected: float,
    pieces: int = 1,
    location: float = 0.0,
    vectors: Floats | None = None,
) -> None:
    """Fill ``out`` with sums of accepted proposals, which take ``expected`` attempts on average.

    In R^d the constants leave their proposals in ``vectors``, which hold any location.
    """
    cells, single = out.reshape(-1, *out.shape[2:]), pieces == 1 and vectors is None
    if proposals is not None:
        proposals += block.columns
    for first in range(0, len(cells), MOST_CELLS):
        part = cells[first : first + MOST_CELLS].reshape(-1)
        task = patience(expected), part, proposals, block, first, thread_batch()
        if single:
            done = loops.fill_by_rejection(constants, location, *task)
        else:
            part.fill(0.0)
            done = loops.add_by_rejection(constants, vectors, pieces, *task)
            part += location
        if not done:
            raise stalled(expected)


def patience(expected: float) -> int:
    """The number of attempts at one increment after which something must be wrong."""
    return math.ceil(_PATIENCE * expected)


def stalled(expected: float) -> RuntimeError:
    """The error for an increment that has outlasted `patience`."""
    return RuntimeError(
        f"An increment was not accepted in {patience(expected)} proposals, where {expected:.3g} "
        "were expected. The acceptance grid does not belong to this law; build it again."
    )


def tiles(
    out: Floats, proposals: Ints, first_path: int, steps: int | Ints, cells: int
) -> Iterator[tuple[Floats, Ints, int, int | Ints]]:
    """Cut the arguments of `Sampler.fill` into contiguous blocks of at most ``cells`` cells."""
    paths, columns = out.shape[:2]
    rows = max(cells // max(columns, 1), 1)
    for row in range(0, paths, rows):
        for column in range(0, columns, cells):
            across, down = slice(column, column + cells), slice(row, row + rows)
            part = int(steps) + column if isinstance(steps, int | np.integer) else steps[across]
            yield out[down, across], proposals[down], int(first_path) + row, part
