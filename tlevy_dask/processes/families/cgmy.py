"""The CGMY family of Carr, Geman, Madan and Yor, defined by an exponentially tempered triplet."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from tlevy_dask.processes.domains import AnyIndex, Decay, Drift, Magnitude, ParameterValues
from tlevy_dask.processes.methods import UnivariateProcess, WithOriginal
from tlevy_dask.processes.parameter_scales import ParameterScale, typical_intensity
from tlevy_dask.processes.triplets.exponential import ExponentiallyTempered


def _typical_c(size: float, step: float, others: ParameterValues) -> float:
    """Return a typical C for a fit, with the geometric mean of G and M as the decay.

    ``size`` is the spread of the data, ``step`` the length of their steps, and ``others`` holds the
    other parameters by name. The result gives a step about that spread, and a fit starts from half
    of the result.
    """
    return typical_intensity(others["Y"], (others["G"] * others["M"]) ** 0.5, size) / step


@dataclass(frozen=True)
class CGMY(UnivariateProcess, WithOriginal):
    """The classical tempered stable process with one intensity for both sides.

    Parameters
    ----------
    C : float
        The intensity, positive.
    G, M : float
        The rates of tempering of the negative and of the positive jumps, positive.
    Y : float
        The index alpha, below 2. Under 0 the jumps have a finite rate.
    shift : float
        The drift for Y < 1, the shift under h = 1[|x| <= 1] for Y = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.CGMY(C=1, G=5, M=5, Y=0.5).marginal(1 / 252).sf(0.1):.8f}")
    0.00525095
    """

    C: Annotated[float, Magnitude(index="Y"), ParameterScale(_typical_c, guesses=(0.5,))]
    G: Decay
    M: Decay
    Y: AnyIndex
    shift: Drift = 0.0

    _formula: ClassVar = "Lévy density C |x|^(-1-Y), times exp(-G |x|) below 0 and exp(-M x) above"

    def _define(self) -> ExponentiallyTempered:
        sides = {1: (self.C, self.M), -1: (self.C, self.G)}
        return ExponentiallyTempered(self.Y, sides, self.shift)
