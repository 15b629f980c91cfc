"""Weighted sums of independent processes, on the line and in R^d.

The operators ``+``, ``-`` and ``*`` make a `Sum`. On the line, a sum is drawn from one table of its
whole law where that is possible, which is quicker than drawing each term. In R^d it is drawn term
by term. `linear_combination` makes the sums that `project` returns.

Each ``_check`` function gets the name of an argument, its value, and ``others``, which holds all
the arguments by name, with the earlier ones already checked. It returns the value that the process
keeps.
"""

import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Self, cast

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import matrices
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.choice.selection import samplers_of, sum_sampler
from tlevy_dask.processes.domains import CustomDomain, ParameterValues
from tlevy_dask.processes.families.brownian import BrownianMotion
from tlevy_dask.processes.features import require_feature
from tlevy_dask.processes.joint import JointDefinition, joint_of, no_formula_error
from tlevy_dask.processes.methods import AnyDimensionProcess, UnivariateProcess, WithOriginal
from tlevy_dask.processes.operations.terms import original_of, summed_tempering
from tlevy_dask.processes.process import Definition, Process, check_process, shape_of, tempering_of
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.triplet import Triplet, triplet_of
from tlevy_dask.processes.triplets.jump_diffusion import BrownianTriplet
from tlevy_dask.processes.triplets.sum import ProcessSumTriplet


def _check_terms(name: str, terms: Any, others: ParameterValues) -> tuple[Process, ...]:
    """Return the terms as a tuple of one or more Lévy processes, all of one shape."""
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
        require_feature(check_process(term, f"terms[{k}]"), "sum", f"terms[{k}]")
        if shape_of(term) != shape_of(checked[0]):
            raise ValueError(
                f"The terms of a sum must have one shape, but terms[0] is {_space(checked[0])} and "
                f"terms[{k}] is {_space(term)}. FactorProcess takes a process on the line into "
                "R^d, and project takes one back."
            )
    return checked


def _space(process: Process) -> str:
    """Say, for a message, in which space a process takes its values."""
    return f"in R^{shape[0]}" if (shape := shape_of(process)) else "on the line"


def _check_weights(name: str, value: Any, others: ParameterValues) -> matrices.Vector:
    """Return one weight for each term. None stands for weights of 1.

    A single number is repeated. A weight must be 0, or of a size from 1e-50 to 1e50.
    """
    weights = matrices.vector(name, 1 if value is None else value, len(others["terms"]), "term")
    for k, weight in enumerate(weights):
        _checks.magnitude(f"the size of weights[{k}]", abs(weight), or_zero=True)
    return matrices.vector_tuple(weights)


_TERMS = CustomDomain("processes of one shape", _check_terms)
_WEIGHTS = CustomDomain("any, one for each term; if left out, 1", _check_weights)


@dataclass(frozen=True)
class Sum(AnyDimensionProcess):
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

    terms: Annotated[Sequence[Process], _TERMS]
    weights: Annotated[Any, _WEIGHTS] = None

    _formula: ClassVar = "the sum of weights times independent terms"

    @classmethod
    def _flattened(cls, weighted_terms: Iterable[tuple[float, Process]]) -> Self:
        """Return the sum of weighted terms, with each term that is a sum replaced by its terms."""
        terms, weights = [], []
        for factor, process in weighted_terms:
            inner = process._weighted_terms if isinstance(process, Sum) else [(1.0, process)]
            for weight, term in inner:
                terms.append(term)
                weights.append(factor * weight)
        return cls(terms, weights)

    @property
    def _weighted_terms(self) -> list[tuple[float, Process]]:
        return list(zip(self.weights, self.terms, strict=True))

    def _define(self) -> Definition:
        """Define the sum without its terms of weight 0. A sum of Brownian motions is one too."""
        weights = [weight for weight in self.weights if weight]
        terms = [term for weight, term in self._weighted_terms if weight]
        definition: Definition
        if shape := shape_of(self.terms[0]):
            definition = _JointSum(shape, terms, weights)
        else:
            definition = ProcessSumTriplet(terms, weights)
            if all(isinstance(triplet_of(term), BrownianTriplet) for term in terms):
                return BrownianTriplet(definition.variance, definition.drift)
        if any(map(tempering_of, terms)):
            definition.tempering = summed_tempering(
                terms, np.array(weights), self._sum_of_originals
            )
        return definition

    def _sum_of_originals(self) -> Self:
        """Return the original: the same sum, with the jumps that tempering removed put back.

        A term of weight 0 is kept as it is, since it may have no original.
        """
        originals = [original_of(term) if weight else term for weight, term in self._weighted_terms]
        return replace(self, terms=originals)

    def _shifted(self, amount: float) -> Self:
        """Return the sum plus ``amount t``, as a further term."""
        return cast(Self, self + BrownianMotion(sigma=0, drift=amount))


