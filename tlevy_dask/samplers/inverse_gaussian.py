"""Direct draws of an inverse Gaussian law."""

import math
from dataclasses import dataclass

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.normal import InverseGaussianConstants
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import checked_block, fill_direct
from tlevy_dask.samplers.stream import Stream

_MAX_RATIO = 1e300  # times the square of any normal draw, it is still a float


@dataclass(frozen=True)
class InverseGaussianSampler(Sampler):
    """The inverse Gaussian law, whose variance is ``mean**3 / shape_parameter``."""

    mean: float
    shape_parameter: float

    def __post_init__(self) -> None:
        mean = _checks.positive("mean", self.mean)
        shape = _checks.positive("shape_parameter", self.shape_parameter)
        if mean / shape > _MAX_RATIO:
            raise ValueError(
                f"mean / shape_parameter must be at most {_MAX_RATIO:g}, "
                f"but mean={mean:g} and shape_parameter={shape:g}."
            )
        self._settle(mean=mean, shape_parameter=shape)

    @property
    def method(self) -> str:
        return "direct"

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        constants = InverseGaussianConstants(
            self.mean, math.sqrt(self.mean / self.shape_parameter / 2)
        )
        fill_direct(constants, out, checked_block((), out, proposals, stream, first_path, steps))
