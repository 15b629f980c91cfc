"""How far a path goes past the ends of its steps, as `samplers.extremes` has it, by coordinates."""

import math
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.paths.splits import break_steps
from tlevy_dask.samplers.paths.constructions import read_in
from tlevy_dask.samplers.paths.points import Coordinates
from tlevy_dask.samplers.quantile import QuantileSampler

_SPARE_DEVIATIONS = 4  # about one step in 1e5 has more sticks, and its last is then a little long


@dataclass(frozen=True, eq=False)
class BridgePeaks:
    """Brownian motion of this ``variance``, whose bridge has a known supremum."""

    variance: float
    exponential: QuantileSampler

    def overshoots(self, coordinates: Coordinates, increments: Floats, lengths: Floats) -> Floats:
        draws = np.maximum(read_in(self.exponential, coordinates.take(len(lengths))), math.ulp(1.0))
        draws *= self.variance * lengths
        return draws / (np.sqrt(increments * increments + 2 * draws) + abs(increments))


@dataclass(frozen=True, eq=False)
class Sticks:
    """Each step has ``most`` sticks at most, and none under its entry in ``floors``."""

    floors: Floats
    most: int

    @classmethod
    def of(cls, floors: Floats, mean: int) -> "Sticks":
        return cls(floors, mean + math.ceil(_SPARE_DEVIATIONS * math.sqrt(mean)))

    def broken(self, coordinates: Coordinates, lengths: Floats) -> tuple[Floats, Ints, Ints]:
        """The sticks in order: their lengths, places in a block of coordinates, and owners."""
        shares = coordinates.take(self.most * len(lengths)).reshape(-1, self.most, len(lengths))
        sticks, (places, owners) = np.empty(shares.size), np.empty((2, shares.size), np.int64)
        count = break_steps(shares, lengths, self.floors, sticks, places, owners)
        return sticks[:count], places[:count], owners[:count]
