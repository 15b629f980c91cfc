"""What the exponentially tempered families share: closed forms, and rejection without a grid."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.fourier.closed import ExponentialJumps
from tlevy_dask.densities.fourier.combine import signed
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.processes.stable import stable_scale
from tlevy_dask.processes.tempered import cheapest_pieces
from tlevy_dask.processes.tempered_stable import TemperedStable, point_masses
from tlevy_dask.processes.univariate import check_intensities
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.gamma import GammaSampler
from tlevy_dask.samplers.linear import LinearSampler
from tlevy_dask.samplers.rejection import TiltedSampler

Sides = dict[int, tuple[float, float]]  # the intensity and the rate of each sign that has jumps


def check_sides(c_plus: Any, c_minus: Any, lam_plus: Any, lam_minus: Any) -> dict[str, float]:
    """The parameters of both sides. A side with no jumps may have a rate of 0."""
    checked = check_intensities(c_plus, c_minus)
    for side, rate in (("plus", lam_plus), ("minus", lam_minus)):
        checked[f"lam_{side}"] = _checks.magnitude(f"lam_{side}", rate, not checked[f"c_{side}"])
    return checked


def both_sides(c_plus: float, c_minus: float, lam_plus: float, lam_minus: float) -> Sides:
    """The sides that have jumps."""
    sides = {1: (c_plus, lam_plus), -1: (c_minus, lam_minus)}
    return {sign: side for sign, side in sides.items() if side[0]}


class ExponentiallyTempered(TemperedStable):
    """A process with Lévy density ``c± |x|**(-1 - alpha) exp(-lam± |x|)``."""

    @property
    @abstractmethod
    def _sides(self) -> Sides:
        """The parameters of the jumps."""

    @cached_property
    def _rosinski(self) -> dict[int, Rosinski]:
        return point_masses(self._alpha, 1.0, self._sides)

    @property
    def _symmetric(self) -> bool:
        return self._sides.get(1) == self._sides.get(-1)

    def _jumps(self, t: float) -> dict[int, ExponentialJumps]:
        return {s: ExponentialJumps(self._alpha, c * t, lam) for s, (c, lam) in self._sides.items()}

    def _law(self, t: float) -> CumulantFunction:
        jumps = self._jumps(t)
        offset = sum(sign * term.offset for sign, term in jumps.items())
        return CumulantFunction(signed(jumps), self._shift * t + offset, self._symmetric)

    def _cumulant(self, order: int) -> float:
        if order == 1 and self._alpha >= 1:
            return self._law(1.0).location
        jumps = sum(sign**order * term.moment(order) for sign, term in self._jumps(1.0).items())
        return jumps + (self._shift if order == 1 else 0.0)

    def _combined(self, parts: list[Sampler], t: float) -> Sampler:
        """The shift, plus the positive jumps, less the negative ones."""
        if list(self._sides) == [1] and not self._shift:
            return parts[0]
        return LinearSampler(tuple(parts), np.array(list(self._sides), float), self._shift * t)

    def _direct(self, t: float, tol: float) -> Sampler | None:
        if self._alpha:
            return None
        return self._combined([GammaSampler(c * t, lam) for c, lam in self._sides.values()], t)

    def _rejection(self, t: float, pieces: int, tol: float) -> Sampler:
        alpha, parts = self._alpha, list[Sampler]()
        for c, lam in self._sides.values():
            eta_t = math.gamma(1 - alpha) / alpha * c * lam**alpha * t
            pieces = cheapest_pieces(eta_t)
            scale = stable_scale(alpha, c * t / pieces)
            parts.append(TiltedSampler(alpha, scale, lam, pieces, eta_t / pieces))
        return self._combined(parts, t)

    def _acceptance(self, t: float) -> RealFunction:
        if len(self._sides) > 1 or math.isinf(self.eta):
            return super()._acceptance(t)
        ((sign, (_, lam)),) = self._sides.items()

        def acceptance(x: Floats) -> Floats:
            y = sign * (x - self._shift * t)
            with np.errstate(under="ignore", over="ignore"):
                return np.where(y < 0, 0, np.exp(-lam * abs(y)))

        return acceptance
