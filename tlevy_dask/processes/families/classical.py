"""Classical tempered stable processes, defined by an exponentially tempered triplet."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.processes.domains import (
    AnyIndex,
    Drift,
    IntensityMinus,
    IntensityPlus,
    RateMinus,
    RatePlus,
)
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import intensity
from tlevy_dask.processes.triplets.exponential import ExponentiallyTempered
from tlevy_dask.processes.triplets.tempered_stable import sides_with_jumps


@dataclass(frozen=True)
class ClassicalTemperedStable(UnivariateProcess, WithOriginal):
    """The process with Lévy density ``c± |x|**(-1 - alpha) exp(-lam± |x|)``.

    Parameters
    ----------
    alpha : float
        The index, below 2. Under 0 the jumps have a finite rate. At 0 it is variance gamma.
    c_plus, c_minus : float
        The intensities of positive and negative jumps; one may be 0.
    lam_plus, lam_minus : float
        The rates of their tempering, positive.
    shift : float
        The drift for alpha < 1, the shift under h = 1[|x| <= 1] for alpha = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.ClassicalTemperedStable(1.5, 1, 0.1, 1, 1).marginal().var():.8f}")
    1.94969924
    """

    alpha: AnyIndex
    c_plus: Annotated[IntensityPlus, intensity("alpha", "lam_plus")]
    c_minus: Annotated[IntensityMinus, intensity("alpha", "lam_minus")]
    lam_plus: RatePlus
    lam_minus: RateMinus
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha) exp(-lam± |x|)"

    def _define(self) -> ExponentiallyTempered:
        sides = sides_with_jumps(self.c_plus, self.c_minus, self.lam_plus, self.lam_minus)
        return ExponentiallyTempered(self.alpha, sides, self.shift)
