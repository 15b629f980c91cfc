"""The triplet of a weighted sum of independent processes on the line.

Cumulant functions, cumulants and Lévy measures all add, with each term's jumps scaled by its
weight. `Sum`, the jump diffusions and the innovations of Ornstein–Uhlenbeck processes use it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from tlevy_dask.densities.fourier.combine import weighted_sum
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.measure import Measure
from tlevy_dask.measures.pushforward import sum_of_scaled
from tlevy_dask.processes.process import Measures, Process
from tlevy_dask.processes.triplet import Triplet, triplet_of


class SumTriplet(Triplet):
    """``added_drift t + sum(weights * terms)``. No weight may be 0, and by default each is 1."""

    def __init__(
        self, terms: Sequence[Triplet], weights: Sequence[float] = (), added_drift: float = 0.0
    ) -> None:
        self.terms, self.added_drift = terms, added_drift
        self.weights = weights or [1.0] * len(terms)
        self.weighted_terms = list(zip(self.weights, terms, strict=True))
        self.atoms = defaultdict(float)
        for weight, term in self.weighted_terms:
            for size, rate in term.atoms.items():
                self.atoms[weight * size] += rate
        self.variance = sum(weight**2 * term.variance for weight, term in self.weighted_terms)
        self.symmetric = all(term.symmetric for term in terms)
        self.user_defined = any(term.user_defined for term in terms)

    @cached_property
    def measures(self) -> Measures:
        sides: dict[int, list[tuple[float, Measure]]] = {}
        for weight, term in self.weighted_terms:
            for sign, measure in term.measures.items():
                sides.setdefault(sign if weight > 0 else -sign, []).append((abs(weight), measure))
        return {sign: sum_of_scaled(multiples) for sign, multiples in sides.items()}

    @cached_property
    def compensated(self) -> bool:
        return any(term.compensated for term in self.terms)

    @cached_property
    def drift(self) -> float:
        """The sum of the terms' drifts, corrected for the change in compensation.

        A ``compensated`` triplet subtracts the mean of the jumps up to the ``unit`` of their
        measure, which is a typical size of jump. In the sum, the unit of the sum's measure replaces
        each term's own limit. The mean of the jumps between the two limits moves into the drift.
        """
        drift = self.added_drift + sum(weight * term.drift for weight, term in self.weighted_terms)
        if not self.compensated or self.symmetric:
            return drift
        for weight, term in self.weighted_terms:
            for sign, measure in term.measures.items():
                new_limit = self.measures[sign if weight > 0 else -sign].unit / abs(weight)
                old_limit = measure.unit if term.compensated else 0.0
                drift += sign * weight * measure.moment(1, old_limit, new_limit)
        return drift

    def support(self) -> tuple[float, float]:
        ends = [
            sorted(weight * end for end in term.support()) for weight, term in self.weighted_terms
        ]
        lows, highs = zip(*ends, strict=True)
        return self.added_drift + sum(lows), self.added_drift + sum(highs)

    def cgf(self, t: float) -> CumulantFunction:
        cgf = weighted_sum(self.weights, [term.cgf(t) for term in self.terms])
        return replace(cgf, location=cgf.location + self.added_drift * t)

    def cumulant(self, order: int) -> float:
        of_terms = sum(weight**order * term.cumulant(order) for weight, term in self.weighted_terms)
        return (self.added_drift if order == 1 else 0.0) + of_terms


class ProcessSumTriplet(SumTriplet):
    """A sum whose terms are whole ``processes``, so that it can also be drawn term by term."""

    def __init__(
        self, processes: Sequence[Process], weights: Sequence[float], added_drift: float = 0.0
    ) -> None:
        super().__init__([triplet_of(process) for process in processes], weights, added_drift)
        self.processes = processes
