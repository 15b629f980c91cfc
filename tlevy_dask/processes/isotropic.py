"""Isotropic stable processes."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import shapes
from tlevy_dask.processes.base import Process
from tlevy_dask.processes.clocked import Clocked, Motion, round_motion
from tlevy_dask.processes.stable import Stable


def unit_intensity(index: float) -> float:
    """The c of the stable subordinator whose Laplace exponent is ``u**index``."""
    return index / math.gamma(1 - index)


@dataclass(frozen=True)
class IsotropicStable(Clocked):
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

    alpha: float
    dim: int
    scale: float = 1.0

    _formula: ClassVar = "exponent -(scale |z|)^alpha"
    _ranges: ClassVar = {"alpha": "in (0, 2)", "dim": "1 to 1000", "scale": "> 0"}

    def __post_init__(self) -> None:
        self._set(
            alpha=_checks.within("alpha", self.alpha, 0, 2),
            dim=shapes.dimension(self.dim),
            scale=_checks.within("scale", _checks.positive("scale", self.scale), 1e-100, 1e100),
        )

    @cached_property
    def _motion(self) -> Motion:
        clock = Stable(self.alpha / 2, unit_intensity(self.alpha / 2), 0)
        return round_motion(clock, self.dim, math.sqrt(2) * self.scale)

    def _exponent(self, z: Floats | Complexes) -> Complexes:
        values = -((self.scale * shapes.lengths(z.real)) ** self.alpha)
        return np.where(z.imag.any(axis=1), np.inf, values).astype(complex)

    def _project(self, u: Floats) -> Stable:
        return Stable.from_scipy(self.alpha, 0, scale=self.scale * float(shapes.lengths(u)))

    def _tempered(self, g: Any) -> Process:
        # Imported here, as that module is built on this one.
        from tlevy_dask.processes.radial import RadiallyTempered

        return RadiallyTempered(self, g)
