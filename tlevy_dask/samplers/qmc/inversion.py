"""Quasi-Monte Carlo samplers by inversion: each step is the quantile of its own coordinate.

`processes` builds these from the quantile tables of `samplers.quantile`. Importance sampling and
stick-breaking choose the coordinates and the lengths themselves, and so evaluate the quantile
function directly. Coordinates are signed: a negative u stands for the probability 1 + u.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import thread_batch
from tlevy_dask.kernels.qmc.coordinates import replace_by_quantiles
from tlevy_dask.samplers.qmc.sampler import QmcRequest, QmcSampler
from tlevy_dask.samplers.quantile import QuantileRange, QuantileSampler
from tlevy_dask.samplers.sampler import Sampler


def invert_grid(sampler: QuantileSampler, coordinates: Floats) -> None:
    """Replace the C-contiguous ``coordinates`` by their quantiles under the grid of ``sampler``."""
    replace_by_quantiles(sampler.constants, coordinates.reshape(-1), thread_batch())


class QmcInversion(QmcSampler):
    """A sampler that has a quantile function for the increment over each step length."""

    @abstractmethod
    def invert_in_place(self, coordinates: Floats, lengths: Floats) -> None:
        """Replace the C-contiguous ``coordinates`` by quantiles, for ``lengths[j]`` in column j."""

    def invert(self, coordinates: Floats, lengths: Floats) -> Floats:
        """Return the quantiles for any array of ``coordinates``, which may be overwritten."""
        values = np.ascontiguousarray(coordinates, np.float64)
        self.invert_in_place(values, lengths)
        return values

    def sample_into(self, out: Floats, request: QmcRequest) -> None:
        request.fill_coordinates(out)
        self.invert_in_place(out, request.lengths)


@dataclass(frozen=True, eq=False)
class QmcGridInversion(QmcInversion):
    """Uses the quantile grid of ``samplers[k]`` for the steps of length ``lengths[k]``."""

    samplers: tuple[QuantileSampler, ...]
    lengths: Floats

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        # A step uses one of the grids, and the least accurate one bounds the error of all.
        return (max(self.samplers, key=lambda sampler: sampler.tv_error),)

    def invert_in_place(self, coordinates: Floats, lengths: Floats) -> None:
        if len(self.samplers) == 1:
            invert_grid(self.samplers[0], coordinates)
            return
        for sampler, length in zip(self.samplers, self.lengths, strict=True):
            columns = np.flatnonzero(lengths == length)
            values = np.ascontiguousarray(coordinates.take(columns, axis=1))
            invert_grid(sampler, values)
            coordinates[:, columns] = values


@dataclass(frozen=True, eq=False)
class QmcSurfaceInversion(QmcInversion):
    """Uses one quantile surface for all the step lengths of a range."""

    sampler: QuantileRange

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.sampler,)

    def invert_in_place(self, coordinates: Floats, lengths: Floats) -> None:
        self.sampler.invert_in_place(coordinates, lengths)


@dataclass(frozen=True, eq=False)
class QmcShortStepInversion(QmcInversion):
    """Extends the quantiles of a compound Poisson process with drift to arbitrarily short steps.

    ``part`` serves the lengths from ``shortest`` up. A step of that length has two jumps only with
    a negligible probability. So a step that is shorter by the factor r has r times each of its tail
    probabilities, and r times its drift.
    """

    part: QmcInversion
    shortest: float

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.part,)

    def invert_in_place(self, coordinates: Floats, lengths: Floats) -> None:
        ratios = np.minimum(lengths / self.shortest, 1)
        # The median step has no jump, so the median is the drift over the shortest tabulated step.
        drift = self.part.invert(np.array([[0.5]]), np.array([self.shortest]))[0, 0]
        # A tail probability p of a short step is p / ratio of the tabulated one. If that exceeds
        # 1/2, the step has no jump, and the median serves.
        coordinates /= ratios
        np.clip(coordinates, -0.5, 0.5, out=coordinates)
        self.part.invert_in_place(coordinates, np.maximum(lengths, self.shortest))
        coordinates -= drift * (1 - ratios)


@dataclass(frozen=True, eq=False)
class QmcBrownianSteps(QmcInversion):
    """Standard Brownian motion, step by step, from the quantile grid of a ``standard`` normal."""

    standard: QuantileSampler

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.standard,)

    def invert_in_place(self, coordinates: Floats, lengths: Floats) -> None:
        invert_grid(self.standard, coordinates)
        coordinates *= np.sqrt(lengths)

    def sample_over(self, out: Floats, times: Floats, request: QmcRequest) -> None:
        """Write the increments over ``times``, which has one row, or a row for each path."""
        request.fill_coordinates(out)
        self.invert_in_place(out, times)


@dataclass(frozen=True, eq=False)
class QmcShifted(QmcSampler):
    """Adds ``shifts[j]`` to step j of ``part``: the drift of an Ornstein–Uhlenbeck process."""

    part: QmcInversion
    shifts: Floats

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.part,)

    def sample_into(self, out: Floats, request: QmcRequest) -> None:
        self.part.sample_into(out, request)
        out += self.shifts
