"""Isotropic stable processes tempered by a function of the radius: Algorithm 1 in R^d."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.hankel import isotropic_density
from tlevy_dask.densities.radial_density import Radial
from tlevy_dask.measures.images import projected
from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes import matrices
from tlevy_dask.processes.families.isotropic import IsotropicStable
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.joint import Joint
from tlevy_dask.processes.methods import InSpace, OnLine, WithOriginal
from tlevy_dask.processes.operations.subordinate import mixture_density
from tlevy_dask.processes.operations.sum import combined
from tlevy_dask.processes.operations.temper_line import ThinnedTriplet
from tlevy_dask.processes.process import CACHED, Measures, Process, Removed, Tempering
from tlevy_dask.processes.steps import Ratio, Steps
from tlevy_dask.processes.tempering import are_short
from tlevy_dask.processes.triplet import GivenTriplet, Triplet
from tlevy_dask.samplers.jump_maps import Uniform

MAX_DIM = 20  # the Hankel transform cancels more with each dimension; past this nothing is left


@dataclass(frozen=True, repr=False)
class RadiallyTempered(InSpace):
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
        self._set(g=UserFunction.of("g", self.g, most=1.0, signs=(1,)))
        _ = self._definition  # which checks that eta is finite

    def __repr__(self) -> str:
        return f"temper({self.original!r}, {self.g!r})"

    def _define(self) -> Joint:
        return _Isotropic(self)

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes."""
        return self._definition.eta


class _Isotropic(Joint):
    rough = True

    def __init__(self, process: RadiallyTempered) -> None:
        alpha, dim = process.original.alpha, process.original.dim
        self.process, self.dim, self.shape = process, dim, (dim,)
        self.coordinate = Coordinate(process)
        self.stable_coordinate = process.original.project(np.eye(dim)[0])
        # A coordinate has the intensity of the lengths times E |cos|**alpha.
        log_share = math.lgamma(dim / 2) + math.lgamma((alpha + 1) / 2)
        log_share -= math.lgamma((dim + alpha) / 2) + math.lgamma(0.5)
        intensity = 2 * self.stable_coordinate.c_plus / math.exp(log_share)
        # The process on the line that jumps by the length of each jump of this one.
        self.lengths = ThinnedTriplet(Stable(alpha, intensity, 0), process.g)
        assert self.lengths.tempering
        self.eta = self.lengths.tempering.eta
        removed = Removed(self.eta, self.lengths.removed, Uniform(dim))
        self.tempering = Tempering(self.eta, lambda: process.original, lambda: [removed])

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        if not np.iscomplexobj(z):
            return self.coordinate.exponent(matrices.lengths(z)).real.astype(complex)
        # The exponent is an even, analytic function of the root of z @ z, wherever it exists.
        exists = np.isfinite(self.coordinate.exponent(1j * matrices.lengths(z.imag)))
        return np.where(exists, self.coordinate.exponent(np.sqrt((z * z).sum(axis=1))), np.inf)

    def project(self, u: Floats) -> Process:
        return combined([float(matrices.lengths(u))], [self.coordinate], 0.0)

    def mean(self) -> Floats:
        exists = math.isfinite(self.lengths.measures[1].moment(1, 1.0))
        return np.full(self.shape, 0.0 if exists else np.nan)

    def covariance(self) -> Floats:
        variance = self.lengths.measures[1].moment(2)
        between = 0 if math.isfinite(variance) else np.nan
        return np.where(np.eye(self.dim) > 0, variance / self.dim, between)

    def logpdf(self, t: float, x: Floats) -> Floats:
        return _density(self.process, t).logpdf(matrices.lengths(x))

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        motion = self.process.original._definition.motion

        def radius(t: float) -> Density:
            return _density(self.process, t).radius

        def proposed(t: float) -> Density:
            return mixture_density(motion.clock, t, self.dim).scaled(motion.root[0, 0]).radius

        if method == "inversion" or (method == "auto" and not are_short(steps, self.eta)):
            return steps.spherical(steps.quantiles(radius, tol), self.dim)
        # Two isotropic densities have the ratio of the densities of their radii.
        ratio = Ratio(self.eta, radius, proposed)
        return steps.radial_rejection(
            ratio, lambda pieces: motion.sampler(pieces, "auto", tol), tol
        )


@lru_cache(maxsize=CACHED)
def _density(process: RadiallyTempered, t: float) -> Radial:
    alpha, dim, scale = process.original.alpha, process.original.dim, process.original.scale
    joint: _Isotropic = process._definition
    # By Theorem 1, the characteristic function is at most exp(2 eta t) times the original's. That
    # one, times k**dim, peaks where its exponent is dim / alpha, and is gone some deviations on.
    power = 2 * joint.eta * t + dim / alpha + 10 * math.sqrt(dim / alpha) + 50
    highest = math.exp(min(math.log(power / t) / alpha - math.log(scale), 700))

    def exponent(k: Floats) -> Floats:
        return t * joint.coordinate.exponent(k).real

    radial = isotropic_density(exponent, joint.lengths.measures[1].times(t), dim, highest)
    _ = radial.radius  # which checks the mass and the error
    return radial


@dataclass(frozen=True, repr=False)
class Coordinate(OnLine, WithOriginal):
    """One component of a `RadiallyTempered` process, plus ``shift t``."""

    process: RadiallyTempered
    shift: float = 0.0

    _formula: ClassVar = "one component of an isotropic tempered stable process"

    def __repr__(self) -> str:
        return f"<a component of {self.process!r}, shift={self.shift!r}>"

    def _define(self) -> Triplet:
        joint: _Isotropic = self.process._definition

        def both_sides(lengths: Measures) -> Measures:
            return dict.fromkeys((1, -1), projected(lengths[1], joint.dim)) if lengths else {}

        measures = both_sides(joint.lengths.measures)
        triplet = GivenTriplet(measures, self.shift, cutoff=1.0, symmetric=True, rough=True)
        triplet.tempering = Tempering(
            joint.eta,
            lambda: replace(joint.stable_coordinate, shift=self.shift),
            lambda: [Removed(joint.eta, both_sides(joint.lengths.removed))],
        )
        return triplet
