"""The scratch arrays in which kernels make draws, and the interface of a sampler's constants.

The increments to draw form a *block* of paths by steps, whose *cells* are numbered in C order. A
kernel works through a block in *batches* of up to ``BATCH_SIZE`` cells. Each array of the record
`Batch` has one entry for each cell of the current batch.

A sampler's *constants* are a named tuple with some of the methods that are listed at the foot of
this file. Numba compiles the loops of `kernels.loops` for the tuple's class, so a run compiles only
the samplers that it uses.
"""

import math
import threading
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tlevy_dask._types import Ints
from tlevy_dask.kernels.elementary import ROUNDER, rounded_to_word, word_to_float
from tlevy_dask.kernels.jit import inlined, method_caller, unsigned
from tlevy_dask.kernels.jit.compaction import compact_unflagged
from tlevy_dask.kernels.jit.simd import Simd, fma
from tlevy_dask.kernels.jit.simd_loops import SIMD_WIDTH, simd_loop

BATCH_SIZE = 64 * SIMD_WIDTH  # the three or four arrays of one loop then fit the first-level cache
# Extra entries of each array. SIMD loops run past the end of a batch, and arrays that were a
# multiple of 4 kB apart would compete for the same cache sets.
_PADDING = 72
_CACHE_LINE_BYTES = 64  # a vector that straddles two cache lines is slower to load
_THREAD = threading.local()

# Under rejection, a cell's attempt number counts the proposals that it has had so far.
# The two are packed in one word: ``cell << CELL_SHIFT | attempt``.
# The random generator ignores the high half of an attempt number, so it can take that word as is.
CELL_SHIFT = 32
MAX_CELLS = 2**30  # in one call of a kernel that packs them so

# In one record, the arrays cost nothing to pass, and the compiler knows that they cannot overlap.
_BATCH = np.dtype(
    [
        (name, dtype, BATCH_SIZE + _PADDING)
        for name, dtype in (
            ("paths", np.int64),
            ("steps", np.int64),
            ("cells", np.int64),  # the cell of the output, as a rule packed with its attempt
            ("remaining", np.int64),  # the accepted proposals that the increment still needs
            ("table_indices", np.int64),  # an index into the table that is being read
            ("selected", np.int64),  # what `select_undecided` lists, or more table indices
            ("values", np.float64),  # the draws or proposals
            ("uniforms", np.float64),  # the uniforms that proposals are tested with
            ("spare", np.float64),  # for intermediate results
            ("arange", np.int64),  # 0, 1, 2, ...; never written again
            ("accepted", np.int8),
            ("decided", np.int8),  # whether a quick first pass has settled the entry
        )
    ],
    align=True,
)
Batch: TypeAlias = Any  # a record of type _BATCH


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> Any:
    """Return an array of zeros whose data begin on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES
    return memory[start : start + size].view(dtype).reshape(shape)


def thread_batch() -> Batch:
    """Return this thread's batch. No draw in it outlives a call of a kernel."""
    if not hasattr(_THREAD, "batch"):
        _THREAD.batch = aligned_zeros((1,), _BATCH)[0]
        _THREAD.batch["arange"] = np.arange(BATCH_SIZE + _PADDING)
    return _THREAD.batch


class BlockSpec(NamedTuple):
    """Which increments to draw: those of a C-ordered array of paths by columns."""

    key: int  # of the random generator
    first_path: int
    columns: int
    first_step: int
    steps: Ints  # the step of each column, if first_step is 0; empty if they count up from that


@simd_loop
def _path_and_step(
    cell: Simd, shift: Simd, first_column: Simd, columns: Simd, path: Simd, first_step: Simd
) -> tuple[Simd, Simd]:
    """Return ``(path + row, first_step + column)`` for each SIMD lane.

    This turns a cell's number into the path and the step that select its random bits. Cells are
    counted from the one in ``first_column`` of ``path``, and ``shift`` drops the attempt number
    from a packed cell: it is ``CELL_SHIFT`` for those, and else 0.

    Here ``row, column = divmod(first_column + (cell >> shift), columns)``. Integers have no SIMD
    division, so the row is the float ``(offset - (columns - 1) / 2) / columns``, rounded to the
    nearest integer. That float lies at least ``1 / (2 columns)`` from where it would round the
    other way, which is several times its own error.
    """
    offset = word_to_float((cell >> shift).int_add(first_column))
    # Both results have ROUNDER added, which rounds them and puts the integer in their low bits.
    row = fma(offset - (columns - 1.0) * 0.5, 1.0 / columns, ROUNDER)
    column = fma(ROUNDER - row, columns, offset) + ROUNDER
    return path.int_add(rounded_to_word(row)), first_step.int_add(rounded_to_word(column))


@inlined
def locate(block: BlockSpec, start: int, cells: Ints, shift: int, n: int, batch: Batch) -> None:
    """Set ``batch.paths`` and ``batch.steps`` for the cells ``start + (cells[:n] >> shift)``."""
    steps, columns = batch.steps, block.columns
    path, column = block.first_path + start // columns, start % columns
    inputs = (cells, shift, column, np.float64(columns), path, block.first_step)
    _path_and_step(n, inputs, (batch.paths, steps))
    if len(block.steps):
        for i in range(n):
            steps[i] = block.steps[unsigned(steps[i])]


@inlined
def select_undecided(flags: Any, n: int, batch: Batch) -> tuple[int, Ints]:
    """Return ``(count, indices)`` of the first n entries whose flag is 0.

    A SIMD loop takes this pair in place of n, and then works on those entries alone.
    """
    return compact_unflagged(flags, n, batch.arange, batch.selected), batch.selected


# A kernel calls a method of its constants as ``draw(constants, batch, n, attempt_number, key)``.
# Each method works on the first n entries of the batch. Its random bits are those of
# ``batch.paths``, ``batch.steps`` and the attempt number, which is one integer or an array.
draw = method_caller("draw")  # writes draws to `values`
propose = method_caller("propose")  # writes draws to `values`, and independent `uniforms`
attempt = method_caller("attempt")  # writes proposals to `values`, and sets `accepted`
transform = method_caller("transform")  # turns uniforms that are already in the batch into `values`
