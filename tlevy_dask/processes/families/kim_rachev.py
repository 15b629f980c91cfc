"""Kim–Rachev tempered stable processes."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.processes.domains import AboveMinus, Magnitude, NonNegative, Real, StableIndex
from tlevy_dask.processes.methods import OnLine, WithOriginal
from tlevy_dask.processes.triplets.tempered_stable import TemperedStable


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
    k_plus: NonNegative
    k_minus: Annotated[float, Magnitude(or_zero=True, not_both="k_plus")]
    r_plus: Annotated[float, Magnitude(idle_without="k_plus")]
    r_minus: Annotated[float, Magnitude(idle_without="k_minus")]
    p_plus: Annotated[float, AboveMinus("alpha")]
    p_minus: Annotated[float, AboveMinus("alpha")]
    shift: Real = 0.0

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
