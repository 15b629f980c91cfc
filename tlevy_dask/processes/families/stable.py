"""Stable processes, by the intensities of their jumps or from SciPy's parameters."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.processes.domains import Drift, IntensityMinus, IntensityPlus, StableIndex
from tlevy_dask.processes.families.brownian import BrownianMotion
from tlevy_dask.processes.methods import UnivariateProcess
from tlevy_dask.processes.stable_scale import scale_per_intensity
from tlevy_dask.processes.triplets.stable import StableTriplet


@dataclass(frozen=True)
class Stable(UnivariateProcess):
    """The stable process with Lévy density ``c± |x|**(-1 - alpha)``.

    Parameters
    ----------
    alpha : float
        The index, in (0, 2).
    c_plus, c_minus : float
        The intensities of positive and negative jumps; one may be 0.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.Stable.from_scipy(1.5, 0).marginal().sf(1000):.8e}")
    6.30814963e-06
    """

    alpha: StableIndex
    c_plus: IntensityPlus
    c_minus: IntensityMinus
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha)"

    def _define(self) -> StableTriplet:
        return StableTriplet(self.alpha, self.c_plus, self.c_minus, self.shift)

    @classmethod
    def from_scipy(
        cls,
        alpha: float,
        beta: float,
        loc: float = 0.0,
        scale: float = 1.0,
        parameterization: str = "S1",
    ) -> "Stable | BrownianMotion":
        """The process whose X_1 is ``scipy.stats.levy_stable(alpha, beta, loc, scale)``.

        ``parameterization`` is SciPy's default "S1", or Nolan's "S0", which is continuous in alpha.
        At alpha = 2 the process is a `BrownianMotion`.
        """
        alpha = _checks.within("alpha", alpha, 0, 2, "(]")
        beta = _checks.within("beta", beta, -1, 1, "[]")
        loc, scale = _checks.real("loc", loc), _checks.within("scale", scale, 0, 1e150)
        if parameterization not in ("S0", "S1"):
            raise ValueError(
                f'parameterization must be "S0" or "S1", but parameterization={parameterization!r}.'
            )
        if alpha == 2:
            return BrownianMotion(math.sqrt(2) * scale, loc)
        # The location is converted from S0 to S1, and the scale to the sum of the intensities.
        if parameterization == "S0" and alpha == 1:
            loc -= beta * scale * math.log(scale) * 2 / math.pi
        elif parameterization == "S0":
            loc -= beta * scale / math.tan(math.pi * (1 - alpha) / 2)
        total = scale**alpha / scale_per_intensity(alpha)
        shift = loc - (beta * total * (1 - np.euler_gamma) if alpha == 1 else 0)
        return cls(alpha, total * (1 + beta) / 2, total * (1 - beta) / 2, shift)
