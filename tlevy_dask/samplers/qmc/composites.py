"""The linear, mixture and spherical composites, for quasi-Monte Carlo points.

The algorithms are in `samplers.linear`, `samplers.mixture` and `samplers.spherical`. These classes
add how many blocks of coordinates a composite takes, and how it turns coordinates into normals.

A *block* has one coordinate of a point of the unit cube for every path and step, and `invert_grid`
replaces coordinates by their quantiles. ``inner_samplers`` lists a sampler once for each draw that
it contributes to an increment, because the errors of their tables are summed over that list.
"""

import math
from dataclasses import dataclass

from tlevy_dask._types import Floats
from tlevy_dask.samplers.linear import LinearComposite
from tlevy_dask.samplers.mixture import MixtureComposite
from tlevy_dask.samplers.qmc.bridges import QmcBrownianBridge
from tlevy_dask.samplers.qmc.inversion import QmcBrownianSteps, invert_grid
from tlevy_dask.samplers.qmc.points import CoordinateStream
from tlevy_dask.samplers.qmc.sampler import QmcRequest, QmcSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.sampler import Sampler
from tlevy_dask.samplers.spherical import SphericalComposite


@dataclass(frozen=True, eq=False)
class QmcLinear(LinearComposite[CoordinateStream, QmcRequest], QmcSampler):
    """Computes ``drift * t + loadings @ parts`` for a step of length t."""

    parts: tuple[QmcSampler, ...]
    loadings: Floats
    drift: Floats

    @property
    def n_coordinate_blocks(self) -> int:
        return sum(part.n_coordinate_blocks for part in self.parts)


@dataclass(frozen=True, eq=False)
class QmcNormalMixture(MixtureComposite[CoordinateStream, QmcRequest], QmcSampler):
    """Computes ``drift * t + skew * S + root @ W(S)``, with each component of W from ``motion``."""

    subordinator: QmcSampler
    motion: QmcBrownianBridge | QmcBrownianSteps
    skew: Floats
    root: Floats
    drift: Floats

    @property
    def _n_motions(self) -> int:
        """The number of components of W: the columns of ``root``, or 1 if ``root`` is a number."""
        return math.prod(self.root.shape[1:])

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return self.subordinator, *[self.motion] * self._n_motions

    @property
    def n_coordinate_blocks(self) -> int:
        return self.subordinator.n_coordinate_blocks + self._n_motions

    @property
    def bridge_cost(self) -> float:
        # The bridge costs twice as much as usual, since its weights differ from path to path.
        return self.subordinator.bridge_cost + 2 * self.motion.bridge_cost

    def _fill_brownian(self, out: Floats, times: Floats, request: QmcRequest) -> None:
        """Fill each ``out[j]`` with the increments of component j of W over the times S."""
        for component in out:
            self.motion.sample_over(component, times, request)


@dataclass(frozen=True, eq=False)
class QmcSpherical(SphericalComposite[CoordinateStream, QmcRequest], QmcSampler):
    """Computes ``radius`` times the direction of ``dim`` quantiles of a ``standard`` normal."""

    radius: QmcSampler
    standard: QuantileSampler
    dim: int

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return self.radius, *[self.standard] * self.dim

    @property
    def n_coordinate_blocks(self) -> int:
        return self.radius.n_coordinate_blocks + self.dim

    def _fill_normals(self, out: Floats, request: QmcRequest) -> None:
        """Fill each ``out[j]`` with the normal quantiles of the next block of coordinates."""
        for component in out:
            request.fill_coordinates(component)
            invert_grid(self.standard, component)
