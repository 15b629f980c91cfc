"""The power tempered stable processes of Section 7."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.measures.measure import measure_of
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.processes.tempered_stable import TemperedStable, check_power

_LARGEST_ELL = 1e4  # the Rosiński measure is by then an exponential one, to four digits


@dataclass(frozen=True)
class PowerTemperedStable(TemperedStable):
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

    alpha: float
    ell: float
    c: float | None = None
    p: float = 1.0
    scale: float = 1.0
    shift: float = 0.0

    _formula: ClassVar = "p-tempered stable with Rosiński measure c (1+|x|)^(-2-alpha-ell) dx"
    _ranges: ClassVar = {
        "alpha": "in (0, 2)",
        "ell": "in (0, 1e4]",
        "c": "> 0; if left out, eta = 1, which needs alpha < p",
        "p": "in [0.01, 100]",
        "scale": "> 0",
        "shift": "any",
    }

    def __post_init__(self) -> None:
        self._set(
            alpha=_checks.within("alpha", self.alpha, 0, 2),
            ell=_checks.within("ell", _checks.positive("ell", self.ell), 0, _LARGEST_ELL, "(]"),
            p=check_power(self.p, spread_out=True),
            scale=_checks.magnitude("scale", self.scale),
            shift=_checks.real("shift", self.shift),
        )
        if self.c is None and self.alpha >= self.p:
            raise ValueError(
                f"The default c gives eta = 1 and needs alpha < p, but alpha={self.alpha:g} and "
                f"p={self.p:g}, so eta is infinite and there is no default c. Give c, or raise p."
            )
        self._set(c=self._c_for_unit_eta if self.c is None else _checks.magnitude("c", self.c))

    @property
    def _c_for_unit_eta(self) -> float:
        return (self.alpha + self.ell + 1) * self.alpha / math.gamma(1 - self.alpha / self.p) / 2

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes; inf where alpha >= p."""
        assert self.c is not None
        return self.c / self._c_for_unit_eta if self.alpha < self.p else math.inf

    @cached_property
    def _rosinski(self) -> dict[int, Rosinski]:
        assert self.c is not None
        log_c, decay = math.log(self.c), 2 + self.alpha + self.ell

        def log_mass(y: Floats) -> Floats:
            return log_c + np.log(y / self.scale) - decay * np.log1p(y / self.scale)

        side = Rosinski.of_density(self.alpha, self.p, measure_of(log_mass, -1.0, self.scale))
        return {1: side, -1: side}

    @property
    def _symmetric(self) -> bool:
        return True

    def _cumulant(self, order: int) -> float:
        assert self.c is not None
        spare = 1 + self.alpha + self.ell - order
        if spare <= 0:
            return math.nan if order % 2 else math.inf
        if order % 2:
            return self.shift if order == 1 else 0.0
        # The moment of R is a beta integral, and that of one tempered jump a gamma integral.
        rosinski = (
            2 * self.c * math.factorial(order) / math.prod(spare + k for k in range(order + 1))
        )
        return (
            rosinski
            * self.scale**order
            * float(special.gamma((order - self.alpha) / self.p))
            / self.p
        )
