"""Isotropic stable processes in R^d, defined as Brownian motion on a stable clock."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import matrices
from tlevy_dask.processes.domains import PositiveInterval, StableIndex
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.methods import MultivariateProcess, UnivariateProcess
from tlevy_dask.processes.operations.subordinate import SubordinatedJoint, SubordinatedMotion


def standard_clock_intensity(index: float) -> float:
    """Return the c of the stable subordinator whose Laplace exponent is ``u**index``."""
    return index / math.gamma(1 - index)


@dataclass(frozen=True)
class IsotropicStable(MultivariateProcess):
    """The process in R^dim with exponent ``-(scale |z|)**alpha``.

    `temper` takes it with a function of the radius of a jump.

    Parameters
    ----------
    alpha : float
        The index, in (0, 2).
    dim : int
        The dimension.
    scale : float
        The scale at t = 1, positive.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> cauchy = tl.IsotropicStable(alpha=1, dim=2)
    >>> print(f"{cauchy.marginal().pdf([0, 0]):.8f}")
    0.15915494
    """

    alpha: StableIndex
    dim: matrices.Dimension
    scale: Annotated[float, PositiveInterval(1e-100, 1e100)] = 1.0

    _formula: ClassVar = "exponent -(scale |z|)^alpha"

    def _define(self) -> SubordinatedJoint:
        return _IsotropicStable(self.alpha, self.dim, self.scale)


class _IsotropicStable(SubordinatedJoint):
    """Brownian motion on a stable clock of index alpha / 2.

    The exponent and the projections use closed forms, since the general ones square |z|, which may
    overflow.
    """

    def __init__(self, alpha: float, dim: int, scale: float) -> None:
        self.alpha, self.scale = alpha, scale
        clock = Stable(alpha / 2, standard_clock_intensity(alpha / 2), c_minus=0)
        super().__init__(SubordinatedMotion.isotropic(clock, dim, scale))

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        values = -((self.scale * matrices.norms(z.real)) ** self.alpha)
        # A stable law has no exponential moment in any direction.
        return np.where(z.imag.any(axis=1), np.inf, values).astype(complex)

    def project(self, u: Floats) -> UnivariateProcess:
        return Stable.from_scipy(self.alpha, 0, scale=self.scale * float(matrices.norms(u)))
