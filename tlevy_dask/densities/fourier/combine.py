"""Multiples and sums of terms."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.closed import NormalJumps
from tlevy_dask.densities.fourier.terms import (
    HIGHEST_FREQUENCY,
    CumulantFunction,
    Gaussian,
    Term,
    Tilted,
    strip,
    total_mass,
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

    @property
    def mass(self) -> float:
        return self.term.mass

    @property
    def sizes(self) -> tuple[float, float]:
        least, most = self.term.sizes
        return least * abs(self.factor), most * abs(self.factor)

    def cgf(self, w: Complexes) -> Complexes:
        return self.term.cgf(self.factor * w)

    def real(self, s: Floats) -> Floats:
        return self.term.real(self.factor * s)

    def tilt(self, s: float) -> Tilted:
        return self.term.tilt(self.factor * s).scaled(self.factor)

    def jump_real(self, s: Floats) -> Floats:
        return self.term.jump_real(self.factor * s)

    def jump_tilt(self, s: float) -> Tilted:
        return self.term.jump_tilt(self.factor * s).scaled(self.factor)

    def log_jumps(self, r: Floats) -> Floats:
        return self.term.log_jumps(r / abs(self.factor))

    def largest_jump(self, log_mass: float) -> float:
        return self.term.largest_jump(log_mass) * abs(self.factor)

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        light, rest = self.term.split(size / abs(self.factor))
        return light and Scaled(light, self.factor), rest and Scaled(rest, self.factor)

    def reaching(self, size: float) -> Term:
        return Scaled(self.term.reaching(size / abs(self.factor)), self.factor)

    def modes(self) -> tuple[tuple[Term, ...], float]:
        terms, constant = self.term.modes()
        return tuple(Scaled(term, self.factor) for term in terms), self.factor * constant


@dataclass(frozen=True)
class Sum(Term):
    """Independent terms, taken together."""

    terms: tuple[Term, ...]

    @property
    def mass(self) -> float:
        return total_mass(self.terms)

    @property
    def strip(self) -> tuple[float, float]:
        return strip(self.terms)

    @property
    def highest_frequency(self) -> float:
        return min(term.highest_frequency for term in self.terms)

    def cgf(self, w: Complexes) -> Complexes:
        return np.sum([term.cgf(w) for term in self.terms], axis=0)

    def real(self, s: Floats) -> Floats:
        return np.sum([term.real(s) for term in self.terms], axis=0)

    def tilt(self, s: float) -> Tilted:
        parts = [term.tilt(s) for term in self.terms]
        return _added(parts, np.ones(len(parts)), math.fsum(part.level for part in parts))

    @property
    def _log_shares(self) -> Floats:
        return np.log([term.mass / self.mass for term in self.terms])

    def jump_real(self, s: Floats) -> Floats:
        logs = np.array([term.jump_real(s) for term in self.terms])
        return np.logaddexp.reduce(logs + self._log_shares[:, None], axis=0)

    def jump_tilt(self, s: float) -> Tilted:
        parts = [term.jump_tilt(s) for term in self.terms]
        logs = self._log_shares + [part.level for part in parts]
        level = float(np.logaddexp.reduce(logs))
        return _added(parts, np.exp(logs - level), level)

    def log_jumps(self, r: Floats) -> Floats:
        return np.logaddexp.reduce([term.log_jumps(r) for term in self.terms], axis=0)


def _added(parts: list[Tilted], weights: Floats, level: float) -> Tilted:
    """The weighted sum of the functions of ``parts``."""
    pairs = [(weight, part) for weight, part in zip(weights, parts, strict=True) if weight > 0]
    return Tilted(
        level,
        lambda z: np.sum([weight * part.exponent(z) for weight, part in pairs], axis=0),
        lambda z: np.sum([weight * part.smooth(z) for weight, part in pairs], axis=0),
        tuple(ring for weight, part in pairs for ring in part.oscillations_times(weight)),
        max(part.onset for part in parts),
    )


def signed(terms: Mapping[int, Term]) -> tuple[Term, ...]:
    """Terms of positive jumps, each turned to the side that is its key."""
    return tuple(term if sign > 0 else Scaled(term, -1.0) for sign, term in terms.items())


def multiple(term: Term, factor: float) -> Term:
    """``factor`` times the term, in its plainest form."""
    if isinstance(term, Scaled):
        return multiple(term.term, factor * term.factor)
    if factor == 1:
        return term
    if isinstance(term, Gaussian):
        return Gaussian(factor**2 * term.variance, factor * term.mean)
    if isinstance(term, NormalJumps):
        return NormalJumps(term.rate, factor * term.mean, abs(factor) * term.std)
    return Scaled(term, factor)


def weighted_sum(weights: Iterable[float], cgfs: Sequence[CumulantFunction]) -> CumulantFunction:
    """The cumulant function of a sum of independent multiples, less the terms that are 0."""
    pairs = [(weight, cgf) for weight, cgf in zip(weights, cgfs, strict=True) if weight]
    terms = (multiple(term, weight) for weight, cgf in pairs for term in cgf.terms)
    return CumulantFunction(
        tuple(term for term in terms if not _vanishes(term)),
        sum(weight * cgf.location for weight, cgf in pairs),
        all(cgf.symmetric for _, cgf in pairs),
        any(cgf.rough for _, cgf in pairs),
    )


def by_modes(cgf: CumulantFunction) -> CumulantFunction:
    """The same cumulant function, with a term for each mode of a Lévy density."""
    parts = [term.modes() for term in cgf.terms]
    terms = tuple(term for own, _ in parts for term in own)
    return replace(cgf, terms=terms, location=cgf.location + sum(moved for _, moved in parts))


def _vanishes(term: Term) -> bool:
    if isinstance(term, NormalJumps) and not (term.mean or term.std):
        return True
    return term == Gaussian(0.0) or term.mass == 0
