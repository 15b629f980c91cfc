"""Tweedie subordinators, defined by an exponentially tempered triplet with positive jumps."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.processes.domains import LOWEST_INDEX, Decay, Interval, Magnitude, Real
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import ParameterScale, intensity
from tlevy_dask.processes.triplets.exponential import ExponentiallyTempered

_SCALE_OF_SHIFT = ParameterScale(is_drift=True, fixed_because="the support then begins at 0")


@dataclass(frozen=True)
class Tweedie(UnivariateProcess, WithOriginal):
    """The subordinator with Lévy density ``c x**(-1 - alpha) exp(-lam x)`` for x > 0.

    Parameters
    ----------
    alpha : float
        The index, below 1. It is the gamma process at 0 and the inverse Gaussian at 1/2. Under 0
        it is the actuaries' law: compound Poisson, with gamma jumps of shape -alpha.
    c, lam : float
        The intensity of the jumps and the rate of their tempering, both positive.
    shift : float
        The drift.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.Tweedie(0.5, c=1, lam=2).marginal(0.5).pdf(1):.8f}")
    0.37835701
    """

    alpha: Annotated[
        float, Interval(LOWEST_INDEX, 1, "[)"), ParameterScale(guesses=(0.1, 0.6, -1.0))
    ]
    c: Annotated[float, Magnitude(index="alpha"), intensity("alpha", "lam")]
    lam: Decay
    shift: Annotated[Real, _SCALE_OF_SHIFT] = 0.0

    _formula: ClassVar = "Lévy density c x^(-1-alpha) exp(-lam x) for x > 0"

    def _define(self) -> ExponentiallyTempered:
        return ExponentiallyTempered(self.alpha, {1: (self.c, self.lam)}, self.shift)
