"""The triplet of a sum of multiples of independent processes on the line."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from tlevy_dask.densities.fourier.combine import weighted_sum
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.images import summed
from tlevy_dask.measures.measure import Measure
from tlevy_dask.processes.process import Measures
from tlevy_dask.processes.triplet import Triplet


class SumTriplet(Triplet):
    """``shift t + sum(weights * terms)`` on the line, for weights other than 0."""

    def __init__(
        self, terms: Sequence[Triplet], weights: Sequence[float] = (), shift: float = 0.0
    ) -> None:
        self.weights, self._shift = weights or [1.0] * len(terms), shift
        self._pairs = list(zip(self.weights, terms, strict=True))
        self.fixed = defaultdict(float)
        for weight, x in self._pairs:
            for size, rate in x.fixed.items():
                self.fixed[weight * size] += rate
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
        cgf = weighted_sum(self.weights, [x.cgf(t) for _, x in self._pairs])
        return replace(cgf, location=cgf.location + self._shift * t)

    def cumulant(self, order: int) -> float:
        own = self._shift if order == 1 else 0.0
        return own + sum(weight**order * x.cumulant(order) for weight, x in self._pairs)
