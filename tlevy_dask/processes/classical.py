"""Classical tempered stable processes, in their two usual sets of parameters."""

from dataclasses import dataclass
from typing import ClassVar

from tlevy_dask import _checks
from tlevy_dask.processes.exponential import (
    ExponentiallyTempered,
    Sides,
    both_sides,
    check_sides,
)


@dataclass(frozen=True)
class ClassicalTemperedStable(ExponentiallyTempered):
    """The process with Lévy density ``c± |x|**(-1 - alpha) exp(-lam± |x|)``.

    Parameters
    ----------
    alpha : float
        The index, in [0, 2). It is the variance-gamma process at 0.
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

    alpha: float
    c_plus: float
    c_minus: float
    lam_plus: float
    lam_minus: float
    shift: float = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha) exp(-lam± |x|)"
    _ranges: ClassVar = {
        "alpha": "in [0, 2)",
        "c_plus": ">= 0",
        "c_minus": ">= 0, not both 0",
        "lam_plus": "> 0",
        "lam_minus": "> 0",
        "shift": "any",
    }

    def __post_init__(self) -> None:
        self._set(
            alpha=_checks.within("alpha", self.alpha, 0, 2, "[)"),
            **check_sides(self.c_plus, self.c_minus, self.lam_plus, self.lam_minus),
            shift=_checks.real("shift", self.shift),
        )

    @property
    def _sides(self) -> Sides:
        return both_sides(self.c_plus, self.c_minus, self.lam_plus, self.lam_minus)


@dataclass(frozen=True)
class CGMY(ExponentiallyTempered):
    """The classical tempered stable process with one intensity for both sides.

    Parameters
    ----------
    C : float
        The intensity, positive.
    G, M : float
        The rates of tempering of the negative and of the positive jumps, positive.
    Y : float
        The index alpha, in [0, 2).
    shift : float
        The drift for Y < 1, the shift under h = 1[|x| <= 1] for Y = 1, else the mean.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> print(f"{tl.CGMY(C=1, G=5, M=5, Y=0.5).marginal(1 / 252).sf(0.1):.8f}")
    0.00525095
    """

    C: float
    G: float
    M: float
    Y: float
    shift: float = 0.0

    _formula: ClassVar = "Lévy density C |x|^(-1-Y), times exp(-G |x|) below 0 and exp(-M x) above"
    _ranges: ClassVar = {"C": "> 0", "G": "> 0", "M": "> 0", "Y": "in [0, 2)", "shift": "any"}

    def __post_init__(self) -> None:
        self._set(
            C=_checks.magnitude("C", self.C),
            G=_checks.magnitude("G", self.G),
            M=_checks.magnitude("M", self.M),
            Y=_checks.within("Y", self.Y, 0, 2, "[)"),
            shift=_checks.real("shift", self.shift),
        )

    @property
    def _alpha(self) -> float:
        return self.Y

    @property
    def _sides(self) -> Sides:
        return both_sides(self.C, self.C, self.M, self.G)
