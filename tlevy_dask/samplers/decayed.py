"""Parts of a step that decay until it ends: a drift, and jumps that are drawn one by one."""

from dataclasses import dataclass

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.decay import loss_over
from tlevy_dask.samplers.jumps import CompoundPoisson
from tlevy_dask.samplers.ranges.base import Cells, Costs, RangeSampler
from tlevy_dask.samplers.ranges.jumps import JumpsRange
from tlevy_dask.samplers.ranges.quantile import QuantileRange
from tlevy_dask.samplers.stream import Stream


@dataclass(frozen=True, eq=False)
class DecayedDriftRange(RangeSampler):
    """``part`` plus ``drift (1 - exp(-rate t)) / rate``.

    A surface would only interpolate that, and so would miss the place of an atom.
    """

    part: QuantileRange
    drift: float
    rate: float

    def __post_init__(self) -> None:
        if not isinstance(self.part, QuantileRange):
            raise TypeError("part must be a sampler by inversion.")
        drift, rate = _checks.real("drift", self.drift), _checks.positive("rate", self.rate)
        self._settle(drift=drift, rate=rate)

    @property
    def tv_error(self) -> float:
        return self.part.tv_error

    def costs(self, lengths: Floats) -> Costs:
        return self.part.costs(lengths)

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        self.part.fill(out, stream, cells)
        if self.drift:
            out += self.drift * (loss_over(self.rate * cells.lengths) / self.rate)


@dataclass(frozen=True, eq=False)
class DecayedJumpsRange(JumpsRange):
    """What is left of the jumps at the end of their step, if each fades at the rate ``decay``."""

    decay: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle(decay=_checks.positive("decay", self.decay))

    @property
    def _jumps(self) -> CompoundPoisson:
        return CompoundPoisson(self.rate, self.sizes, None, self.decay / self.rate)
