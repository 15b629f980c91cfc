"""Multiples and sums of terms."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.terms import HIGHEST_FREQUENCY, Law, Rise, Term, Tilted, strip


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

    def cumulant(self, w: Complexes) -> Complexes:
        return self.term.cumulant(self.factor * w)

    def real(self, s: Floats) -> Floats:
        return self.term.real(self.factor * s)

    def tilt(self, s: float) -> Tilted:
        factor, own = self.factor, self.term.tilt(self.factor * s)

        def scaled(rise: Rise) -> Rise:
            return lambda z: rise(factor * z) if factor > 0 else rise(-factor * z).conj()

        echoes = tuple((place * factor, scaled(echo)) for place, echo in own.echoes)
        return Tilted(
            own.level, scaled(own.rise), scaled(own.calm), echoes, own.onset / abs(factor)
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
    """Independent terms whose jumps all have one sign."""

    terms: tuple[Term, ...]

    @property
    def side(self) -> int:
        return self.terms[0].side

    @property
    def pure_jump(self) -> bool:
        return all(term.pure_jump for term in self.terms)

    @property
    def by_quadrature(self) -> bool:
        return any(term.by_quadrature for term in self.terms)

    @property
    def strip(self) -> tuple[float, float]:
        return strip(self.terms)

    @property
    def highest_frequency(self) -> float:
        return min(term.highest_frequency for term in self.terms)

    def cumulant(self, w: Complexes) -> Complexes:
        return np.sum([term.cumulant(w) for term in self.terms], axis=0)

    def real(self, s: Floats) -> Floats:
        return np.sum([term.real(s) for term in self.terms], axis=0)

    def tilt(self, s: float) -> Tilted:
        parts = [term.tilt(s) for term in self.terms]
        return Tilted(
            sum(part.level for part in parts),
            lambda z: np.sum([part.rise(z) for part in parts], axis=0),
            lambda z: np.sum([part.calm(z) for part in parts], axis=0),
            tuple(echo for part in parts for echo in part.echoes),
            max(part.onset for part in parts),
        )

    def log_jumps(self, r: Floats) -> Floats:
        return np.logaddexp.reduce([term.log_jumps(r) for term in self.terms], axis=0)

    def largest_jump(self, log_mass: float) -> float:
        return max(term.largest_jump(log_mass) for term in self.terms)

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        lights, rests = zip(*(term.split(size) for term in self.terms), strict=True)
        return _sum(lights), _sum(rests)


def _sum(terms: Iterable[Term | None]) -> Term | None:
    present = tuple(term for term in terms if term is not None)
    return Sum(present) if len(present) > 1 else next(iter(present), None)


def signed(terms: Mapping[int, Term]) -> tuple[Term, ...]:
    """Terms of positive jumps, each turned to the side that is its key."""
    return tuple(term if sign > 0 else Scaled(term, -1.0) for sign, term in terms.items())


def weighted_sum(weights: Iterable[float], laws: Iterable[Law]) -> Law:
    """The law of a sum of independent multiples; weights of 0 drop out."""
    pairs = [(float(weight), law) for weight, law in zip(weights, laws, strict=True) if weight]
    terms = [Scaled(term, weight) for weight, law in pairs for term in law.terms]
    sided = (_sum(term for term in terms if term.side == side) for side in (1, -1))
    return Law(
        (*(term for term in sided if term), *(term for term in terms if term.side == 0)),
        sum(weight * law.location for weight, law in pairs),
        all(law.symmetric for _, law in pairs),
        any(law.rough for _, law in pairs),
    )
