"""An isotropic stable process in R^d, tempered by a user's function g of the length of a jump.

An isotropic law is determined by any one of its coordinates, which is a process on the line. That
coordinate gives the exponent, and a Hankel transform of the exponent gives the density of the
radius. A step is drawn by rejection from the stable original, which tests the radius alone, or as a
radius by inversion times a uniform direction. `temper` returns a `RadiallyTempered`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import ClassVar, cast

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.radial.density import RadialDensity
from tlevy_dask.densities.radial.hankel import isotropic_density
from tlevy_dask.measures.pushforward import project_isotropic
from tlevy_dask.measures.user.function import UserFunction
from tlevy_dask.processes import matrices
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.choice.rejection import is_short_for_rejection
from tlevy_dask.processes.families.isotropic import IsotropicStable
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.joint import JointDefinition
from tlevy_dask.processes.methods import MultivariateProcess, UnivariateProcess, WithOriginal
from tlevy_dask.processes.operations.subordinate import SubordinatedJoint, radial_mixture_density
from tlevy_dask.processes.operations.sum import linear_combination
from tlevy_dask.processes.operations.temper_line import TemperedTriplet
from tlevy_dask.processes.process import CACHE_SIZE, Measures, Process, RemovedJumps, Tempering
from tlevy_dask.processes.steps.base import RejectionDensities, SamplerT, Steps
from tlevy_dask.processes.triplet import ExplicitTriplet, Triplet
from tlevy_dask.samplers.jump_maps import UniformDirection

MAX_DIM = 20  # the Hankel transform cancels more with each dimension; past this no digit is left
# The Hankel transform ends this many standard deviations past the peak of its integrand, and then
# goes on until the integrand has fallen by this much more in its log.
_DEVIATIONS_PAST_PEAK = 10
_LOG_DECAY_PAST_PEAK = 50
_MAX_LOG_FREQUENCY = 700  # keeps the highest frequency a float


@dataclass(frozen=True, repr=False)
class RadiallyTempered(MultivariateProcess):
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
        self._set(g=UserFunction.of("g", self.g, upper_bound=1.0, signs=(1,)))
        _ = self._definition  # which checks that eta is finite

    def __repr__(self) -> str:
        return f"temper({self.original!r}, {self.g!r})"

    def _define(self) -> JointDefinition:
        return _RadiallyTemperedJoint(self)

    @property
    def _joint(self) -> "_RadiallyTemperedJoint":
        return cast(_RadiallyTemperedJoint, self._definition)

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes."""
        return self._joint.eta


class _RadiallyTemperedJoint(JointDefinition):
    """The definition of a `RadiallyTempered` process, through two processes on the line.

    ``coordinate`` is one component. ``jump_lengths`` jumps by |x| whenever the process jumps by x.
    So ``jump_lengths.measures[1]``, the measure of its positive jumps, is the Lévy measure of |x|,
    and its ``moment(n, low)`` integrates ``|x|**n`` from ``low`` upward.
    """

    user_defined = True

    def __init__(self, process: RadiallyTempered) -> None:
        alpha, dim = process.original.alpha, process.original.dim
        self.process, self.dim, self.shape = process, dim, (dim,)
        self.coordinate = Coordinate(process)
        self.stable_coordinate = cast(Stable, process.original.project(np.eye(dim)[0]))
        # A coordinate's total intensity is that of the lengths times E |cos(angle)|**alpha, for
        # the angle between a uniform direction and the axis.
        log_cosine_moment = math.lgamma(dim / 2) + math.lgamma((alpha + 1) / 2)
        log_cosine_moment -= math.lgamma((dim + alpha) / 2) + math.lgamma(0.5)
        intensity = 2 * self.stable_coordinate.c_plus / math.exp(log_cosine_moment)
        self.jump_lengths = TemperedTriplet(Stable(alpha, intensity, c_minus=0), process.g)
        self.eta = self.jump_lengths.tempering.eta
        removed = RemovedJumps(self.eta, self.jump_lengths.removed_measures, UniformDirection(dim))
        self.tempering = Tempering(self.eta, lambda: process.original, lambda: [removed])

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        if not np.iscomplexobj(z):
            return self.coordinate.exponent(matrices.norms(z)).real.astype(complex)
        # The exponent is an even, analytic function of the root of z @ z, wherever it exists.
        exists = np.isfinite(self.coordinate.exponent(1j * matrices.norms(z.imag)))
        return np.where(exists, self.coordinate.exponent(np.sqrt((z * z).sum(axis=1))), np.inf)

    def project(self, u: Floats) -> Process:
        return linear_combination([float(matrices.norms(u))], [self.coordinate], 0.0)

    def mean(self) -> Floats:
        exists = math.isfinite(self.jump_lengths.measures[1].moment(1, low=1.0))
        return np.full(self.shape, 0.0 if exists else np.nan)

    def covariance(self) -> Floats:
        total_variance = self.jump_lengths.measures[1].moment(2)
        off_diagonal = 0 if math.isfinite(total_variance) else np.nan
        return np.where(np.eye(self.dim) > 0, total_variance / self.dim, off_diagonal)

    def logpdf(self, t: float, x: Floats) -> Floats:
        return _radial_density(self.process, t).logpdf(matrices.norms(x))

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        """Yield rejection, which "auto" takes for short steps only, and inversion of the radius."""
        original = cast(SubordinatedJoint, self.process.original._definition).motion

        def tempered_radius(t: float) -> Density:
            return _radial_density(self.process, t).radius

        def original_radius(t: float) -> Density:
            # The original is ``sqrt(S) root @ N``, and ``root`` is a multiple of the identity.
            standard = radial_mixture_density(original.clock, t, self.dim)
            return standard.scaled(original.root[0, 0]).radius

        def reject() -> SamplerT:
            # The ratio of two isotropic densities is the ratio of the densities of their radii.
            densities = RejectionDensities(self.eta, tempered_radius, original_radius)
            proposals = partial(original.sampler, method="auto", tol=tol)
            return steps.radial_rejection(densities, proposals, tol)

        def invert() -> SamplerT:
            return steps.spherical(steps.inversion(tempered_radius, tol), self.dim)

        if method == "rejection":
            yield Candidate("rejection", reject)
        if method == "auto":
            is_short = partial(is_short_for_rejection, self.eta)
            yield Candidate("rejection of short steps", reject, for_lengths=is_short)
        yield Candidate("inversion of the radius", invert)


