"""Subordination: a Brownian motion with drift, read at the time of a stable or a Tweedie clock."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.fourier.closed import NormalMixture
from tlevy_dask.densities.radial_density import Radial, normal_mixture
from tlevy_dask.processes import matrices
from tlevy_dask.processes.families.stable import Stable
from tlevy_dask.processes.families.tweedie import Tweedie
from tlevy_dask.processes.joint import Joint, no_density, no_formula
from tlevy_dask.processes.methods import InSpace, OnLine
from tlevy_dask.processes.names import class_named
from tlevy_dask.processes.operations.sum import combined
from tlevy_dask.processes.process import (
    CACHED,
    Definition,
    Process,
    Removed,
    Tempering,
    tempering_of,
)
from tlevy_dask.processes.sampling import sampler_of
from tlevy_dask.processes.steps import Steps
from tlevy_dask.processes.tempering import are_short
from tlevy_dask.processes.triplet import density_of, triplet_of
from tlevy_dask.processes.triplets.normal_mixture import MixtureTriplet
from tlevy_dask.processes.triplets.stable import scale_per_intensity
from tlevy_dask.samplers.jump_maps import Diffused

Clock = Tweedie | Stable


def subordinate(clock: Clock, beta: Any, cov: Any, shift: Any) -> Definition:
    """``shift t + beta S + sqrt(S) N(0, cov)``, on the line if ``cov`` is a number."""
    cov = np.array(cov)
    root = matrices.square_root(cov) if cov.ndim else np.sqrt(cov)
    motion = Motion(clock, np.array(beta), cov, root, np.array(shift))
    return SubordinatedJoint(motion) if cov.ndim else _SubordinatedTriplet(motion)


def subordinated(clock: Clock, beta: Any, cov: Any, shift: Any) -> Process:
    """The same as a process, in its simplest form."""
    if not np.ndim(cov) and cov <= 0:
        return combined([beta], [clock], shift)
    if isinstance(clock, Tweedie):
        family = class_named("NormalTemperedStable")
        return family(clock.alpha, clock.c, clock.lam, beta, cov, shift)
    if np.ndim(cov):
        return StableClockMotion(clock, *map(matrices.frozen, (beta, cov, shift)))
    if beta:
        return StableClockLine(clock, float(beta), float(cov), float(shift))
    power = clock.c_plus * -math.gamma(-clock.alpha) * (cov / 2) ** clock.alpha
    unit = 1 / scale_per_intensity(2 * clock.alpha) / 2
    return Stable(2 * clock.alpha, power * unit, power * unit, shift)


@dataclass(frozen=True, eq=False)
class Motion:
    """``shift t + skew S + sqrt(S) root @ N`` in any dimension, where S is the ``clock``."""

    clock: Clock
    skew: Floats
    cov: Floats
    root: Floats
    shift: Floats

    @classmethod
    def isotropic(cls, clock: Clock, dim: int, scale: float) -> "Motion":
        """The motion whose exponent is the clock's Laplace exponent at ``(scale |z|)**2``."""
        zeros, unit = np.zeros(dim), np.eye(dim)
        return cls(clock, zeros, 2 * scale**2 * unit, math.sqrt(2) * scale * unit, zeros)

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        clock = sampler_of(self.clock, steps, method, tol)
        return steps.normal_mixture(clock, self.skew, self.root, self.shift)

    def tempering(self, original: Callable[[], Process] | None = None) -> Tempering | None:
        """It loses the motion during each jump that tempering takes from the clock."""
        if (own := tempering_of(self.clock)) is None:
            return None

        def removed() -> list[Removed]:
            during = Diffused(self.skew, np.atleast_2d(self.root))
            return [jumps._replace(jump_map=during) for jumps in own.removed()]

        def on_original_clock() -> Process:
            return subordinated(own.original(), self.skew, self.cov, self.shift)

        return Tempering(own.eta, original or on_original_clock, removed, own.obstacle)


class _SubordinatedTriplet(MixtureTriplet):
    def __init__(self, motion: Motion) -> None:
        clock, self.motion, self.tempering = motion.clock, motion, motion.tempering()
        c, lam = (clock.c, clock.lam) if isinstance(clock, Tweedie) else (clock.c_plus, 0.0)
        mixture = NormalMixture(clock.alpha, c, lam, float(motion.skew), float(motion.cov))
        super().__init__(mixture, float(motion.shift))

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        # Where the clock needs a grid, one look-up in this marginal's own is cheaper.
        eta = self.tempering.eta if self.tempering else math.inf
        long = method == "auto" and eta < math.inf and not are_short(steps, eta)
        return None if long else self.motion.sampler(steps, method, tol)


