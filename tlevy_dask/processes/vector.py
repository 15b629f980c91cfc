"""What every process in R^d has, and its law at one time."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import shapes
from tlevy_dask.processes.base import Process
from tlevy_dask.processes.marginal import BaseMarginal
from tlevy_dask.processes.univariate import Univariate

_SHOWN = 8  # components of a moment that a notebook shows in full


class VectorProcess(Process):
    """A Lévy process in R^d."""

    @abstractmethod
    def _exponent(self, z: Floats | Complexes) -> Complexes:
        """The exponent at each row; ``z`` is complex only if it has an imaginary part."""

    @abstractmethod
    def _project(self, u: Floats) -> Univariate:
        """The process <u, X>, for a checked ``u``."""

    @abstractmethod
    def _mean(self) -> Floats:
        """The mean of X_1."""

    @abstractmethod
    def _covariance(self) -> Floats:
        """The covariance of X_1."""

    @abstractmethod
    def _logpdf(self, t: float, x: Floats) -> Floats:
        """The log density of X_t at each row, which is finite."""

    def exponent(self, z: ArrayLike) -> Any:
        """The characteristic exponent: E exp(i <z, X_t>) = exp(t exponent(z)).

        The last axis of ``z`` holds the components.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> print(tl.IsotropicStable(alpha=1, dim=2).exponent([[3, 4], [0, 2]]).real.round(12))
        [-5. -2.]
        """
        points = self._points("z", np.asarray(z, dtype=complex))
        rows = points.reshape(-1, *self._shape)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            values = self._exponent(rows if rows.imag.any() else rows.real)
        return values.reshape(points.shape[:-1])[()]

    def marginal(self, t: float = 1.0) -> "VectorMarginal":
        """The law of X_t."""
        return VectorMarginal(self, t)

    def project(self, u: ArrayLike) -> Univariate:
        """The one-dimensional process <u, X>, with its full marginal.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> process = tl.IsotropicStable(alpha=1, dim=2)
        >>> print(f"{process.project([3, 4]).marginal().ppf(0.75):.7f}")
        5.0000000
        """
        weights = shapes.numbers("u", u)
        if weights.shape != self._shape:
            raise ValueError(
                f"u must have shape {self._shape}, one weight for each component, but it has "
                f"shape {weights.shape}."
            )
        if not weights.any():
            raise ValueError("u must not be the zero vector, whose projection is always 0.")
        return self._project(weights)

    def _points(self, name: str, points: np.ndarray) -> np.ndarray:
        if points.shape[-1:] != self._shape:
            raise ValueError(
                f"The last axis of {name} must hold the {self._shape[0]} components, but {name} "
                f"has shape {points.shape}."
            )
        return points

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"dimension": str(self._shape[0])}
        if (eta := getattr(self, "eta", None)) is not None:
            facts["eta"] = f"{eta:.6g}"
        moments = {"mean at t = 1": self._mean(), "variance": np.diag(self._covariance())}
        for name, values in moments.items():
            facts[name] = np.array2string(values, precision=4, separator=", ", threshold=_SHOWN)
        return facts


def no_density(reason: str, rank: int, dim: int) -> ValueError:
    """The error for a law that lives on a subspace."""
    return ValueError(
        f"This law has no density, as Assumption B3 fails: {reason} span {rank} of the {dim} "
        "dimensions. It can still be sampled, and process.project(u) has a density."
    )


def no_formula(reason: str) -> ValueError:
    """The error for a density that exists, but that no formula here gives."""
    return ValueError(
        f"There is no formula for the joint density {reason}. "
        "process.project(u).marginal(t) gives the law along any direction."
    )


@dataclass(frozen=True)
class VectorMarginal(BaseMarginal[VectorProcess]):
    """The law of a ``process`` in R^d at time ``t``. Points have their components last.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> law = tl.RelativisticStable(alpha=1, mass=2, dim=2).marginal(t=3)
    >>> print(law.cov().round(12))
    [[1.5 0. ]
     [0.  1.5]]
    >>> law.rvs(10, random_state=1).shape
    (10, 2)
    """

    def mean(self) -> Floats:
        """The mean; inf or NaN in a component that has none."""
        return self.t * self.process._mean()

    def cov(self) -> Floats:
        """The covariance matrix; inf or NaN where it does not exist."""
        return self.t * self.process._covariance()

    def logpdf(self, x: ArrayLike) -> Any:
        """The log of the density, also where that underflows."""
        points = self.process._points("x", np.asarray(x, dtype=float))
        rows = points.reshape(-1, points.shape[-1])
        out = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
        finite = np.isfinite(rows).all(axis=1)
        out[finite] = self.process._logpdf(self.t, rows[finite])
        return out.reshape(points.shape[:-1])[()]

    def pdf(self, x: ArrayLike) -> Any:
        """The density: of isotropic laws, of normal mixtures, and of d rays or factors in R^d."""
        with np.errstate(under="ignore", over="ignore"):
            return np.exp(self.logpdf(x))
