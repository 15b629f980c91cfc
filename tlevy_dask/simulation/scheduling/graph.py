"""The destination of `simulate`: lazy Dask arrays of paths.

If each block holds whole paths, one task draws it, and every variable is an output of that draw.

If paths are split along time, a block's values depend on where the block before it ended. Such a
path is drawn twice. The first pass reduces each block to the affine map from its start to its end.
A chain of small tasks composes those maps along each row. The second pass draws each block again,
from its known start. So no block waits in memory, and all blocks are drawn in parallel.

A block is a range of paths (its row) by a range of times (its segment). Its `AffineMap` takes a
start Y to the end ``carry * Y + totals``, and counts ``proposals``, the draws that rejection
sampling made for each path. A block's prefix is the map of all blocks before it in its row. That
map begins at time 0, so its ``totals`` are the values at which the block starts. An output computes
one variable from a drawn block.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef

from tlevy_dask._types import Ints
from tlevy_dask.simulation.outputs import AffineMap, Output, PathVariable, affine_map_of, compose
from tlevy_dask.simulation.paths import PathBlock, PathGenerator, needs_starts
from tlevy_dask.simulation.scheduling.layers import BlockId, broadcast, from_blocks, from_tasks

_LARGEST_REUSED_BYTES = 31 * 2**20  # glibc adapts to freed blocks of up to 32 MB


class _SharedGenerator:
    """The generator as a graph key, with a token so that Dask need not hash its grids.

    It is no tuple, since Dask would look into one.
    """

    def __init__(self, generator: PathGenerator, token: str) -> None:
        self.generator, self.token = generator, token

    def __dask_tokenize__(self) -> str:
        return self.token


def lazy_paths(generator: PathGenerator, token: str) -> dict[str, da.Array]:
    """Return the arrays "increment", "value" and "proposals", and "high" or "low" if asked for.

    ``token`` names their keys, so it must differ wherever the generator's numbers or chunks do.
    """
    layout = generator.layout
    # All arrays get the same tuples of chunk lengths, since Dask caches their sums by identity.
    chunks = layout.chunks
    shared = broadcast(_SharedGenerator(generator, token), f"plan-{token}")

    def blockwise(name: str, function: Callable[..., Any], *arguments: Any) -> da.Array:
        return from_blocks(
            function, *arguments, chunks=chunks, dtype=layout.dtype, name=f"{name}-{token}"
        )

    # The chunks of `blocks`, `maps` and `prefixes` are named tuples, and not arrays.
    blocks = blockwise("draw", _draw, shared)
    is_split = layout.blocks[1] > 1
    if is_split:
        maps = blockwise("total", _first_pass, shared)
        prefixes = from_tasks(_prefix_task, maps, chunks=chunks, name=f"before-{token}")
        last_of_row = tuple(count - 1 for count in maps.numblocks[1:])
        proposals = from_tasks(
            partial(_row_proposals_task, last_of_row),
            prefixes,
            maps,
            chunks=chunks[:1],
            name=f"proposals-{token}",
        )
    else:
        proposals = da.blockwise(
            _proposals_of,
            (0,),
            blocks,
            tuple(range(blocks.ndim)),
            name=f"proposals-{token}",
            meta=np.empty(0, np.int64),
            align_arrays=False,
        )

    def variable(name: str) -> da.Array:
        # The output goes into a partial, since Dask would search a bare argument for graph keys.
        if is_split and needs_starts(name, generator.transition):
            output = PathVariable(name, layout.dtype, overwrite=True)
            return blockwise(name, partial(_second_pass, output), prefixes, shared)
        return blockwise(name, partial(_apply, PathVariable(name, layout.dtype)), blocks)

    arrays = {"increment": variable("increment"), "value": variable("value")}
    arrays["proposals"] = proposals
    if layout.extreme:
        arrays[layout.extreme] = variable(layout.extreme)
    return arrays


def _draw(shared: _SharedGenerator, block_id: BlockId) -> PathBlock:
    """Draw the block at this place in the grid of chunks."""
    _raise_malloc_threshold()
    layout, (row, segment) = shared.generator.layout, block_id[:2]
    return shared.generator.draw(layout.paths(row), layout.columns(segment))


@cache
def _raise_malloc_threshold() -> None:
    """Allocate and free one large array, once in each process, so that malloc reuses chunks.

    glibc keeps spare memory up to twice the largest block that it has seen freed. A reduction
    needs a little more than two chunks, so each task would otherwise fault its pages in anew. The
    array is never touched, and so costs no memory.
    """
    np.empty(_LARGEST_REUSED_BYTES, np.uint8)


def _apply(output: Output[np.ndarray], block: PathBlock) -> np.ndarray:
    return output(block)


def _proposals_of(block: Any) -> Ints:
    """Return the proposals of each path of a block of whole paths."""
    while isinstance(block, list):  # Dask wraps a block in a list for each dimension that it drops
        (block,) = block
    return block.noise.proposals


def _first_pass(shared: _SharedGenerator, block_id: BlockId) -> AffineMap:
    """Draw a block of a split path, and keep only the map from its start to its end."""
    return affine_map_of(_draw(shared, block_id))


def _second_pass(
    output: Output[np.ndarray],
    prefix: AffineMap | None,
    shared: _SharedGenerator,
    block_id: BlockId,
) -> np.ndarray:
    """Draw a block again and return its output, starting where the ``prefix`` before it ends."""
    block = _draw(shared, block_id)
    return output(block if prefix is None else block.starting_at(prefix.totals))


def _prefix_task(key: Any, maps: str) -> Task:
    """Return the task that composes the ``maps`` of all blocks before one, in the same row.

    The prefix of a block is the prefix of the previous block, composed with that block's own map.
    The first block of a row has the prefix None. ``key`` is the task's own, and ``maps`` is the
    name of an array.
    """
    prefixes, row, segment, *rest = key
    if segment == 0:
        return Task(key, _no_prefix)
    previous = (row, segment - 1, *rest)
    return Task(key, compose, TaskRef((prefixes, *previous)), TaskRef((maps, *previous)))


def _no_prefix() -> None:
    return None


def _row_proposals_task(last_of_row: BlockId, key: Any, prefixes: str, maps: str) -> Task:
    """Return the task that counts a row's proposals: those before its last block, and in it.

    ``last_of_row`` is the index of that block without its row, which is ``key[1]``. ``prefixes``
    and ``maps`` are the names of arrays.
    """
    last = (key[1], *last_of_row)
    return Task(key, _add_proposals, TaskRef((prefixes, *last)), TaskRef((maps, *last)))


def _add_proposals(prefix: AffineMap, last: AffineMap) -> Ints:
    return prefix.proposals + last.proposals
