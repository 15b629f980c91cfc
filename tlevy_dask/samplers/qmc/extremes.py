"""The extremes of a path within its steps, as functions of quasi-Monte Carlo coordinates.

The *excess* of a step is how far the continuous path goes beyond both end values of the step.
`samplers.extremes` explains the two methods, and draws the excess from random numbers. The classes
here apply the same methods to one block of coordinates. `processes` builds them, and `montecarlo`
calls them beside the sampler of the increments.

For a process with jumps, a step is broken at random into lengths called *sticks*. The increments
over the sticks give both the increment of the step and its excess.
"""

import math
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.sticks import break_steps_at_coordinates
from tlevy_dask.samplers.extremes import to_brownian_excess
from tlevy_dask.samplers.qmc.inversion import invert_grid
from tlevy_dask.samplers.qmc.points import CoordinateStream
from tlevy_dask.samplers.quantile import QuantileSampler

# The number of sticks is nearly Poisson, and a step has coordinates for this many standard
# deviations above the mean. About one step in 1e5 needs more, and its last stick is a little long.
_SPARE_DEVIATIONS = 4


@dataclass(frozen=True, eq=False)
class QmcBrownianExcess:
    """The exact excess of a Brownian motion with this ``variance`` per unit of time."""

    variance: float
    exponential: QuantileSampler  # the quantile grid of the standard exponential law

    def excess(self, coordinates: CoordinateStream, increments: Floats, lengths: Floats) -> Floats:
        """Return the excess of each step, given its increment, from one block of coordinates."""
        draws = coordinates.take(len(lengths))
        invert_grid(self.exponential, draws)
        np.maximum(draws, math.ulp(1.0), out=draws)  # a tabulated quantile can round to 0 or below
        to_brownian_excess(draws, increments, self.variance * lengths)
        return draws


@dataclass(frozen=True, eq=False)
class QmcStickBreaking:
    """Breaks step j into sticks no shorter than ``floors[j]``, with a coordinate for each stick.

    Each stick is a uniform share of the length that remains. A point has a fixed dimension, so the
    number of sticks in a step is limited, and the last possible stick takes all that remains.
    """

    floors: Floats
    max_sticks: int  # the limit on the number of sticks in one step

    @classmethod
    def of(cls, floors: Floats, mean: int) -> "QmcStickBreaking":
        """Return the stick-breaking for steps that have at most ``mean`` sticks on average."""
        return cls(floors, mean + math.ceil(_SPARE_DEVIATIONS * math.sqrt(mean)))

    def break_into_sticks(
        self, coordinates: CoordinateStream, lengths: Floats
    ) -> tuple[Floats, Ints, Ints]:
        """Break every step of every path, with one block of coordinates.

        Returns three arrays with an entry for each stick, ordered by path and then by step: the
        length of the stick, the flat index of its coordinate in the block, and the flat index of
        its step in an array of shape ``(paths, steps)``.
        """
        n_steps = len(lengths)
        shares = coordinates.take(self.max_sticks * n_steps).reshape(-1, self.max_sticks, n_steps)
        stick_lengths = np.empty(shares.size)
        coordinate_indices, step_indices = np.empty((2, shares.size), np.int64)
        count = break_steps_at_coordinates(
            shares, lengths, self.floors, stick_lengths, coordinate_indices, step_indices
        )
        return stick_lengths[:count], coordinate_indices[:count], step_indices[:count]
