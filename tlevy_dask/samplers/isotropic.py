"""Isotropic laws: by Algorithm 1 with a ratio of the radius alone, or from the radius itself."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.acceptance import GridTest, Ratio
from tlevy_dask.kernels.batch import LANES
from tlevy_dask.kernels.normal import NormalConstants
from tlevy_dask.kernels.radial_rejection import Mixture, Radii
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.samplers.arrays import check_grid
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import checked_block, fill_by_rejection, tiles
from tlevy_dask.samplers.jump_maps import Uniform
from tlevy_dask.samplers.linear import tile_cells
from tlevy_dask.samplers.mixture import NormalMixtureSampler, fill_normals
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.rejection import PiecewiseRejection
from tlevy_dask.samplers.squeeze import squeeze
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.stream import Stream

MAX_DIM = 10_000  # of a spherical law; its scratch then takes 80 MB


@dataclass(frozen=True, eq=False)
class RadialRejectionSampler(PiecewiseRejection):
    """The sum of proposals y that are accepted with ``acceptance(|y|)``."""

    proposal: NormalMixtureSampler
    acceptance: Grid
    pieces: int
    eta_t: float
    grid_error: float  # of the whole increment

    def __post_init__(self) -> None:
        if not isinstance(self.proposal, NormalMixtureSampler):
            raise TypeError(
                "proposal must be a NormalMixtureSampler, "
                f"but it is a {type(self.proposal).__name__}."
            )
        self._subordinator()
        check_grid("acceptance", self.acceptance)
        self._check_cost()
        self._settle(grid_error=_checks.non_negative("grid_error", self.grid_error))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.proposal.shape

    @property
    def tv_error(self) -> float:
        return self.grid_error

    def _subordinator(self) -> StableSampler | QuantileSampler:
        subordinator = self.proposal.subordinator
        if not isinstance(subordinator, StableSampler | QuantileSampler):
            raise TypeError(
                "The proposal's subordinator must be a StableSampler or a QuantileSampler, "
                f"but it is a {type(subordinator).__name__}."
            )
        return subordinator

    @cached_property
    def _ratio(self) -> Ratio:
        time = sum(map(abs, self._subordinator().bulk))
        return squeeze(self.acceptance, 0.0, math.sqrt(time) * np.abs(self.proposal.root).max())

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        block = checked_block(self.shape, out, proposals, stream, first_path, steps)
        weights = np.ascontiguousarray(self.proposal.weights)
        dim, parts = weights.shape
        keys = np.array([stream.child(part).key for part in range(parts)], np.int64)
        location = np.array(self.proposal.location).reshape(dim)
        mixture = Mixture(
            self._subordinator().constants, NormalConstants(), weights, location, keys
        )
        radii = Radii(mixture, np.empty((dim + 1, LANES)))
        task = out, proposals, block, self.expected_proposals, self.pieces
        fill_by_rejection(GridTest(radii, self._ratio), *task, vectors=radii.vectors)


@dataclass(frozen=True, eq=False)
class SphericalSampler(Sampler):
    """``radius``, on child 0, times the direction of ``dim`` normals on the next children."""

    radius: Sampler
    dim: int

    def __post_init__(self) -> None:
        if not isinstance(self.radius, Sampler) or self.radius.shape != ():
            raise TypeError("radius must be the sampler of a one-dimensional law.")
        dim = _checks.count("dim", self.dim)
        _checks.within("dim", dim, 1, MAX_DIM, "[]")
        self._settle(dim=dim)

    @property
    def method(self) -> str:
        return self.radius.method

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.dim,)

    @property
    def tv_error(self) -> float:
        return self.radius.tv_error

    @property
    def acceptances(self) -> int:
        return self.radius.acceptances

    @property
    def expected_proposals(self) -> float:
        return self.radius.expected_proposals

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        checked_block(self.shape, out, proposals, stream, first_path, steps)
        parts = self.dim + 1
        for tile, counts, path, at in tiles(out, proposals, first_path, steps, tile_cells(parts)):
            draws = np.empty((parts, *tile.shape[:2]))
            self.radius.fill(draws[0], counts, stream.child(0), path, at)
            fill_normals(draws[1:], counts, stream, path, at)
            tile[...] = Uniform(self.dim)(draws[0], draws[1:].__getitem__)
