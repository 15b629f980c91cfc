"""The coordinates in which a law changes slowly with the step length t.

``quantile_surface`` and ``acceptance_surface`` interpolate between the laws at several t. They
measure distances from each law's location, which is linear in t, and not from its table's origin,
which is not smooth in t. They may also divide distances by a power of t that follows the width of
the law. For a strictly stable law, that removes the dependence on t altogether.

A ``Density`` takes and returns offsets from its origin, which lies ``origin_parts[1]`` above its
location. ``toward`` and ``side`` are 1 for the upper tail and -1 for the lower. No draw asks for a
tail probability below ``SMALLEST_TAIL``.
"""

import math
from collections.abc import Sequence

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids.quantile_grid import NEGLIGIBLE_PROBABILITY, SMALLEST_TAIL
from tlevy_dask.densities.tolerances import SMALLEST_DISTANCE
from tlevy_dask.piecewise.refine import AccuracyError

_QUARTER = np.array([0.25])
_TAIL_ROUNDING = 2e-15  # a tail beside the location that changes by less has not changed
_LOG_PROBE_DISTANCES = np.arange(math.log(SMALLEST_DISTANCE), -math.log(SMALLEST_DISTANCE), 2.0)
_OUTER_MARGIN = 1e-6  # in log distance, so that rounding leaves the farthest draw inside
_INITIAL_WIDTH = 4  # the width in log distance of the pieces from which bisection starts
_MAX_INITIAL_PIECES = 24


def tail_from_location(density: Density, y: Floats, toward: int) -> Floats:
    """Return ``density.tail`` at offsets ``y`` from the location."""
    return density.tail(y - density.origin_parts[1], toward)


def quantile_from_location(density: Density, mass: Floats, toward: int) -> Floats:
    """Return ``density.quantile`` as offsets from the location."""
    return density.quantile(mass, toward) + density.origin_parts[1]


def nonzero_atoms(density: Density) -> Floats:
    """Return the offsets of the atoms that draws can reach, except one at the location."""
    offsets, masses = density.atoms
    return offsets[(offsets != 0) & (masses > NEGLIGIBLE_PROBABILITY)]


class PowerLawScale:
    """A unit of distance c t**p, which is the interquartile range at the first two ``times``.

    The unit is 1 if ``scaled`` is false, or if an interquartile range is 0 or too extreme for
    floats. ``is_scaled`` says which it turned out to be.
    """

    def __init__(self, times: Sequence[float], densities: Sequence[Density], scaled: bool) -> None:
        self._first_time, self._log_first_width, self._power = times[0], 0.0, 0.0
        widths = [(d.quantile(_QUARTER, 1) - d.quantile(_QUARTER, -1))[0] for d in densities[:2]]
        in_range = all(SMALLEST_DISTANCE < width < 1 / SMALLEST_DISTANCE for width in widths)
        self.is_scaled = scaled and in_range
        if self.is_scaled:
            self._log_first_width = math.log(widths[0])
            log_growth = math.log(widths[1]) - self._log_first_width
            self._power = log_growth / math.log(times[1] / times[0])

    def log_unit(self, t: float) -> float:
        """Return the log of the unit at the step length ``t``."""
        return self._log_first_width + self._power * math.log(t / self._first_time)

    def log_distance_range(self, t: float, density: Density, side: int) -> list[float]:
        """Return the least and largest log distance, in units, at which one side has its mass.

        The least is the last probe before the tail starts to fall, and the largest is that of the
        farthest draw. The list is empty if no draw falls on that ``side`` of the location.
        ``AccuracyError`` is raised if draws would overflow.
        """
        far = side * quantile_from_location(density, np.array([SMALLEST_TAIL]), side)[0]
        if not far < 1 / SMALLEST_DISTANCE:
            raise AccuracyError("The tail of this law is so heavy that draws would overflow.")
        if not far > SMALLEST_DISTANCE:
            return []
        tails = tail_from_location(density, side * np.exp(_LOG_PROBE_DISTANCES), side)
        first_drop = int(np.argmax(tails < tails[0] * (1 - _TAIL_ROUNDING)))
        log_near = min(_LOG_PROBE_DISTANCES[max(first_drop - 1, 0)], math.log(far) - 1)
        log_far = math.log(far) + _OUTER_MARGIN
        return [log_near - self.log_unit(t), log_far - self.log_unit(t)]


def covering_edges(ranges: list[list[float]], extra_edges: Floats) -> Floats:
    """Return evenly spaced edges that cover all ``ranges``, with the ``extra_edges`` among them.

    If all ranges are empty, the edges span the arbitrary interval from 0 to 1.
    """
    ends = [end for each in ranges for end in each] or [0.0, 1.0]
    low, high = min(ends), max(ends)
    n_pieces = min(math.ceil((high - low) / _INITIAL_WIDTH), _MAX_INITIAL_PIECES)
    even = np.linspace(low, high, n_pieces + 1)
    return np.union1d(even, extra_edges[(extra_edges > low) & (extra_edges < high)])
