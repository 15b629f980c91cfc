"""Truncated stable processes: stable ones tempered by ``g(x) = exp(-lam |x|) 1[|x| < cutoff]``."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import Measure
from tlevy_dask.measures.rosinski import log_one_minus_exp
from tlevy_dask.processes.domains import (
    Drift,
    IntensityMinus,
    IntensityPlus,
    NonNegative,
    Positive,
    TemperedIndex,
)
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import with_dimension
from tlevy_dask.processes.triplets.tempered_stable import TemperedStableTriplet


@dataclass(frozen=True)
class TruncatedStable(UnivariateProcess, WithOriginal):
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
    cutoff: Annotated[Positive, with_dimension(length=1, guesses=(10.0,))]
    lam: Annotated[NonNegative, with_dimension(length=-1, guesses=(0.3,))] = 0.0
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha) exp(-lam |x|) for |x| < cutoff"

    def _define(self) -> TemperedStableTriplet:
        sides = {sign: c for sign, c in ((1, self.c_plus), (-1, self.c_minus)) if c}
        return _TruncatedTriplet(self.alpha, sides, self.cutoff, self.lam, self.shift)


class _TruncatedTriplet(TemperedStableTriplet):
    """A stable law tempered by ``g(x) = exp(-lam |x|)`` for ``|x| < max_jump``, and 0 beyond."""

    def __init__(
        self, alpha: float, sides: dict[int, float], max_jump: float, lam: float, shift: float
    ) -> None:
        self.max_jump, self.lam = max_jump, lam
        super().__init__(alpha, sides, shift, symmetric=sides.get(1) == sides.get(-1))

    def eta(self) -> float:
        """Return the rate of the removed jumps, the integral of ``(1 - g) c |x|**(-1 - alpha)``.

        Integration by parts gives an incomplete gamma function. The integral diverges for large x
        at alpha = 0, and near 0 if lam > 0 and alpha >= 1.
        """
        alpha, log_decay = self.alpha, self.lam * self.max_jump
        if alpha == 0 or (self.lam and alpha >= 1):
            return math.inf
        rate = self.max_jump**-alpha * math.exp(-log_decay)
        if self.lam:
            rate += self.lam**alpha * math.gamma(1 - alpha) * special.gammainc(1 - alpha, log_decay)
        return float(sum(self.intensities.values()) * rate / alpha)

    def finite_eta_condition(self) -> str:
        return f"alpha < 1 or lam = 0, but alpha={self.alpha:g} and lam={self.lam:g}"

    def _log_kept(self, x: Floats) -> Floats:
        """Return log g(x) for positive x."""
        return np.where(x < self.max_jump, -self.lam * np.minimum(x, self.max_jump), -np.inf)

    def _log_removed(self, x: Floats) -> Floats:
        """Return log(1 - g(x)) for positive x, without cancellation near 0.

        ``log_one_minus_exp(v)`` is ``log(1 - exp(-exp(v)))``, so it takes the log of ``lam x``.
        """
        inside = log_one_minus_exp(math.log(self.lam) + np.log(x)) if self.lam else -np.inf
        return np.where(x < self.max_jump, inside, 0.0)

    def side_measure(self, sign: int, removed: bool) -> Measure:
        """Return the measure of the jumps of one sign that are kept, or that are ``removed``.

        Its ``unit`` is a typical size of jump, and its density has a break at ``max_jump``.
        """
        unit = self.max_jump / max(1, self.lam * self.max_jump)  # the smaller of it and 1 / lam
        log_weight = self._log_removed if removed else self._log_kept
        return self.weighted_stable_measure(
            sign, log_weight, removed, unit, breaks=np.array([self.max_jump])
        )
