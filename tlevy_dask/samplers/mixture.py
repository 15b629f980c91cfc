"""Normal variance-mean mixtures: Brownian motion with drift, at the time of a subordinator.

An increment is ``shift + skew * S + root @ W(S)``, where S is the increment of the subordinator and
W is a standard Brownian motion. These samplers draw the normal inverse Gaussian, normal tempered
stable and isotropic stable processes, among others. `MixtureComposite` has the algorithm for every
kind of sampler. Its subclasses, here and in `qmc.composites`, declare their kind and their fields,
and say how W is drawn.

``shift`` is the location for one fixed step length, and otherwise the drift times the length.
A *request* names the paths and steps to draw, and its *children* give the same paths and steps
independent random numbers. Component j of W uses child j + 1.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.samplers.checks import frozen_array, frozen_broadcast
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler
from tlevy_dask.samplers.normal import fill_normals
from tlevy_dask.samplers.sampler import RequestT, Sampler, StreamT, scratch_tiles
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler
from tlevy_dask.samplers.stream import Stream


class MixtureComposite(Sampler[StreamT, RequestT]):
    """Draws ``shift + skew * S + root @ W(S)``, where S uses child 0 of the request.

    If ``root`` is a number, so is the increment. If ``root`` is a matrix of shape ``(d, m)``, then
    W has m components and the increment has d.
    """

    subordinator: Sampler[StreamT, RequestT]
    skew: Floats | float
    root: Floats | float
    shift_field: ClassVar[str] = "drift"  # the field that holds the shift; see `Request.combine`

    def __post_init__(self) -> None:
        self._check_scalar_part("subordinator", self.subordinator)
        root = frozen_array("root", self.root)
        if root.ndim not in (0, 2):
            raise ValueError(f"root must be a number or a matrix, but it has shape {root.shape}.")
        self._set_fields(root=root)
        for name in ("skew", self.shift_field):
            self._set_fields(**{name: frozen_broadcast(name, getattr(self, name), self.shape)})

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.root)[:1]

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.subordinator,)

    @property
    def weights(self) -> Floats:
        """The matrix ``[skew, root]``, which multiplies the vector ``(S, W(S))``."""
        return np.column_stack([np.atleast_1d(self.skew), np.atleast_2d(self.root)])

    @abstractmethod
    def _fill_brownian(self, out: Floats, times: Floats, request: RequestT) -> None:
        """Fill each block ``out[j]`` with the increments of component j of W over ``times``."""

    def sample_into(self, out: Floats, request: RequestT) -> None:
        # For each tile, a view of ``out``, ``draws`` is scratch for S and for each component of W.
        weights, shift = self.weights, getattr(self, self.shift_field)
        for tile, tile_request, draws in scratch_tiles(out, request, weights.shape[1]):
            times = draws[0]
            self.subordinator.sample_into(times, tile_request.child(0))
            np.maximum(times, 0, out=times)  # a tabulated quantile can be a rounding error below 0
            self._fill_brownian(draws[1:], times, tile_request)
            tile_request.combine(tile, weights, draws, shift)


@dataclass(frozen=True, eq=False)
class NormalMixtureSampler(MixtureComposite[Stream, FixedStepRequest], FixedStepSampler):
    """Draws ``location + skew * S + sqrt(S) * root @ N`` for one step length."""

    subordinator: FixedStepSampler
    skew: Floats | float
    root: Floats | float
    location: Floats | float
    shift_field = "location"

    def _fill_brownian(self, out: Floats, times: Floats, request: FixedStepRequest) -> None:
        fill_normals(out, request, variances=times)


@dataclass(frozen=True, eq=False)
class NormalMixtureRange(MixtureComposite[Stream, RangeRequest], RangeSampler):
    """Draws ``drift * t + skew * S + sqrt(S) * root @ N`` for a step of any length t."""

    subordinator: RangeSampler
    skew: Floats
    root: Floats
    drift: Floats

    def _fill_brownian(self, out: Floats, times: Floats, request: RangeRequest) -> None:
        fill_normals(out, request, variances=times)
