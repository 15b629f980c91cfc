"""The power tempered stable processes of Section 7."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.processes import roles
from tlevy_dask.processes.domains import (
    POWER_WITH_DENSITY,
    Drift,
    Magnitude,
    Positive,
    PositiveInterval,
    StableIndex,
    Values,
)
from tlevy_dask.processes.methods import OnLine, WithOriginal
from tlevy_dask.processes.triplets.tempered_stable import TemperedStable

_LARGEST_ELL = 1e4  # the Rosiński measure is by then an exponential one, to four digits


def _c_for_unit_eta(alpha: float, ell: float, p: float) -> float:
    return (alpha + ell + 1) * alpha / math.gamma(1 - alpha / p) / 2


class _Intensity(Magnitude):
    """A c that may be left out."""

    def __str__(self) -> str:
        return "> 0; if left out, eta = 1, which needs alpha < p"

    def check(self, name: str, value: Any, others: Values) -> float:
        if value is not None:
            return super().check(name, value, others)
        alpha, p = others["alpha"], POWER_WITH_DENSITY.check("p", others["p"], others)
        if alpha >= p:
            raise ValueError(
                f"The default c gives eta = 1 and needs alpha < p, but alpha={alpha:g} and "
                f"p={p:g}, so eta is infinite and there is no default c. Give c, or raise p."
            )
        return _c_for_unit_eta(alpha, others["ell"], p)


def _unit_of_c(size: float, step: float, others: Values) -> float:
    """The Rosiński measure has the mass c / spare on each side, at about scale / spare."""
    alpha, spare = others["alpha"], 1 + others["alpha"] + others["ell"]
    decay = spare / others["scale"]
    return roles.unit_intensity(alpha, decay, size) * decay**alpha * spare / step


def _unit_of_scale(size: float, step: float, others: Values) -> float:
    return size * (1 + others["alpha"] + others["ell"])


@dataclass(frozen=True)
class PowerTemperedStable(OnLine, WithOriginal):
    """The p-tempered stable process with Rosiński measure ``c (1 + |x|)**(-2 - alpha - ell) dx``.

    Its moments are finite below the order ``1 + alpha + ell``.

    Parameters
    ----------
    alpha : float
        The index, in (0, 2). Rejection needs alpha < p.
    ell : float
        The lightness of the tails, positive and at most 1e4.
    c : float, optional
        The intensity; by default the one that gives eta = 1, which exists for alpha < p.
    p : float
        The power in the tempering, from 0.01 to 100.
    scale : float
        The factor on every jump.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.PowerTemperedStable(alpha=0.75, ell=1)
    >>> print(process.eta, f"{process.original.c_plus:.10f}")
    1.0 0.0591033563
    """

    alpha: StableIndex
    ell: Annotated[float, PositiveInterval(0, _LARGEST_ELL, "(]"), roles.Role(guesses=(2.0,))]
    c: Annotated[Any, _Intensity(), roles.Role(_unit_of_c, (0.5,))] = None
    p: Annotated[float, POWER_WITH_DENSITY, roles.POWER_OF_TEMPERING] = 1.0
    scale: Annotated[Positive, roles.Role(_unit_of_scale)] = 1.0
    shift: Drift = 0.0

    _formula: ClassVar = "p-tempered stable with Rosiński measure c (1+|x|)^(-2-alpha-ell) dx"

    def _define(self) -> TemperedStable:
        return _PowerTempered(self.alpha, self.ell, self.c, self.p, self.scale, self.shift)


class _PowerTempered(TemperedStable):
    """Its eta and its cumulants have closed forms."""

    def __init__(
        self, alpha: float, ell: float, c: float, p: float, scale: float, shift: float
    ) -> None:
        self.ell, self.c, self.scale = ell, c, scale

        def log_mass(y: Floats) -> Floats:
            return math.log(c) + np.log(y / scale) - (2 + alpha + ell) * np.log1p(y / scale)

        side = Rosinski.of_density(alpha, p, measure_of(log_mass, -1.0, scale))
        super().__init__(alpha, {1: side, -1: side}, shift, symmetric=True)

    def eta(self) -> float:
        finite = self.alpha < self.p
        return self.c / _c_for_unit_eta(self.alpha, self.ell, self.p) if finite else math.inf

    def cumulant(self, order: int) -> float:
        spare = 1 + self.alpha + self.ell - order
        if spare <= 0:
            return math.nan if order % 2 else math.inf
        if order % 2:
            return self.shift if order == 1 else 0.0
        # The moment of R is a beta integral, and that of one tempered jump a gamma integral.
        beta = 2 * self.c * math.factorial(order) / math.prod(spare + k for k in range(order + 1))
        gamma = float(special.gamma((order - self.alpha) / self.p))
        return beta * self.scale**order * gamma / self.p