@lru_cache(maxsize=CACHED)
def mixture_density(clock: Clock, t: float, dim: int, skew: float = 0.0) -> Radial:
    """The radial part of the density of a standard motion."""
    return normal_mixture(density_of(clock, t), dim, skew)


class SubordinatedJoint(Joint):
    """A motion in R^d. ``original`` names its original, if a family does."""

    def __init__(self, motion: Motion, original: Callable[[], Process] | None = None) -> None:
        self.motion, self.shape = motion, motion.shift.shape
        self.tempering = motion.tempering(original)

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        return self.motion.sampler(steps, method, tol)

    def exponent_of_rows(self, z: Floats | Complexes) -> Complexes:
        motion = self.motion

        def random_part(z: np.ndarray) -> Complexes:
            variance = np.square(z @ motion.root).sum(axis=1)
            on_clock = motion.clock.exponent(z @ motion.skew + 0.5j * variance)
            return np.where(variance == np.inf, -np.inf, on_clock)

        values = random_part(z) + 1j * (z @ motion.shift)
        if np.iscomplexobj(z):  # the formula goes on where the mean has ceased to exist
            values[np.isposinf(random_part(1j * z.imag).real)] = np.inf
        return values

    def project(self, u: Floats) -> Process:
        motion = self.motion
        skew, shift = matrices.inner(u, np.array([motion.skew, motion.shift])).tolist()
        variance = matrices.inner(np.outer(u, u).ravel(), motion.cov.ravel()).item()
        return subordinated(motion.clock, skew, variance, shift)

    @np.errstate(invalid="ignore")
    def mean(self) -> Floats:
        clock, skew = self.motion.clock, self.motion.skew
        # Without skew, the mean exists just if that of sqrt(S) does.
        wild = isinstance(clock, Stable) and clock.alpha <= 0.5
        diffusion = np.where(wild & self.motion.root.any(axis=1), np.nan, 0.0)
        drift = skew * triplet_of(clock).cumulant(1)
        return self.motion.shift + np.where(skew == 0, diffusion, drift)

    def covariance(self) -> Floats:
        clock, skew, root = self.motion.clock, self.motion.skew, self.motion.root
        if isinstance(clock, Stable):
            moving = root.any(axis=1) | (skew != 0)
            infinite = np.where(np.eye(skew.size, dtype=bool), np.inf, np.nan)
            return np.where(np.outer(moving, moving), infinite, 0.0)
        mean, variance = map(triplet_of(clock).cumulant, (1, 2))
        return mean * (root @ root.T) + variance * np.outer(skew, skew)

    def logpdf(self, t: float, x: Floats) -> Floats:
        clock, skew, root = self.motion.clock, self.motion.skew, self.motion.root
        dim, rank = root.shape
        if rank < dim:
            spanned = int(np.linalg.matrix_rank(np.column_stack([root, skew])))
            if spanned < dim:
                raise no_density("cov and beta", spanned, dim)
            raise no_formula("with a singular cov")
        if isinstance(clock, Stable) and skew.any():
            raise no_formula("of a skewed motion on a stable clock")
        y, b = np.linalg.solve(root, (x - self.motion.shift * t).T).T, np.linalg.solve(root, skew)
        radial = mixture_density(clock, t, dim, float(matrices.lengths(b)))
        return radial.logpdf(matrices.lengths(y)) + y @ b - np.linalg.slogdet(root)[1]


@dataclass(frozen=True)
class _OnStableClock(Process):
    clock: Stable
    beta: Any
    cov: Any
    shift: Any

    _formula: ClassVar = "shift t + beta S + sqrt(S) N(0, cov), S a stable subordinator"

    def _define(self) -> Definition:
        return subordinate(self.clock, self.beta, self.cov, self.shift)


class StableClockLine(_OnStableClock, OnLine):
    """The original of a skewed `NormalTemperedStable`: heavy-tailed on the side of its skew."""


class StableClockMotion(_OnStableClock, InSpace):
    """The original of a `NormalTemperedStable` in R^d."""
