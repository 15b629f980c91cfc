"""Layers of Dask graphs that cost next to nothing to define, however many chunks they have.

Neither kind of layer here lists its tasks until some are asked for. Large objects, such as grids,
go into a graph once, as a key on which the tasks depend.
"""

import copy
import itertools
import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Set
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import clone_key
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Task

BlockId = tuple[int, ...]


def broadcast(item: Any, name: str) -> Delayed:
    """Make ``item`` one graph key, which reaches each worker once and outlives any of them."""
    return dask.delayed(item, name=name, traverse=False)


def from_blocks(
    function: Callable[..., Any], *arguments: Any, chunks: Any, dtype: Any, name: str
) -> da.Array:
    """Return the array whose blocks are ``function(*arguments, block_id=...)``, as one layer."""
    meta = np.empty((0,) * len(chunks), dtype)
    return da.map_blocks(function, *arguments, chunks=chunks, meta=meta, name=name)


def from_tasks(make_task: Callable[..., Task], *inputs: Any, chunks: Any, name: str) -> da.Array:
    """Return the array whose task for a key is ``make_task(key, *names_of_the_inputs)``.

    Unlike a blockwise task, such a task may read any block of the inputs, and of its own array.
    """
    numblocks = tuple(map(len, chunks))
    layer = _OnDemandLayer(name, make_task, [array.name for array in inputs], numblocks)
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), np.int64))


class _OnDemandLayer(Layer):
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
        """Make the tasks of ``keys``, and those of this layer on which they depend, in turn."""
        tasks: dict[Any, Task] = {}
        wanted = list(keys)
        while wanted:
            key = wanted.pop()
            if key in self and key not in tasks:
                tasks[key] = self[key]
                wanted.extend(tasks[key].dependencies)
        dependencies = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), dependencies

    def clone(self, keys: set[Any], seed: Hashable, bind_to: Any = None) -> tuple[Layer, bool]:
        """Rename the layer and its inputs, for ``dask.graph_manipulation``.

        The inherited method cannot look into a `Task`. The inputs are private arrays, which no user
        can exclude from cloning. So they are always cloned too, and they, not this layer, are bound
        to ``bind_to``, which the returned False tells Dask.
        """
        layer = copy.copy(self)
        layer.name, *layer.inputs = (clone_key(name, seed) for name in (self.name, *self.inputs))
        return layer, False
