"""Tweedie subordinators."""

from dataclasses import dataclass
from typing import ClassVar

from tlevy_dask import _checks
from tlevy_dask.processes.exponential import ExponentiallyTempered, Sides


@dataclass(frozen=True)
class Tweedie(ExponentiallyTempered):
    """The subordinator with Lévy density ``c x**(-1 - alpha) exp(-lam x)`` for x > 0.

    Parameters
    ----------
    alpha : float
        The index, in [0, 1). It is the gamma process at 0 and the inverse Gaussian at 1/2.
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

    alpha: float
    c: float
    lam: float
    shift: float = 0.0

    _formula: ClassVar = "Lévy density c x^(-1-alpha) exp(-lam x) for x > 0"
    _ranges: ClassVar = {"alpha": "in [0, 1)", "c": "> 0", "lam": "> 0", "shift": "any"}

    def __post_init__(self) -> None:
        self._set(
            alpha=_checks.within("alpha", self.alpha, 0, 1, "[)"),
            c=_checks.magnitude("c", self.c),
            lam=_checks.magnitude("lam", self.lam),
            shift=_checks.real("shift", self.shift),
        )

    @property
    def _sides(self) -> Sides:
        return {1: (self.c, self.lam)}
