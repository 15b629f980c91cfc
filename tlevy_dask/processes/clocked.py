"""What Brownian motions in R^d share when they run on the clock of a subordinator."""

from abc import abstractmethod
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tlevy_dask._types import Complexes, Floats
from tlevy_dask.densities.radial_density import Radial, normal_mixture
from tlevy_dask.processes import shapes
from tlevy_dask.processes.base import CACHED, JumpSource, build_sampler
from tlevy_dask.processes.combination import eta_of
from tlevy_dask.processes.stable import Stable
from tlevy_dask.processes.tweedie import Tweedie
from tlevy_dask.processes.vector import VectorProcess, no_density, no_formula
from tlevy_dask.samplers.jump_maps import Diffused
from tlevy_dask.samplers.mixture import NormalMixtureSampler

Clock = Tweedie | Stable


class Motion(NamedTuple):
    """``shift t + skew S + sqrt(S) root @ N``, where S is the ``clock``."""

    clock: Clock
    skew: Floats
    root: Floats
    shift: Floats

    def sampler(self, t: float, method: str, tol: float) -> NormalMixtureSampler:
        clock = build_sampler(self.clock, t, method, tol)
        return NormalMixtureSampler(clock, self.skew, self.root, self.shift * t)

    def large_jumps(self, tol: float) -> list[JumpSource]:
        """The motion during each jump that tempering takes from the clock."""
        spread = Diffused(self.skew, np.atleast_2d(self.root))
        sources = self.clock._large_jumps(tol) if eta_of(self.clock) else []
        return [(rate, grid, spread) for rate, grid, _ in sources]


def round_motion(clock: Clock, dim: int, deviation: float) -> Motion:
    """The isotropic motion, with this standard deviation in each component at time 1."""
    return Motion(clock, np.zeros(dim), deviation * np.eye(dim), np.zeros(dim))


@lru_cache(maxsize=CACHED)
def mixture_density(clock: Clock, t: float, dim: int, skew: float = 0.0) -> Radial:
    """The radial part of the density of a standard motion."""
    return normal_mixture(clock._density(t), dim, skew)


class Clocked(VectorProcess):
    """A Brownian motion with drift, read at the time of a stable or a Tweedie subordinator."""

    @property
    @abstractmethod
    def _motion(self) -> Motion:
        """The clock and the motion."""

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._motion.shift.shape

    def _exponent(self, z: Floats | Complexes) -> Complexes:
        clock, skew, root, shift = self._motion

        def random_part(z: np.ndarray) -> Complexes:
            variance = np.square(z @ root).sum(axis=1)
            return np.where(variance == np.inf, -np.inf, clock.exponent(z @ skew + 0.5j * variance))

        values = random_part(z) + 1j * (z @ shift)
        if np.iscomplexobj(z):  # the formula goes on where the mean has ceased to exist
            values[np.isposinf(random_part(1j * z.imag).real)] = np.inf
        return values

    @np.errstate(invalid="ignore")
    def _mean(self) -> Floats:
        clock, skew, root, shift = self._motion
        # Without skew, the mean exists just if that of sqrt(S) does.
        wild = isinstance(clock, Stable) and clock.alpha <= 0.5
        diffusion = np.where(wild & root.any(axis=1), np.nan, 0.0)
        return shift + np.where(skew == 0, diffusion, skew * clock._cumulant(1))

    def _covariance(self) -> Floats:
        clock, skew, root, _ = self._motion
        if isinstance(clock, Stable):
            moving = root.any(axis=1) | (skew != 0)
            infinite = np.where(np.eye(skew.size, dtype=bool), np.inf, np.nan)
            return np.where(np.outer(moving, moving), infinite, 0.0)
        return clock._cumulant(1) * (root @ root.T) + clock._cumulant(2) * np.outer(skew, skew)

    def _logpdf(self, t: float, x: Floats) -> Floats:
        clock, skew, root, shift = self._motion
        dim, rank = root.shape
        if rank < dim:
            spanned = int(np.linalg.matrix_rank(np.column_stack([root, skew])))
            if spanned < dim:
                raise no_density("cov and beta", spanned, dim)
            raise no_formula("with a singular cov")
        if isinstance(clock, Stable) and skew.any():
            raise no_formula("of a skewed motion on a stable clock")
        y, b = np.linalg.solve(root, (x - shift * t).T).T, np.linalg.solve(root, skew)
        radial = mixture_density(clock, t, dim, float(shapes.lengths(b)))
        return radial.logpdf(shapes.lengths(y)) + y @ b - np.linalg.slogdet(root)[1]

    def _sampler(self, t: float, method: str, tol: float) -> NormalMixtureSampler:
        return self._motion.sampler(t, method, tol)
