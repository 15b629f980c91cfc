"""Relativistic stable processes in R^d, defined as Brownian motion on a Tweedie clock."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.processes import matrices
from tlevy_dask.processes.domains import PositiveInterval, StableIndex
from tlevy_dask.processes.families.isotropic import IsotropicStable, standard_clock_intensity
from tlevy_dask.processes.families.tweedie import Tweedie
from tlevy_dask.processes.methods import MultivariateProcess, WithOriginal
from tlevy_dask.processes.operations.subordinate import SubordinatedJoint, SubordinatedMotion

_MAX_LOG10_RATE = 100  # the clock's rate, mass**(2/alpha), must be within so many decades of 1


@dataclass(frozen=True)
class RelativisticStable(MultivariateProcess, WithOriginal):
    """The process in R^dim with exponent ``mass - (|z|**2 + mass**(2/alpha))**(alpha/2)``.

    Parameters
    ----------
    alpha : float
        The index, in (0, 2).
    mass : float
        Positive. It is also ``eta``.
    dim : int
        The dimension.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.RelativisticStable(alpha=1, mass=3, dim=2).exponent([0, 4]).real:.6f}")
    -2.000000
    """

    alpha: StableIndex
    mass: Annotated[float, PositiveInterval(0)]
    dim: matrices.Dimension

    _formula: ClassVar = "exponent mass - (|z|^2 + mass^(2/alpha))^(alpha/2)"

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(math.log10(self.mass)) * 2 / self.alpha >= _MAX_LOG10_RATE:
            raise ValueError(
                f"mass**(2/alpha) must lie within 1e±{_MAX_LOG10_RATE}, but mass={self.mass:g} "
                f"and alpha={self.alpha:g}. Use other units of time."
            )

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes, which is exactly the mass."""
        return self.mass

    def _define(self) -> SubordinatedJoint:
        index = self.alpha / 2
        clock = Tweedie(index, standard_clock_intensity(index), self.mass ** (1 / index))
        motion = SubordinatedMotion.isotropic(clock, self.dim, 1.0)
        return SubordinatedJoint(motion, lambda: IsotropicStable(self.alpha, self.dim))
