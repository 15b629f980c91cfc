"""What every tabulated law on the line can answer, and the normal law, which needs no table."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.integrals import integrate_masses
from tlevy_dask.piecewise.refine import EPS

PAST_THE_TABLE = -690.0  # the log of a mass or a density that is about to underflow
PROMISED = 1e-7  # the relative error of named laws
PROMISED_TAIL = 1e-12  # wherever the smaller tail is at least this


class Density(ABC):
    """A law on the line, which may have atoms. Methods take and give 1-d arrays.

    Points are offsets from ``origin``, and so is ``support``. ``error`` estimates the
    total-variation distance to the true law.
    """

    location: float
    support: tuple[float, float]
    error: float
    promise: float = PROMISED  # the relative error that densities and tails should keep within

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

    @np.errstate(all="ignore")
    def logpmf(self, y: Floats) -> Floats:
        """The log of ``pmf``, also where that underflows."""
        return np.log(self.pmf(y))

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
    def log_tail(self, x: Floats, toward: int) -> Floats:
        """The log of ``tail`` at x itself, also where that underflows. Near 0 it has few digits."""

    def log_slack(self, y: Floats, toward: int) -> Floats:
        """The log of the error of ``tail``, or for 0 of the density; -inf if within the promise."""
        return np.full(y.size, -np.inf)

    @abstractmethod
    def quantile(self, mass: Floats, toward: int) -> Floats:
        """The inverse of ``tail``: the least offset at which it reaches ``mass``."""

    def logpdf_at(self, mass: Floats, toward: int) -> Floats:
        """``logpdf`` at the ``quantile``, even if floats cannot hold that."""
        return self.logpdf(self.quantile(mass, toward))

    def entropy(self) -> float:
        """The mean of -log of the density, and at an atom of its mass."""
        return -integrate_masses(self.logpdf_at, self.corners)[0]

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

    @np.errstate(all="ignore")
    def log_tail(self, x: Floats, toward: int) -> Floats:
        return special.log_ndtr(-toward * (x - self.location) / self.std)

    def quantile(self, mass: Floats, toward: int) -> Floats:
        return -toward * self.std * special.ndtri(mass)
