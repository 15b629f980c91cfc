"""The scratch arrays that a kernel works through, and the calls that constants answer.

A sampler's *constants* are a named tuple with some of the methods at the foot of this file, each of
which works on the first ``n`` lanes of a batch. Numba compiles a loop for the tuple's class, so a
run compiles only the samplers that it uses.
"""

import math
import threading
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tlevy_dask._types import Ints
from tlevy_dask.kernels.compiler import Callee
from tlevy_dask.kernels.elementary import ROUNDER, low_word, whole
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import inlined
from tlevy_dask.kernels.lanes import WIDTH, Lanes, fma, lanewise

LANES = 64 * WIDTH  # the three or four arrays that one loop works on fit the first-level cache
_STAGGER = 72  # arrays a multiple of 4 kB apart would compete for the same cache sets
_LINE_BYTES = 64  # a vector that straddles two cache lines is slower to load
_THREAD = threading.local()

# A ticket has the number of a cell in its high half, and that of an attempt in its low half. The
# generator ignores the former, so tickets serve as the numbers of attempts.
TICKET_SHIFT = 32
MOST_CELLS = 2**30  # that tickets count in one call of a kernel

# One entry for each lane. In one record, the arrays cost nothing to pass and cannot overlap.
_BATCH = np.dtype(
    [
        (name, kind, LANES + _STAGGER)
        for name, kind in (
            ("paths", np.int64),
            ("steps", np.int64),
            ("cells", np.int64),  # tickets, as a rule
            ("missing", np.int64),  # the pieces that the increment still lacks
            ("slots", np.int64),  # a row of some table
            ("picked", np.int64),  # the lanes that a sieve has let through, or more rows
            ("values", np.float64),
            ("uniforms", np.float64),  # what a proposal is tested with
            ("spare", np.float64),
            ("lanes", np.int64),  # 0, 1, 2, ...; never written again
            ("accepted", np.int8),
            ("decided", np.int8),
        )
    ],
    align=True,
)
Batch: TypeAlias = Any  # a record of type _BATCH


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Zeros that begin on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _LINE_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def thread_batch() -> Batch:
    """This thread's batch. No draw in it outlives a call of a kernel."""
    if not hasattr(_THREAD, "batch"):
        _THREAD.batch = aligned((1,), _BATCH)[0]
        _THREAD.batch["lanes"] = np.arange(LANES + _STAGGER)
    return _THREAD.batch


class Block(NamedTuple):
    """Which increments to draw: those of a C-ordered array of paths by columns."""

    key: int
    first_path: int
    columns: int
    first_step: int
    steps: Ints  # the step of each column, if first_step is 0; empty if they count up from that


@lanewise
def _count(
    ticket: Lanes, shift: Lanes, column: Lanes, columns: Lanes, path: Lanes, first_step: Lanes
) -> tuple[Lanes, Lanes]:
    # Integers have no vector division. The quotient lies 1 / (2 columns) or more from where it
    # would round the other way, which is several times its own error.
    place = whole((ticket >> shift).plus(column))
    rows = fma(place - (columns - 1.0) * 0.5, 1.0 / columns, ROUNDER)
    column = fma(ROUNDER - rows, columns, place) + ROUNDER
    return path.plus(low_word(rows)), first_step.plus(low_word(column))


@inlined
def locate(block: Block, start: int, cells: Ints, shift: int, n: int, batch: Batch) -> None:
    """Write the path and the step of the block's cells ``start + (cells >> shift)``."""
    steps, columns = batch.steps, block.columns
    path, column = block.first_path + start // columns, start % columns
    origin = (cells, shift, column, np.float64(columns), path, block.first_step)
    _count(n, origin, (batch.paths, steps))
    if len(block.steps):
        for lane in range(n):
            steps[lane] = block.steps[index(steps[lane])]


def _method(name: str) -> Any:
    """Make the function by which a kernel calls the method ``name`` of its constants."""
    return Callee(lambda constants, *_: getattr(constants.instance_class, name))


draw = _method("draw")  # values
propose = _method("propose")  # values, and independent uniforms
attempt = _method("attempt")  # values, and whether each is accepted
transform = _method("transform")  # values, from the uniforms in values and spare
