"""The definition of a Lévy process in R^d, and its marginal law.

A `JointDefinition` gives the exponent, the first two moments, the projections onto a line and,
where there is a formula, the joint density. The subclasses are in ``operations/``. In R^d,
``marginal(t)`` returns a `VectorMarginal`, which presents these for one time.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._signatures import plain_signature
from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes.marginal import BaseMarginal
from tlevy_dask.processes.process import Definition, Process


class JointDefinition(Definition):
    """The joint law of the components of a Lévy process."""

    @abstractmethod
    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        """Return the exponent at each row. ``z`` is complex only if it has an imaginary part."""

    @abstractmethod
    def project(self, u: Floats) -> Process:
        """Return the process <u, X>, for a checked ``u``."""

    @abstractmethod
    def mean(self) -> Floats:
        """Return the mean of X_1."""

    @abstractmethod
    def covariance(self) -> Floats:
        """Return the covariance matrix of X_1."""

    @abstractmethod
    def logpdf(self, t: float, x: Floats) -> Floats:
        """Return the log density of X_t at each row of ``x``, whose entries are finite."""

    def exponent(self, z: Complexes) -> Complexes:
        rows = self.as_rows("z", z)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            values = self.exponent_of_rows(rows if rows.imag.any() else rows.real)
        return values.reshape(z.shape[:-1])[()]

    def as_rows(self, name: str, points: np.ndarray) -> np.ndarray:
        """Check the last axis of the argument ``name``, and return it with one point a row."""
        if points.shape[-1:] != self.shape:
            raise ValueError(
                f"The last axis of {name} must hold the {self.shape[0]} components, but {name} "
                f"has shape {points.shape}."
            )
        return points.reshape(-1, *self.shape)


def joint_of(process: Process) -> JointDefinition:
    """Return the definition of a process that is known to be in R^d."""
    return cast(JointDefinition, process._definition)


def no_density_error(vectors: str, rank: int, dim: int) -> ValueError:
    """Return the error for a law that lives on a subspace, which the named ``vectors`` span."""
    return ValueError(
        f"This law has no density, since {vectors} span {rank} of the {dim} dimensions. "
        "It can still be sampled, and process.project(u) has a density."
    )


def no_formula_error(reason: str) -> ValueError:
    """Return the error for a density that exists, but that no formula here gives."""
    return ValueError(
        f"There is no formula for the joint density {reason}. "
        "process.project(u).marginal(t) gives the law along any direction."
    )


@plain_signature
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

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log of the density, also where that underflows."""
        joint, points = joint_of(self.process), np.asarray(x, dtype=float)
        rows = joint.as_rows("x", points)
        out = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
        finite = np.isfinite(rows).all(axis=1)
        out[finite] = joint.logpdf(self.t, rows[finite])
        return out.reshape(points.shape[:-1])[()]

    def pdf(self, x: ArrayLike) -> Floats:
        """The density: of isotropic laws, of normal mixtures, and of d rays or factors in R^d."""
        with np.errstate(under="ignore", over="ignore"):
            return np.exp(self.logpdf(x))
