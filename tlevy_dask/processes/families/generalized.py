"""Generalised tempered stable processes, defined as a sum of two one-sided classical ones."""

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
from tlevy_dask.processes.families.classical import ClassicalTemperedStable
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.operations.sum import Sum
from tlevy_dask.processes.parameter_scales import intensity
from tlevy_dask.processes.process import Definition


@dataclass(frozen=True)
class GeneralizedTemperedStable(UnivariateProcess, WithOriginal):
    """The process with Lévy density ``c± |x|**(-1 - alpha±) exp(-lam± |x|)``.

    Parameters
    ----------
    alpha_plus, alpha_minus : float
        The indices of positive and negative jumps, below 2. Rejection needs both in (0, 1).
    c_plus, c_minus : float
        Their intensities; one may be 0.
    lam_plus, lam_minus : float
        The rates of their tempering, positive.
    shift : float
        Each side's jumps are summed if its alpha < 1, compensated up to size 1 at alpha = 1, and
        else centred. So this is the drift if both are under 1, and the mean if both are above.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.GeneralizedTemperedStable(0, 1, 2, 3, 1, 1).marginal().var():.6f}")
    5.000000
    """

    alpha_plus: AnyIndex
    alpha_minus: AnyIndex
    c_plus: Annotated[IntensityPlus, intensity("alpha_plus", "lam_plus")]
    c_minus: Annotated[IntensityMinus, intensity("alpha_minus", "lam_minus")]
    lam_plus: RatePlus
    lam_minus: RateMinus
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha±) exp(-lam± |x|)"

    def _define(self) -> Definition:
        """Define the sum of the positive and the negative jumps. The first term has the shift."""
        sides = []
        if self.c_plus:
            sides.append(
                ClassicalTemperedStable(
                    self.alpha_plus,
                    c_plus=self.c_plus,
                    c_minus=0,
                    lam_plus=self.lam_plus,
                    lam_minus=0,
                )
            )
        if self.c_minus:
            sides.append(
                ClassicalTemperedStable(
                    self.alpha_minus,
                    c_plus=0,
                    c_minus=self.c_minus,
                    lam_plus=0,
                    lam_minus=self.lam_minus,
                )
            )
        first, *others = sides
        return Sum([first._shifted(self.shift), *others])._definition
