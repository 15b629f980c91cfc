"""Sums of multiples of independent one-dimensional processes."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.combine import weighted_sum
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.images import summed
from tlevy_dask.measures.measure import Measure
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.base import JumpSource, build_sampler
from tlevy_dask.processes.tempered import TemperedProcess
from tlevy_dask.processes.univariate import Univariate
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.jump_maps import Along
from tlevy_dask.samplers.linear import LinearSampler


def eta_of(factor: Univariate) -> float:
    """A factor that is not tempered loses no jumps."""
    return getattr(factor, "eta", 0.0)


def original_of(factor: Univariate) -> Univariate:
    """A factor that is not tempered is its own original."""
    return getattr(factor, "original", factor)


def samplers_of(
    factors: Sequence[Univariate], t: float, method: str, tol: float
) -> tuple[Sampler, ...]:
    """A sampler for each factor, with errors that add up to ``tol``. Equal factors share one."""
    try:
        made = {f: build_sampler(f, t, method, tol / len(factors)) for f in dict.fromkeys(factors)}
    except AccuracyError as error:
        if len(factors) == 1:
            raise
        raise AccuracyError(f"{len(factors)} parts share tol={tol:g}. In one: {error}") from None
    return tuple(made[factor] for factor in factors)


def jumps_of(factors: Sequence[Univariate], loadings: Floats, tol: float) -> list[JumpSource]:
    """The large jumps of all factors, each times its row of ``loadings``."""
    made = {f: f._large_jumps(tol) if eta_of(f) else [] for f in dict.fromkeys(factors)}
    return [
        (rate, grid, Along(np.array(loading), spread))
        for factor, loading in zip(factors, loadings, strict=True)
        for rate, grid, spread in made[factor]
    ]


def combined(weights: Iterable[float], factors: Iterable[Univariate], shift: float) -> Univariate:
    """The process ``shift t + sum(weights * factors)``, in its simplest form."""
    pairs = [(float(w), factor) for w, factor in zip(weights, factors, strict=True) if w]
    if not pairs:
        raise ValueError(
            "u is orthogonal to everything that is random in this process, so <u, X> is just "
            f"{shift:g} t. Choose another u."
        )
    if len(pairs) == 1 and pairs[0][0] == 1:
        return pairs[0][1]._shifted(shift) if shift else pairs[0][1]
    return Combination(*zip(*pairs, strict=True), float(shift))  # type: ignore[call-arg,arg-type]


@dataclass(frozen=True)
class Combination(TemperedProcess):
    """``shift t + sum(weights * factors)``, which `project` returns where no named family fits."""

    weights: tuple[float, ...]
    factors: tuple[Univariate, ...]
    shift: float

    _formula: ClassVar = "shift t + the sum of weights times independent factors"

    @property
    def _pairs(self) -> list[tuple[float, Univariate]]:
        return list(zip(self.weights, self.factors, strict=True))

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes from all the factors."""
        return math.fsum(map(eta_of, self.factors))

    @property
    def original(self) -> Univariate:
        """The same sum of the factors' originals."""
        return self._original

    @cached_property
    def _original(self) -> Univariate:
        return replace(self, factors=tuple(map(original_of, self.factors)))

    @cached_property
    def _measures(self) -> dict[int, Measure]:
        sides: dict[int, list[tuple[float, Measure]]] = {}
        for weight, factor in self._pairs:
            for sign, measure in factor._measures.items():
                sides.setdefault(sign if weight > 0 else -sign, []).append((abs(weight), measure))
        return {sign: summed(multiples) for sign, multiples in sides.items()}

    @property
    def _default_tol(self) -> float:
        return max(factor._default_tol for factor in self.factors)

    @property
    def _gaussian_variance(self) -> float:
        return sum(weight**2 * factor._gaussian_variance for weight, factor in self._pairs)

    @property
    def _symmetric(self) -> bool:
        return all(factor._symmetric for factor in self.factors)

    @cached_property
    def _compensated(self) -> bool:
        return any(factor._compensated for factor in self.factors)

    @cached_property
    def _drift(self) -> float:
        drift = self.shift + sum(weight * factor._drift for weight, factor in self._pairs)
        if not self._compensated or self._symmetric:
            return drift
        # Each factor's jumps are now compensated up to the unit of the sum, in place of their own.
        for weight, factor in self._pairs:
            for sign, measure in factor._measures.items():
                unit = self._measures[sign if weight > 0 else -sign].unit / abs(weight)
                own = measure.unit if factor._compensated else 0.0
                drift += sign * weight * measure.moment(1, own, unit)
        return drift

    @property
    def _support(self) -> tuple[float, float]:
        ends = [sorted(weight * end for end in factor._support) for weight, factor in self._pairs]
        low, high = (self.shift + sum(column) for column in zip(*ends, strict=True))
        return low, high

    def _law(self, t: float) -> CumulantFunction:
        laws = [factor._law(t) for factor in self.factors]
        if len(laws) > 1 and any(term.by_quadrature for law in laws for term in law.terms):
            # Tails by quadrature are split at a jump size, which closed forms do not allow.
            return self._quadrature(t, self._drift)
        law = weighted_sum(self.weights, laws)
        return replace(law, location=law.location + self.shift * t)

    def _cumulant(self, order: int) -> float:
        own = self.shift if order == 1 else 0.0
        return own + sum(weight**order * factor._cumulant(order) for weight, factor in self._pairs)

    def _sampler(self, t: float, method: str, tol: float) -> Sampler:
        if method == "inversion":
            return self._inversion(t, tol)
        parts = samplers_of(self.factors, t, method, tol)
        return LinearSampler(parts, np.array(self.weights), self.shift * t)

    def _large_jumps(self, tol: float) -> list[JumpSource]:
        return jumps_of(self.factors, np.array(self.weights), tol)
