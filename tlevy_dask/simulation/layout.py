"""The shape of a simulation, and its division into blocks.

A *column* is one time of the mesh. The blocks form a grid: a *row* of it holds the same paths, and
a *segment* the same columns. A block is one chunk of each variable. `arguments` makes the layout of
a call, and a store rebuilds it from the recipe.
"""

import math
from dataclasses import dataclass
from typing import Any

from tlevy_dask.simulation.chunking import ceil_div, chunk_lengths
from tlevy_dask.simulation.time.mesh import Mesh

EXTREMES = ("high", "low")


@dataclass(frozen=True, eq=False)
class Layout:
    """Paths by times (by components), in blocks of ``path_chunk`` by ``time_chunk``."""

    n_paths: int
    mesh: Mesh
    shape: tuple[int, ...]  # of one value: () on the line, and (d,) in R^d
    dtype: str
    components: tuple[Any, ...] | None  # the user's labels
    path_chunk: int
    time_chunk: int
    extreme: str | None = None  # the name of the variable of extremes, if there is one

    @property
    def dims(self) -> tuple[str, ...]:
        return ("path", "time", "component")[: 2 + len(self.shape)]

    @property
    def path_size(self) -> int:
        """How many numbers one whole path holds."""
        return self.mesh.size * math.prod(self.shape)

    @property
    def blocks(self) -> tuple[int, int]:
        """The number of rows and the number of segments."""
        return ceil_div(self.n_paths, self.path_chunk), ceil_div(self.mesh.size, self.time_chunk)

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The chunks as Dask lists them."""
        along_paths = chunk_lengths(self.n_paths, self.path_chunk)
        along_time = chunk_lengths(self.mesh.size, self.time_chunk)
        return along_paths, along_time, *((size,) for size in self.shape)

    @property
    def recipe(self) -> dict[str, Any]:
        """All that tells one layout from another, as JSON."""
        return {
            "n_paths": self.n_paths,
            **self.mesh.recipe,
            "dtype": self.dtype,
            "components": None if self.components is None else list(self.components),
            "chunks": {"path": self.path_chunk, "time": self.time_chunk},
            **({"extreme": self.extreme} if self.extreme else {}),
        }

    def paths(self, row: int) -> range:
        """Return the paths of one row of blocks."""
        return range(self.n_paths)[row * self.path_chunk : (row + 1) * self.path_chunk]

    def columns(self, segment: int) -> range:
        """Return the columns of one segment of blocks."""
        return range(self.mesh.size)[segment * self.time_chunk : (segment + 1) * self.time_chunk]
