"""The triplet under exponential tempering, which has closed forms and rejects without a grid."""

import math
from dataclasses import replace

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.fourier.closed import ExponentialJumps
from tlevy_dask.densities.fourier.combine import signed
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.processes.tempering import cheapest_pieces
from tlevy_dask.processes.triplets.stable import stable_scale
from tlevy_dask.processes.triplets.tempered_stable import Sides, TemperedStable, point_masses
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.linear import LinearSampler
from tlevy_dask.samplers.rejection import TiltedSampler


class ExponentiallyTempered(TemperedStable):
    """The Lévy density ``c± |x|**(-1 - alpha) exp(-lam± |x|)``."""

    def __init__(self, alpha: float, sides: Sides, shift: float) -> None:
        self.sides = sides
        symmetric = sides.get(1) == sides.get(-1)
        super().__init__(alpha, point_masses(alpha, 1.0, sides), shift, symmetric)
        assert self.tempering
        acceptance = self._acceptance if len(sides) == 1 else None
        self.tempering = replace(self.tempering, rejection=self._rejection, acceptance=acceptance)

    def _jumps(self, t: float) -> dict[int, ExponentialJumps]:
        return {s: ExponentialJumps(self.alpha, c * t, lam) for s, (c, lam) in self.sides.items()}

    def cgf(self, t: float) -> CumulantFunction:
        jumps = self._jumps(t)
        offset = sum(sign * term.offset for sign, term in jumps.items())
        return CumulantFunction(signed(jumps), self.shift * t + offset, self.symmetric)

    def cumulant(self, order: int) -> float:
        if order == 1 and self.alpha >= 1:
            return self.cgf(1.0).location
        jumps = sum(sign**order * term.moment(order) for sign, term in self._jumps(1.0).items())
        return jumps + (self.shift if order == 1 else 0.0)

    def _combined(self, parts: list[Sampler], t: float) -> Sampler:
        """The shift, plus the positive jumps, less the negative ones."""
        if list(self.sides) == [1] and not self.shift:
            return parts[0]
        return LinearSampler(tuple(parts), np.array(list(self.sides), float), self.shift * t)

    def sampler(self, t: float, method: str, tol: float) -> Sampler | None:
        if self.alpha or method != "auto":
            return None
        return self._combined([GammaSampler(c * t, lam) for c, lam in self.sides.values()], t)

    def _rejection(self, t: float) -> Sampler:
        alpha, parts = self.alpha, list[Sampler]()
        for c, lam in self.sides.values():
            eta_t = math.gamma(1 - alpha) / alpha * c * lam**alpha * t
            pieces = cheapest_pieces(eta_t)
            scale = stable_scale(alpha, c * t / pieces)
            parts.append(TiltedSampler(alpha, scale, lam, pieces, eta_t / pieces))
        return self._combined(parts, t)

    def _acceptance(self, t: float) -> RealFunction:
        ((sign, (_, lam)),) = self.sides.items()

        def chance(x: Floats) -> Floats:
            y = sign * (x - self.shift * t)
            with np.errstate(under="ignore", over="ignore"):
                return np.where(y < 0, 0, np.exp(-lam * abs(y)))

        return chance
