"""Laws that need no grid, with the length of each step as a number."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.normal import GammaConstants, InverseGaussianConstants, NormalConstants
from tlevy_dask.kernels.ranges.powers import logs_of, powers_of
from tlevy_dask.kernels.stable import StableConstants, UnitStableConstants
from tlevy_dask.samplers.gamma import ATTEMPTS
from tlevy_dask.samplers.ranges.base import (
    Cells,
    RangeSampler,
    fill_by_rejection,
    fill_direct,
    own_rows,
)
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.stream import Stream


@dataclass(frozen=True, eq=False)
class Proposing(RangeSampler):
    """A sampler whose draws are offsets from centres. Algorithm 1 can propose from it."""

    @abstractmethod
    def table(self, lengths: Floats) -> tuple[Any, Floats]:
        """The rows of numbers that `constants` reads, and the centres."""

    @abstractmethod
    def constants(self, own: Floats) -> Any:
        """The constants of the offsets, over rows that will hold those of the table."""

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        table, centres = self.table(cells.lengths)
        fill_direct(self.constants(own_rows()), table, out, stream, cells, centres)


@dataclass(frozen=True, eq=False)
class StableRange(Proposing):
    """The strictly stable process of scale ``exp(log_scale)`` at t = 1, plus ``drift t``.

    ``standard`` has a scale of 1, and its location is that of the offsets, in scales. At alpha = 1
    a skewed process is not strictly stable, and has a term in ``t log t``.
    """

    standard: StableSampler
    log_scale: float
    drift: float

    def __post_init__(self) -> None:
        if not isinstance(self.standard, StableSampler) or self.standard.scale != 1:
            raise TypeError("standard must be a StableSampler of scale 1.")
        self._settle(
            log_scale=_checks.real("log_scale", self.log_scale),
            drift=_checks.real("drift", self.drift),
        )

    def table(self, lengths: Floats) -> tuple[Any, Floats]:
        alpha, beta = self.standard.alpha, self.standard.beta
        factors, octaves, scales = powers_of(lengths, self.log_scale, 1 / alpha)
        locations = self.standard.location * scales
        centres = self.drift * lengths - locations
        if alpha == 1:
            return (scales, locations), centres + 2 / math.pi * beta * scales * logs_of(lengths)
        return (factors * self.standard.angles[0], octaves, locations), centres

    def constants(self, own: Floats) -> StableConstants | UnitStableConstants:
        usual = self.standard.constants
        if isinstance(usual, UnitStableConstants):
            return usual._replace(scale=own[0], location=own[1])
        return usual._replace(factor=own[0], octaves=own[1], location=own[2])


@dataclass(frozen=True, eq=False)
class NormalRange(RangeSampler):
    """Brownian motion with a ``drift``, and a ``variance`` at t = 1."""

    drift: float
    variance: float

    def __post_init__(self) -> None:
        self._settle(
            drift=_checks.real("drift", self.drift),
            variance=_checks.non_negative("variance", self.variance),
        )

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        fill_direct(NormalConstants(), (), out, stream, cells)
        out *= np.sqrt(self.variance * cells.lengths)
        out += self.drift * cells.lengths


@dataclass(frozen=True, eq=False)
class GammaRange(RangeSampler):
    """The gamma process whose shape is ``c t``."""

    c: float
    rate: float

    def __post_init__(self) -> None:
        self._settle(c=_checks.positive("c", self.c), rate=_checks.positive("rate", self.rate))

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        shapes = self.c * cells.lengths
        raised = shapes < 1
        modes = shapes + np.where(raised, 2 / 3, -1 / 3)
        (top, up), (bottom, down) = np.frexp(modes), math.frexp(self.rate)
        table = modes, 1 / (3 * np.sqrt(modes)), raised / shapes, top / bottom, up - down
        constants = GammaConstants(*own_rows()[: len(table)])
        # These attempts are not the proposals of Algorithm 1, so they are not counted.
        uncounted = cells._replace(proposals=np.zeros_like(cells.proposals))
        pieces = np.ones(len(shapes), np.int64)
        fill_by_rejection(constants, table, out, stream, uncounted, pieces, ATTEMPTS)


@dataclass(frozen=True, eq=False)
class InverseGaussianRange(RangeSampler):
    """The time at which a Brownian motion with the drift ``gamma`` first reaches ``delta t``."""

    delta: float
    gamma: float

    def __post_init__(self) -> None:
        self._settle(
            delta=_checks.positive("delta", self.delta), gamma=_checks.positive("gamma", self.gamma)
        )

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        levels = self.delta * cells.lengths
        means = levels / self.gamma
        table = means, np.sqrt(means / (levels * levels) / 2)
        fill_direct(InverseGaussianConstants(*own_rows()[:2]), table, out, stream, cells)
