"""Factor models in R^d: a matrix times independent processes, defined as a `LinearMap`.

Each ``_check`` function gets the name of an argument, its value, and ``others``, which holds all
the arguments by name, with the earlier ones already checked. It returns the value that the process
keeps.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from tlevy_dask.processes import matrices
from tlevy_dask.processes.domains import CustomDomain, ParameterValues
from tlevy_dask.processes.methods import MultivariateProcess, WithOriginal
from tlevy_dask.processes.operations.linear_map import LinearMap
from tlevy_dask.processes.operations.terms import original_of
from tlevy_dask.processes.process import Process, check_levy, shape_of


def _check_loadings(name: str, value: Any, others: ParameterValues) -> matrices.Matrix:
    """Return the loadings as a matrix that is not all 0."""
    loadings = matrices.matrix(name, value, "of shape (components, factors)")
    if not loadings.any():
        raise ValueError("loadings are all 0, so nothing is random. Make one of them non-zero.")
    return matrices.matrix_tuple(loadings)


def _check_factors(name: str, factors: Any, others: ParameterValues) -> tuple[Process, ...]:
    """Return the factors as Lévy processes on the line, one for each column of the loadings."""
    if isinstance(factors, str | set | frozenset) or not isinstance(factors, Iterable):
        raise TypeError(f"factors must be a list of one-dimensional processes, but {factors=}.")
    checked = tuple(factors)
    for k, factor in enumerate(checked):
        way_out = "Simulate each factor with a seed of its own, and combine the values."
        if shape := shape_of(check_levy(factor, f"factors[{k}]", way_out)):
            raise ValueError(
                f"factors must be one-dimensional, but factors[{k}] is in R^{shape[0]}."
            )
    shape = np.shape(others["loadings"])
    if shape[1] != len(checked):
        raise ValueError(
            f"loadings must have shape (d, {len(checked)}), one column for each of the "
            f"factors, but it has shape {shape}."
        )
    return checked


@dataclass(frozen=True)
class FactorProcess(MultivariateProcess, WithOriginal):
    """The process ``loadings @ factors`` in R^d, for independent one-dimensional factors.

    Parameters
    ----------
    loadings : array_like of shape (d, k)
        A row for each component, and a column for each factor.
    factors : sequence of k processes
        Any one-dimensional processes. Equal ones share a grid, but never their random numbers.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> gamma = tl.Tweedie(alpha=0, c=1, lam=1)
    >>> print(tl.FactorProcess([[1, 0], [1, 2]], [gamma, gamma]).marginal().cov())
    [[1. 1.]
     [1. 5.]]
    """

    loadings: Annotated[Any, CustomDomain("a matrix (d, k)", _check_loadings)]
    factors: Annotated[
        Sequence[Process], CustomDomain("k one-dimensional processes", _check_factors)
    ]

    _formula: ClassVar = "loadings times k independent one-dimensional factors"

    def _define(self) -> LinearMap:
        vectors = np.array(self.loadings).T
        used = np.flatnonzero(vectors.any(axis=1)).tolist()  # the columns that are not all 0
        return LinearMap(
            "loadings",
            vectors[used],
            [self.factors[k] for k in used],
            np.zeros(len(self.loadings)),
            lambda: replace(self, factors=tuple(map(original_of, self.factors))),
        )
