"""The scratch arrays that a kernel works through, and the calls that every law answers.

A *law* is a named tuple of constants with a method ``draw``, ``propose`` or ``attempt``, each of
which works on the first ``n`` lanes of a batch. Numba compiles a loop for the law's class, so a run
compiles only the laws that it uses.
"""

import threading
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import OPTIONS, jit
from tlevy_dask.kernels.lanes import WIDTH

LANES = 64 * WIDTH  # the arrays in use at one time stay in the first-level cache
_STAGGER = 72  # arrays a multiple of 4 kB apart would compete for the same cache sets
_LINE = 8  # entries in a cache line
_THREAD = threading.local()

index = np.uint64  # Numba tests a signed index for wrap-around at every use


class Batch(NamedTuple):
    """One entry for each lane."""

    paths: Ints
    steps: Ints
    cells: Ints  # where in the block the lane's increment belongs
    missing: Ints  # the pieces that the increment still lacks
    accepted: Ints
    slots: Ints  # a row of some table
    values: Floats
    uniforms: Floats  # what a proposal is tested with
    spare: Floats


def thread_batch() -> Batch:
    """This thread's batch. Nothing in it outlives a call of a kernel."""
    if not hasattr(_THREAD, "batch"):
        count, length = len(Batch._fields), LANES + _STAGGER
        memory = np.zeros(count * length + _LINE, np.int64)
        start = -(memory.ctypes.data // memory.itemsize) % _LINE
        rows: Any = memory[start : start + count * length].reshape(count, length)
        _THREAD.batch = Batch._make([*rows[:-3], *rows[-3:].view(np.float64)])
    return _THREAD.batch


class Block(NamedTuple):
    """Which increments to draw: those of a C-ordered array of paths by columns."""

    key: int
    first_path: int
    columns: int
    first_step: int
    steps: Ints  # the step of each column; empty if they count up from first_step


@jit
def locate(block: Block, start: int, n: int, paths: Ints, steps: Ints) -> None:
    """Write the path and the step of ``n`` cells, from cell ``start`` of the block on."""
    path = block.first_path + start // block.columns
    column = start % block.columns
    listed = block.steps
    for lane in range(n):
        paths[lane] = path
        steps[lane] = listed[index(column)] if len(listed) else block.first_step + column
        column += 1
        if column == block.columns:
            path += 1
            column = 0


def _method(name: str) -> Any:
    """Make the function by which a kernel calls the method ``name`` of a law."""

    def call(law: Any, batch: Batch, n: int, number: int, key: int) -> None:
        raise NotImplementedError(f"{name} can only be called from a kernel.")

    def choose(law, batch, n, number, key):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return getattr(law.instance_class, name)

    overload(call, jit_options=OPTIONS, strict=False)(choose)
    return call


draw = _method("draw")  # values
propose = _method("propose")  # values, and independent uniforms
attempt = _method("attempt")  # values, and whether each is accepted
