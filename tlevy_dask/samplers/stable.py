"""Direct draws of a stable law."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from tlevy_dask import _checks
from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.stable import StableConstants, UnitStableConstants
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.blocks import checked_block, fill_direct
from tlevy_dask.samplers.stream import Stream


@dataclass(frozen=True)
class StableSampler(Sampler):
    """``location + scale * X``, for a standard stable X in the S1 form, at alpha = 1 too.

    A draw beyond the range of floats, which takes alpha below about 0.06, is the largest float.
    """

    alpha: float
    beta: float
    scale: float
    location: float
    # From the system's maths library, so they travel with the sampler and are not made again.
    angles: tuple[float, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        alpha = _checks.within("alpha", self.alpha, 0, 2, "(]")
        beta = _checks.within("beta", self.beta, -1, 1, "[]")
        self._settle(
            alpha=alpha,
            beta=beta,
            scale=_checks.positive("scale", self.scale),
            location=_checks.real("location", self.location),
            angles=() if alpha == 1 else _angles(alpha, beta),
        )

    @property
    def method(self) -> str:
        return "direct"

    @cached_property
    def constants(self) -> StableConstants | UnitStableConstants:
        """The constants that kernels read."""
        if self.alpha == 1:
            return UnitStableConstants(self.beta, self.scale, self.location)
        secant, *phases = self.angles
        factor, octaves = math.frexp(self.scale)
        power = (1 - self.alpha) / self.alpha
        rest = (factor * secant, float(octaves), self.location)
        return StableConstants._make((self.alpha, power, secant, *phases, *rest))

    @property
    def bulk(self) -> tuple[float, float]:
        """Roughly where most draws fall: a centre, and a width."""
        if self.alpha == 1:
            return self.location, self.scale
        # Near alpha = 1 a skewed law lies far from its location.
        zeta = self.beta * math.tan(math.pi * self.alpha / 2)
        return self.location + (self.scale * zeta if abs(zeta) > 1 else 0.0), self.scale

    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        fill_direct(
            self.constants, out, checked_block((), out, proposals, stream, first_path, steps)
        )


def _angles(alpha: float, beta: float) -> tuple[float, ...]:
    """The secant and the four phases of `StableConstants`, each to full relative precision."""
    sine = math.sin(math.pi / 2 * min(alpha, 2 - alpha))
    cosine = math.sin(math.pi / 2 * (1 - alpha))
    angles = [math.hypot(1, beta * sine / cosine)]
    for skew in (beta, -beta):
        # The argument of (cosine + i sine)(1 + i zeta): exactly 0 or pi at the end of the support.
        x = math.copysign(1, cosine) * (cosine**2 - skew * sine**2)
        y = sine * abs(cosine) * (1 + skew)
        angles += [math.atan2(y, x) / math.pi, math.atan2(y, -x) / math.pi]
    return tuple(angles)
