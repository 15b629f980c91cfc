"""Sums of multiples of independent processes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.combine import weighted_sum
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.images import summed
from tlevy_dask.measures.measure import Measure
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.methods import OnLine, WithOriginal
from tlevy_dask.processes.process import Measures, Process, Removed, Tempering, tempering_of
from tlevy_dask.processes.sampling import build_sampler
from tlevy_dask.processes.triplet import Triplet, triplet_of
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.jump_maps import Along
from tlevy_dask.samplers.linear import LinearSampler


def original_of(term: Process) -> Any:
    """A term that is not tempered is its own original."""
    tempering = tempering_of(term)
    return tempering.original() if tempering else term


def samplers_of(terms: Sequence[Process], t: float, method: str, tol: float) -> tuple[Sampler, ...]:
    """A sampler for each term, with errors that add up to ``tol``. Equal terms share one."""
    try:
        made = {x: build_sampler(x, t, method, tol / len(terms)) for x in dict.fromkeys(terms)}
    except AccuracyError as error:
        if len(terms) == 1:
            raise
        raise AccuracyError(f"{len(terms)} parts share tol={tol:g}. In one: {error}") from None
    return tuple(made[term] for term in terms)


def summed_tempering(
    terms: Sequence[Process], weights: Floats, original: Callable[[], Process]
) -> Tempering:
    """A sum loses the jumps that its terms lose, each times its number or row of ``weights``."""
    own = {term: tempering_of(term) for term in dict.fromkeys(terms)}
    parts = [(own[term], weight) for term, weight in zip(terms, weights, strict=True)]
    tempered = [(tempering, weight) for tempering, weight in parts if tempering and tempering.eta]

    def removed() -> list[Removed]:
        return [
            Removed(rate, sizes, Along(np.array(weight), jump_map))
            for tempering, weight in tempered
            for rate, sizes, jump_map in tempering.removed()
        ]

    obstacle = next((x.obstacle for x, _ in tempered if math.isinf(x.eta)), Tempering.obstacle)
    return Tempering(math.fsum(x.eta for x, _ in tempered), original, removed, obstacle)


class SumTriplet(Triplet):
    """``shift t + sum(weights * terms)`` on the line, for weights other than 0."""

    def __init__(self, weights: Sequence[float], terms: Sequence[Process], shift: float) -> None:
        self.weights, self.terms, self._shift = weights, terms, shift
        self._pairs = [(w, triplet_of(term)) for w, term in zip(weights, terms, strict=True)]
        self.variance = sum(weight**2 * x.variance for weight, x in self._pairs)
        self.symmetric = all(x.symmetric for _, x in self._pairs)
        self.rough = any(x.rough for _, x in self._pairs)

    @cached_property
    def measures(self) -> Measures:
        sides: dict[int, list[tuple[float, Measure]]] = {}
        for weight, x in self._pairs:
            for sign, measure in x.measures.items():
                sides.setdefault(sign if weight > 0 else -sign, []).append((abs(weight), measure))
        return {sign: summed(multiples) for sign, multiples in sides.items()}

    @cached_property
    def compensated(self) -> bool:
        return any(x.compensated for _, x in self._pairs)

    @cached_property
    def drift(self) -> float:
        drift = self._shift + sum(weight * x.drift for weight, x in self._pairs)
        if not self.compensated or self.symmetric:
            return drift
        # Each term's jumps are now compensated up to the unit of the sum, in place of their own.
        for weight, x in self._pairs:
            for sign, measure in x.measures.items():
                unit = self.measures[sign if weight > 0 else -sign].unit / abs(weight)
                own = measure.unit if x.compensated else 0.0
                drift += sign * weight * measure.moment(1, own, unit)
        return drift

    def support(self) -> tuple[float, float]:
        ends = [sorted(weight * end for end in x.support()) for weight, x in self._pairs]
        low, high = (self._shift + sum(column) for column in zip(*ends, strict=True))
        return low, high

    def cgf(self, t: float) -> CumulantFunction:
        cgfs = [x.cgf(t) for _, x in self._pairs]
        if len(cgfs) > 1 and any(term.by_quadrature for cgf in cgfs for term in cgf.terms):
            # Tails by quadrature are split at a jump size, which closed forms do not allow.
            return super().cgf(t)
        cgf = weighted_sum(self.weights, cgfs)
        return replace(cgf, location=cgf.location + self._shift * t)

    def cumulant(self, order: int) -> float:
        own = self._shift if order == 1 else 0.0
        return own + sum(weight**order * x.cumulant(order) for weight, x in self._pairs)

    def sampler(self, t: float, method: str, tol: float) -> Sampler | None:
        parts = samplers_of(self.terms, t, method, tol)
        return LinearSampler(parts, np.array(self.weights), self._shift * t)


@dataclass(frozen=True)
class Combination(OnLine, WithOriginal):
    """``shift t + sum(weights * factors)``, which `project` returns where no named family fits."""

    weights: tuple[float, ...]
    factors: tuple[Process, ...]
    shift: float

    _formula: ClassVar = "shift t + the sum of weights times independent factors"

    def _define(self) -> Triplet:
        triplet = SumTriplet(self.weights, self.factors, self.shift)
        triplet.tempering = summed_tempering(
            self.factors,
            np.array(self.weights),
            lambda: replace(self, factors=tuple(map(original_of, self.factors))),
        )
        return triplet


def combined(weights: Iterable[float], factors: Iterable[Any], shift: float) -> Process:
    """The process ``shift t + sum(weights * factors)`` on the line, in its simplest form."""
    pairs = [(float(w), factor) for w, factor in zip(weights, factors, strict=True) if w]
    if not pairs:
        raise ValueError(
            "u is orthogonal to everything that is random in this process, so <u, X> is just "
            f"{shift:g} t. Choose another u."
        )
    if len(pairs) == 1 and pairs[0][0] == 1:
        return pairs[0][1]._shifted(shift) if shift else pairs[0][1]
    return Combination(*zip(*pairs, strict=True), float(shift))  # type: ignore[call-arg,arg-type]
