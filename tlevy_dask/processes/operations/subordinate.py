"""Subordination: a Brownian motion with drift, read at the time of a subordinator.

The process is ``shift t + skew S + sqrt(S) N(0, cov)``, on the line or in R^d. The subordinator S,
called the clock, is Tweedie or stable. A step is drawn by drawing S and then the normal. The normal
tempered stable, isotropic stable and relativistic stable families are defined here.

Tempering the clock tempers the process: it loses the motion during each jump that the clock loses.

A Tweedie clock has the Lévy density ``c s**(-1 - alpha) exp(-lam s)``, and a stable one has
``c_plus`` for c and lam = 0. The rate of the jumps that tempering removes is eta.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.closed_forms import NormalMixture
from tlevy_dask.densities.radial.density import RadialDensity
from tlevy_dask.densities.radial.normal_mixture import normal_mixture_density
from tlevy_dask.processes import matrices
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.choice.rejection import is_short_for_rejection
from tlevy_dask.processes.choice.selection import sampler_of
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.families.tweedie import Tweedie
from tlevy_dask.processes.joint import JointDefinition, no_density_error, no_formula_error
from tlevy_dask.processes.methods import MultivariateProcess, UnivariateProcess
from tlevy_dask.processes.operations.sum import linear_combination
from tlevy_dask.processes.process import (
    CACHE_SIZE,
    Definition,
    Process,
    RemovedJumps,
    Tempering,
    tempering_of,
)
from tlevy_dask.processes.registry import class_named
from tlevy_dask.processes.stable_scale import scale_per_intensity
from tlevy_dask.processes.steps.base import Coefficient, SamplerT, Steps
from tlevy_dask.processes.triplet import density_of, triplet_of
from tlevy_dask.processes.triplets.normal_mixture import NormalMixtureTriplet
from tlevy_dask.samplers.jump_maps import BrownianDisplacement

Subordinator = Tweedie | Stable


def subordinated_definition(
    clock: Subordinator, beta: ArrayLike, cov: ArrayLike, shift: ArrayLike
) -> Definition:
    """Define ``shift t + beta S + sqrt(S) N(0, cov)``, on the line if ``cov`` is a number."""
    covariance = np.array(cov)
    root = matrices.square_root(covariance) if covariance.ndim else np.sqrt(covariance)
    motion = SubordinatedMotion(clock, np.array(beta), covariance, root, np.array(shift))
    return SubordinatedJoint(motion) if covariance.ndim else _SubordinatedTriplet(motion)


def subordinated_process(
    clock: Subordinator, beta: Coefficient, cov: Coefficient, shift: Coefficient
) -> Process:
    """Return ``shift t + beta S + sqrt(S) N(0, cov)`` as a process of the simplest class."""
    if not np.ndim(cov) and cov <= 0:  # a projection may leave no Brownian part
        return linear_combination([float(beta)], [clock], float(shift))
    if isinstance(clock, Tweedie):
        family = class_named("NormalTemperedStable")
        return family(clock.alpha, clock.c, clock.lam, beta, cov, shift)
    if np.ndim(cov):
        skew, drift = matrices.vector_tuple(beta), matrices.vector_tuple(shift)
        return StableClockMotion(clock, skew, matrices.matrix_tuple(cov), drift)
    if beta:
        return StableClockLine(clock, float(beta), float(cov), float(shift))
    # Without skew, a stable clock gives a symmetric stable process of twice its index.
    scale_power = clock.c_plus * -math.gamma(-clock.alpha) * (cov / 2) ** clock.alpha
    intensity = float(scale_power * (1 / scale_per_intensity(2 * clock.alpha) / 2))
    return Stable(2 * clock.alpha, intensity, intensity, float(shift))


@dataclass(frozen=True, eq=False)
class SubordinatedMotion:
    """``shift t + skew S + sqrt(S) root @ N``, with S the ``clock`` and ``root @ root.T = cov``."""

    clock: Subordinator
    skew: Floats
    cov: Floats
    root: Floats
    shift: Floats

    @classmethod
    def isotropic(cls, clock: Subordinator, dim: int, scale: float) -> "SubordinatedMotion":
        """Return the motion with ``E exp(i <z, X>) = E exp(-(scale |z|)**2 S)``."""
        zeros, identity = np.zeros(dim), np.eye(dim)
        return cls(clock, zeros, 2 * scale**2 * identity, math.sqrt(2) * scale * identity, zeros)

    def sampler(self, steps: Steps[SamplerT], method: str, tol: float) -> SamplerT:
        """Return the sampler that draws the clock by ``method``, and then the normal."""
        clock = sampler_of(self.clock, steps, method, tol)
        return steps.normal_mixture(clock, self.skew, self.root, self.shift)

    def tempering(self, original: Callable[[], Process] | None = None) -> Tempering | None:
        """Return the tempering that follows from the clock's, or None for a stable clock.

        The ``original`` is by default the same motion on the clock's original.
        """
        of_clock = tempering_of(self.clock)
        if of_clock is None:
            return None

        def removed() -> list[RemovedJumps]:
            motion_during_jump = BrownianDisplacement(self.skew, np.atleast_2d(self.root))
            return [jumps._replace(jump_map=motion_during_jump) for jumps in of_clock.removed()]

        def on_original_clock() -> Process:
            stable_clock = of_clock.original()
            assert isinstance(stable_clock, Stable)
            return subordinated_process(stable_clock, self.skew, self.cov, self.shift)

        return Tempering(
            of_clock.eta, original or on_original_clock, removed, of_clock.finite_eta_condition
        )


class _SubordinatedTriplet(NormalMixtureTriplet):
    """A subordinated motion on the line, which can be drawn through its clock."""

    def __init__(self, motion: SubordinatedMotion) -> None:
        self.motion, self.tempering = motion, motion.tempering()
        clock = motion.clock
        c, lam = (clock.c, clock.lam) if isinstance(clock, Tweedie) else (clock.c_plus, 0.0)
        mixture = NormalMixture(clock.alpha, c, lam, float(motion.skew), float(motion.cov))
        super().__init__(mixture, float(motion.shift))

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        """Yield the sampler that draws the clock, and then the normal.

        If eta is finite, "auto" takes it only for the steps with ``eta t <= 2``, for which the
        clock is drawn by rejection.
        """
        eta = self.tempering.eta if self.tempering else math.inf
        for_lengths = None
        if method == "auto" and eta < math.inf:
            # For a long step the clock needs a grid, and one look-up in this law's own is cheaper.
            for_lengths = partial(is_short_for_rejection, eta)
        yield Candidate(
            "on its clock", lambda: self.motion.sampler(steps, method, tol), for_lengths=for_lengths
        )


@lru_cache(maxsize=CACHE_SIZE)
def radial_mixture_density(
    clock: Subordinator, t: float, dim: int, skew: float = 0.0
) -> RadialDensity:
    """Return the density of ``b S + sqrt(S) N`` in R^dim, divided by ``exp(<b, x>)``.

    That quotient depends only on |x|, and on ``skew = |b|``.
    """
    return normal_mixture_density(density_of(clock, t), dim, skew)


class SubordinatedJoint(JointDefinition):
    """A subordinated motion in R^d. A family may pass its ``original`` as a named process."""

    def __init__(
        self, motion: SubordinatedMotion, original: Callable[[], Process] | None = None
    ) -> None:
        self.motion, self.shape = motion, motion.shift.shape
        self.tempering = motion.tempering(original)

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        yield Candidate("on its clock", lambda: self.motion.sampler(steps, method, tol))

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        motion = self.motion

        def without_shift(z: np.ndarray) -> Complexes:
            """The clock's exponent at ``<z, skew> + i <z, cov z> / 2``."""
            variance = np.square(z @ motion.root).sum(axis=1)
            on_clock = motion.clock.exponent(z @ motion.skew + 0.5j * variance)
            return np.where(variance == np.inf, -np.inf, on_clock)

        values = without_shift(z) + 1j * (z @ motion.shift)
        if np.iscomplexobj(z):
            # The formula can stay finite where the exponential moment of order Im z is infinite.
            values[np.isposinf(without_shift(1j * z.imag).real)] = np.inf
        return values

    def project(self, u: Floats) -> Process:
        motion = self.motion
        skew, shift = matrices.inner_products(u, np.array([motion.skew, motion.shift])).tolist()
        variance = matrices.inner_products(np.outer(u, u).ravel(), motion.cov.ravel()).item()
        return subordinated_process(motion.clock, skew, variance, shift)

    @np.errstate(invalid="ignore")
    def mean(self) -> Floats:
        clock, skew = self.motion.clock, self.motion.skew
        # A component without skew has a mean just if sqrt(S) has one.
        root_has_no_mean = isinstance(clock, Stable) and clock.alpha <= 0.5
        without_skew = np.where(root_has_no_mean & self.motion.root.any(axis=1), np.nan, 0.0)
        with_skew = skew * triplet_of(clock).cumulant(1)
        return self.motion.shift + np.where(skew == 0, without_skew, with_skew)

    def covariance(self) -> Floats:
        clock, skew, root = self.motion.clock, self.motion.skew, self.motion.root
        if isinstance(clock, Stable):
            # A random component has an infinite variance, and no covariance with another.
            is_random = root.any(axis=1) | (skew != 0)
            diverging = np.where(np.eye(skew.size, dtype=bool), np.inf, np.nan)
            return np.where(np.outer(is_random, is_random), diverging, 0.0)
        clock_mean, clock_variance = map(triplet_of(clock).cumulant, (1, 2))
        return clock_mean * (root @ root.T) + clock_variance * np.outer(skew, skew)

    def logpdf(self, t: float, x: Floats) -> Floats:
        """Change to coordinates with the identity as covariance, and use the radial density."""
        clock, skew, root = self.motion.clock, self.motion.skew, self.motion.root
        dim, rank = root.shape
        if rank < dim:
            spanned = int(np.linalg.matrix_rank(np.column_stack([root, skew])))
            if spanned < dim:
                raise no_density_error("cov and beta", spanned, dim)
            raise no_formula_error("with a singular cov")
        if isinstance(clock, Stable) and skew.any():
            raise no_formula_error("of a skewed motion on a stable clock")
        y = np.linalg.solve(root, (x - self.motion.shift * t).T).T
        b = np.linalg.solve(root, skew)
        radial = radial_mixture_density(clock, t, dim, float(matrices.norms(b)))
        return radial.logpdf(matrices.norms(y)) + y @ b - np.linalg.slogdet(root)[1]


@dataclass(frozen=True)
class _OnStableClock(Process):
    """The parameters of a motion on a stable clock, which no named family covers."""

    clock: Stable
    beta: float | matrices.Vector
    cov: float | matrices.Matrix
    shift: float | matrices.Vector

    _formula: ClassVar = "shift t + beta S + sqrt(S) N(0, cov), S a stable subordinator"

    def _define(self) -> Definition:
        return subordinated_definition(self.clock, self.beta, self.cov, self.shift)


class StableClockLine(_OnStableClock, UnivariateProcess):
    """The original of a skewed `NormalTemperedStable`: heavy-tailed on the side of its skew."""


class StableClockMotion(_OnStableClock, MultivariateProcess):
    """The original of a `NormalTemperedStable` in R^d."""
