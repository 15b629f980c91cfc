"""The source of noise for ``sampling="sobol"`` and ``tail=``: each path is a function of a point.

Path i takes point i of a unit cube, which is a scrambled Sobol point or a random one. A sampler
maps the point's coordinates to the increments of all steps, by quantile functions and bridges.
Under importance sampling, a mixture of proposals (the *tilts*) first moves the coordinates towards
one tail, and gives each path its likelihood ratio. `variance_reduction` builds the source.

For extremes of a process with jumps, each step is broken at random into *sticks*. The increments
over the sticks have the law of the faces of the path's concave majorant, and so give both the
increment and the supremum of the step. A *piece* is a stick if there are any, and otherwise a step.
The *excess* of a step is how far the continuous path goes beyond both of the step's end values.

A `Noise` holds the increments as ``innovations``, and any excesses and likelihood ratios.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.qmc.tilts import PathSegments
from tlevy_dask.kernels.sticks import sum_over_sticks
from tlevy_dask.samplers.qmc.extremes import QmcBrownianExcess, QmcStickBreaking
from tlevy_dask.samplers.qmc.importance import TailProposalMixture, inversion_terms
from tlevy_dask.samplers.qmc.points import SCRAMBLINGS, CoordinateStream, UnitCubePoints
from tlevy_dask.samplers.qmc.sampler import QmcSampler
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.simulation.noise import Noise, NoiseSource
from tlevy_dask.simulation.time.mesh import Mesh

_TILT_COORDINATES = 2  # one picks the proposal of a tilted path, and one the piece that it moves
_NO_PROPOSALS = np.empty(0, np.int64)  # nothing here is drawn by rejection


class _PieceCoordinates(NamedTuple):
    """The pieces of a block of paths, in order, with the coordinate of each for each term."""

    coordinates: Floats  # terms of the sampler by pieces
    first_pieces: Ints  # of each path, and then the number of pieces
    # If the pieces are steps, these two describe one path, since all paths are alike.
    steps: Ints  # the step to which each piece belongs
    lengths: Floats


@dataclass(frozen=True, eq=False)
class PointNoise(NoiseSource):
    """Draws whole paths from ``points``. Its `draw` must be given all the steps of the mesh."""

    mesh: Mesh
    sampler: QmcSampler  # of the increments over pieces
    # None without extremes, or if paths are monotone.
    excess_method: QmcStickBreaking | QmcBrownianExcess | None
    tilts: TailProposalMixture | None
    initial_sampler: QmcSampler | None  # of the value at time 0, if that is random
    points: UnitCubePoints
    n_groups: int = 0  # the independent scramblings; 0 for random points
    keeps_densities: bool = False  # whether the noise has `proposal_densities`, for a pilot run

    @property
    def dimensions(self) -> int:
        """How many coordinates a path may take."""
        pieces_per_step = (
            self.excess_method.max_sticks if isinstance(self.excess_method, QmcStickBreaking) else 1
        )
        per_step = self._coordinates_per_piece * pieces_per_step
        return self._leading_coordinates + per_step * self.mesh.size

    @property
    def _coordinates_per_piece(self) -> int:
        """Those of the increment, and one more to break off a stick or draw a Brownian excess."""
        return self.sampler.n_coordinate_blocks + (self.excess_method is not None)

    @property
    def _leading_coordinates(self) -> int:
        """How many coordinates come before those of the steps.

        The first dimensions of Sobol points are the most even, so they go to what affects the whole
        path: the choice of a tilt, or a random start. No run has both.
        """
        if self.tilts:
            return _TILT_COORDINATES
        return self.initial_sampler.n_coordinate_blocks if self.initial_sampler else 0

    def with_points(self, stream: Stream, sobol: bool) -> "PointNoise":
        """Return the same source on other points: Sobol or random ones, from ``stream``."""
        points = UnitCubePoints.of(stream, self.dimensions if sobol else 0)
        return replace(self, points=points, n_groups=SCRAMBLINGS if sobol else 0)

    def draw(self, paths: range, steps: range) -> Noise:
        lengths = self.mesh.lengths_of(steps)
        coordinates = CoordinateStream(
            self.points, paths, self._leading_coordinates, self._coordinates_per_piece
        )
        if isinstance(self.excess_method, QmcStickBreaking):
            return self._draw_sticks(self.excess_method, coordinates, lengths)
        if self.tilts:
            noise = self._draw_tilted_steps(coordinates, lengths)
        else:
            noise = Noise(self.sampler.build(coordinates, lengths), _NO_PROPOSALS)
        if self.excess_method is None:
            return noise
        excesses = self.excess_method.excess(coordinates, noise.innovations, lengths)
        return noise._replace(excesses=excesses)

    def draw_initial_values(self, paths: range) -> Floats:
        """Return each path's random start, which is the sampler's increment over a time of 1."""
        assert self.initial_sampler is not None
        coordinates = CoordinateStream(self.points, paths, 0, self._leading_coordinates)
        return self.initial_sampler.build(coordinates, np.ones(1))[:, 0]

    def _draw_tilted_steps(self, coordinates: CoordinateStream, lengths: Floats) -> Noise:
        """Draw steps of these ``lengths`` under importance sampling, with each step as one piece.

        An increment is a sum of independent terms, and each term takes a coordinate for each step.
        """
        n_paths, n_steps = len(coordinates.paths), len(lengths)
        terms, _ = inversion_terms(self.sampler)
        rows = [coordinates.take(n_steps).ravel() for _ in terms]
        first_pieces = n_steps * np.arange(n_paths + 1)
        pieces = _PieceCoordinates(_stacked(rows), first_pieces, np.arange(n_steps), lengths)
        return self._draw_pieces(coordinates.paths, pieces, lengths.sum())

    def _draw_sticks(
        self, sticks: QmcStickBreaking, coordinates: CoordinateStream, lengths: Floats
    ) -> Noise:
        """Break steps of these ``lengths`` into sticks, and sum those to increments and excesses.

        Each step has coordinates for the most sticks that it could have. ``used`` picks those of
        the sticks that it does have. ``owners`` gives each stick's step, as a flat index into the
        block.
        """
        n_paths, n_steps = len(coordinates.paths), len(lengths)
        stick_lengths, used, owners = sticks.break_into_sticks(coordinates, lengths)
        terms, _ = inversion_terms(self.sampler)
        rows = [coordinates.take(sticks.max_sticks * n_steps).take(used) for _ in terms]
        first_pieces = np.searchsorted(owners, n_steps * np.arange(n_paths + 1))
        pieces = _PieceCoordinates(_stacked(rows), first_pieces, owners % n_steps, stick_lengths)
        faces = self._draw_pieces(coordinates.paths, pieces, lengths.sum())
        increments, excesses = np.empty((2, n_paths, n_steps))
        sum_over_sticks(faces.innovations[0], owners, increments.reshape(-1), excesses.reshape(-1))
        return faces._replace(innovations=increments, excesses=excesses)

    def _draw_pieces(self, paths: range, pieces: _PieceCoordinates, duration: float) -> Noise:
        """Tilt the coordinates of the pieces, if there are tilts, and turn them into increments.

        The sampler is a drift plus a weighted sum of independent terms, each of which is the
        quantile of its own coordinate. The increments have a column for each of ``pieces.lengths``:
        so a row for each path if the pieces are steps, and one row in all if they are sticks.
        ``duration`` is the length of a whole path.
        """
        terms, drift = inversion_terms(self.sampler)
        coordinates, first_pieces, steps, lengths = pieces
        weights = densities = None
        if self.tilts:
            # Some proposals put one large jump in one term of one piece. They choose the piece in
            # proportion to its length, and the term uniformly. The tilts have tables only for a few
            # lengths, the knots, and each piece uses the nearest.
            shares = lengths / (duration * len(terms))
            described = PathSegments(first_pieces, steps, self.tilts.nearest_knots(lengths), shares)
            choices = self.points.block(paths, np.arange(_TILT_COORDINATES))
            weights, densities = self.tilts.move(
                coordinates, described, choices, self.keeps_densities
            )
        increments = drift * lengths
        for (weight, quantiles), row in zip(terms, coordinates, strict=True):
            term = quantiles.invert(row.reshape(-1, len(lengths)), lengths)
            term *= weight
            increments = np.add(term, increments, out=term)
        return Noise(increments, _NO_PROPOSALS, weights=weights, proposal_densities=densities)


def _stacked(rows: list[Floats]) -> Floats:
    """Stack rows as `numpy.stack` does, but return a view if there is only one row."""
    return np.stack(rows) if len(rows) > 1 else rows[0][None]
