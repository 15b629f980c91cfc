"""Brownian motion with drift, read at the time of a subordinator."""

from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.normal import NormalConstants
from tlevy_dask.samplers.arrays import frozen, spread_over
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import checked_block, fill_direct, tiles
from tlevy_dask.samplers.linear import fill_combination, tile_cells
from tlevy_dask.samplers.stream import Stream


@dataclass(frozen=True, eq=False)
class NormalMixtureSampler(Sampler):
    """``location + skew * S + sqrt(S) * root @ N``, with S on child 0 and N[j] on child j + 1.

    A number for ``root`` gives a number, and a matrix of shape ``(d, m)`` a vector.
    """

    subordinator: Sampler
    skew: Floats | float
    root: Floats | float
    location: Floats | float

    def __post_init__(self) -> None:
        if not isinstance(self.subordinator, Sampler) or self.subordinator.shape != ():
            raise TypeError("subordinator must be the sampler of a one-dimensional law.")
        root = checked_root(self.root)
        self._settle(
            root=root,
            skew=spread_over("skew", self.skew, root.shape[:1]),
            location=spread_over("location", self.location, root.shape[:1]),
        )

    @property
    def method(self) -> str:
        return self.subordinator.method

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.location)

    @property
    def tv_error(self) -> float:
        return self.subordinator.tv_error

    @property
    def acceptances(self) -> int:
        return self.subordinator.acceptances

    @property
    def expected_proposals(self) -> float:
        return self.subordinator.expected_proposals

    @property
    def weights(self) -> Floats:
        """A row for each component: the weight of S, then those of ``sqrt(S) * N``."""
        return np.column_stack([np.atleast_1d(self.skew), np.atleast_2d(self.root)])

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        checked_block(self.shape, out, proposals, stream, first_path, steps)
        weights = self.weights
        parts = weights.shape[1]
        for tile, counts, path, at in tiles(out, proposals, first_path, steps, tile_cells(parts)):
            draws = np.empty((parts, *tile.shape[:2]))
            self.subordinator.fill(draws[0], counts, stream.child(0), path, at)
            fill_normals(draws[1:], counts, stream, path, at)
            # A quantile grid can fall a rounding error short of 0.
            np.maximum(draws[0], 0, out=draws[0])
            draws[1:] *= np.sqrt(draws[0])
            fill_combination(tile, self.location, weights, draws)


def checked_root(given: Floats | float) -> Floats:
    """The root of a mixture's covariance."""
    root = frozen("root", given)
    if root.ndim not in (0, 2):
        raise ValueError(f"root must be a number or a matrix, but it has shape {root.shape}.")
    return root


def fill_normals(
    out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
) -> None:
    """Fill each block ``out[j]`` with standard normals from the stream's child j + 1."""
    for child, draws in enumerate(out, 1):
        block = checked_block((), draws, proposals, stream.child(child), first_path, steps)
        fill_direct(NormalConstants(), draws, block)
