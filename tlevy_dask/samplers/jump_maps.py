"""Ways to turn a random size into a vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats

Normals = Callable[[int], Floats]  # for each j, one more standard normal for every size


class JumpMap(ABC):
    """A rule for the vector of a size. Sums run in a fixed order, never through a BLAS."""

    @abstractmethod
    def __call__(self, sizes: Floats, normals: Normals) -> Floats:
        """The vectors, along a new last axis."""


@dataclass(frozen=True, eq=False)
class Along(JumpMap):
    """The size times a fixed ``vector``; or if ``first`` is given, what that makes of the size."""

    vector: Floats
    first: JumpMap | None = None

    def __call__(self, sizes: Floats, normals: Normals) -> Floats:
        return np.multiply.outer(self.first(sizes, normals) if self.first else sizes, self.vector)


@dataclass(frozen=True)
class Uniform(JumpMap):
    """The size times a uniform direction in R^dim."""

    dim: int

    def __call__(self, sizes: Floats, normals: Normals) -> Floats:
        parts = [normals(j) for j in range(self.dim)]
        length = np.sqrt(sum(part * part for part in parts))
        return np.stack([sizes * (part / length) for part in parts], axis=-1)


@dataclass(frozen=True, eq=False)
class Diffused(JumpMap):
    """Where a Brownian motion is after a time of that size: ``skew s + sqrt(s) root @ N``.

    On the line ``skew`` is a number, and ``root`` one row.
    """

    skew: Floats
    root: Floats

    def __call__(self, sizes: Floats, normals: Normals) -> Floats:
        out, widths = np.multiply.outer(sizes, self.skew), np.sqrt(np.maximum(sizes, 0))
        for j, column in enumerate(self.root.T):
            out += np.multiply.outer(widths * normals(j), column.reshape(self.skew.shape))
        return out
