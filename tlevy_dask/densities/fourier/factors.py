"""Factors of a characteristic function that are not infinitely divisible.

``contour_choice`` and ``jump_count_expansion`` write a density as a sum of summands. The transform
of each summand is exp(K) for some ordinary terms, times at most one of the factors defined here:
a characteristic function minus 1, or a compound Poisson law conditioned on its number of jumps.
``integrand`` multiplies the two. Below, phi is a characteristic function and K a cumulant function.

A factor inherits from ``TermSum`` the description of the plain sum of its terms. ``mass`` is their
mean number of jumps, and ``real_cgf`` is K at real s. ``tilt(s)`` gives K(s) as ``log_mgf``, and
K(s + iz) - K(s) as a ``function`` of z. ``jump_tilt(s)`` does so for one jump, but its function is
the characteristic function and not the log. A kink or discontinuity of a Lévy density at b adds an
oscillation exp(izb) a(z) to these functions. From the frequency ``onset`` on, they are also given
as a ``smooth_part`` plus those ``oscillations``.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from tlevy_dask._types import Complexes, Floats, RealFunction
from tlevy_dask.densities.fourier.combine import TermSum
from tlevy_dask.densities.fourier.terms import FrequencyFunction, Oscillation

_ONE_JUMP_MASS = 1e-30  # with at most this many jumps on average, a second jump never matters
_USE_LOG1P_BELOW = 0.5  # a relative correction below this is added to a log through log1p
_PHASE_READ_AT = 0.125  # |phi - 1| at which the phase of phi is clear, but has not yet wrapped


class ScaledValues(NamedTuple):
    """Complex values ``exp(log) * multiplier``, in a form that neither overflows nor cancels.

    ``rounding`` measures their rounding error, divided by ``|exp(log)|``.
    """

    log: Complexes
    multiplier: Complexes
    rounding: Floats


class TiltedFactor(NamedTuple):
    """A factor on the line w = s + iz, divided by ``exp(log_mgf)``, as a function of z.

    ``values(z, smooth, oscillating)`` gives the whole factor if both flags are false. With
    ``smooth`` it gives the factor with its ``oscillations`` set to 0, which is valid from ``onset``
    on. With ``oscillating`` too it gives the function that multiplies powers of the oscillations.
    Rounding errors are in units of the machine epsilon. ``log_envelope``, if given, is a smooth
    upper bound on the log modulus.
    """

    log_mgf: float
    values: Callable[[Floats, bool, bool], ScaledValues]
    oscillations: tuple[Oscillation, ...] = ()
    onset: float = 0.0
    log_envelope: RealFunction | None = None


@dataclass(frozen=True)
class TransformFactor(TermSum):
    """The transform of a part of the law of the sum of ``terms``.

    ``is_probability`` says whether that part is itself a probability law.
    """

    is_probability: ClassVar = False

    @abstractmethod
    def tilted(self, s: float) -> TiltedFactor:
        """Return the factor on the line Re w = s."""


@dataclass(frozen=True)
class TransformMinusOne(TransformFactor):
    """phi - 1 for the tilted sum of ``terms``: the transform of that law minus a unit mass at 0.

    It is as small as the terms are, and so is its rounding error.
    """

    def tilted(self, s: float) -> TiltedFactor:
        tilt = self.tilt(s)

        def values(z: Floats, smooth: bool, oscillating: bool) -> ScaledValues:
            exponent = tilt.smooth_part(z) if smooth else tilt.function(z)
            exponent_rounding = np.add(abs(exponent), abs(tilt.log_mgf))
            if oscillating:  # the constant -1 belongs to the smooth part alone
                return ScaledValues(exponent, np.ones(z.size, complex), exponent_rounding)
            multiplier = special.expm1(exponent)
            rounding = abs(multiplier) + exponent_rounding * abs(multiplier + 1)
            return ScaledValues(np.zeros(z.size, complex), multiplier, rounding)

        return TiltedFactor(tilt.log_mgf, values, tilt.oscillations, tilt.onset)


@dataclass(frozen=True)
class AtLeastOneJump(TransformFactor):
    """The sum of compound Poisson ``terms`` given at least one jump: their law without its atom.

    With m jumps on average, each with the characteristic function psi, the transform is
    (exp(m psi) - 1) / (exp(m) - 1). An Esscher tilt keeps that form, and changes m and psi.
    """

    is_probability: ClassVar = True

    @property
    def log_probability(self) -> float:
        """The log of the probability of at least one jump, log(1 - exp(-m))."""
        return math.log(-math.expm1(-self.mass))

    def _log_mgf(self, log_tilted_mass: Floats) -> Floats:
        """Return log((exp(M) - 1) / (exp(m) - 1)), from the log of the tilted jump mass M.

        This is the cumulant function at that tilt, in a form that holds if M underflows.
        """
        tilted_mass = np.maximum(np.exp(log_tilted_mass), _ONE_JUMP_MASS)
        log_tilted_probability = log_tilted_mass + np.log(-np.expm1(-tilted_mass) / tilted_mass)
        return log_tilted_probability + (tilted_mass - self.mass) - self.log_probability

    def real_cgf(self, s: Floats) -> Floats:
        # The result is K + log(1 + (1 - exp(-K)) / (exp(m) - 1)), for the unconditional K. That
        # keeps its digits near s = 0. Where the correction is large, ``_log_mgf`` is used instead.
        unconditional = super().real_cgf(s)
        correction = -np.expm1(-unconditional) / np.expm1(self.mass)
        out = unconditional + np.log1p(correction)
        large = ~(abs(correction) < _USE_LOG1P_BELOW)
        out[large] = self._log_mgf(math.log(self.mass) + self.real_jump_cgf(s[large]))
        return out

    def tilted(self, s: float) -> TiltedFactor:
        jump = self.jump_tilt(s)
        untilted = [] if s else [term.tilt(0.0) for term in self.terms]
        log_mass = math.log(self.mass) + jump.log_mgf
        mass = float(np.maximum(np.exp(log_mass), _ONE_JUMP_MASS)) if s else self.mass
        log_probability = math.log(-math.expm1(-mass))

        def values(z: Floats, smooth: bool, oscillating: bool) -> ScaledValues:
            m_psi = mass * (jump.smooth_part(z) if smooth else jump.function(z))
            exponent = m_psi - mass
            log_rounding = np.full(z.size, mass + abs(log_probability) + abs(jump.log_mgf))
            if oscillating:  # the atom that is subtracted belongs to the smooth part alone
                ones = np.ones(z.size, complex)
                return ScaledValues(exponent - log_probability, ones, log_rounding)
            # Of exp(m psi - m) - exp(-m), the larger modulus and the phase go into the log.
            log = np.maximum(m_psi.real, 0) - mass - log_probability + 1j * m_psi.imag
            if_atom_is_larger = special.expm1(m_psi) * np.exp(-1j * m_psi.imag)
            multiplier = np.where(m_psi.real > 0, -special.expm1(-m_psi), if_atom_is_larger)
            rounding = log_rounding * abs(multiplier) + abs(m_psi)
            if untilted and not smooth:
                # Near z = 0, m psi - m has lost the digits that determine a heavy tail. The terms'
                # own exponents have them, so use those with the formula of ``real_cgf``.
                correction = abs(special.expm1(-exponent))
                near = np.flatnonzero(correction < _USE_LOG1P_BELOW * np.expm1(mass))
                exponents = np.array([tilt.function(z[near]) for tilt in untilted])
                total = exponents.sum(axis=0)
                log[near] = total + special.log1p(-special.expm1(-total) / np.expm1(mass))
                multiplier[near] = 1
                rounding[near] = abs(exponents).sum(axis=0) / -math.expm1(-mass)
            return ScaledValues(log, multiplier, rounding)

        def log_envelope(z: Floats) -> Floats:
            """Return the log of the transform with psi replaced by its modulus."""
            m_psi = mass * abs(jump.function(z))
            return m_psi - mass + np.log(-np.expm1(-m_psi)) - log_probability

        log_mgf = float(self._log_mgf(np.array(log_mass))) if s else 0.0
        oscillations = jump.oscillations_times(mass)
        return TiltedFactor(log_mgf, values, oscillations, jump.onset, log_envelope)


@dataclass(frozen=True)
class GivenJumpCounts(TransformFactor):
    """The sum of compound Poisson ``terms``, given that term k has ``counts[k]`` jumps.

    The transform is the product of the transforms of one jump, each to the power of its count.
    """

    counts: tuple[int, ...]

    def real_cgf(self, s: Floats) -> Floats:
        pairs = zip(self.counts, self.terms, strict=True)
        return np.sum([n * term.real_jump_cgf(s) for n, term in pairs], axis=0)

    def tilted(self, s: float) -> TiltedFactor:
        jumps = [(n, term.jump_tilt(s)) for n, term in zip(self.counts, self.terms, strict=True)]
        relative_rounding = sum(n * (1 + abs(jump.log_mgf)) for n, jump in jumps)
        centre = sum(n * centre_from_phase(jump.function) for n, jump in jumps)

        def values(z: Floats, smooth: bool, oscillating: bool) -> ScaledValues:
            # This factor lists no oscillations, so it counts as smooth and ignores both flags.
            product = np.prod([jump.function(z) ** n for n, jump in jumps], axis=0)
            # The linear phase goes into the log, where polynomial panels need not resolve it.
            log = np.asarray(1j * centre * z, complex)
            rounding = (relative_rounding + abs(log)) * abs(product)
            return ScaledValues(log, product * np.exp(-log), rounding)

        return TiltedFactor(math.fsum(n * jump.log_mgf for n, jump in jumps), values)


def centre_from_phase(characteristic_function: FrequencyFunction) -> float:
    """Estimate the centre of a law as arg(phi(z)) / z, at the first z where phi is clearly not 1.

    Unlike the mean, this exists for every law.
    """
    z = np.exp2(np.arange(-200.0, 200.0, 2.0))
    values = characteristic_function(z)
    k = int(np.argmax(abs(values - 1) > _PHASE_READ_AT))
    return float(np.angle(values[k]) / z[k])
