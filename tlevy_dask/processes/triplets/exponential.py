"""The triplet under exponential tempering, which has closed forms and rejects without a grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.fourier.closed import ExponentialJumps
from tlevy_dask.densities.fourier.combine import signed
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.processes.steps import Steps
from tlevy_dask.processes.triplets.tempered_stable import Sides, TemperedStable, point_masses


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

    def _combined(self, parts: list[Any], steps: Steps) -> Any:
        """The shift, plus the positive jumps, less the negative ones."""
        if list(self.sides) == [1] and not self.shift:
            return parts[0]
        return steps.linear(parts, np.array(list(self.sides), float), self.shift)

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        if self.alpha or method != "auto":
            return None
        return self._combined([steps.gamma(*side) for side in self.sides.values()], steps)

    def _rejection(self, steps: Steps) -> Any:
        return self._combined(
            [steps.tilted(self.alpha, *side) for side in self.sides.values()], steps
        )

    def _acceptance(self, t: float) -> RealFunction:
        ((sign, (_, lam)),) = self.sides.items()

        def chance(x: Floats) -> Floats:
            y = sign * (x - self.shift * t)
            with np.errstate(under="ignore", over="ignore"):
                return np.where(y < 0, 0, np.exp(-lam * abs(y)))

        return chance
