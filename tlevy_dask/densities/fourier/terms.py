"""The cumulant function of an infinitely divisible law, as a sum over independent terms.

The cumulant function, or ``cgf``, is K(w) = log E exp(w X) for complex w, so the characteristic
exponent is K(iz). Each process on the line describes its marginals as a ``CumulantFunction``. The
rest of this folder inverts it, and knows its summands only through the interface ``Term``.

The strip of a term is the range of Re w in which K is finite. A ``side`` is 1 for the upper tail
and -1 for the lower. A contour is a line Re w = s along which the inversion integral is taken.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Complexes, Floats

FrequencyFunction = Callable[[Floats], Complexes]
# A pair (b, amplitude), which stands for the function exp(i z b) amplitude(z) of the frequency z.
Oscillation = tuple[float, FrequencyFunction]

# Above this stability index, small jumps are compensated (their mean is subtracted), because
# their sum would be far larger than the width of the law.
COMPENSATED_ABOVE = 0.995
HIGHEST_FREQUENCY = 2.0**980  # leaves room to multiply a frequency without overflow
NEGLIGIBLE_TILT = 1e-6  # when a contour is chosen, exp(s x) counts as 1 for |s x| below this
NO_ATOM_ABOVE = 800.0  # with this many jumps on average, the probability of none underflows


@dataclass(frozen=True)
class EsscherTilt:
    """A term's law after the Esscher tilt by s, which multiplies its density by exp(s x - K(s)).

    ``log_mgf`` is K(s). ``function`` is the characteristic exponent of the tilted law,
    K(s + iz) - K(s), for z >= 0. In the result of ``Term.jump_tilt`` it is instead the
    characteristic function of one tilted jump.

    A discontinuity or kink of a Lévy density at b makes ``function`` oscillate like exp(i z b) at
    all frequencies, which polynomials cannot follow. So for z >= ``onset`` it is also given as
    ``smooth_part(z)`` plus the sum of the ``oscillations``, whose amplitudes are smooth.
    """

    log_mgf: float
    function: FrequencyFunction
    smooth_part: FrequencyFunction
    oscillations: tuple[Oscillation, ...] = ()
    onset: float = 0.0

    def oscillations_times(self, weight: float) -> tuple[Oscillation, ...]:
        """Return the oscillations with each amplitude multiplied by ``weight``."""

        def weighted(amplitude: FrequencyFunction) -> FrequencyFunction:
            return lambda z: weight * amplitude(z)

        return tuple((b, weighted(amplitude)) for b, amplitude in self.oscillations)

    def scaled(self, factor: float) -> "EsscherTilt":
        """Return the tilt of ``factor * X``, given that this is the tilt of X."""

        def scale(function: FrequencyFunction) -> FrequencyFunction:
            if factor > 0:
                return lambda z: function(factor * z)
            # The functions take z >= 0 only, and f(-z) is the conjugate of f(z).
            return lambda z: function(-factor * z).conj()

        return EsscherTilt(
            self.log_mgf,
            scale(self.function),
            scale(self.smooth_part),
            tuple((b * factor, scale(amplitude)) for b, amplitude in self.oscillations),
            self.onset / abs(factor),
        )


class Term(ABC):
    """An infinitely divisible summand of a law. A subclass needs to define only ``cgf``."""

    @property
    def side(self) -> int:
        """1 if all jumps are positive, -1 if all are negative, and otherwise 0."""
        return 0

    @property
    def is_sum_of_jumps(self) -> bool:
        """Whether the term is the sum of its jumps, with no compensation, drift or diffusion.

        The density of such a term may be singular at 0.
        """
        return False

    @property
    def by_quadrature(self) -> bool:
        """Whether K is computed by quadrature of a Lévy density.

        The strip of such a term is unknown, so its large jumps must be ``split`` off before it is
        tilted toward its own side.
        """
        return False

    @property
    def strip(self) -> tuple[float, float]:
        """The bounds on Re w between which K(w) is finite."""
        return -math.inf, math.inf

    @property
    def highest_frequency(self) -> float:
        """The largest Im w at which K can be evaluated."""
        return HIGHEST_FREQUENCY

    @property
    def mass(self) -> float:
        """The mean number of jumps if the term is compound Poisson, and otherwise inf."""
        return math.inf

    @property
    def jump_size_bounds(self) -> tuple[float, float]:
        """A lower and an upper bound on the absolute size of a jump, for a one-sided term."""
        return 0.0, math.inf

    @abstractmethod
    def cgf(self, w: Complexes) -> Complexes:
        """Return K(w), for Re w in the strip."""

    def real_cgf(self, s: Floats) -> Floats:
        """Return K(s) for real s, accurately enough to choose a contour."""
        return self.cgf(s.astype(complex)).real

    def tilt(self, s: float) -> EsscherTilt:
        """Return the Esscher tilt by s, which describes K on the line Re w = s."""
        log_mgf = float(self.real_cgf(np.array([s]))[0])

        def exponent(z: Floats) -> Complexes:
            return self.cgf(np.asarray(s + 1j * z, complex)) - log_mgf

        return EsscherTilt(log_mgf, exponent, exponent)

    def jump_cgf(self, w: Complexes) -> Complexes:
        """Return log E exp(w J) for one jump J of a compound Poisson term."""
        raise NotImplementedError

    def real_jump_cgf(self, s: Floats) -> Floats:
        """Return ``jump_cgf`` for real s."""
        return self.jump_cgf(s.astype(complex)).real

    def jump_tilt(self, s: float) -> EsscherTilt:
        """Return the Esscher tilt of one jump, with its characteristic function, not the log."""
        log_mgf = float(self.real_jump_cgf(np.array([s]))[0])

        def characteristic_function(z: Floats) -> Complexes:
            return np.exp(self.jump_cgf(np.asarray(s + 1j * z, complex)) - log_mgf)

        return EsscherTilt(log_mgf, characteristic_function, characteristic_function)

    def log_jump_intensity(self, r: Floats) -> Floats:
        """Return log(r nu(r)), where nu is the Lévy density at size r on the term's ``side``."""
        return np.full(r.shape, -np.inf)

    def largest_jump(self, log_mass: float) -> float:
        """Return roughly the largest size r at which log(r nu(r)) is above ``log_mass``."""
        sizes = 2.0 ** np.arange(-1000, 1000, 0.125)
        return float(sizes[self.log_jump_intensity(sizes) > log_mass].max(initial=sizes[0]))

    def split(self, size: float) -> tuple["Term | None", "Term | None"]:
        """Split the term into a summand with a light tail and the rest. Either may be None.

        The rest holds the tail of the term: roughly, the jumps that are larger than ``size``. By
        default a term cannot be divided, and all of it is the rest.
        """
        return None, self

    def extended_to(self, size: float) -> "Term":
        """Return the same term, with all jumps up to ``size`` included however rare they are."""
        return self

    def unimodal_parts(self) -> tuple[tuple["Term", ...], float]:
        """Return terms with unimodal Lévy densities, and a constant, that add up to this term."""
        return (self,), 0.0


