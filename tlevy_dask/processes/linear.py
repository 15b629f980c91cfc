"""What the processes that are linear in independent one-dimensional factors share."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import shapes
from tlevy_dask.processes.base import JumpSource
from tlevy_dask.processes.combination import combined, eta_of, jumps_of, samplers_of
from tlevy_dask.processes.univariate import Univariate
from tlevy_dask.processes.vector import VectorProcess, no_density, no_formula
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.linear import LinearSampler

_PARALLEL = 1e-14  # the distance between unit vectors that differ by rounding alone


class Parts(NamedTuple):
    """``shift t + sum(rows[k] * factors[k])``, without the factors that have no effect."""

    rows: Floats
    factors: tuple[Univariate, ...]
    shift: Floats


class Linear(VectorProcess):
    """A sum of independent one-dimensional processes, each along a vector of its own."""

    _vectors_name: str  # what an error calls the vectors

    @property
    @abstractmethod
    def _parts(self) -> Parts:
        """The vectors, the factors and the shift."""

    @property
    def eta(self) -> float:
        """The rate of all the jumps that tempering removes; inf where Assumption B2 fails."""
        return math.fsum(map(eta_of, self._parts.factors))

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._parts.shift.shape

    @property
    def _default_tol(self) -> float:
        return max(factor._default_tol for factor in self._parts.factors)

    def _exponent(self, z: Floats | Complexes) -> Complexes:
        rows, factors, shift = self._parts
        parts = (factor.exponent(z @ row) for row, factor in zip(rows, factors, strict=True))
        return np.asarray(sum(parts) + 1j * (z @ shift))

    def _project(self, u: Floats) -> Univariate:
        rows, factors, shift = self._parts
        return combined(shapes.inner(u, rows), factors, shapes.inner(u, shift)[0])

    def _mean(self) -> Floats:
        return self._parts.shift + self._cumulant(1)

    def _covariance(self) -> Floats:
        return self._cumulant(2)

    @np.errstate(invalid="ignore")
    def _cumulant(self, order: int) -> Floats:
        total = np.zeros(self._shape * order)
        for row, factor in zip(self._parts.rows, self._parts.factors, strict=True):
            weights = row if order == 1 else np.outer(row, row)
            # An infinite moment spares the components that its factor does not touch.
            total += np.where(weights == 0, 0, weights * factor._cumulant(order))
        return total

    def _sampler(self, t: float, method: str, tol: float) -> Sampler:
        rows, factors, shift = self._parts
        return LinearSampler(samplers_of(factors, t, method, tol), rows.T, shift * t)

    def _large_jumps(self, tol: float) -> list[JumpSource]:
        return jumps_of(self._parts.factors, self._parts.rows, tol)

    def _logpdf(self, t: float, x: Floats) -> Floats:
        basis, coordinates = self._independent
        y = np.linalg.solve(basis.T, (x - t * self._parts.shift).T)
        logs = [c.marginal(t).logpdf(values) for c, values in zip(coordinates, y, strict=True)]
        with np.errstate(invalid="ignore"):
            total = np.sum(logs, axis=0) - np.linalg.slogdet(basis)[1]
        return np.where(np.isneginf(logs).any(axis=0), -np.inf, total)

    @cached_property
    def _independent(self) -> tuple[Floats, list[Univariate]]:
        """A basis in which the coordinates are independent, and their processes."""
        rows, factors, _ = self._parts
        (dim,) = self._shape
        units = rows / shapes.lengths(rows)[:, None]
        sizes = abs(units).max(axis=0)
        rank = int(np.linalg.matrix_rank(units / np.where(sizes > 0, sizes, 1)))
        if rank < dim:
            raise no_density(f"the {self._vectors_name}", rank, dim)
        basis, coordinates, left = [], [], np.ones(len(rows), bool)
        while left.any():
            k = np.argmax(left)
            signs = np.where(units @ units[k] < 0, -1, 1)
            line = left & (shapes.lengths(units - signs[:, None] * units[k]) < _PARALLEL)
            weights = line * signs * shapes.lengths(rows) / shapes.lengths(rows[k])
            basis.append(rows[k])
            coordinates.append(combined(weights, factors, 0.0))
            left &= ~line
        if len(basis) > dim:
            raise no_formula(f"of {self._vectors_name} along {len(basis)} lines in R^{dim}")
        return np.array(basis), coordinates
