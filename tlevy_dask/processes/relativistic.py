"""Relativistic stable processes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.processes import shapes
from tlevy_dask.processes.base import JumpSource
from tlevy_dask.processes.clocked import Clocked, Motion, round_motion
from tlevy_dask.processes.isotropic import IsotropicStable, unit_intensity
from tlevy_dask.processes.normal_tempered import on_clock
from tlevy_dask.processes.tweedie import Tweedie
from tlevy_dask.processes.univariate import Univariate

_DECADES = 100  # either side of 1, that the rate of a Tweedie law may span


@dataclass(frozen=True)
class RelativisticStable(Clocked):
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

    alpha: float
    mass: float
    dim: int

    _formula: ClassVar = "exponent mass - (|z|^2 + mass^(2/alpha))^(alpha/2)"
    _ranges: ClassVar = {"alpha": "in (0, 2)", "mass": "> 0", "dim": "1 to 1000"}

    def __post_init__(self) -> None:
        alpha, mass = _checks.within("alpha", self.alpha, 0, 2), _checks.positive("mass", self.mass)
        if abs(math.log10(mass)) * 2 / alpha >= _DECADES:
            raise ValueError(
                f"mass**(2/alpha) must lie within 1e±{_DECADES}, but {mass=:g} and {alpha=:g}. "
                "Use other units of time."
            )
        self._set(alpha=alpha, mass=mass, dim=shapes.dimension(self.dim))

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes."""
        return self.mass

    @property
    def original(self) -> IsotropicStable:
        """The stable process that is tempered."""
        return IsotropicStable(self.alpha, self.dim)

    @cached_property
    def _motion(self) -> Motion:
        index = self.alpha / 2
        clock = Tweedie(index, unit_intensity(index), self.mass ** (1 / index))
        return round_motion(clock, self.dim, math.sqrt(2))

    def _project(self, u: Floats) -> Univariate:
        return on_clock(self._motion.clock, 0.0, 2 * math.fsum(u * u), 0.0)

    def _large_jumps(self, tol: float) -> list[JumpSource]:
        return self._motion.large_jumps(tol)
