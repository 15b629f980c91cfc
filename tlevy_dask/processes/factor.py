"""Factor models."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask.processes import shapes
from tlevy_dask.processes.base import check_process
from tlevy_dask.processes.combination import original_of
from tlevy_dask.processes.linear import Linear, Parts
from tlevy_dask.processes.univariate import Univariate


@dataclass(frozen=True)
class FactorProcess(Linear):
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

    loadings: ArrayLike
    factors: Sequence[Univariate]

    _formula: ClassVar = "loadings times k independent one-dimensional factors"
    _ranges: ClassVar = {"loadings": "a matrix (d, k)", "factors": "k one-dimensional processes"}
    _vectors_name = "loadings"

    def __post_init__(self) -> None:
        loadings = shapes.matrix("loadings", self.loadings, "of shape (components, factors)")
        factors = _checked_factors(self.factors)
        if loadings.shape[1] != len(factors):
            raise ValueError(
                f"loadings must have shape (d, {len(factors)}), one column for each of the "
                f"factors, but it has shape {loadings.shape}."
            )
        if not loadings.any():
            raise ValueError("loadings are all 0, so nothing is random. Make one of them non-zero.")
        self._set(loadings=shapes.frozen(loadings), factors=factors)

    @property
    def original(self) -> "FactorProcess":
        """The same loadings on the factors' originals; an untempered factor is its own."""
        return replace(self, factors=tuple(map(original_of, self.factors)))

    @cached_property
    def _parts(self) -> Parts:
        rows = np.array(self.loadings).T
        used = np.flatnonzero(rows.any(axis=1)).tolist()
        return Parts(rows[used], tuple(self.factors[k] for k in used), np.zeros(rows.shape[1]))


def _checked_factors(factors: Any) -> tuple[Univariate, ...]:
    if isinstance(factors, str | set | frozenset) or not isinstance(factors, Iterable):
        raise TypeError(f"factors must be a list of one-dimensional processes, but {factors=}.")
    checked = tuple(factors)
    for k, factor in enumerate(checked):
        if not isinstance(check_process(factor, f"factors[{k}]"), Univariate):
            raise ValueError(
                f"factors must be one-dimensional, but factors[{k}] is in R^{factor._shape[0]}."
            )
    return checked