class _JointSum(JointDefinition):
    """A weighted sum of independent processes in R^d. Exponents and moments add over the terms."""

    def __init__(
        self, shape: tuple[int, ...], terms: Sequence[Process], weights: Sequence[float]
    ) -> None:
        if not terms:
            raise ValueError("weights are all 0, so nothing is random. Make one of them non-zero.")
        self.shape, self.terms, self.weights = shape, terms, weights
        self._parts = list(zip(weights, map(joint_of, terms), strict=True))
        self.user_defined = any(joint.user_defined for _, joint in self._parts)

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        return np.sum([joint.exponent_of_rows(weight * z) for weight, joint in self._parts], axis=0)

    def project(self, u: Floats) -> Process:
        total = Sum._flattened((weight, joint.project(u)) for weight, joint in self._parts)
        triplet = triplet_of(total)
        if isinstance(triplet, BrownianTriplet):
            return BrownianMotion(math.sqrt(triplet.variance), triplet.shift)
        return total

    @np.errstate(invalid="ignore")
    def mean(self) -> Floats:
        return np.sum([weight * joint.mean() for weight, joint in self._parts], axis=0)

    @np.errstate(invalid="ignore")
    def covariance(self) -> Floats:
        return np.sum([weight**2 * joint.covariance() for weight, joint in self._parts], axis=0)

    def logpdf(self, t: float, x: Floats) -> Floats:
        """Only a multiple of a single process has a formula, by a change of scale."""
        if len(self._parts) > 1:
            raise no_formula_error("of a sum in R^d")
        ((weight, joint),) = self._parts
        return joint.logpdf(t, x / weight) - self.shape[0] * math.log(abs(weight))

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        def by_terms() -> SamplerT:
            parts = samplers_of(self.terms, steps, method, tol)
            return steps.linear(parts, np.array(self.weights), drift=0.0)

        yield Candidate("term by term", by_terms)


@dataclass(frozen=True)
class Combination(UnivariateProcess, WithOriginal):
    """``shift t + sum(weights * factors)``, which `project` returns where no named family fits.

    Unlike a `Sum` it is drawn factor by factor, as the process in R^d is.
    """

    weights: tuple[float, ...]
    factors: tuple[Process, ...]
    shift: float

    _formula: ClassVar = "shift t + the sum of weights times independent factors"

    def _define(self) -> Triplet:
        triplet = _CombinationTriplet(self.factors, self.weights, self.shift)
        triplet.tempering = summed_tempering(
            self.factors,
            np.array(self.weights),
            lambda: replace(self, factors=tuple(map(original_of, self.factors))),
        )
        return triplet


class _CombinationTriplet(ProcessSumTriplet):
    """A sum on the line that prefers drawing its terms to a table of its whole law."""

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        yield Candidate("term by term", lambda: sum_sampler(self, steps, method, tol))


def linear_combination(
    weights: Iterable[float], factors: Iterable[Process], shift: float
) -> Process:
    """Return ``shift t + sum(weights * factors)`` on the line, in the simplest class for it."""
    used = [
        (float(weight), factor) for weight, factor in zip(weights, factors, strict=True) if weight
    ]
    if not used:
        return BrownianMotion(sigma=0, drift=shift)
    used_weights, used_factors = zip(*used, strict=True)
    if used_weights == (1,):
        factor = cast(UnivariateProcess, used_factors[0])
        return factor._shifted(shift) if shift else factor
    return Combination(used_weights, used_factors, float(shift))
