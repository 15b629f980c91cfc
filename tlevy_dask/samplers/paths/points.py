"""Points of the unit cube, one for each path. Any block of them is computed alone."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import Block
from tlevy_dask.kernels.paths.points import CoordinateConstants, Words, fill_sobol
from tlevy_dask.kernels.philox import INDEX_BITS
from tlevy_dask.samplers.blocks import fill_direct
from tlevy_dask.samplers.stream import Stream

SCRAMBLINGS = 16  # more would each have fewer points, and fewer a noisier variance
SOBOL_DIMENSIONS = 21_201  # all that Joe and Kuo give


@dataclass(frozen=True, eq=False)
class Points:
    """Sobol coordinates in as many dimensions as there are ``directions``, then random ones.

    Path i has Sobol point ``i // SCRAMBLINGS`` of the scrambling ``i % SCRAMBLINGS``.
    """

    stream: Stream
    directions: Words  # bits by dimensions
    keys: Words  # 2 by scramblings by dimensions

    @classmethod
    def of(cls, stream: Stream, sobol_dimensions: int) -> "Points":
        size = min(sobol_dimensions, SOBOL_DIMENSIONS)
        bits = np.random.Philox(key=stream.child(0).key % 2**64)
        keys = bits.random_raw((size, SCRAMBLINGS, 2)).T.copy()
        return cls(stream, _directions(size), keys)

    def block(self, paths: range, dimensions: Ints) -> Floats:
        """The coordinates of some paths, in some increasing dimensions."""
        sobol = dimensions[dimensions < self.directions.shape[1]]
        parts = (self._sobol, sobol), (self._random, dimensions[len(sobol) :])
        blocks = [make(paths, some) for make, some in parts if some.size]
        return np.hstack(blocks) if len(blocks) > 1 else blocks[0]

    def _sobol(self, paths: range, dimensions: Ints) -> Floats:
        first, skipped = divmod(paths.start, SCRAMBLINGS)
        out = np.empty((-(-paths.stop // SCRAMBLINGS) - first, SCRAMBLINGS * len(dimensions)))
        shifts, factors = self.keys.take(dimensions, axis=2).reshape(2, -1)
        fill_sobol(self.directions.take(dimensions, axis=1), shifts, factors, first, out)
        return out.reshape(-1, len(dimensions))[skipped : skipped + len(paths)]

    def _random(self, paths: range, dimensions: Ints) -> Floats:
        out = np.empty((len(paths), len(dimensions)))
        block = Block(self.stream.child(1).key, paths.start, len(dimensions), 0, dimensions)
        fill_direct(CoordinateConstants(), out, block)
        return out


@lru_cache(maxsize=8)
def _directions(size: int) -> Words:
    """SciPy's direction numbers, of which its public methods give only sums, and slowly."""
    if not size:
        return np.empty((INDEX_BITS, 0), np.uint64)
    from scipy.stats import qmc  # slow to import, and needed for nothing else

    return qmc.Sobol(size, scramble=False, bits=64)._sv.T[:INDEX_BITS].copy()  # noqa: SLF001


class Coordinates:
    """Hands a block's coordinates to ``takers`` in turn, from the dimension ``first`` on.

    Early dimensions are the most even, so the first columns of all takers come before any second.
    """

    def __init__(self, points: Points, paths: range, first: int, takers: int) -> None:
        self.points, self.paths, self._next, self._takers = points, paths, first, takers

    def take(self, columns: int) -> Floats:
        """The next taker's block, which it may overwrite."""
        self._next += 1
        return self.points.block(self.paths, self._next - 1 + self._takers * np.arange(columns))

    def stream(self) -> Stream:
        """In place of a block, random numbers of its own."""
        self._next += 1
        return self.points.stream.child(2, self._next)
