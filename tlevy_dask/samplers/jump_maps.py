"""Maps from the random size of a jump, which is a number, to the jump itself.

`processes` describes the jumps that tempering removes by a law of sizes and one of these maps, and
`CompoundPoissonJumps` applies the map to each size that it draws. All sums run in a fixed order and
never through a BLAS routine, so the bits of a jump do not depend on how many are mapped together.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats

# Given j, returns the j-th independent standard normal draw for each of the sizes.
NormalDraws = Callable[[int], Floats]


class JumpMap(ABC):
    """Turns sizes into jumps, and may use standard normal draws to do so."""

    @abstractmethod
    def __call__(self, sizes: Floats, normals: NormalDraws) -> Floats:
        """Return the jumps. In R^d, their components lie along a new last axis."""


@dataclass(frozen=True, eq=False)
class AlongVector(JumpMap):
    """Multiplies the size by a fixed ``vector``, after applying any map ``first``."""

    vector: Floats
    first: JumpMap | None = None

    def __call__(self, sizes: Floats, normals: NormalDraws) -> Floats:
        jumps = self.first(sizes, normals) if self.first else sizes
        return np.multiply.outer(jumps, self.vector)


@dataclass(frozen=True)
class UniformDirection(JumpMap):
    """Multiplies the size by a uniformly distributed unit vector in R^dim."""

    dim: int

    def __call__(self, sizes: Floats, normals: NormalDraws) -> Floats:
        return scale_to_norms([normals(j) for j in range(self.dim)], sizes)


@dataclass(frozen=True, eq=False)
class BrownianDisplacement(JumpMap):
    """Maps a size s to ``skew * s + sqrt(s) * root @ N``, a Brownian motion with drift at time s.

    This is the jump of a subordinated Brownian motion when its subordinator jumps by s. On the
    line, ``skew`` is a number and ``root`` has one row.
    """

    skew: Floats
    root: Floats

    def __call__(self, sizes: Floats, normals: NormalDraws) -> Floats:
        jumps = np.multiply.outer(sizes, self.skew)
        stds = np.sqrt(np.maximum(sizes, 0))
        for j, column in enumerate(self.root.T):
            jumps += np.multiply.outer(stds * normals(j), column.reshape(self.skew.shape))
        return jumps


def scale_to_norms(
    components: Sequence[Floats], norms: Floats, out: Floats | None = None
) -> Floats:
    """Rescale vectors, given as one array for each component, to have these Euclidean ``norms``.

    The components of the result lie along a new last axis.
    """
    old_norms = np.sqrt(sum(component * component for component in components))
    scaled = [norms * (component / old_norms) for component in components]
    return np.stack(scaled, axis=-1, out=out)
