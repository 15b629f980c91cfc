"""Increments of a stable process, by the method of Chambers, Mallows and Stuck.

The method turns a uniform angle and an exponential draw into one increment, without rejection. This
module computes its constants, and `kernels.stable` makes the draws. Both samplers also serve as the
proposals of the rejection samplers in `rejection` and `tilted`.

The functions ``portable_log`` and ``portable_power`` give the same bits on every machine.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.portable import portable_log, portable_power
from tlevy_dask.kernels.stable import StableConstants, UnitStableConstants
from tlevy_dask.samplers.fixed_step import FixedStepRequest, FixedStepSampler, fill_direct
from tlevy_dask.samplers.step_range import ParameterTable, RangeProposal


@dataclass(frozen=True)
class StableSampler(FixedStepSampler):
    """Draws ``location + scale * X``, for a standard stable X in the S1 form, at alpha = 1 too.

    For alpha below about 0.06, a draw can exceed the range of floats. Such a draw is replaced by
    the largest float of its sign.
    """

    alpha: float
    beta: float
    scale: float
    location: float
    # The last bits of these numbers depend on the system's maths library. They are a field so that
    # workers and stores keep the client's values, and so draw the same bits.
    angles: tuple[float, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        alpha = _checks.within("alpha", self.alpha, 0, 2, "(]")
        beta = _checks.within("beta", self.beta, -1, 1, "[]")
        self._set_fields(
            alpha=alpha,
            beta=beta,
            scale=_checks.positive("scale", self.scale),
            location=_checks.real("location", self.location),
            angles=() if alpha == 1 else _secant_and_phases(alpha, beta),
        )

    @cached_property
    def constants(self) -> StableConstants | UnitStableConstants:
        """The kernel's constants. The method has a formula of its own for alpha = 1."""
        if self.alpha == 1:
            return UnitStableConstants(self.beta, self.scale, self.location)
        secant, *phases = self.angles
        power = (1 - self.alpha) / self.alpha
        # scale * secant is passed as a factor and a power of two, because it may overflow.
        mantissa, exponent = math.frexp(self.scale)
        scaling = mantissa * secant, float(exponent)
        return StableConstants._make((self.alpha, power, secant, *phases, *scaling, self.location))

    @property
    def centre_and_width(self) -> tuple[float, float]:
        """A rough centre and width of the region that holds most draws."""
        if self.alpha == 1:
            return self.location, self.scale
        # Near alpha = 1, the mode of a skewed law is far from the location, at about zeta scales.
        zeta = self.beta * math.tan(math.pi * self.alpha / 2)
        return self.location + (self.scale * zeta if abs(zeta) > 1 else 0.0), self.scale

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        fill_direct(self.constants, out, request)


@dataclass(frozen=True, eq=False)
class StableRange(RangeProposal):
    """Draws ``drift t + s X`` for a step of length t, where ``s = exp(log_scale) t**(1 / alpha)``.

    X is the standard stable variable with the alpha and beta of ``standard``. At alpha = 1, a
    skewed process is not strictly stable, and the increment also has ``(2 / pi) beta s log(t)``.

    The location of ``standard`` does not change the law. It moves ``s * standard.location`` from
    the centre of a draw into its offset, which is the part that rejection sampling tests.
    """

    standard: StableSampler
    log_scale: float
    drift: float

    def __post_init__(self) -> None:
        if not isinstance(self.standard, StableSampler) or self.standard.scale != 1:
            raise TypeError("standard must be a StableSampler of scale 1.")
        self._set_fields(
            log_scale=_checks.real("log_scale", self.log_scale),
            drift=_checks.real("drift", self.drift),
        )

    def parameters(self, lengths: Floats) -> tuple[ParameterTable, Floats]:
        """Return the rows that `constants` reads, and the centres, with an entry for each length.

        The scale s is also computed as ``mantissa * 2**exponent``, which stays finite where s
        overflows or underflows.
        """
        alpha, beta = self.standard.alpha, self.standard.beta
        mantissas, exponents, scales = portable_power(lengths, self.log_scale, 1 / alpha)
        locations = self.standard.location * scales
        centres = self.drift * lengths - locations
        if alpha == 1:
            return (scales, locations), centres + 2 / math.pi * beta * scales * portable_log(
                lengths
            )
        secant = self.standard.angles[0]
        return (mantissas * secant, exponents, locations), centres

    def constants(self, lane_rows: Floats) -> StableConstants | UnitStableConstants:
        """Return the kernel's constants, which read row k of `parameters` from ``lane_rows[k]``."""
        standard = self.standard.constants
        if isinstance(standard, UnitStableConstants):
            return standard._replace(scale=lane_rows[0], location=lane_rows[1])
        return standard._replace(
            factor=lane_rows[0], binary_exponent=lane_rows[1], location=lane_rows[2]
        )


def _secant_and_phases(alpha: float, beta: float) -> tuple[float, ...]:
    """Return the trigonometric constants of the method, each to full relative precision.

    With ``zeta = beta tan(pi alpha / 2)``, the first is ``sqrt(1 + zeta**2)``. Then come the phase
    ``alpha / 2 + arctan(zeta) / pi`` and one minus that phase, and the same two for ``-zeta``.

    A phase tends to 0 or 1 as the law becomes totally skewed, where the sum above would cancel. So
    the phase is computed as the argument, over pi, of ``exp(i pi alpha / 2) (1 + i zeta)``. The
    argument of the mirror image of that number gives one minus the phase.
    """
    sine = math.sin(math.pi / 2 * min(alpha, 2 - alpha))  # sin(pi alpha / 2)
    cosine = math.sin(math.pi / 2 * (1 - alpha))  # cos(pi alpha / 2)
    constants = [math.hypot(1, beta * sine / cosine)]
    for skew in (beta, -beta):
        # Both parts are multiplied by |cosine|. The imaginary part is exactly 0 for skew = -1.
        real = math.copysign(1, cosine) * (cosine**2 - skew * sine**2)
        imaginary = sine * abs(cosine) * (1 + skew)
        constants += [math.atan2(imaginary, real) / math.pi, math.atan2(imaginary, -real) / math.pi]
    return tuple(constants)