@lru_cache(maxsize=CACHE_SIZE)
def _radial_density(process: RadiallyTempered, t: float) -> RadialDensity:
    """Return the density of X_t as a function of |x|, by a Hankel transform of the exponent.

    The transform needs a highest frequency. By Theorem 1 of Grabchak, arXiv:1806.00671, the
    characteristic function is at most ``exp(2 eta t)`` times the original's, where eta is the rate
    of the removed jumps. The original's at the frequency k is ``exp(-y)`` with
    ``y = t (scale k)**alpha``. Times ``k**dim``, that is a gamma density in y with the mean and
    variance dim / alpha. The transform stops at the k where this bound has become negligible.
    """
    alpha, dim, scale = process.original.alpha, process.original.dim, process.original.scale
    joint = process._joint
    highest_y = (
        2 * joint.eta * t
        + dim / alpha
        + _DEVIATIONS_PAST_PEAK * math.sqrt(dim / alpha)
        + _LOG_DECAY_PAST_PEAK
    )
    log_highest = math.log(highest_y / t) / alpha - math.log(scale)
    highest = math.exp(min(log_highest, _MAX_LOG_FREQUENCY))

    def exponent(k: Floats) -> Floats:
        return t * joint.coordinate.exponent(k).real

    radial = isotropic_density(exponent, joint.jump_lengths.measures[1].times(t), dim, highest)
    _ = radial.radius  # the law of |X_t|, which raises AccuracyError if its mass is not 1
    return radial


@dataclass(frozen=True, repr=False)
class Coordinate(UnivariateProcess, WithOriginal):
    """One component of a `RadiallyTempered` process, plus ``shift t``."""

    process: RadiallyTempered
    shift: float = 0.0

    _formula: ClassVar = "one component of an isotropic tempered stable process"

    def __repr__(self) -> str:
        return f"<a component of {self.process!r}, shift={self.shift!r}>"

    def _define(self) -> Triplet:
        joint = self.process._joint

        def along_axis(lengths: Measures) -> Measures:
            """The measures of one component of jumps with these lengths and uniform directions."""
            return (
                dict.fromkeys((1, -1), project_isotropic(lengths[1], joint.dim)) if lengths else {}
            )

        measures = along_axis(joint.jump_lengths.measures)
        triplet = ExplicitTriplet(
            measures, self.shift, cutoff=1.0, symmetric=True, user_defined=True
        )
        triplet.tempering = Tempering(
            joint.eta,
            lambda: replace(joint.stable_coordinate, shift=self.shift),
            lambda: [RemovedJumps(joint.eta, along_axis(joint.jump_lengths.removed_measures))],
        )
        return triplet
