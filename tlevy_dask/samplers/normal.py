"""Direct draws of a normal law."""

from dataclasses import dataclass

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.normal import NormalConstants
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import checked_block, fill_direct
from tlevy_dask.samplers.stream import Stream


@dataclass(frozen=True)
class NormalSampler(Sampler):
    """``mean + std * N``; exactly the mean if ``std`` is 0."""

    mean: float
    std: float

    def __post_init__(self) -> None:
        self._settle(
            mean=_checks.real("mean", self.mean), std=_checks.non_negative("std", self.std)
        )

    @property
    def method(self) -> str:
        return "direct"

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        block = checked_block((), out, proposals, stream, first_path, steps)
        fill_direct(NormalConstants(), out, block)
        out *= self.std
        out += self.mean