Terms = tuple[Term, ...]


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

    ``symmetric`` says that the sum is symmetric about 0, which halves the work. ``user_defined``
    says that a Lévy density came from the user. Such a density may have discontinuities, gaps and
    noise, so looser tolerances apply.
    """

    terms: Terms
    location: float = 0.0
    symmetric: bool = False
    user_defined: bool = False

    def __call__(self, w: Complexes) -> Complexes:
        """Return log E exp(w X), which is inf where that expectation does not exist."""
        low, high = common_strip(self.terms)
        in_strip = (low <= w.real) & (w.real <= high) & np.isfinite(w)
        # The imaginary axis is always in the strip, so there only an infinite frequency is left
        # out. The characteristic function is taken to be 0 at that frequency.
        outside_value = np.where(w.real == 0, -np.inf, np.inf)
        out = np.where(np.isnan(w), np.nan, outside_value).astype(complex)
        with np.errstate(all="ignore"):
            total = sum(term.cgf(w[in_strip]) for term in self.terms)
            out[in_strip] = total + self.location * w[in_strip]
        # At a frequency so high that K overflows, the characteristic function is 0.
        return np.where(in_strip & (w.real == 0) & ~np.isfinite(out), -np.inf, out)


def common_strip(terms: Terms) -> tuple[float, float]:
    """Return the bounds on Re w between which the cumulant functions of all terms are finite."""
    lows, highs = zip((-math.inf, math.inf), *(term.strip for term in terms), strict=True)
    return max(lows), min(highs)


def largest_tilt(terms: Terms, side: int) -> float:
    """Return the largest |s| of the sign ``side`` in the strip. It is 0 for a heavy tail."""
    return abs(common_strip(terms)[side > 0])


def total_mass(terms: Terms) -> float:
    """Return the mean number m of jumps. The sum of the terms has an atom of exp(-m) at 0."""
    return math.fsum(term.mass for term in terms)


def has_atom(terms: Terms) -> bool:
    """Return whether the sum of ``terms`` is 0 with a probability that does not underflow."""
    return total_mass(terms) < NO_ATOM_ABOVE


def has_no_mass_on(terms: Terms, side: int) -> bool:
    """Return whether the sum of ``terms`` never has the sign ``side``."""
    return all(term.is_sum_of_jumps and term.side == -side for term in terms)


def all_except(terms: Terms, excluded: Sequence[Term]) -> Terms:
    """Return the terms that are not ``excluded``, by identity: a sum may hold equal terms."""
    return tuple(term for term in terms if not any(term is other for other in excluded))
