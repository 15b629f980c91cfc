"""Multiples and sums of terms."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.terms import (
    HIGHEST_FREQUENCY,
    CumulantFunction,
    Exponent,
    Term,
    Tilted,
    strip,
)


@dataclass(frozen=True)
class Scaled(Term):
    """A term times a ``factor`` other than 0."""

    term: Term
    factor: float

    @property
    def side(self) -> int:
        return self.term.side if self.factor > 0 else -self.term.side

    @property
    def pure_jump(self) -> bool:
        return self.term.pure_jump

    @property
    def by_quadrature(self) -> bool:
        return self.term.by_quadrature

    @property
    def strip(self) -> tuple[float, float]:
        low, high = sorted(end / self.factor for end in self.term.strip)
        return low, high

    @property
    def highest_frequency(self) -> float:
        return min(self.term.highest_frequency / abs(self.factor), HIGHEST_FREQUENCY)

    def cgf(self, w: Complexes) -> Complexes:
        return self.term.cgf(self.factor * w)

    def real(self, s: Floats) -> Floats:
        return self.term.real(self.factor * s)

    def tilt(self, s: float) -> Tilted:
        factor, own = self.factor, self.term.tilt(self.factor * s)

        def scaled(exponent: Exponent) -> Exponent:
            return lambda z: exponent(factor * z) if factor > 0 else exponent(-factor * z).conj()

        oscillations = tuple(
            (place * factor, scaled(amplitude)) for place, amplitude in own.oscillations
        )
        return Tilted(
            own.level,
            scaled(own.exponent),
            scaled(own.smooth),
            oscillations,
            own.onset / abs(factor),
        )

    def log_jumps(self, r: Floats) -> Floats:
        return self.term.log_jumps(r / abs(self.factor))

    def largest_jump(self, log_mass: float) -> float:
        return self.term.largest_jump(log_mass) * abs(self.factor)

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        light, rest = self.term.split(size / abs(self.factor))
        return light and Scaled(light, self.factor), rest and Scaled(rest, self.factor)


@dataclass(frozen=True)
class Sum(Term):
    """Independent terms in closed form, whose jumps all have one sign."""

    terms: tuple[Term, ...]

    @property
    def side(self) -> int:
        return self.terms[0].side

    @property
    def pure_jump(self) -> bool:
        return all(term.pure_jump for term in self.terms)

    @property
    def strip(self) -> tuple[float, float]:
        return strip(self.terms)

    @property
    def highest_frequency(self) -> float:
        return min(term.highest_frequency for term in self.terms)

    def cgf(self, w: Complexes) -> Complexes:
        return np.sum([term.cgf(w) for term in self.terms], axis=0)

    def log_jumps(self, r: Floats) -> Floats:
        return np.logaddexp.reduce([term.log_jumps(r) for term in self.terms], axis=0)


def signed(terms: Mapping[int, Term]) -> tuple[Term, ...]:
    """Terms of positive jumps, each turned to the side that is its key."""
    return tuple(term if sign > 0 else Scaled(term, -1.0) for sign, term in terms.items())


def weighted_sum(weights: Iterable[float], cgfs: Sequence[CumulantFunction]) -> CumulantFunction:
    """The law of a sum of independent multiples of laws in closed form, or of a multiple of any."""
    pairs = list(zip(weights, cgfs, strict=True))
    terms = [Scaled(term, weight) for weight, cgf in pairs for term in cgf.terms]
    sides = [tuple(term for term in terms if term.side == side) for side in (1, -1)]
    sums = [Sum(own) if len(own) > 1 else own[0] for own in sides if own]
    return CumulantFunction(
        (*sums, *(term for term in terms if term.side == 0)),
        sum(weight * cgf.location for weight, cgf in pairs),
        all(cgf.symmetric for cgf in cgfs),
        any(cgf.rough for cgf in cgfs),
    )
