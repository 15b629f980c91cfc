"""Adds the drift of an Ornstein–Uhlenbeck process to noise that is drawn by inversion.

Over a step of length t, a constant drift that decays at ``rate`` contributes
``drift (1 - exp(-rate t)) / rate``. The term is added exactly, outside the quantile surface. The
surface would only interpolate the term between step lengths, and so would misplace an atom of the
law. For one fixed step length no such sampler is needed: the term goes into the grid's location.
"""

from dataclasses import dataclass

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.portable import one_minus_decay_factor
from tlevy_dask.samplers.quantile import QuantileRange
from tlevy_dask.samplers.sampler import Sampler
from tlevy_dask.samplers.step_range import RangeRequest, RangeSampler


@dataclass(frozen=True, eq=False)
class DecayedDriftRange(RangeSampler):
    """Draws ``part`` plus ``drift (1 - exp(-rate t)) / rate`` for a step of any length t."""

    part: QuantileRange
    drift: float
    rate: float

    def __post_init__(self) -> None:
        if not isinstance(self.part, QuantileRange):
            raise TypeError("part must be a sampler by inversion.")
        self._set_fields(
            drift=_checks.real("drift", self.drift), rate=_checks.positive("rate", self.rate)
        )

    @property
    def inner_samplers(self) -> tuple[Sampler, ...]:
        return (self.part,)

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        self.part.sample_into(out, request)
        if self.drift:
            out += self.drift * (one_minus_decay_factor(self.rate * request.lengths) / self.rate)
