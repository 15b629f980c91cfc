"""A Lévy process from the user's own Lévy density."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from tlevy_dask import _checks
from tlevy_dask.measures.measure import Measure
from tlevy_dask.measures.user_function import UserFunction
from tlevy_dask.processes.base import USER_TOL
from tlevy_dask.processes.univariate import Univariate


@dataclass(frozen=True)
class LevyProcess(Univariate):
    """The process with a given Lévy density and Gaussian part.

    Parameters
    ----------
    levy_density : callable
        A NumPy function of the jump, for both signs. Its own jumps and kinks are found.
    sigma : float
        The standard deviation of the Gaussian part at t = 1.
    shift : float
        The shift under h = 1[|x| <= 1].

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> from scipy.stats import norm
    >>> merton = tl.LevyProcess(lambda x: 3 * norm.pdf(x, 0, 0.1), sigma=0.2)
    >>> print(f"{merton.marginal().var():.6f}")
    0.070000
    """

    levy_density: Callable[..., Any] = field()  # without field(), the inherited method is a default
    sigma: float = 0.0
    shift: float = 0.0

    _formula: ClassVar = "the given Lévy density, with a Gaussian part of standard deviation sigma"

    def __post_init__(self) -> None:
        self._set(
            levy_density=UserFunction.of("levy_density", self.levy_density),
            sigma=_checks.magnitude("sigma", self.sigma, or_zero=True),
            shift=_checks.real("shift", self.shift),
        )
        for sign, measure in self._measures.items():
            side = "positive" if sign > 0 else "negative"
            if measure.index >= 2:
                raise ValueError(
                    f"levy_density is not a Lévy density: for small {side} x it grows like "
                    f"|x|**{-1 - measure.index:.4g}, and x**2 times it must be integrable."
                )
            if math.isinf(measure.moment(0, 1.0)):
                raise ValueError(
                    f"levy_density is not a Lévy density: its mass over large {side} x is "
                    "infinite. It must fall faster than 1/|x|."
                )
        rate = self._jump_moment(0, 0.0, math.inf)
        if not self.sigma and math.isfinite(rate):
            raise ValueError(
                f"This law has no density: with sigma=0 and only {rate:.4g} jumps per unit time it "
                "is compound Poisson, with an atom where no jump has come. Give sigma > 0, or a "
                "levy_density of infinite mass."
            )

    @property
    def _function(self) -> UserFunction:
        assert isinstance(self.levy_density, UserFunction)
        return self.levy_density

    @property
    def _default_tol(self) -> float:
        return USER_TOL

    @cached_property
    def _measures(self) -> dict[int, Measure]:
        return self._function.measures()

    @property
    def _gaussian_variance(self) -> float:
        return self.sigma**2

    @property
    def _symmetric(self) -> bool:
        return self._function.even

    @property
    def _drift(self) -> float:
        return self._drift_of(self.shift, 1.0)
