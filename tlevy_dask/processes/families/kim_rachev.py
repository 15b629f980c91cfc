"""Kim–Rachev tempered stable processes, defined by their Rosiński densities.

A Rosiński measure R on the scales y gives one side the Lévy density ``x**(-1 - alpha)`` times the
integral of ``y**alpha exp(-x / y) R(dy)``. `measure_of` takes R as ``log_mass``, the log of y times
its density, which goes as ``y**-index`` at 0. Its ``unit`` is a typical scale.
"""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.measures.rosinski import RosinskiMeasure
from tlevy_dask.processes.domains import (
    AboveNegativeOf,
    Drift,
    Magnitude,
    NonNegative,
    ParameterValues,
    StableIndex,
)
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import LENGTH, ParameterScale, typical_intensity
from tlevy_dask.processes.triplets.tempered_stable import RosinskiTriplet


def _scale_of_k(side: str) -> ParameterScale:
    """Return how a fit scales ``k_plus`` or ``k_minus``, for the ``side`` "plus" or "minus".

    The side's Rosiński measure has the second moment ``k r**2 / (2 + p)``, as a point mass of
    ``k / (2 + p)`` at r would. That point mass is exponential tempering at the rate 1 / r.

    The function ``unit`` gives the k with which a step of length ``step`` has about the spread
    ``size`` of the data. A fit starts from half of it.
    """

    def unit(size: float, step: float, others: ParameterValues) -> float:
        alpha, r, p = others["alpha"], others[f"r_{side}"], others[f"p_{side}"]
        return typical_intensity(alpha, 1 / r, size) / r**alpha * (2 + p) / step

    return ParameterScale(unit, guesses=(0.5,))


@dataclass(frozen=True)
class KimRachev(UnivariateProcess, WithOriginal):
    """`PTemperedStable` with p = 1 and the Rosiński density ``k± r±**-p± |y|**(p± - 1)``.

    That density lives on (-r_minus, r_plus).

    Parameters
    ----------
    alpha : float
        The index, in (0, 2). Rejection needs alpha < 1 and both p positive.
    k_plus, k_minus : float
        The intensities of positive and negative jumps; one may be 0.
    r_plus, r_minus : float
        The scales of their exponential tails, positive.
    p_plus, p_minus : float
        The powers in the density, above -alpha.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.KimRachev(1, 1, 2, 2, 1, 2, 2).marginal().var():.8f}")
    1.50000000
    """

    alpha: StableIndex
    k_plus: Annotated[NonNegative, _scale_of_k("plus")]
    k_minus: Annotated[float, Magnitude(or_zero=True, not_both_zero="k_plus"), _scale_of_k("minus")]
    r_plus: Annotated[float, Magnitude(unused_without="k_plus"), LENGTH]
    r_minus: Annotated[float, Magnitude(unused_without="k_minus"), LENGTH]
    p_plus: Annotated[float, AboveNegativeOf("alpha")]
    p_minus: Annotated[float, AboveNegativeOf("alpha")]
    shift: Drift = 0.0

    _formula: ClassVar = "1-tempered stable with Rosiński density k± r±^(-p±) |y|^(p±-1), |y| < r±"

    def _define(self) -> RosinskiTriplet:
        up = self.k_plus, self.r_plus, self.p_plus
        down = self.k_minus, self.r_minus, self.p_minus
        sides = {sign: (k, r, p) for sign, (k, r, p) in ((1, up), (-1, down)) if k}
        measures = {side: self._rosinski(*side) for side in set(sides.values())}  # equal ones once
        rosinski = {sign: measures[side] for sign, side in sides.items()}
        return RosinskiTriplet(self.alpha, rosinski, self.shift, symmetric=up == down)

    def _rosinski(self, k: float, r: float, p: float) -> RosinskiMeasure:
        """Return the measure of one side, with the density ``k r**-p y**(p - 1)`` for y < r."""

        def log_mass(y: Floats) -> Floats:
            return np.where(y < r, math.log(k) + p * (np.log(y) - math.log(r)), -np.inf)

        measure = measure_of(log_mass, index=-p, unit=r, breaks=np.array([r]))
        return RosinskiMeasure.of_density(self.alpha, p=1.0, measure=measure)
