"""Parts of a law that are not infinitely divisible, as factors of a characteristic function.

A density is a sum of such parts, each inverted on the line that suits it.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats, RealFunction
from tlevy_dask.densities.fourier.combine import Sum
from tlevy_dask.densities.fourier.terms import Exponent

# A function as exp(log) times a factor, and its rounding over exp(log).
Values = tuple[Complexes, Complexes, Floats]

_SINGLE = 1e-30  # with so few jumps on average, a second one is never seen
_SMALL = 0.5  # a correction under this goes through log1p


class OnLine(NamedTuple):
    """A factor at s + iz, over ``exp(level)``. Oscillations are as in ``Tilted``.

    ``values(z, smooth, rings)`` is the whole, or the smooth part, or what multiplies oscillations.
    ``envelope`` bounds its log modulus where that rises and falls.
    """

    level: float
    values: Callable[[Floats, bool, bool], Values]
    oscillations: tuple[tuple[float, Exponent], ...] = ()
    onset: float = 0.0
    envelope: RealFunction | None = None


@dataclass(frozen=True)
class Factor(Sum):
    """A part of the law of the sum of ``terms``. If it ``is_law``, its mass is 1."""

    is_law: ClassVar = False

    @abstractmethod
    def on_line(self, s: float) -> OnLine:
        """The transform of the part on the line Re w = s."""


@dataclass(frozen=True)
class LessPoint(Factor):
    """The tilted law less a point mass at 0: phi - 1, which is as small as the terms are."""

    def on_line(self, s: float) -> OnLine:
        tilted = self.tilt(s)

        def values(z: Floats, smooth: bool, rings: bool) -> Values:
            exponent = tilted.smooth(z) if smooth else tilted.exponent(z)
            size = np.add(abs(exponent), abs(tilted.level))
            if rings:
                return exponent, np.ones(z.size, complex), size
            factor = special.expm1(exponent)
            return np.zeros(z.size, complex), factor, abs(factor) + size * abs(factor + 1)

        return OnLine(tilted.level, values, tilted.oscillations, tilted.onset)


@dataclass(frozen=True)
class SomeJump(Factor):
    """Compound Poisson terms given at least one jump, which is their law without its atom."""

    is_law: ClassVar = True

    @property
    def log_chance(self) -> float:
        """The log of the probability of a jump."""
        return math.log(-math.expm1(-self.mass))

    def _level(self, log_mass: Floats) -> Floats:
        """The cumulant function, from the log of the tilted mass of the jumps."""
        mass = np.maximum(np.exp(log_mass), _SINGLE)
        return log_mass + np.log(-np.expm1(-mass) / mass) + (mass - self.mass) - self.log_chance

    def real(self, s: Floats) -> Floats:
        plain = super().real(s)
        correction = -np.expm1(-plain) / np.expm1(self.mass)
        out, far = plain + np.log1p(correction), ~(abs(correction) < _SMALL)
        out[far] = self._level(math.log(self.mass) + self.jump_real(s[far]))
        return out

    def on_line(self, s: float) -> OnLine:
        # Untilted, the exponent keeps the digits near z = 0 that heavy tails need.
        jump, plain = self.jump_tilt(s), [] if s else [term.tilt(0.0) for term in self.terms]
        log_mass = math.log(self.mass) + jump.level
        mass = float(np.maximum(np.exp(log_mass), _SINGLE)) if s else self.mass
        log_chance = math.log(-math.expm1(-mass))

        def values(z: Floats, smooth: bool, rings: bool) -> Values:
            jumps = mass * (jump.smooth(z) if smooth else jump.exponent(z))
            exponent, size = jumps - mass, np.full(z.size, mass + abs(log_chance) + abs(jump.level))
            if rings:
                return exponent - log_chance, np.ones(z.size, complex), size
            # exp(exponent) - exp(-mass), with the larger of the two taken out.
            log = np.maximum(jumps.real, 0) - mass - log_chance + 1j * jumps.imag
            under = special.expm1(jumps) * np.exp(-1j * jumps.imag)
            factor = np.where(jumps.real > 0, -special.expm1(-jumps), under)
            rounding = size * abs(factor) + abs(jumps)
            if plain and not smooth:
                near = np.flatnonzero(abs(special.expm1(-exponent)) < _SMALL * np.expm1(mass))
                parts = np.array([part.exponent(z[near]) for part in plain])
                exact = parts.sum(axis=0)
                log[near] = exact + special.log1p(-special.expm1(-exact) / np.expm1(mass))
                factor[near], rounding[near] = 1, abs(parts).sum(axis=0) / -math.expm1(-mass)
            return log, factor, rounding

        def envelope(z: Floats) -> Floats:
            jumps = mass * abs(jump.exponent(z))
            return jumps - mass + np.log(-np.expm1(-jumps)) - log_chance

        level = float(self._level(np.array(log_mass))) if s else 0.0
        return OnLine(level, values, jump.oscillations_times(mass), jump.onset, envelope)


def middle_of(transform: Exponent) -> float:
    """About the middle of a law, from the phase of its ``transform`` where that first turns."""
    z = np.exp2(np.arange(-200.0, 200.0, 2.0))
    values = transform(z)
    k = int(np.argmax(abs(values - 1) > _SMALL / 4))
    return float(np.angle(values[k]) / z[k])


@dataclass(frozen=True)
class Counted(Factor):
    """Compound Poisson terms, given that each has its number of jumps in ``counts``."""

    counts: tuple[int, ...]

    def real(self, s: Floats) -> Floats:
        pairs = zip(self.counts, self.terms, strict=True)
        return np.sum([n * term.jump_real(s) for n, term in pairs], axis=0)

    def on_line(self, s: float) -> OnLine:
        jumps = [(n, term.jump_tilt(s)) for n, term in zip(self.counts, self.terms, strict=True)]
        size = sum(n * (1 + abs(jump.level)) for n, jump in jumps)
        mean = sum(n * middle_of(jump.exponent) for n, jump in jumps)

        def values(z: Floats, smooth: bool, rings: bool) -> Values:
            # The phase of the mean goes into the log, where panels need not resolve it.
            factor = np.prod([jump.exponent(z) ** n for n, jump in jumps], axis=0)
            log = np.asarray(1j * mean * z, complex)
            return log, factor * np.exp(-log), (size + abs(log)) * abs(factor)

        return OnLine(math.fsum(n * jump.level for n, jump in jumps), values)
