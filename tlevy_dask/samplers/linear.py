"""Linear combinations of independent increments: ``shift + loadings @ parts``.

These samplers draw sums and multiples of processes, and factor models in R^d. `LinearComposite` has
the algorithm for every kind of sampler. Its subclasses, here and in `qmc.composites`, only declare
their kind and their fields.

``shift`` is the location for one fixed step length, and otherwise the drift times the length.
A *request* names the paths and steps to draw, and its *children* give the same paths and steps
independent random numbers.
"""

from dataclasses import dataclass
from typing import ClassVar

from tlevy_dask._types import Floats
from tlevy_dask.samplers.checks import frozen_array, frozen_broadcast
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler
from tlevy_dask.samplers.sampler import RequestT, Sampler, StreamT, scratch_tiles
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler
from tlevy_dask.samplers.stream import Stream


class LinearComposite(Sampler[StreamT, RequestT]):
    """Draws ``shift + loadings @ parts``, where part k uses child k of the request.

    With k parts on the line, loadings of shape ``(k,)`` give a number, and loadings of shape
    ``(d, k)`` give a vector. Parts that are themselves vectors take loadings of shape ``(k,)``, and
    one number as the shift.
    """

    parts: tuple[Sampler[StreamT, RequestT], ...]
    loadings: Floats
    shift_field: ClassVar[str] = "drift"  # the field that holds the shift; see `Request.combine`

    def __post_init__(self) -> None:
        parts, loadings = tuple(self.parts), frozen_array("loadings", self.loadings)
        # None marks a part of another kind of sampler, and a non-empty shape a part in R^d.
        shapes = {part.shape if self._is_same_kind(part) else None for part in parts}
        if None in shapes or len(shapes) > 1 or (any(shapes) and loadings.ndim != 1):
            raise TypeError("parts must be samplers of one-dimensional laws, or of one shape.")
        if loadings.ndim not in (1, 2) or loadings.shape[-1] != len(parts):
            raise ValueError(
                f"loadings must have shape ({len(parts)},) or (d, {len(parts)}), one column for "
                f"each part, but it has shape {loadings.shape}."
            )
        name = self.shift_field
        shift = frozen_broadcast(name, getattr(self, name), loadings.shape[:-1])
        self._set_fields(parts=parts, loadings=loadings, **{name: shift})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.loadings.shape[:-1] + self._part_shape

    @property
    def _part_shape(self) -> tuple[int, ...]:
        return self.parts[0].shape if self.parts else ()

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return self.parts

    def sample_into(self, out: Floats, request: RequestT) -> None:
        shift = getattr(self, self.shift_field)
        # For each tile, a view of ``out``, ``draws[k]`` is scratch for the draws of part k.
        tiles = scratch_tiles(out, request, len(self.parts), self._part_shape)
        for tile, tile_request, draws in tiles:
            for k, part in enumerate(self.parts):
                part.sample_into(draws[k], tile_request.child(k))
            tile_request.combine(tile, self.loadings, draws, shift)


@dataclass(frozen=True, eq=False)
class LinearSampler(LinearComposite[Stream, FixedStepRequest], FixedStepSampler):
    """Draws ``location + loadings @ parts`` for one step length."""

    parts: tuple[FixedStepSampler, ...]
    loadings: Floats
    location: Floats | float
    shift_field = "location"


@dataclass(frozen=True, eq=False)
class LinearRange(LinearComposite[Stream, RangeRequest], RangeSampler):
    """Draws ``drift * t + loadings @ parts`` for a step of any length t."""

    parts: tuple[RangeSampler, ...]
    loadings: Floats
    drift: Floats
