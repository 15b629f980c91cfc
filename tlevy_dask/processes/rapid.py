"""Rapidly decreasing tempered stable processes."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from tlevy_dask import _checks
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.measures.rosinski import Rosinski
from tlevy_dask.processes.classical import ClassicalTemperedStable
from tlevy_dask.processes.exponential import both_sides, check_sides
from tlevy_dask.processes.tempered_stable import TemperedStable, check_power, point_masses
from tlevy_dask.samplers.base import Sampler


@dataclass(frozen=True)
class RapidlyDecreasingTemperedStable(TemperedStable):
    """The process with Lévy density ``c± |x|**(-1 - alpha) exp(-(lam± |x|)**p)``.

    Parameters
    ----------
    alpha : float
        The index, in [0, 2). Rejection needs 0 < alpha < p.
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

    alpha: float
    c_plus: float
    c_minus: float
    lam_plus: float
    lam_minus: float
    p: float = 2.0
    shift: float = 0.0

    _formula: ClassVar = "Lévy density c± |x|^(-1-alpha) exp(-(lam± |x|)^p)"
    _ranges: ClassVar = ClassicalTemperedStable._ranges | {"p": "in [0.01, 1e9]"}

    def __post_init__(self) -> None:
        self._set(
            alpha=_checks.within("alpha", self.alpha, 0, 2, "[)"),
            **check_sides(*self._parameters),
            p=check_power(self.p),
            shift=_checks.real("shift", self.shift),
        )

    @property
    def _parameters(self) -> tuple[float, float, float, float]:
        return self.c_plus, self.c_minus, self.lam_plus, self.lam_minus

    @cached_property
    def _rosinski(self) -> dict[int, Rosinski]:
        return point_masses(self.alpha, self.p, both_sides(*self._parameters))

    @property
    def _symmetric(self) -> bool:
        return (self.c_plus, self.lam_plus) == (self.c_minus, self.lam_minus)

    @property
    def _classical(self) -> ClassicalTemperedStable:
        """The same process when p = 1, which has closed forms."""
        return ClassicalTemperedStable(self.alpha, *self._parameters, self.shift)

    def _law(self, t: float) -> CumulantFunction:
        return self._classical._law(t) if self.p == 1 else super()._law(t)

    def _sampler(self, t: float, method: str, tol: float) -> Sampler:
        if self.p == 1:
            return self._classical._sampler(t, method, tol)
        return super()._sampler(t, method, tol)
