"""Processes in R^d that are linear in independent one-dimensional factors."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import matrices
from tlevy_dask.processes.joint import Joint, no_density, no_formula
from tlevy_dask.processes.marginal import Marginal
from tlevy_dask.processes.operations.sum import combined
from tlevy_dask.processes.operations.terms import samplers_of, summed_tempering
from tlevy_dask.processes.process import Process
from tlevy_dask.processes.steps import Steps
from tlevy_dask.processes.triplet import triplet_of

_PARALLEL = 1e-14  # the distance between unit vectors that differ by rounding alone


class LinearMap(Joint):
    """``shift t + sum(vectors[k] * factors[k])``. Errors call the vectors ``name``."""

    def __init__(
        self,
        name: str,
        vectors: Floats,
        factors: Sequence[Process],
        shift: Floats,
        original: Callable[[], Process],
    ) -> None:
        self.name, self.vectors, self.factors, self.shift = name, vectors, factors, shift
        self._pairs = list(zip(vectors, map(triplet_of, factors), strict=True))
        self.shape, self.rough = shift.shape, any(x.rough for _, x in self._pairs)
        self.tempering = summed_tempering(factors, vectors, original)

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        parts = (x.exponent(np.asarray(z @ vector, complex)) for vector, x in self._pairs)
        return np.asarray(sum(parts) + 1j * (z @ self.shift))

    def project(self, u: Floats) -> Process:
        weights = matrices.inner(u, self.vectors)
        return combined(weights, self.factors, matrices.inner(u, self.shift)[0])

    def mean(self) -> Floats:
        return self.shift + self._cumulant(1)

    def covariance(self) -> Floats:
        return self._cumulant(2)

    @np.errstate(invalid="ignore")
    def _cumulant(self, order: int) -> Floats:
        total = np.zeros(self.shape * order)
        for vector, x in self._pairs:
            weights = vector if order == 1 else np.outer(vector, vector)
            # An infinite moment spares the components that its factor does not touch.
            total += np.where(weights == 0, 0, weights * x.cumulant(order))
        return total

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        parts = samplers_of(self.factors, steps, method, tol)
        return steps.linear(parts, self.vectors.T, self.shift)

    def logpdf(self, t: float, x: Floats) -> Floats:
        basis, coordinates = self._independent
        y = np.linalg.solve(basis.T, (x - t * self.shift).T)
        logs = [Marginal(c, t).logpdf(values) for c, values in zip(coordinates, y, strict=True)]
        with np.errstate(invalid="ignore"):
            total = np.sum(logs, axis=0) - np.linalg.slogdet(basis)[1]
        return np.where(np.isneginf(logs).any(axis=0), -np.inf, total)

    @cached_property
    def _independent(self) -> tuple[Floats, list[Process]]:
        """A basis in which the coordinates are independent, and their processes."""
        (dim,), lengths = self.shape, matrices.lengths(self.vectors)
        units = self.vectors / lengths[:, None]
        sizes = abs(units).max(axis=0)
        rank = int(np.linalg.matrix_rank(units / np.where(sizes > 0, sizes, 1)))
        if rank < dim:
            raise no_density(f"the {self.name}", rank, dim)
        basis, coordinates, left = [], [], np.ones(len(units), bool)
        while left.any():
            k = np.argmax(left)
            signs = np.where(units @ units[k] < 0, -1, 1)
            line = left & (matrices.lengths(units - signs[:, None] * units[k]) < _PARALLEL)
            basis.append(self.vectors[k])
            coordinates.append(combined(line * signs * lengths / lengths[k], self.factors, 0.0))
            left &= ~line
        if len(basis) > dim:
            raise no_formula(f"of {self.name} along {len(basis)} lines in R^{dim}")
        return np.array(basis), coordinates
