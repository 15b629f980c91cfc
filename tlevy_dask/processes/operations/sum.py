"""Sums of multiples of independent processes."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import matrices
from tlevy_dask.processes.domains import Rule, Values
from tlevy_dask.processes.families.brownian import BrownianMotion
from tlevy_dask.processes.joint import Joint, joint_of, no_formula
from tlevy_dask.processes.methods import AnyShape, OnLine, WithOriginal
from tlevy_dask.processes.operations.terms import original_of, samplers_of, summed_tempering
from tlevy_dask.processes.process import Definition, Process, check_levy, shape_of, tempering_of
from tlevy_dask.processes.steps import Steps
from tlevy_dask.processes.triplet import Triplet, triplet_of
from tlevy_dask.processes.triplets.jump_diffusion import Diffusion
from tlevy_dask.processes.triplets.sum import SumTriplet

_ADD_DRIVERS = "Add to its driver, or to the values that it simulates."


def _terms(name: str, terms: Any, others: Values) -> tuple[Process, ...]:
    if isinstance(terms, str | set | frozenset) or not isinstance(terms, Iterable):
        raise TypeError(f"terms must be a list of processes, as in Sum([X, Y]), but {terms=}.")
    checked = tuple(terms)
    if not checked:
        raise ValueError("terms is empty. Give at least one process.")
    for k, term in enumerate(checked):
        if isinstance(term, numbers.Number):
            raise TypeError(
                f"A number cannot be added to a process, which starts at 0, but one term is "
                f"{term!r}. For that much in each unit of time, add BrownianMotion(0, drift)."
            )
        if shape_of(check_levy(term, f"terms[{k}]", _ADD_DRIVERS)) != shape_of(checked[0]):
            raise ValueError(
                f"The terms of a sum must have one shape, but terms[0] is {_where(checked[0])} and "
                f"terms[{k}] is {_where(term)}. FactorProcess takes a process on the line into "
                "R^d, and project takes one back."
            )
    return checked


def _where(process: Process) -> str:
    return f"in R^{shape[0]}" if (shape := shape_of(process)) else "on the line"


def _weights(name: str, value: Any, others: Values) -> matrices.Vector:
    weights = matrices.vector(name, 1 if value is None else value, len(others["terms"]), "term")
    for k, weight in enumerate(weights):
        _checks.magnitude(f"the size of weights[{k}]", abs(weight), or_zero=True)
    return matrices.frozen(weights)


@dataclass(frozen=True)
class Sum(AnyShape, WithOriginal):
    """The sum of multiples of independent processes, which ``+``, ``-`` and ``*`` also make.

    The terms are independent even where they are equal, so ``X + X`` is not ``2 * X``. The sum has
    ``eta`` and ``original`` if one of its terms is tempered.

    Parameters
    ----------
    terms : sequence of processes
        All on the line, or all in the same R^d.
    weights : sequence of float, optional
        A factor for each term; by default 1.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> gamma = tl.Tweedie(alpha=0, c=1, lam=1)
    >>> 2 * gamma - tl.BrownianMotion(3) == tl.Sum([gamma, tl.BrownianMotion(3)], [2, -1])
    True
    >>> (gamma + gamma).marginal().var(), (2 * gamma).marginal().var()
    (2.0, 4.0)
    """

    terms: Annotated[Any, Rule("processes of one shape", _terms)]
    weights: Annotated[Any, Rule("any, one for each term; if left out, 1", _weights)] = None

    _formula: ClassVar = "the sum of weights times independent terms"

    @classmethod
    def _of(cls, multiples: Iterable[tuple[float, Any]]) -> Self:
        """The sum of these multiples, with the terms of those that are sums in their place."""
        flat = [
            (factor * weight, term)
            for factor, x in multiples
            for weight, term in (x._pairs if isinstance(x, Sum) else [(1.0, x)])
        ]
        return cls([term for _, term in flat], [weight for weight, _ in flat])

    @property
    def _pairs(self) -> list[tuple[float, Process]]:
        return list(zip(self.weights, self.terms, strict=True))

    def _define(self) -> Definition:
        weights = [weight for weight in self.weights if weight]
        terms = [term for weight, term in self._pairs if weight]
        definition: Definition
        if shape := shape_of(self.terms[0]):
            definition = _JointSum(shape, terms, weights)
        else:
            definition = _LineSum(terms, weights)
            if all(isinstance(triplet_of(term), Diffusion) for term in terms):
                return Diffusion(definition.variance, definition.drift)
        if any(map(tempering_of, terms)):
            definition.tempering = summed_tempering(terms, np.array(weights), self._of_originals)
        return definition

    def _of_originals(self) -> Self:
        return replace(self, terms=[original_of(x) if w else x for w, x in self._pairs])

    def _shifted(self, amount: float) -> Self:
        return self + BrownianMotion(0, amount)


class _LineSum(SumTriplet):
    """One table of the whole sum is quicker to draw from than its terms, which are the fallback."""

    def __init__(
        self, terms: Sequence[Process], weights: Sequence[float], shift: float = 0.0
    ) -> None:
        super().__init__([triplet_of(term) for term in terms], weights, shift)
        self.terms = terms

    def fallback(self, steps: Steps, method: str, tol: float) -> Any:
        parts = samplers_of(self.terms, steps, method, tol)
        return steps.linear(parts, np.array(self.weights), self._shift)


class _JointSum(Joint):
    def __init__(
        self, shape: tuple[int, ...], terms: Sequence[Process], weights: Sequence[float]
    ) -> None:
        if not terms:
            raise ValueError("weights are all 0, so nothing is random. Make one of them non-zero.")
        self.shape, self.terms, self.weights = shape, terms, weights
        self._pairs = list(zip(weights, map(joint_of, terms), strict=True))
        self.rough = any(x.rough for _, x in self._pairs)

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        return np.sum([x.exponent_of_rows(weight * z) for weight, x in self._pairs], axis=0)

    def project(self, u: Floats) -> Process:
        total = Sum._of((weight, x.project(u)) for weight, x in self._pairs)
        if isinstance(line := triplet_of(total), Diffusion):
            return BrownianMotion(math.sqrt(line.variance), line.shift)
        return total

    @np.errstate(invalid="ignore")
    def mean(self) -> Floats:
        return np.sum([weight * x.mean() for weight, x in self._pairs], axis=0)

    @np.errstate(invalid="ignore")
    def covariance(self) -> Floats:
        return np.sum([weight**2 * x.covariance() for weight, x in self._pairs], axis=0)

    def logpdf(self, t: float, x: Floats) -> Floats:
        if len(self._pairs) > 1:
            raise no_formula("of a sum in R^d")
        ((weight, term),) = self._pairs
        return term.logpdf(t, x / weight) - self.shape[0] * math.log(abs(weight))

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        return steps.linear(
            samplers_of(self.terms, steps, method, tol), np.array(self.weights), 0.0
        )


@dataclass(frozen=True)
class Combination(OnLine, WithOriginal):
    """``shift t + sum(weights * factors)``, which `project` returns where no named family fits.

    Unlike a `Sum` it is drawn factor by factor, as the process in R^d is.
    """

    weights: tuple[float, ...]
    factors: tuple[Process, ...]
    shift: float

    _formula: ClassVar = "shift t + the sum of weights times independent factors"

    def _define(self) -> Triplet:
        triplet = _ByFactors(self.factors, self.weights, self.shift)
        triplet.tempering = summed_tempering(
            self.factors,
            np.array(self.weights),
            lambda: replace(self, factors=tuple(map(original_of, self.factors))),
        )
        return triplet


class _ByFactors(_LineSum):
    sampler = _LineSum.fallback


def combined(weights: Iterable[float], factors: Iterable[Any], shift: float) -> Process:
    """The process ``shift t + sum(weights * factors)`` on the line, in its simplest form."""
    pairs = [(float(w), factor) for w, factor in zip(weights, factors, strict=True) if w]
    if not pairs:
        return BrownianMotion(0, shift)
    if len(pairs) == 1 and pairs[0][0] == 1:
        return pairs[0][1]._shifted(shift) if shift else pairs[0][1]
    return Combination(*zip(*pairs, strict=True), float(shift))  # type: ignore[call-arg,arg-type]
