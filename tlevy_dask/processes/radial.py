"""Isotropic stable processes tempered by a function of the radius: Algorithm 1 in R^d."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.acceptance import acceptance_grid
from tlevy_dask.densities.hankel import isotropic_density
from tlevy_dask.densities.quantiles import quantile_grid, require
from tlevy_dask.densities.radial_density import Radial
from tlevy_dask.measures.images import projected
from tlevy_dask.measures.measure import Measure
from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes import shapes
from tlevy_dask.processes.base import CACHED, USER_TOL, JumpSource
from tlevy_dask.processes.clocked import mixture_density
from tlevy_dask.processes.combination import combined
from tlevy_dask.processes.isotropic import IsotropicStable
from tlevy_dask.processes.stable import Stable
from tlevy_dask.processes.tempered import REJECTION_UP_TO, TemperedProcess, cheapest_pieces
from tlevy_dask.processes.tempering import Tempered
from tlevy_dask.processes.univariate import Univariate
from tlevy_dask.processes.vector import VectorProcess
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.inversion import InversionSampler
from tlevy_dask.samplers.jump_maps import Uniform
from tlevy_dask.samplers.radial import RadialRejectionSampler, SphericalSampler

MAX_DIM = 20  # the Hankel transform cancels more with each dimension; past this nothing is left


@dataclass(frozen=True, repr=False)
class RadiallyTempered(VectorProcess):
    """What `temper` returns in R^d."""

    original: IsotropicStable
    g: UserFunction

    _formula: ClassVar = "Lévy density g(|x|) times the original's"

    def __post_init__(self) -> None:
        if self.original.dim > MAX_DIM:
            raise ValueError(
                f"temper needs dim <= {MAX_DIM}, but dim={self.original.dim}. RelativisticStable "
                "and NormalTemperedStable are tempered, and work in more dimensions."
            )
        self._set(g=self._lengths.g)

    def __repr__(self) -> str:
        return f"temper({self.original!r}, {self.g!r})"

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes."""
        return self._lengths.eta

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.original._shape

    @property
    def _default_tol(self) -> float:
        return USER_TOL

    @cached_property
    def _lengths(self) -> Tempered:
        """The process on the line that jumps by the length of each jump of this one."""
        alpha, dim, line = self.original.alpha, self.original.dim, self._stable_coordinate
        # A coordinate has the intensity of the lengths times E |cos|**alpha.
        log_share = math.lgamma(dim / 2) + math.lgamma((alpha + 1) / 2)
        log_share -= math.lgamma((dim + alpha) / 2) + math.lgamma(0.5)
        return Tempered(Stable(alpha, 2 * line.c_plus / math.exp(log_share), 0), self.g)

    @property
    def _stable_coordinate(self) -> Stable:
        return self.original._project(np.ones(1))

    @cached_property
    def _coordinate(self) -> "Coordinate":
        return Coordinate(self)

    def _exponent(self, z: Floats | Complexes) -> Complexes:
        if not np.iscomplexobj(z):
            return self._coordinate.exponent(shapes.lengths(z)).real.astype(complex)
        # The exponent is an even, analytic function of the root of z @ z, wherever it exists.
        exists = np.isfinite(self._coordinate.exponent(1j * shapes.lengths(z.imag)))
        return np.where(exists, self._coordinate.exponent(np.sqrt((z * z).sum(axis=1))), np.inf)

    def _project(self, u: Floats) -> Univariate:
        return combined([float(shapes.lengths(u))], [self._coordinate], 0.0)

    def _moment(self, order: int, low: float) -> float:
        return self._lengths._measures[1].moment(order, low)

    def _mean(self) -> Floats:
        return np.full(self._shape, 0.0 if math.isfinite(self._moment(1, 1.0)) else np.nan)

    def _covariance(self) -> Floats:
        dim, variance = self.original.dim, self._moment(2, 0.0)
        return np.where(np.eye(dim) > 0, variance / dim, 0 if math.isfinite(variance) else np.nan)

    def _logpdf(self, t: float, x: Floats) -> Floats:
        return _density(self, t).logpdf(shapes.lengths(x))

    def _sampler(self, t: float, method: str, tol: float) -> Sampler:
        if method == "inversion" or (method == "auto" and self.eta * t > REJECTION_UP_TO):
            radius = InversionSampler(quantile_grid(_density(self, t).radius, tol))
            return SphericalSampler(radius, self.original.dim)
        pieces = cheapest_pieces(self.eta * t)
        step, eta_t = t / pieces, self.eta * t / pieces
        clock, _, root, _ = self.original._motion
        proposal = self.original._sampler(step, "auto", tol / pieces / math.exp(eta_t) / 4)
        proposed = mixture_density(clock, step, self.original.dim).scaled(root[0, 0])
        # Two isotropic densities have the ratio of the densities of their radii.
        radii = _density(self, step).radius, proposed.radius
        grid, error = acceptance_grid(*radii, eta_t, tol / pieces / 8)
        require(pieces * error, tol, ', or method="inversion"')
        return RadialRejectionSampler(proposal, grid, pieces, eta_t, pieces * error)

    def _large_jumps(self, tol: float) -> list[JumpSource]:
        spread = Uniform(self.original.dim)
        return [(rate, grid, spread) for rate, grid, _ in self._lengths._large_jumps(tol)]


@lru_cache(maxsize=CACHED)
def _density(process: RadiallyTempered, t: float) -> Radial:
    alpha, dim, scale = process.original.alpha, process.original.dim, process.original.scale
    # By Theorem 1, the characteristic function is at most exp(2 eta t) times the original's. That
    # one, times k**dim, peaks where its exponent is dim / alpha, and is gone some deviations on.
    power = 2 * process.eta * t + dim / alpha + 10 * math.sqrt(dim / alpha) + 50
    highest = math.exp(min(math.log(power / t) / alpha - math.log(scale), 700))

    def exponent(k: Floats) -> Floats:
        return t * process._coordinate.exponent(k).real

    radial = isotropic_density(exponent, process._lengths._measures[1].times(t), dim, highest)
    _ = radial.radius  # which checks the mass and the error
    return radial


@dataclass(frozen=True, repr=False)
class Coordinate(TemperedProcess):
    """One component of a `RadiallyTempered` process, plus ``shift t``."""

    process: RadiallyTempered
    shift: float = 0.0

    _formula: ClassVar = "one component of an isotropic tempered stable process"

    def __repr__(self) -> str:
        return f"<a component of {self.process!r}, shift={self.shift!r}>"

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes."""
        return self.process.eta

    @property
    def original(self) -> Univariate:
        """The same component of the stable process."""
        return self._original

    @cached_property
    def _original(self) -> Univariate:
        return replace(self.process._stable_coordinate, shift=self.shift)

    def _both_sides(self, lengths: dict[int, Measure]) -> dict[int, Measure]:
        dim = self.process.original.dim
        return dict.fromkeys((1, -1), projected(lengths[1], dim)) if lengths else {}

    @cached_property
    def _measures(self) -> dict[int, Measure]:
        return self._both_sides(self.process._lengths._measures)

    @cached_property
    def _removed(self) -> dict[int, Measure]:
        return self._both_sides(self.process._lengths._removed)

    @property
    def _symmetric(self) -> bool:
        return True

    @property
    def _drift(self) -> float:
        return self.shift

    @property
    def _default_tol(self) -> float:
        return USER_TOL
