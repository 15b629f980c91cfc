"""Truncated stable processes."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import Measure
from tlevy_dask.measures.rosinski import log_one_minus_exp
from tlevy_dask.processes import roles
from tlevy_dask.processes.domains import (
    Drift,
    IntensityMinus,
    IntensityPlus,
    NonNegative,
    Positive,
    TemperedIndex,
)
from tlevy_dask.processes.methods import OnLine, WithOriginal
from tlevy_dask.processes.triplets.tempered_stable import ThinnedStable


@dataclass(frozen=True)
class TruncatedStable(OnLine, WithOriginal):
    """The process with Lévy density ``c± |x|**(-1 - alpha) exp(-lam |x|)`` for ``|x| < cutoff``.

    These are the truncated Lévy flights, and Dickman's process at alpha = 0.

    Parameters
    ----------
    alpha : float
        The index, in [0, 2). Rejection needs alpha > 0, and also alpha < 1 unless ``lam`` is 0.
    c_plus, c_minus : float
        The intensities of positive and negative jumps; one may be 0.
    cutoff : float
        The size that no jump reaches, positive.
    lam : float
        The rate of a further exponential tempering, 0 or more.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    Dickman's density is exp(-gamma) up to 1, where gamma is Euler's constant:

    >>> import tlevy_dask as tl
    >>> print(f"{tl.TruncatedStable(0, c_plus=1, c_minus=0, cutoff=1).marginal().pdf(0.5):.7f}")
    0.5614595
    """

    alpha: TemperedIndex
    c_plus: IntensityPlus
    c_minus: IntensityMinus
    cutoff: Annotated[Positive, roles.measured(length=1, guesses=(10.0,))]
    lam: Annotated[NonNegative, roles.measured(length=-1, guesses=(0.3,))] = 0.0
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha) exp(-lam |x|) for |x| < cutoff"

    def _define(self) -> ThinnedStable:
        sides = {sign: c for sign, c in ((1, self.c_plus), (-1, self.c_minus)) if c}
        return _Truncated(self.alpha, sides, self.cutoff, self.lam, self.shift)


class _Truncated(ThinnedStable):
    def __init__(
        self, alpha: float, sides: dict[int, float], size: float, lam: float, shift: float
    ) -> None:
        self.size, self.lam = size, lam
        super().__init__(alpha, sides, shift, symmetric=sides.get(1) == sides.get(-1))

    def eta(self) -> float:
        alpha, reach = self.alpha, self.lam * self.size
        if alpha == 0 or (self.lam and alpha >= 1):
            return math.inf
        rate = self.size**-alpha * math.exp(-reach)  # the integral of (1 - g), by parts
        if self.lam:
            rate += self.lam**alpha * math.gamma(1 - alpha) * special.gammainc(1 - alpha, reach)
        return float(sum(self.intensities.values()) * rate / alpha)

    def obstacle(self) -> str:
        return f"alpha < 1 or lam = 0, but alpha={self.alpha:g} and lam={self.lam:g}"

    def _log_kept(self, x: Floats) -> Floats:
        return np.where(x < self.size, -self.lam * np.minimum(x, self.size), -np.inf)

    def _log_removed(self, x: Floats) -> Floats:
        inside = log_one_minus_exp(math.log(self.lam) + np.log(x)) if self.lam else -np.inf
        return np.where(x < self.size, inside, 0.0)

    def side(self, sign: int, removed: bool) -> Measure:
        unit = self.size / max(1, self.lam * self.size)
        share = self._log_removed if removed else self._log_kept
        return self.share(sign, share, removed, unit, np.array([self.size]))
