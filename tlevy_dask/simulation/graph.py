"""Lazy Dask arrays of paths. Defining one costs next to nothing, however many chunks it has."""

import copy
import itertools
import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Set
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import dask
import dask.array as da
import numpy as np
from dask.base import clone_key
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Task, TaskRef

from tlevy_dask._types import Ints
from tlevy_dask.simulation import sums
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.sums import Block, Summary

BlockId = tuple[int, ...]

_LARGEST_REUSED = 31 * 2**20  # bytes; glibc learns from freed blocks of up to 32 MB


class Source(Protocol):
    """Whatever draws blocks as a `Plan` does."""

    def draw(self, paths: range, columns: range) -> Block:
        """A new C-ordered block."""


class Paths(NamedTuple):
    increment: da.Array
    value: da.Array
    proposals: da.Array
    extreme: da.Array | None


class _Blocks:
    """What the tasks of one simulation share. Not a tuple, which Dask would look into."""

    def __init__(self, source: Source, layout: Layout, token: str) -> None:
        self.source, self.layout, self.token = source, layout, token

    def __dask_tokenize__(self) -> str:
        return self.token

    def draw(self, block_id: BlockId) -> Block:
        _let_malloc_keep_chunks()
        row, place = block_id[:2]
        return self.source.draw(self.layout.paths(row), self.layout.columns(place))


@cache
def _let_malloc_keep_chunks() -> None:
    """Free one large block, never touched, as any NumPy program might.

    glibc keeps spare memory up to twice the largest block that it has seen freed. A reduction
    needs a little more than two chunks, so each task would otherwise fault its pages in anew.
    """
    np.empty(_LARGEST_REUSED, np.uint8)


def broadcast(item: Any, name: str) -> Delayed:
    """Make ``item`` one graph key, which reaches each worker once and outlives any of them."""
    return dask.delayed(item, name=name, traverse=False)


def from_blocks(
    function: Callable[..., Any], *arguments: Any, chunks: Any, dtype: Any, name: str
) -> da.Array:
    """An array whose blocks are ``function(*arguments, block_id=...)``, as one blockwise layer."""
    meta = np.empty((0,) * len(chunks), dtype)
    return da.map_blocks(function, *arguments, chunks=chunks, meta=meta, name=name)


def lazy_paths(source: Source, layout: Layout, token: str) -> Paths:
    """The arrays of a source. ``token`` must differ wherever the source or the layout does."""
    shared = broadcast(_Blocks(source, layout, token), f"plan-{token}")
    chunks, dtype = layout.chunks, layout.dtype

    def blocks(name: str, function: Callable[..., Any], *arguments: Any) -> da.Array:
        return from_blocks(function, *arguments, chunks=chunks, dtype=dtype, name=f"{name}-{token}")

    draws = blocks("draw", _draw, shared)  # its blocks are tuples, like those of summaries
    whole = layout.blocks[1] == 1
    if whole:
        proposals = da.blockwise(
            _proposals,
            (0,),
            draws,
            tuple(range(draws.ndim)),
            name=f"proposals-{token}",
            meta=np.empty(0, np.int64),
            align_arrays=False,
        )
    else:
        # A split path is drawn twice: first for the total of each block, and then, once the block's
        # start is known, for its values. No block waits in memory, and all of them run in parallel.
        summaries = blocks("total", _summary, shared)
        before = _on_demand(f"before-{token}", _before_task, chunks, summaries)
        last = tuple(count - 1 for count in summaries.numblocks[1:])
        count = partial(_count_task, last)
        proposals = _on_demand(f"proposals-{token}", count, chunks[:1], before, summaries)

    def variable(name: str) -> da.Array:
        # A partial, since Dask would take a bare name for a key of the graph.
        if whole or not layout.needs_start(name):
            return blocks(name, partial(sums.variable, name=name, dtype=dtype), draws)
        return blocks(name, partial(_variable_after, name), before, shared)

    extreme = variable(layout.extreme) if layout.extreme else None
    return Paths(variable("increment"), variable("value"), proposals, extreme)


def _draw(shared: _Blocks, block_id: BlockId) -> Block:
    return shared.draw(block_id)


def _proposals(draws: Any) -> Ints:
    while isinstance(draws, list):  # Dask wraps a block in a list for each dimension that it drops
        (draws,) = draws
    return draws[1]


def _summary(shared: _Blocks, block_id: BlockId) -> Summary:
    return sums.summary(shared.draw(block_id))


def _variable_after(
    name: str, before: Summary | None, shared: _Blocks, block_id: BlockId
) -> np.ndarray:
    starts = None if before is None else before[0]
    return sums.variable(shared.draw(block_id), name, shared.layout.dtype, starts, consume=True)


def _before_task(key: Any, summaries: str) -> Task:
    """Join the summaries of the blocks before one, as a chain of small tasks along its row."""
    name, row, place, *rest = key
    if place == 0:
        return Task(key, _nothing)
    last = (row, place - 1, *rest)
    return Task(key, sums.advance, TaskRef((name, *last)), TaskRef((summaries, *last)))


def _nothing() -> None:
    return None


def _count_task(last: BlockId, key: Any, before: str, summaries: str) -> Task:
    """Count the proposals of a row of blocks, from the end of its chain."""
    block = (key[1], *last)
    return Task(key, _count, TaskRef((before, *block)), TaskRef((summaries, *block)))


def _count(before: Summary, summary: Summary) -> Ints:
    return before[1] + summary[1]


def _on_demand(name: str, make_task: Callable[..., Task], chunks: Any, *inputs: Any) -> da.Array:
    layer = _OnDemand(name, make_task, [array.name for array in inputs], tuple(map(len, chunks)))
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), np.int64))


class _OnDemand(Layer):
    """A layer whose tasks are made from their keys, and only for the keys that are needed.

    A task is ``make_task(key, *inputs)``, where ``inputs`` names the arrays that it may read.
    Dask's own ``cumsum`` and ``sum`` list a task for every block as soon as they are defined.
    """

    has_legacy_tasks = False

    def __init__(
        self, name: str, make_task: Callable[..., Task], inputs: list[str], numblocks: BlockId
    ) -> None:
        super().__init__()
        self.name, self.make_task, self.inputs, self.numblocks = name, make_task, inputs, numblocks

    def __len__(self) -> int:
        return math.prod(self.numblocks)

    def __iter__(self) -> Iterator[Any]:
        return itertools.product([self.name], *map(range, self.numblocks))

    def __contains__(self, key: Any) -> bool:
        return isinstance(key, tuple) and key[:1] == (self.name,)

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        return self.make_task(key, *self.inputs)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Set[Any]:
        return self.keys()

    def cull(self, keys: set[Any], all_hlg_keys: Collection[Any]) -> tuple[Layer, Mapping]:
        tasks: dict[Any, Task] = {}
        wanted = list(keys)
        while wanted:
            if (key := wanted.pop()) in self and key not in tasks:
                tasks[key] = self[key]
                wanted.extend(tasks[key].dependencies)
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs

    def clone(self, keys: set[Any], seed: Hashable, bind_to: Any = None) -> tuple[Layer, bool]:
        """For ``dask.graph_manipulation``. The inherited method cannot look into a `Task`.

        No user holds the inputs, to omit them. So they are cloned too, and it is they that wait.
        """
        layer = copy.copy(self)
        layer.name, *layer.inputs = (clone_key(name, seed) for name in (self.name, *self.inputs))
        return layer, False
