"""Isotropic increments in R^d, as a random radius times an independent uniform direction.

The direction is a vector of d standard normal draws, divided by its norm. These samplers draw a
radially tempered process by inversion of the law of its radius. `SphericalComposite` has the
algorithm for every kind of sampler. Its subclasses, here and in `qmc.composites`, declare their
kind and their fields, and say how the normals are drawn.

A *request* names the paths and steps to draw, and its *children* give the same paths and steps
independent random numbers. The normal of component j uses child j + 1.
"""

from abc import abstractmethod
from dataclasses import dataclass

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler
from tlevy_dask.samplers.jump_maps import scale_to_norms
from tlevy_dask.samplers.normal import fill_normals
from tlevy_dask.samplers.sampler import RequestT, Sampler, StreamT, scratch_tiles
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler
from tlevy_dask.samplers.stream import Stream

_MAX_DIM = 10_000  # the scratch space for the normals of one tile then takes 80 MB


class SphericalComposite(Sampler[StreamT, RequestT]):
    """Draws ``radius``, from child 0 of the request, times a uniform direction in R^dim."""

    radius: Sampler[StreamT, RequestT]
    dim: int

    def __post_init__(self) -> None:
        self._check_scalar_part("radius", self.radius)
        dim = _checks.count("dim", self.dim)
        _checks.within("dim", dim, 1, _MAX_DIM, "[]")
        self._set_fields(dim=dim)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.dim,)

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.radius,)

    @abstractmethod
    def _fill_normals(self, out: Floats, request: RequestT) -> None:
        """Fill each block ``out[j]`` with independent standard normal draws."""

    def sample_into(self, out: Floats, request: RequestT) -> None:
        # For each tile, a view of ``out``, ``draws`` is scratch for the radii and the normals.
        for tile, tile_request, draws in scratch_tiles(out, request, 1 + self.dim):
            radii, normals = draws[0], draws[1:]
            self.radius.sample_into(radii, tile_request.child(0))
            self._fill_normals(normals, tile_request)
            scale_to_norms(list(normals), radii, out=tile)


@dataclass(frozen=True, eq=False)
class SphericalSampler(SphericalComposite[Stream, FixedStepRequest], FixedStepSampler):
    """Draws a radius times a uniform direction for one step length."""

    radius: FixedStepSampler
    dim: int

    def _fill_normals(self, out: Floats, request: FixedStepRequest) -> None:
        fill_normals(out, request)


@dataclass(frozen=True, eq=False)
class SphericalRange(SphericalComposite[Stream, RangeRequest], RangeSampler):
    """Draws a radius times a uniform direction for a step of any length."""

    radius: RangeSampler
    dim: int

    def _fill_normals(self, out: Floats, request: RangeRequest) -> None:
        fill_normals(out, request)
