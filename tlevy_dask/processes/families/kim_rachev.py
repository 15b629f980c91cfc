"""Kim–Rachev tempered stable processes."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.processes import roles
from tlevy_dask.processes.domains import (
    AboveMinus,
    Drift,
    Magnitude,
    NonNegative,
    StableIndex,
    Values,
)
from tlevy_dask.processes.methods import OnLine, WithOriginal
from tlevy_dask.processes.triplets.tempered_stable import TemperedStable


def _mass(side: str) -> roles.Role:
    """The role of k. The second moment of its side is k r**2 / (2 + p)."""

    def unit(size: float, step: float, others: Values) -> float:
        alpha, r, p = others["alpha"], others[f"r_{side}"], others[f"p_{side}"]
        return roles.unit_intensity(alpha, 1 / r, size) / r**alpha * (2 + p) / step

    return roles.Role(unit, (0.5,))


@dataclass(frozen=True)
class KimRachev(OnLine, WithOriginal):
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
    k_plus: Annotated[NonNegative, _mass("plus")]
    k_minus: Annotated[float, Magnitude(or_zero=True, not_both="k_plus"), _mass("minus")]
    r_plus: Annotated[float, Magnitude(idle_without="k_plus"), roles.LENGTH]
    r_minus: Annotated[float, Magnitude(idle_without="k_minus"), roles.LENGTH]
    p_plus: Annotated[float, AboveMinus("alpha")]
    p_minus: Annotated[float, AboveMinus("alpha")]
    shift: Drift = 0.0

    _formula: ClassVar = "1-tempered stable with Rosiński density k± r±^(-p±) |y|^(p±-1), |y| < r±"

    def _define(self) -> TemperedStable:
        up = self.k_plus, self.r_plus, self.p_plus
        down = self.k_minus, self.r_minus, self.p_minus
        made = {side: self._rosinski(*side) for side in {up, down} if side[0]}
        rosinski = {sign: made[side] for sign, side in ((1, up), (-1, down)) if side[0]}
        return TemperedStable(self.alpha, rosinski, self.shift, symmetric=up == down)

    def _rosinski(self, k: float, r: float, p: float) -> Rosinski:
        def log_mass(y: Floats) -> Floats:
            return np.where(y < r, math.log(k) + p * (np.log(y) - math.log(r)), -np.inf)

        return Rosinski.of_density(self.alpha, 1.0, measure_of(log_mass, -p, r, np.array([r])))
