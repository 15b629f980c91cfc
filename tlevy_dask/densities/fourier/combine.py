"""Multiples and sums of the terms of a cumulant function.

If X has the cumulant function K(w), then a X has K(a w), and the cumulant functions of independent
variables add. ``processes`` uses these rules for negative jumps and for sums of processes.

``ScaledTerm`` and ``TermSum`` apply them to each member of the interface ``Term``. There, ``mass``
is the mean number of jumps, ``strip`` is the range of Re w in which K is finite, and ``side`` is
the common sign of the jumps, or 0. ``tilt(s)`` gives K(s) as ``log_mgf``, and K(s + iz) - K(s) as a
``function`` of z. From the frequency ``onset`` on, that function is also a ``smooth_part`` plus
``oscillations``. The ``jump_`` methods describe one jump, and the function of ``jump_tilt`` is a
characteristic function, not its log.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.closed_forms import NormalJumps
from tlevy_dask.densities.fourier.terms import (
    HIGHEST_FREQUENCY,
    CumulantFunction,
    EsscherTilt,
    Gaussian,
    Term,
    Terms,
    common_strip,
    total_mass,
)


@dataclass(frozen=True)
class ScaledTerm(Term):
    """The variable ``factor * term``, for a ``factor`` other than 0."""

    term: Term
    factor: float

    @property
    def side(self) -> int:
        return self.term.side if self.factor > 0 else -self.term.side

    @property
    def is_sum_of_jumps(self) -> bool:
        return self.term.is_sum_of_jumps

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
    def jump_size_bounds(self) -> tuple[float, float]:
        smallest, largest = self.term.jump_size_bounds
        return smallest * abs(self.factor), largest * abs(self.factor)

    def cgf(self, w: Complexes) -> Complexes:
        return self.term.cgf(self.factor * w)

    def real_cgf(self, s: Floats) -> Floats:
        return self.term.real_cgf(self.factor * s)

    def tilt(self, s: float) -> EsscherTilt:
        return self.term.tilt(self.factor * s).scaled(self.factor)

    def real_jump_cgf(self, s: Floats) -> Floats:
        return self.term.real_jump_cgf(self.factor * s)

    def jump_tilt(self, s: float) -> EsscherTilt:
        return self.term.jump_tilt(self.factor * s).scaled(self.factor)

    def log_jump_intensity(self, r: Floats) -> Floats:
        return self.term.log_jump_intensity(r / abs(self.factor))

    def largest_jump(self, log_mass: float) -> float:
        return self.term.largest_jump(log_mass) * abs(self.factor)

    def split(self, size: float) -> tuple[Term | None, Term | None]:
        # Either the part with the light tail or the rest may be None, and then stays None.
        light, rest = self.term.split(size / abs(self.factor))
        return light and ScaledTerm(light, self.factor), rest and ScaledTerm(rest, self.factor)

    def extended_to(self, size: float) -> Term:
        return ScaledTerm(self.term.extended_to(size / abs(self.factor)), self.factor)

    def unimodal_parts(self) -> tuple[Terms, float]:
        parts, constant = self.term.unimodal_parts()
        return tuple(ScaledTerm(part, self.factor) for part in parts), self.factor * constant


@dataclass(frozen=True)
class TermSum(Term):
    """The sum of independent ``terms``, as one term.

    If all are compound Poisson then so is the sum, and one of its jumps comes from each term with
    a probability proportional to that term's mass.
    """

    terms: Terms

    @property
    def mass(self) -> float:
        return total_mass(self.terms)

    @property
    def strip(self) -> tuple[float, float]:
        return common_strip(self.terms)

    @property
    def highest_frequency(self) -> float:
        return min(term.highest_frequency for term in self.terms)

    def cgf(self, w: Complexes) -> Complexes:
        return np.sum([term.cgf(w) for term in self.terms], axis=0)

    def real_cgf(self, s: Floats) -> Floats:
        return np.sum([term.real_cgf(s) for term in self.terms], axis=0)

    def tilt(self, s: float) -> EsscherTilt:
        tilts = [term.tilt(s) for term in self.terms]
        log_mgf = math.fsum(tilt.log_mgf for tilt in tilts)
        return _linear_combination(tilts, np.ones(len(tilts)), log_mgf)

    @property
    def _log_jump_probabilities(self) -> Floats:
        """For each term, the log of the probability that a given jump comes from that term."""
        return np.log([term.mass / self.mass for term in self.terms])

    def real_jump_cgf(self, s: Floats) -> Floats:
        logs = np.array([term.real_jump_cgf(s) for term in self.terms])
        return np.logaddexp.reduce(logs + self._log_jump_probabilities[:, None], axis=0)

    def jump_tilt(self, s: float) -> EsscherTilt:
        tilts = [term.jump_tilt(s) for term in self.terms]
        log_weights = self._log_jump_probabilities + [tilt.log_mgf for tilt in tilts]
        log_mgf = float(np.logaddexp.reduce(log_weights))
        return _linear_combination(tilts, np.exp(log_weights - log_mgf), log_mgf)

    def log_jump_intensity(self, r: Floats) -> Floats:
        return np.logaddexp.reduce([term.log_jump_intensity(r) for term in self.terms], axis=0)


def _linear_combination(tilts: list[EsscherTilt], weights: Floats, log_mgf: float) -> EsscherTilt:
    """Return the tilt with this ``log_mgf`` whose function is the weighted sum of the given ones.

    Smooth parts add in the same way, and all oscillations are kept. That decomposition holds from
    the latest of the onsets.
    """
    pairs = [(weight, tilt) for weight, tilt in zip(weights, tilts, strict=True) if weight > 0]
    return EsscherTilt(
        log_mgf,
        lambda z: np.sum([weight * tilt.function(z) for weight, tilt in pairs], axis=0),
        lambda z: np.sum([weight * tilt.smooth_part(z) for weight, tilt in pairs], axis=0),
        tuple(each for weight, tilt in pairs for each in tilt.oscillations_times(weight)),
        max(tilt.onset for tilt in tilts),
    )


def signed_terms(terms: Mapping[int, Term]) -> Terms:
    """Given terms of positive jumps keyed by 1 or -1, negate the term whose key is -1."""
    return tuple(term if sign > 0 else ScaledTerm(term, -1.0) for sign, term in terms.items())


def scale_term(term: Term, factor: float) -> Term:
    """Return ``factor * term``, without a ``ScaledTerm`` if the parameters can take the factor."""
    if isinstance(term, ScaledTerm):
        return scale_term(term.term, factor * term.factor)
    if factor == 1:
        return term
    if isinstance(term, Gaussian):
        return Gaussian(factor**2 * term.variance, factor * term.mean)
    if isinstance(term, NormalJumps):
        return NormalJumps(term.rate, factor * term.mean, abs(factor) * term.std)
    return ScaledTerm(term, factor)


def weighted_sum(weights: Iterable[float], cgfs: Sequence[CumulantFunction]) -> CumulantFunction:
    """Return the cumulant function of a weighted sum of independent variables.

    Terms that are identically 0 are dropped.
    """
    pairs = [(weight, cgf) for weight, cgf in zip(weights, cgfs, strict=True) if weight]
    terms = (scale_term(term, weight) for weight, cgf in pairs for term in cgf.terms)
    return CumulantFunction(
        tuple(term for term in terms if not _is_zero(term)),
        sum(weight * cgf.location for weight, cgf in pairs),
        all(cgf.symmetric for _, cgf in pairs),
        any(cgf.user_defined for _, cgf in pairs),
    )


def with_unimodal_terms(cgf: CumulantFunction) -> CumulantFunction:
    """Return the same cumulant function, with a separate term for each mode of a Lévy density."""
    splits = [term.unimodal_parts() for term in cgf.terms]
    terms = tuple(part for parts, _ in splits for part in parts)
    location = cgf.location + sum(constant for _, constant in splits)
    return replace(cgf, terms=terms, location=location)


def _is_zero(term: Term) -> bool:
    """Return whether the term is the constant 0: it has no variance, or no jumps of any size."""
    if isinstance(term, NormalJumps) and not (term.mean or term.std):
        return True
    return term == Gaussian(0.0) or term.mass == 0
