"""The definition of a process in R^d that is a linear map of independent factors on the line.

`FactorProcess` and `MultivariateTemperedStable` are defined so. Exponents and cumulants add over
the factors, and each factor is drawn by its own sampler. There is a formula for the joint density
only if the factors lie along exactly d lines that span R^d, by a change of variables.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import matrices
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.choice.selection import samplers_of
from tlevy_dask.processes.joint import JointDefinition, no_density_error, no_formula_error
from tlevy_dask.processes.marginal import Marginal
from tlevy_dask.processes.operations.sum import linear_combination
from tlevy_dask.processes.operations.terms import summed_tempering
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.steps.base import SamplerT, Steps
from tlevy_dask.processes.triplet import triplet_of


class LinearMap(JointDefinition):
    """``shift t + sum(vectors[k] * factors[k])``. Error messages call the vectors ``name``."""

    def __init__(
        self,
        name: str,
        vectors: Floats,
        factors: Sequence[Process],
        shift: Floats,
        original: Callable[[], Process],
    ) -> None:
        self.name, self.vectors, self.factors, self.shift = name, vectors, factors, shift
        self._terms = list(zip(vectors, map(triplet_of, factors), strict=True))
        self.shape = shift.shape
        self.user_defined = any(triplet.user_defined for _, triplet in self._terms)
        self.tempering = summed_tempering(factors, vectors, original)

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        of_factors = sum(
            triplet.exponent(np.asarray(z @ vector, complex)) for vector, triplet in self._terms
        )
        return np.asarray(of_factors + 1j * (z @ self.shift))

    def project(self, u: Floats) -> Process:
        weights = matrices.inner_products(u, self.vectors)
        return linear_combination(weights, self.factors, matrices.inner_products(u, self.shift)[0])

    def mean(self) -> Floats:
        return self.shift + self._cumulant(1)

    def covariance(self) -> Floats:
        return self._cumulant(2)

    @np.errstate(invalid="ignore")
    def _cumulant(self, order: int) -> Floats:
        """Return the factors' mean vector for ``order`` 1, or their covariance matrix for 2.

        The shift is left out. ``self.shape * order`` repeats the tuple, and so is (d,) or (d, d).
        """
        total = np.zeros(self.shape * order)
        for vector, triplet in self._terms:
            weights = vector if order == 1 else np.outer(vector, vector)
            # An infinite moment of a factor must not reach a component in which its weight is 0.
            total += np.where(weights == 0, 0, weights * triplet.cumulant(order))
        return total

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        def by_factors() -> SamplerT:
            parts = samplers_of(self.factors, steps, method, tol)
            return steps.linear(parts, self.vectors.T, self.shift)

        yield Candidate("factor by factor", by_factors)

    def logpdf(self, t: float, x: Floats) -> Floats:
        """Add the log densities of the independent coordinates, less the log of the Jacobian."""
        basis, processes = self._independent_coordinates
        coordinates = np.linalg.solve(basis.T, (x - t * self.shift).T)
        logs = [
            Marginal(process, t).logpdf(values)
            for process, values in zip(processes, coordinates, strict=True)
        ]
        with np.errstate(invalid="ignore"):
            total = np.sum(logs, axis=0) - np.linalg.slogdet(basis)[1]
        # A point outside one coordinate's support has the density 0, even at a pole of another.
        return np.where(np.isneginf(logs).any(axis=0), -np.inf, total)

    @cached_property
    def _independent_coordinates(self) -> tuple[Floats, list[Process]]:
        """A basis of R^d in which the coordinates are independent, and the process of each.

        The vectors are grouped by the line on which they lie, to within rounding. The first vector
        of each group joins the basis, and its coordinate is the weighted sum of that group's
        factors. ValueError is raised if the vectors do not span R^d, or if they lie on more than d
        lines.
        """
        (dim,) = self.shape
        norms = matrices.norms(self.vectors)
        directions = self.vectors / norms[:, None]
        # Each component is scaled, so that the rank does not depend on its units.
        sizes = abs(directions).max(axis=0)
        rank = int(np.linalg.matrix_rank(directions / np.where(sizes > 0, sizes, 1)))
        if rank < dim:
            raise no_density_error(f"the {self.name}", rank, dim)
        basis, processes = [], []
        ungrouped = np.ones(len(directions), bool)
        while ungrouped.any():
            first = np.argmax(ungrouped)
            signs = np.where(directions @ directions[first] < 0, -1, 1)
            distances = matrices.norms(directions - signs[:, None] * directions[first])
            group = ungrouped & (distances < matrices.UNIT_VECTOR_ROUNDING)
            weights = group * signs * norms / norms[first]
            basis.append(self.vectors[first])
            processes.append(linear_combination(weights, self.factors, 0.0))
            ungrouped &= ~group
        if len(basis) > dim:
            raise no_formula_error(f"of {self.name} along {len(basis)} lines in R^{dim}")
        return np.array(basis), processes
