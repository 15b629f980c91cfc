"""The base class and the request of the quasi-Monte Carlo samplers.

Such a sampler computes all the steps of a path together, from the coordinates of one point of the
unit cube. Its stream is a `CoordinateStream`, from which it takes a fixed number of blocks, each
with one coordinate for every path and step. `processes` builds the sampler for the step lengths of
one mesh, and `montecarlo` draws from it. These samplers are never stored.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.samplers.affine import fill_with_drift
from tlevy_dask.samplers.checks import check_block, check_one_per_column
from tlevy_dask.samplers.qmc.points import CoordinateStream
from tlevy_dask.samplers.sampler import Request, Sampler
from tlevy_dask.samplers.step_range import RangeSampler


@dataclass(frozen=True, eq=False)
class QmcRequest(Request):
    """All the steps, of these ``lengths``, of the paths of ``coordinates``."""

    coordinates: CoordinateStream
    lengths: Floats

    def child(self, label: int) -> "QmcRequest":
        # The parts are independent already, since each takes the next blocks of coordinates.
        return self

    def tiles(self, out: Floats, width: int) -> Iterator[tuple[Floats, "QmcRequest"]]:
        # A block of coordinates is taken for all paths at once, so the request cannot be split.
        yield out, self

    def combine(self, out: Floats, weights: Floats, draws: Floats, shift: Floats) -> None:
        fill_with_drift(out, weights, draws, shift, self.lengths)

    def fill_coordinates(self, out: Floats) -> None:
        """Fill ``out`` with the next block of coordinates, one for each path and step."""
        self.coordinates.take(len(self.lengths), out)


class QmcSampler(Sampler[CoordinateStream, QmcRequest]):
    """Computes the increments of whole paths from the coordinates of points."""

    request_type = QmcRequest

    @property
    def n_coordinate_blocks(self) -> int:
        """How many blocks of coordinates the sampler takes from its stream."""
        return 1

    @property
    def bridge_cost(self) -> float:
        """The time that bridges add to one step, in units of one look-up in a quantile grid."""
        inner = (part for part in self.inner_samplers if isinstance(part, QmcSampler))
        return sum(part.bridge_cost for part in inner)

    def fill(
        self,
        out: Floats,
        proposals: Ints,
        stream: CoordinateStream,
        first_path: int,
        steps: int | Ints,
        lengths: Floats,
    ) -> None:
        """See `Sampler.fill`. The block must hold the paths of ``stream``, with all their steps."""
        steps = check_block(self.shape, out, proposals, first_path, steps)
        check_one_per_column("lengths", lengths, out.shape[1])
        paths = range(first_path, first_path + len(out))
        if paths != stream.paths or not isinstance(steps, int) or steps:
            raise ValueError(
                f"Points give whole paths, so the block must have the paths {stream.paths} and "
                f"steps=0, but it has the paths {paths} and steps={steps}."
            )
        self.sample_into(out, QmcRequest(stream, lengths))

    def build(self, coordinates: CoordinateStream, lengths: Floats) -> Floats:
        """Return the increments that `fill` writes, in a new array."""
        out = np.empty((len(coordinates.paths), len(lengths), *self.shape))
        self.sample_into(out, QmcRequest(coordinates, lengths))
        return out


@dataclass(frozen=True, eq=False)
class QmcRandomPart(QmcSampler):
    """Draws one part of a process from an ordinary random ``sampler``, and not from the points.

    This serves a part that needs a random number of uniforms, such as a sum of Poisson jumps.
    """

    sampler: RangeSampler

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.sampler,)

    def sample_into(self, out: Floats, request: QmcRequest) -> None:
        # The counts of proposals are discarded, and the block begins at step 0.
        stream, first_path = (
            request.coordinates.take_random_stream(),
            request.coordinates.paths.start,
        )
        self.sampler.fill(out, np.zeros(len(out), np.int64), stream, first_path, 0, request.lengths)
