"""Points of the unit cube, one for each path: scrambled Sobol points, or random ones.

`montecarlo` creates the `UnitCubePoints` of an estimate from its seed. For each block of paths, a
`CoordinateStream` then deals the dimensions out to the samplers that compute those paths. Any block
of any dimensions can be computed alone. Coordinates are signed: they lie in [-1/2, 1/2], and a
negative u stands for 1 + u.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.qmc.coordinates import CoordinateConstants
from tlevy_dask.kernels.qmc.sobol import fill_sobol
from tlevy_dask.samplers.fixed_step import FixedStepRequest, fill_direct
from tlevy_dask.samplers.qmc.directions import SOBOL_DIMENSIONS, direction_numbers
from tlevy_dask.samplers.stream import Stream

# The independent scramblings, whose spread gives an estimate's standard error. With more, each has
# fewer points and is less even. With fewer, the standard error itself is noisier.
SCRAMBLINGS = 16
# The labels of the child streams for the scramblings, the random coordinates, and random parts.
_SCRAMBLING_LABEL, _COORDINATE_LABEL, _RANDOM_PART_LABEL = range(3)
_NO_PROPOSALS = np.empty(0, np.int64)  # direct draws count none


@dataclass(frozen=True, eq=False)
class UnitCubePoints:
    """Points whose first dimensions are scrambled Sobol coordinates, and whose others are random.

    Path i has Sobol point number ``i // SCRAMBLINGS``, under scrambling number ``i % SCRAMBLINGS``.
    """

    stream: Stream
    directions: NDArray[np.uint64]  # of shape (bits of an index, Sobol dimensions)
    keys: NDArray[np.uint64]  # of the scramblings, of shape (2, SCRAMBLINGS, Sobol dimensions)

    @classmethod
    def of(cls, stream: Stream, sobol_dimensions: int) -> "UnitCubePoints":
        """Return points with this many Sobol dimensions, or with as many as exist."""
        n_dimensions = min(sobol_dimensions, SOBOL_DIMENSIONS)
        generator = np.random.Philox(key=stream.child(_SCRAMBLING_LABEL).key % 2**64)
        keys = generator.random_raw((n_dimensions, SCRAMBLINGS, 2)).T.copy()
        return cls(stream, direction_numbers(n_dimensions), keys)

    def block(self, paths: range, dimensions: Ints, out: Floats | None = None) -> Floats:
        """Return the coordinates of ``paths`` (rows) in the increasing ``dimensions`` (columns).

        If ``out`` is given, it must be C-contiguous, and receives the result.
        """
        sobol = dimensions[dimensions < self.directions.shape[1]]
        random = dimensions[len(sobol) :]
        if not random.size:
            return self._sobol_block(paths, sobol, out)
        if not sobol.size:
            return self._random_block(paths, random, out)
        parts = self._sobol_block(paths, sobol, None), self._random_block(paths, random, None)
        return np.concatenate(parts, axis=1, out=out)

    def _sobol_block(self, paths: range, dimensions: Ints, out: Floats | None) -> Floats:
        """Return `block` for dimensions that all have Sobol coordinates.

        The kernel always writes all the scramblings of a point. So if ``paths`` starts or stops
        among the scramblings of one point, a larger block is computed and then cut down.
        """
        first_point, skipped = divmod(paths.start, SCRAMBLINGS)
        n_points = -(-paths.stop // SCRAMBLINGS) - first_point
        if out is not None and len(paths) == n_points * SCRAMBLINGS:
            whole = out
        else:
            whole = np.empty((n_points * SCRAMBLINGS, len(dimensions)))
        directions = self.directions.take(dimensions, axis=1)
        # The two random keys of each scrambling and dimension, in the order of a row of the kernel.
        shifts, factors = self.keys.take(dimensions, axis=2).reshape(2, -1)
        fill_sobol(directions, shifts, factors, first_point, whole.reshape(n_points, len(shifts)))
        wanted = whole[skipped : skipped + len(paths)]
        if out is None:
            return wanted
        if whole is not out:
            out[...] = wanted
        return out

    def _random_block(self, paths: range, dimensions: Ints, out: Floats | None) -> Floats:
        """Return `block` for dimensions beyond the Sobol ones, whose coordinates are random.

        The random generator is indexed by path and step, and the dimension takes the place of the
        step. So a coordinate is the same in whichever block it is computed.
        """
        if out is None:
            out = np.empty((len(paths), len(dimensions)))
        stream = self.stream.child(_COORDINATE_LABEL)
        request = FixedStepRequest(stream, _NO_PROPOSALS, paths.start, dimensions)
        fill_direct(CoordinateConstants(), out, request)
        return out


class CoordinateStream:
    """Deals out the coordinates of some paths in ``n_blocks`` blocks, one for each call of `take`.

    A block has a row for each path and, as a rule, a column for each step. Column j of block k is
    dimension ``first + k + n_blocks * j``. The blocks are interleaved in this way because the early
    Sobol dimensions are the most even, and the first columns of a block matter the most.
    """

    def __init__(self, points: UnitCubePoints, paths: range, first: int, n_blocks: int) -> None:
        self.points, self.paths = points, paths
        self._next_dimension, self._n_blocks = first, n_blocks

    def take(self, n_columns: int, out: Floats | None = None) -> Floats:
        """Return the next block, which the caller may overwrite, in ``out`` if that is given."""
        dimensions = self._next_dimension + self._n_blocks * np.arange(n_columns)
        self._next_dimension += 1
        return self.points.block(self.paths, dimensions, out)

    def take_random_stream(self) -> Stream:
        """Skip the next block, and return an independent random stream in its place."""
        self._next_dimension += 1
        return self.points.stream.child(_RANDOM_PART_LABEL, self._next_dimension)
