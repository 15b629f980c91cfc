"""Direct draws of a gamma law."""

import math
import sys
from dataclasses import dataclass
from functools import cached_property

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.normal import GammaConstants
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import checked_block, fill_by_rejection
from tlevy_dask.samplers.stream import Stream

ATTEMPTS = 1.06  # Marsaglia and Tsang's mean number, at its worst


@dataclass(frozen=True)
class GammaSampler(Sampler):
    """The law with a density proportional to ``x**(shape_parameter - 1) exp(-rate x)``."""

    shape_parameter: float
    rate: float

    def __post_init__(self) -> None:
        self._settle(
            shape_parameter=_checks.positive("shape_parameter", self.shape_parameter),
            rate=_checks.positive("rate", self.rate),
        )

    @property
    def method(self) -> str:
        return "direct"

    @cached_property
    def constants(self) -> GammaConstants:
        """The constants that kernels read."""
        shape = self.shape_parameter
        mode = shape + 2 / 3 if shape < 1 else shape - 1 / 3
        power = min(1 / shape, sys.float_info.max) if shape < 1 else 0.0
        (top, up), (bottom, down) = math.frexp(mode), math.frexp(self.rate)
        return GammaConstants(
            mode, 1 / (3 * math.sqrt(mode)), power, top / bottom, float(up - down)
        )

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        block = checked_block((), out, proposals, stream, first_path, steps)
        # These attempts are not the proposals of Algorithm 1, so they are not counted.
        fill_by_rejection(self.constants, out, None, block, ATTEMPTS)
