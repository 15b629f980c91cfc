"""Distances from a law's location, in a unit that may grow as a power of t."""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids import SMALLEST_TAIL
from tlevy_dask.piecewise.refine import AccuracyError

NEAREST = 1e-290  # distances below this are all as good as 0
_QUARTILE = np.array([0.25])
_NO_MASS = 2e-15  # the error of a tail beside the centre
_PROBES = np.arange(math.log(NEAREST), -math.log(NEAREST), 2.0)


def tail(density: Density, y: Floats, toward: int) -> Floats:
    """`Density.tail`, of offsets from the location."""
    return density.tail(y - density.origin_parts[1], toward)


def quantile(density: Density, mass: Floats, toward: int) -> Floats:
    """`Density.quantile`, as offsets from the location."""
    return density.quantile(mass, toward) + density.origin_parts[1]


def off_centre(density: Density) -> Floats:
    """The offsets of the atoms that draws can reach, but for one at the location."""
    places, masses = density.atoms
    return places[(places != 0) & (masses > SMALLEST_TAIL / 1e3)]


class Unit:
    """The power of t that is the width of the law at two times, if ``scaled``; else 1."""

    def __init__(self, times: list[float], densities: list[Density], scaled: bool) -> None:
        self._start, self._level, self._power = times[0], 0.0, 0.0
        widths = [(d.quantile(_QUARTILE, 1) - d.quantile(_QUARTILE, -1))[0] for d in densities[:2]]
        self.grows = scaled and all(NEAREST < width < 1 / NEAREST for width in widths)
        if self.grows:
            self._level = math.log(widths[0])
            self._power = (math.log(widths[1]) - self._level) / math.log(times[1] / times[0])

    def log(self, t: float) -> float:
        """Its logarithm at ``t``."""
        return self._level + self._power * math.log(t / self._start)

    def reach(self, t: float, density: Density, side: int) -> list[float]:
        """The logs of the distances, in units, between which one side has its mass, if any."""
        far = side * quantile(density, np.array([SMALLEST_TAIL]), side)[0]
        if not far < 1 / NEAREST:
            raise AccuracyError("The tail of this law is so heavy that draws would overflow.")
        if not far > NEAREST:
            return []
        beyond = tail(density, side * np.exp(_PROBES), side)
        near = _PROBES[max(int(np.argmax(beyond < beyond[0] * (1 - _NO_MASS))) - 1, 0)]
        return [min(near, math.log(far) - 1) - self.log(t), math.log(far) + 1e-6 - self.log(t)]


def first_edges(reaches: list[list[float]], marks: Floats) -> Floats:
    """Edges over all the reaches, with the marks that lie inside."""
    ends = [end for reach in reaches for end in reach] or [0.0, 1.0]
    low, high = min(ends), max(ends)
    even = np.linspace(low, high, min(math.ceil((high - low) / 4), 24) + 1)
    return np.union1d(even, marks[(marks > low) & (marks < high)])
