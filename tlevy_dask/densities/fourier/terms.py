"""The cumulant function of a marginal, as a sum over independent terms.

It is K(w) = log E exp(w X), ``cgf`` for short, so that the characteristic exponent is K(iz).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Complexes, Floats

Exponent = Callable[[Floats], Complexes]

# Above this index, small jumps are compensated: their sum would dwarf the width of the law.
COMPENSATED_ABOVE = 0.995
HIGHEST_FREQUENCY = 2.0**980  # leaves room to multiply without overflow


@dataclass(frozen=True)
class Tilted:
    """The Esscher tilt by s: its ``level`` K(s), and its ``exponent`` K(s + iz) - K(s) for z >= 0.

    A jump or kink in a Lévy density makes the exponent oscillate for ever. From z = ``onset`` on,
    it is ``smooth(z)`` plus ``exp(i z place) amplitude(z)`` for each such pair in ``oscillations``.
    """

    level: float
    exponent: Exponent
    smooth: Exponent
    oscillations: tuple[tuple[float, Exponent], ...] = ()
    onset: float = 0.0

    def oscillations_times(self, weight: float) -> tuple[tuple[float, Exponent], ...]:
        """The oscillations of ``weight`` times the function."""

        def times(amplitude: Exponent) -> Exponent:
            return lambda z: weight * amplitude(z)

        return tuple((place, times(amplitude)) for place, amplitude in self.oscillations)

    def scaled(self, factor: float) -> "Tilted":
        """The same for ``factor`` times the variable."""

        def scale(exponent: Exponent) -> Exponent:
            return lambda z: exponent(factor * z) if factor > 0 else exponent(-factor * z).conj()

        oscillations = tuple((place * factor, scale(own)) for place, own in self.oscillations)
        onset = self.onset / abs(factor)
        return Tilted(self.level, scale(self.exponent), scale(self.smooth), oscillations, onset)


class Term(ABC):
    """An infinitely divisible summand."""

    @property
    def side(self) -> int:
        """1 or -1 if all jumps have that sign, else 0."""
        return 0

    @property
    def pure_jump(self) -> bool:
        """Whether the term is the plain sum of its jumps, so that 0 is its one rough point."""
        return False

    @property
    def by_quadrature(self) -> bool:
        """Whether K comes from a Lévy density, which must be split before it is tilted its way."""
        return False

    @property
    def strip(self) -> tuple[float, float]:
        """The ends of the real interval on which K is finite."""
        return -math.inf, math.inf

    @property
    def highest_frequency(self) -> float:
        """The largest Im w at which K can be evaluated."""
        return HIGHEST_FREQUENCY

    @property
    def mass(self) -> float:
        """The mean number of jumps, if the term is compound Poisson; else inf."""
        return math.inf

    @property
    def sizes(self) -> tuple[float, float]:
        """Bounds on the size of a jump, for a term with a ``side``."""
        return 0.0, math.inf

    @abstractmethod
    def cgf(self, w: Complexes) -> Complexes:
        """K(w), for Re w in the strip."""

    def real(self, s: Floats) -> Floats:
        """K on the real axis, well enough to choose a contour."""
        return self.cgf(s.astype(complex)).real

    def tilt(self, s: float) -> Tilted:
        """K on the line Re w = s."""
        level = float(self.real(np.array([s]))[0])

        def exponent(z: Floats) -> Complexes:
            return self.cgf(np.asarray(s + 1j * z, complex)) - level

        return Tilted(level, exponent, exponent)

    def jump_cgf(self, w: Complexes) -> Complexes:
        """The cumulant function of one jump, for a term of finite ``mass``."""
        raise NotImplementedError

    def jump_real(self, s: Floats) -> Floats:
        """``jump_cgf`` on the real axis."""
        return self.jump_cgf(s.astype(complex)).real

    def jump_tilt(self, s: float) -> Tilted:
        """The tilt of one jump, with its characteristic function in place of an exponent."""
        level = float(self.jump_real(np.array([s]))[0])

        def transform(z: Floats) -> Complexes:
            return np.exp(self.jump_cgf(np.asarray(s + 1j * z, complex)) - level)

        return Tilted(level, transform, transform)

    def log_jumps(self, r: Floats) -> Floats:
        """The log of r times the Lévy density, at jump sizes r on the term's ``side``."""
        return np.full(r.shape, -np.inf)

    def largest_jump(self, log_mass: float) -> float:
        """About the largest size at which ``log_jumps`` is above ``log_mass``."""
        sizes = 2.0 ** np.arange(-1000, 1000, 0.125)
        return float(sizes[self.log_jumps(sizes) > log_mass].max(initial=sizes[0]))

    def split(self, size: float) -> tuple["Term | None", "Term | None"]:
        """A term with a light tail, and one with the rest: roughly, the jumps above ``size``."""
        return None, self

    def reaching(self, size: float) -> "Term":
        """The same term, with jumps up to ``size`` in it however rare they are."""
        return self

    def modes(self) -> tuple[tuple["Term", ...], float]:
        """Terms whose jumps have one mode each, and a constant, that add up to this term."""
        return (self,), 0.0


@dataclass(frozen=True)
class Gaussian(Term):
    """A normal term."""

    variance: float
    mean: float = 0.0

    def cgf(self, w: Complexes) -> Complexes:
        return (0.5 * self.variance * w + self.mean) * w


@dataclass(frozen=True)
class CumulantFunction:
    """The cumulant function of ``location`` plus the sum of independent ``terms``.

    ``symmetric`` says that the sum is symmetric about 0, which halves the work. ``rough`` says that
    a Lévy density may have jumps or gaps, so that only absolute accuracy can be had there.
    """

    terms: tuple[Term, ...]
    location: float = 0.0
    symmetric: bool = False
    rough: bool = False

    def __call__(self, w: Complexes) -> Complexes:
        """log E exp(w X); infinite where that mean does not exist."""
        low, high = strip(self.terms)
        inside = (low <= w.real) & (w.real <= high) & np.isfinite(w)
        out = np.where(np.isnan(w), np.nan, np.where(w.real == 0, -np.inf, np.inf)).astype(complex)
        with np.errstate(all="ignore"):
            parts = sum(term.cgf(w[inside]) for term in self.terms)
            out[inside] = parts + self.location * w[inside]
        # At a frequency so high that K overflows, the characteristic function is 0.
        return np.where(inside & (w.real == 0) & ~np.isfinite(out), -np.inf, out)


def strip(terms: tuple[Term, ...]) -> tuple[float, float]:
    """The ends of the real interval on which every cumulant function is finite."""
    lows, highs = zip((-math.inf, math.inf), *(term.strip for term in terms), strict=True)
    return max(lows), min(highs)


def total_mass(terms: tuple[Term, ...]) -> float:
    """The mean number of jumps, whose negative is the log of the atom at 0."""
    return math.fsum(term.mass for term in terms)


def bounded(terms: tuple[Term, ...], side: int) -> bool:
    """Whether the sum of ``terms`` has no mass on ``side`` of 0."""
    return all(term.pure_jump and term.side == -side for term in terms)
