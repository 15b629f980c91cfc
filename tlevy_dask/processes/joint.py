"""The definition of a process in R^d, and its marginal."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes.marginal import BaseMarginal
from tlevy_dask.processes.process import Definition, Process


class Joint(Definition):
    """The joint law of the components of a Lévy process."""

    @abstractmethod
    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        """The exponent at each row; ``z`` is complex only if it has an imaginary part."""

    @abstractmethod
    def project(self, u: Floats) -> Process:
        """The process <u, X>, for a checked ``u``."""

    @abstractmethod
    def mean(self) -> Floats:
        """The mean of X_1."""

    @abstractmethod
    def covariance(self) -> Floats:
        """The covariance of X_1."""

    @abstractmethod
    def logpdf(self, t: float, x: Floats) -> Floats:
        """The log density of X_t at each row, which is finite."""

    def exponent(self, z: Complexes) -> Any:
        rows = self.rows("z", z)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            values = self.exponent_of_rows(rows if rows.imag.any() else rows.real)
        return values.reshape(z.shape[:-1])[()]

    def rows(self, name: str, points: np.ndarray) -> np.ndarray:
        """The argument ``name``, as one point a row."""
        if points.shape[-1:] != self.shape:
            raise ValueError(
                f"The last axis of {name} must hold the {self.shape[0]} components, but {name} "
                f"has shape {points.shape}."
            )
        return points.reshape(-1, *self.shape)


def joint_of(process: Process) -> Joint:
    """The definition of a process in R^d."""
    return process._definition


def no_density(reason: str, rank: int, dim: int) -> ValueError:
    """The error for a law that lives on a subspace."""
    return ValueError(
        f"This law has no density, since {reason} span {rank} of the {dim} dimensions. "
        "It can still be sampled, and process.project(u) has a density."
    )


def no_formula(reason: str) -> ValueError:
    """The error for a density that exists, but that no formula here gives."""
    return ValueError(
        f"There is no formula for the joint density {reason}. "
        "process.project(u).marginal(t) gives the law along any direction."
    )


@dataclass(frozen=True)
class VectorMarginal(BaseMarginal):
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
        return self.t * joint_of(self.process).mean()

    def cov(self) -> Floats:
        """The covariance matrix; inf or NaN where it does not exist."""
        return self.t * joint_of(self.process).covariance()

    def logpdf(self, x: ArrayLike) -> Any:
        """The log of the density, also where that underflows."""
        joint, points = joint_of(self.process), np.asarray(x, dtype=float)
        rows = joint.rows("x", points)
        out = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
        finite = np.isfinite(rows).all(axis=1)
        out[finite] = joint.logpdf(self.t, rows[finite])
        return out.reshape(points.shape[:-1])[()]

    def pdf(self, x: ArrayLike) -> Any:
        """The density: of isotropic laws, of normal mixtures, and of d rays or factors in R^d."""
        with np.errstate(under="ignore", over="ignore"):
            return np.exp(self.logpdf(x))
