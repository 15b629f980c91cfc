"""What every tabulated law on the line can answer, and the normal law, which needs no table."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.piecewise.refine import EPS

PAST_THE_TABLE = -690.0  # the log of a mass or a density that is about to underflow


class Density(ABC):
    """A law on the line, which may have atoms. Methods take and give 1-d arrays.

    Points are offsets from ``origin``, and so is ``support``. ``error`` estimates the
    total-variation distance to the true law.
    """

    location: float
    support: tuple[float, float]
    error: float

    @property
    def origin(self) -> float:
        """The point from which offsets are measured."""
        return sum(self.origin_parts)

    @property
    def origin_parts(self) -> tuple[float, float]:
        """The location and the rest of the origin, so that two origins differ without rounding."""
        return self.location, 0.0

    @property
    def faint(self) -> float:
        """The absolute error of its tails."""
        return 0.0

    @property
    def symmetric(self) -> bool:
        """Whether the two tails are known to be the same."""
        return False

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        """The offsets of the atoms, in increasing order, and their masses."""
        return np.empty(0), np.empty(0)

    @property
    @abstractmethod
    def marks(self) -> Floats:
        """Increasing offsets, between which the density has no feature."""

    def pmf(self, y: Floats) -> Floats:
        """The mass of the atom at ``y``, or 0."""
        return np.where(np.isnan(y), np.nan, 0.0)

    @abstractmethod
    def logpdf(self, y: Floats) -> Floats:
        """The log density of all but the atoms."""

    def deep_logpdf(self, x: Floats) -> Floats:
        """``logpdf`` of x itself, also where that is past the table."""
        return self.logpdf(x - self.origin)

    @abstractmethod
    def tail(self, y: Floats, toward: int) -> Floats:
        """The mass above ``y`` if ``toward`` is 1, and the mass at or below it if -1."""

    @abstractmethod
    def quantile(self, mass: Floats, toward: int) -> Floats:
        """The inverse of ``tail``: the least offset at which it reaches ``mass``."""

    def corners(self, toward: int) -> Floats:
        """The masses at which ``quantile`` need not be smooth."""
        return self.tail(np.zeros(1), toward)

    def resolution(self, size: Floats) -> Floats:
        """The rounding of an offset of this size, which ``miss`` counts against it."""
        return EPS * size * (4 + abs(np.log(size)))

    def miss(self, y: Floats, mass: Floats, toward: int) -> Floats:
        """By how much probability ``y`` fails to be the quantile of ``mass``."""
        return self.tail(y, toward) - mass


@dataclass(frozen=True, eq=False)
class Normal(Density):
    """The normal law with mean ``location``."""

    location: float
    std: float
    support: tuple[float, float] = (-math.inf, math.inf)
    error: float = EPS

    @property
    def symmetric(self) -> bool:
        return True

    @property
    def marks(self) -> Floats:
        return self.std * np.array([-38, -24, -14, -8, -5, -3, -1.5, 0, 1.5, 3, 5, 8, 14, 24, 38])

    @np.errstate(all="ignore")
    def logpdf(self, y: Floats) -> Floats:
        return -0.5 * (y / self.std) ** 2 - math.log(self.std * math.sqrt(math.tau))

    @np.errstate(all="ignore")
    def tail(self, y: Floats, toward: int) -> Floats:
        return special.ndtr(-toward * y / self.std)

    def quantile(self, mass: Floats, toward: int) -> Floats:
        return -toward * self.std * special.ndtri(mass)
