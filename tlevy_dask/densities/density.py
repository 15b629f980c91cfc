"""The interface of a law on the line, ``Density``, and the normal law, which needs no table.

``tabulate`` returns a ``Density``. The marginals of ``processes`` answer ``pdf``, ``cdf`` and
``ppf`` from it, and ``grids`` builds the samplers' grids from it.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.densities.quantile_integrals import integrate_over_tails
from tlevy_dask.densities.tolerances import PROMISED_RTOL
from tlevy_dask.piecewise.refine import EPS

LOG_NEAR_UNDERFLOW = -690.0  # the log of a mass or a density that is about to underflow


class Density(ABC):
    """A law on the line, which may have atoms. Methods take and return 1-d arrays.

    An argument ``y`` is an offset from ``origin``, which keeps the digits of points close to a
    singularity there. ``support`` and quantiles are offsets too. An argument ``x`` is the point
    itself. ``toward`` is 1 for the upper tail, and -1 for the lower tail.

    ``error`` estimates the total-variation distance to the true law. ``promised_rtol`` is the
    relative error that densities and tail probabilities should keep within.
    """

    location: float
    support: tuple[float, float]
    error: float
    promised_rtol: float = PROMISED_RTOL

    @property
    def origin(self) -> float:
        """The point from which offsets are measured."""
        return sum(self.origin_parts)

    @property
    def origin_parts(self) -> tuple[float, float]:
        """``location`` and ``origin - location``, to subtract two origins without rounding."""
        return self.location, 0.0

    @property
    def abs_tol(self) -> float:
        """The absolute error that its tail probabilities may have, beside the relative one."""
        return 0.0

    @property
    def symmetric(self) -> bool:
        """Whether the law is known to be symmetric about its origin."""
        return False

    @property
    def atoms(self) -> tuple[Floats, Floats]:
        """The offsets of the atoms, in increasing order, and their masses."""
        return np.empty(0), np.empty(0)

    @property
    @abstractmethod
    def knots(self) -> Floats:
        """Increasing offsets, between any two neighbours of which the density varies smoothly."""

    def pmf(self, y: Floats) -> Floats:
        """Return the mass of the atom at ``y``, or 0 if there is none."""
        return np.where(np.isnan(y), np.nan, 0.0)

    @np.errstate(all="ignore")
    def logpmf(self, y: Floats) -> Floats:
        """Return the log of ``pmf``, also where ``pmf`` underflows."""
        return np.log(self.pmf(y))

    @abstractmethod
    def logpdf(self, y: Floats) -> Floats:
        """Return the log density of the part of the law that is not in atoms."""

    def extended_logpdf(self, x: Floats) -> Floats:
        """Return the log density at ``x``, with extra work where the density underflows."""
        return self.logpdf(x - self.origin)

    @abstractmethod
    def tail(self, y: Floats, toward: int) -> Floats:
        """Return the mass above ``y`` if ``toward`` is 1, and the mass at or below it if -1."""

    @abstractmethod
    def log_tail(self, x: Floats, toward: int) -> Floats:
        """Return the log of the tail probability at ``x``, also where that probability underflows.

        A result near 0 has few digits: use ``log1p`` of the other tail there.
        """

    def log_abs_error(self, y: Floats, toward: int) -> Floats:
        """Return the log of the absolute error of ``tail``, or of the density if ``toward`` is 0.

        The result is -inf wherever the promised accuracy is known to hold.
        """
        return np.full(y.size, -np.inf)

    @abstractmethod
    def quantile(self, mass: Floats, toward: int) -> Floats:
        """Invert ``tail``: return the least offset at which the tail reaches ``mass``."""

    def logpdf_at_quantile(self, mass: Floats, toward: int) -> Floats:
        """Return ``logpdf`` at the ``quantile``, even if floats cannot hold that quantile."""
        return self.logpdf(self.quantile(mass, toward))

    def entropy(self) -> float:
        """Return the mean of minus the log density, with the log mass in its place at an atom."""
        integral, _ = integrate_over_tails(self.logpdf_at_quantile, self.quantile_breaks)
        return -integral

    def quantile_breaks(self, toward: int) -> Floats:
        """Return the tail probabilities at which ``quantile`` may not be smooth."""
        return self.tail(np.zeros(1), toward)

    def offset_rounding(self, size: Floats) -> Floats:
        """Return the rounding of an offset of this size that ``quantile_residual`` counts as error.

        Tables work with the log of the offset, so the rounding grows with that log.
        """
        return EPS * size * (4 + abs(np.log(size)))

    def quantile_residual(self, y: Floats, mass: Floats, toward: int) -> Floats:
        """Return the error, as a probability, of taking ``y`` for the quantile of ``mass``."""
        return self.tail(y, toward) - mass


@dataclass(frozen=True, eq=False)
class NormalDensity(Density):
    """The normal law with mean ``location``."""

    location: float
    std: float
    support: tuple[float, float] = (-math.inf, math.inf)
    error: float = EPS

    @property
    def symmetric(self) -> bool:
        return True

    @property
    def knots(self) -> Floats:
        # The density underflows at about 38 standard deviations.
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
