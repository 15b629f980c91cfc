"""Rapidly decreasing tempered stable processes: p-tempered, with one Rosiński mass a side."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.processes.domains import (
    POWER,
    AnyIndex,
    Drift,
    IntensityMinus,
    IntensityPlus,
    RateMinus,
    RatePlus,
)
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import POWER_OF_TEMPERING, intensity
from tlevy_dask.processes.triplets.exponential import ExponentiallyTempered
from tlevy_dask.processes.triplets.tempered_stable import (
    RosinskiTriplet,
    point_masses,
    sides_with_jumps,
)


@dataclass(frozen=True)
class RapidlyDecreasingTemperedStable(UnivariateProcess, WithOriginal):
    """The process with Lévy density ``c± |x|**(-1 - alpha) exp(-(lam± |x|)**p)``.

    Parameters
    ----------
    alpha : float
        The index, below 2. Under 0 the jumps have a finite rate.
        Rejection needs 0 < alpha < p.
    c_plus, c_minus : float
        The intensities of positive and negative jumps; one may be 0.
    lam_plus, lam_minus : float
        The rates of their tempering, positive.
    p : float
        The power in the tempering, from 0.01 to 1e9.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.RapidlyDecreasingTemperedStable(0.95, 1, 0, 1, 1).marginal().mean():.8f}")
    19.72347926
    """

    alpha: AnyIndex
    c_plus: Annotated[IntensityPlus, intensity("alpha", "lam_plus")]
    c_minus: Annotated[IntensityMinus, intensity("alpha", "lam_minus")]
    lam_plus: RatePlus
    lam_minus: RateMinus
    p: Annotated[float, POWER, POWER_OF_TEMPERING] = 2.0
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha) exp(-(lam± |x|)^p)"

    def _define(self) -> RosinskiTriplet:
        sides = sides_with_jumps(self.c_plus, self.c_minus, self.lam_plus, self.lam_minus)
        if self.p == 1:
            return ExponentiallyTempered(self.alpha, sides, self.shift)
        rosinski = point_masses(self.alpha, self.p, sides)
        return RosinskiTriplet(
            self.alpha, rosinski, self.shift, symmetric=sides.get(1) == sides.get(-1)
        )
