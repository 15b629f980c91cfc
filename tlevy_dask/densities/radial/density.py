"""A tabulated function on R^d that depends on the radius r alone.

A function f is held as the log of its mass per e-fold, S r**d f(r), against log r. S is the area of
the unit sphere, so this is the integral of f per unit of log r. ``hankel`` and ``normal_mixture``
build such tables, and the multivariate processes read densities and the law of the radius from
them.

Below its first edge a curve goes on with the slope ``low.slope``, taken toward r = 0. That slope is
-d if f is constant there.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.tables.assembly import (
    NEGLIGIBLE_TAIL_ERROR,
    FittedCurve,
    assemble_density,
)
from tlevy_dask.piecewise.curve import Curve
from tlevy_dask.piecewise.grid import Grid

KERNEL_BLOCK_SIZE = 2**17  # entries of a matrix of radii by nodes at a time, to bound the memory


@dataclass(frozen=True, eq=False)
class RadialDensity:
    """A function on R^dim, as the ``curve`` of its log mass per e-fold against the log radius.

    ``errors`` has the relative error of each piece of the curve.
    """

    curve: Curve
    errors: Floats
    dim: int

    @np.errstate(all="ignore")
    def logpdf(self, r: Floats) -> Floats:
        """Return the log of the function at the radii ``r``."""
        curve, u = self.curve, np.log(r)
        if curve.low.slope == -self.dim:  # the function is constant below the first edge
            u = np.maximum(u, curve.grid.edges[0])
        out = np.where(np.isnan(r), np.nan, np.where(r == 0, np.inf, -np.inf))
        finite = np.isfinite(u)
        out[finite] = curve(u[finite]) - self.dim * u[finite] - log_sphere_area(self.dim)
        return out

    def scaled(self, factor: float) -> "RadialDensity":
        """Return the density of ``factor`` times the random vector."""
        grid = self.curve.grid
        shifted = Grid(grid.edges + math.log(factor), grid.coefficients)
        return replace(self, curve=replace(self.curve, grid=shifted))

    @cached_property
    @np.errstate(all="ignore")
    def radius(self) -> Density:
        """The law of the radius. ``AccuracyError`` is raised unless the function's mass is 1."""
        density = assemble_density({1: FittedCurve(self.curve, self.errors)}, NEGLIGIBLE_TAIL_ERROR)
        return replace(density, support=(0.0, math.inf))


def log_sphere_area(dim: int) -> float:
    """Return the log of the area of the unit sphere in R^dim."""
    return math.log(2) + dim / 2 * math.log(math.pi) - math.lgamma(dim / 2)
