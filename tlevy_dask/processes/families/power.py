"""The power tempered stable processes of Section 7 of Grabchak, arXiv:1806.00671.

They are p-tempered, with a Rosiński density that falls as a power. The triplet tabulates the
tempering function from that density, and has closed forms for eta and for the cumulants.

A Rosiński measure R on the scales y gives one side the Lévy density ``x**(-1 - alpha)`` times the
integral of ``y**alpha exp(-(x / y)**p) R(dy)``. The rate of the jumps that this tempering removes
from a stable process is eta. The ``_typical`` functions give a fit its starting values. Their
``size`` is the spread of the data, ``step`` the length of their steps, and ``others`` holds the
other parameters by name.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.measures.rosinski import RosinskiMeasure
from tlevy_dask.processes.domains import (
    POWER_WITH_DENSITY,
    Drift,
    Magnitude,
    ParameterValues,
    Positive,
    PositiveInterval,
    StableIndex,
)
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import (
    POWER_OF_TEMPERING,
    ParameterScale,
    typical_intensity,
)
from tlevy_dask.processes.triplets.tempered_stable import RosinskiTriplet

_MAX_ELL = 1e4  # the Rosiński measure is by then an exponential one, to four digits


def _c_for_unit_eta(alpha: float, ell: float, p: float) -> float:
    """Return the c for which eta is 1.

    By Proposition 2 of Grabchak, eta is ``gamma(1 - alpha / p) / alpha`` times the mass of the
    Rosiński measure, and that mass is ``2 c / (1 + alpha + ell)``.
    """
    return (alpha + ell + 1) * alpha / math.gamma(1 - alpha / p) / 2


class _OptionalIntensity(Magnitude):
    """The domain of c, in which None stands for the c that gives eta = 1."""

    def __str__(self) -> str:
        return "> 0; if left out, eta = 1, which needs alpha < p"

    def check(self, name: str, value: Any, others: ParameterValues) -> float:
        if value is not None:
            return super().check(name, value, others)
        alpha, p = others["alpha"], POWER_WITH_DENSITY.check("p", others["p"], others)
        if alpha >= p:
            raise ValueError(
                f"The default c gives eta = 1 and needs alpha < p, but alpha={alpha:g} and "
                f"p={p:g}, so eta is infinite and there is no default c. Give c, or raise p."
            )
        return _c_for_unit_eta(alpha, others["ell"], p)


def _typical_c(size: float, step: float, others: ParameterValues) -> float:
    """Return a typical c, of which a fit starts from half, as if the tempering were exponential.

    With ``tail_index = 1 + alpha + ell``, the Rosiński measure has the mass ``c / tail_index`` on
    each side, at about ``scale / tail_index``. A point mass there would temper at the rate
    ``decay``, and have the intensity ``mass / decay**alpha``.
    """
    alpha = others["alpha"]
    tail_index = 1 + alpha + others["ell"]
    decay = tail_index / others["scale"]
    return typical_intensity(alpha, decay, size) * decay**alpha * tail_index / step


def _typical_scale(size: float, step: float, others: ParameterValues) -> float:
    """Return the scale with which tempering sets in at about the ``size`` of the data."""
    return size * (1 + others["alpha"] + others["ell"])


@dataclass(frozen=True)
class PowerTemperedStable(UnivariateProcess, WithOriginal):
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
    ell: Annotated[float, PositiveInterval(0, _MAX_ELL, "(]"), ParameterScale(guesses=(2.0,))]
    c: Annotated[Any, _OptionalIntensity(), ParameterScale(_typical_c, guesses=(0.5,))] = None
    p: Annotated[float, POWER_WITH_DENSITY, POWER_OF_TEMPERING] = 1.0
    scale: Annotated[Positive, ParameterScale(_typical_scale)] = 1.0
    shift: Drift = 0.0

    _formula: ClassVar = "p-tempered stable with Rosiński measure c (1+|x|)^(-2-alpha-ell) dx"

    def _define(self) -> RosinskiTriplet:
        return _PowerTempered(self.alpha, self.ell, self.c, self.p, self.scale, self.shift)


class _PowerTempered(RosinskiTriplet):
    """The symmetric triplet of `PowerTemperedStable`, with closed forms for eta and cumulants."""

    def __init__(
        self, alpha: float, ell: float, c: float, p: float, scale: float, shift: float
    ) -> None:
        self.ell, self.c, self.scale = ell, c, scale

        def log_mass(y: Floats) -> Floats:
            """The log of y times the Rosiński density. It goes as log y at 0: the index is -1."""
            return math.log(c) + np.log(y / scale) - (2 + alpha + ell) * np.log1p(y / scale)

        side = RosinskiMeasure.of_density(alpha, p, measure_of(log_mass, index=-1.0, unit=scale))
        super().__init__(alpha, {1: side, -1: side}, shift, symmetric=True)

    def eta(self) -> float:
        finite = self.alpha < self.p
        return self.c / _c_for_unit_eta(self.alpha, self.ell, self.p) if finite else math.inf

    def cumulant(self, order: int) -> float:
        orders_left = 1 + self.alpha + self.ell - order  # the moment exists if this is positive
        if orders_left <= 0:
            return math.nan if order % 2 else math.inf
        if order % 2:
            return self.shift if order == 1 else 0.0
        # The cumulant is the moment of the Rosiński measure, which is a beta integral, times that
        # of ``r**(-1 - alpha) exp(-r**p)``, which is a gamma integral.
        beta = (
            2
            * self.c
            * math.factorial(order)
            / math.prod(orders_left + k for k in range(order + 1))
        )
        gamma = float(special.gamma((order - self.alpha) / self.p))
        return beta * self.scale**order * gamma / self.p
