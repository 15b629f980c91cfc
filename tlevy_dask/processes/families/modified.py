"""Modified tempered stable processes, defined by a half-normal Rosiński density with p = 2.

A Rosiński measure R on the scales y gives one side the Lévy density ``x**(-1 - alpha)`` times the
integral of ``y**alpha exp(-(x / y)**2) R(dy)``. `measure_of` takes R as ``log_mass``, the log of y
times its density, which goes as ``y**-index`` at 0. Its ``unit`` is a typical scale.
"""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.measures.rosinski import RosinskiMeasure
from tlevy_dask.processes.domains import Decay, Drift, Positive, StableIndex
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import intensity
from tlevy_dask.processes.triplets.tempered_stable import RosinskiTriplet


@dataclass(frozen=True)
class ModifiedTemperedStable(UnivariateProcess, WithOriginal):
    """The process with Lévy density ``c (lam± |x|)**v K_v(lam± |x|) |x|**(-1 - alpha)``.

    K is the Bessel function, and v = (alpha + 1) / 2.

    Parameters
    ----------
    alpha : float
        The index, in (0, 2).
    c : float
        The intensity, positive.
    lam_plus, lam_minus : float
        The rates of tempering of positive and negative jumps, positive.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.ModifiedTemperedStable(1, 1, 2, 2).marginal().var():.8f}")
    1.57079633
    """

    alpha: StableIndex
    c: Annotated[Positive, intensity("alpha")]
    lam_plus: Decay
    lam_minus: Decay
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density c (lam± |x|)^v K_v(lam± |x|) |x|^(-1-alpha), 2v = alpha + 1"

    def _define(self) -> RosinskiTriplet:
        sides = {lam: self._rosinski(lam) for lam in {self.lam_plus, self.lam_minus}}
        rosinski = {1: sides[self.lam_plus], -1: sides[self.lam_minus]}
        return RosinskiTriplet(self.alpha, rosinski, self.shift, symmetric=len(sides) == 1)

    def _rosinski(self, lam: float) -> RosinskiMeasure:
        """Return the Rosiński measure of the side that is tempered at the rate ``lam``.

        ``z**v K_v(z)`` is a mixture of ``exp(-z**2 / (4 s))`` over a gamma law of s. So the
        tempering has p = 2, and its measure has a density proportional to ``exp(-(lam y / 2)**2)``.
        """
        log_factor = (
            math.log(self.c) + self.alpha * math.log(lam) + (1 - self.alpha) / 2 * math.log(2)
        )

        @np.errstate(over="ignore")
        def log_mass(y: Floats) -> Floats:
            return log_factor + math.log(lam / 2) + np.log(y) - np.square(lam / 2 * y)

        measure = measure_of(log_mass, index=-1.0, unit=2 / lam)
        return RosinskiMeasure.of_density(self.alpha, p=2.0, measure=measure)
