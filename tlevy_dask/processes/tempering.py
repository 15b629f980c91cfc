"""Tempering any process with the user's own function (Section 3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from tlevy_dask._types import RealFunction
from tlevy_dask.measures.measure import Measure, measure_of, origin_index
from tlevy_dask.measures.probe import log_complement
from tlevy_dask.measures.user_function import OneSide, UserFunction
from tlevy_dask.processes.base import USER_TOL, Process, check_process
from tlevy_dask.processes.stable import Stable
from tlevy_dask.processes.tempered import TemperedProcess
from tlevy_dask.processes.tempered_stable import TemperedStable
from tlevy_dask.processes.univariate import Univariate, stable_cutoff


def temper(original: Process, g: Callable[..., Any]) -> Any:
    """The process whose Lévy density is ``g`` times the original's, with the paper's shift.

    Parameters
    ----------
    original : process
        Any one-dimensional process, or `IsotropicStable`.
    g : callable
        A NumPy function of the jump, or in R^d of its radius, with values in [0, 1] (Assumption
        A1). The jumps that it removes must have a finite rate (A2). Its own jumps are found.

    Returns
    -------
    process
        It has ``eta`` and ``original``, and a total-variation error of at most 1e-6 by default.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> truncated = tl.temper(tl.Stable(0.5, 1, 0), lambda x: abs(x) < 4)
    >>> print(f"{truncated.eta:.6f} {truncated.marginal().mean():.6f}")
    1.000000 4.000000
    """
    check_process(original, "original")
    if isinstance(original, Univariate):
        return Tempered(original, g)  # type: ignore[arg-type]
    return original._tempered(g)


def thinned(measure: Measure, half: OneSide, log_share: RealFunction) -> Measure:
    """``measure`` times a share that has the breaks and features of ``half``."""

    def log_mass(x: Any) -> Any:
        return measure.log_mass(x) + log_share(x)

    breaks = np.union1d(measure.breaks, half.breaks)
    features = np.union1d(measure.panels.edges, half.features)
    return measure_of(log_mass, origin_index(log_mass), measure.unit, breaks, features)


def require_finite_rate(removed: Measure, half: OneSide, where: str) -> None:
    """Assumption A2, for the measure of the ``removed`` jumps."""
    if math.isinf(removed.moment(0)):
        at_zero = math.exp(half.log(np.array([1e-80]))[0])
        stays = f"g tends to {at_zero:.13g}, not 1"
        cause = "g nears 1 too slowly" if at_zero > 1 - 1e-12 else stays
        raise ValueError(
            f"Assumption A2 fails at {where}: (1 - g) times the Lévy density grows like "
            f"|x|**{-1 - removed.index:.4g} there, so eta is infinite; {cause}. Use a g that is "
            "flatter at 0, or give the product to LevyProcess, which samples by inversion."
        )


@dataclass(frozen=True, repr=False)
class Tempered(TemperedProcess):
    """What `temper` returns on the line."""

    original: Univariate
    g: UserFunction

    _formula: ClassVar = "Lévy density g(x) times the original's"

    def __post_init__(self) -> None:
        signs = tuple(self.original._measures)
        self._set(g=UserFunction.of("g", self.g, most=1.0, signs=signs))
        for sign, removed in self._removed.items():
            where = f"x -> 0 from {'above' if sign > 0 else 'below'}"
            require_finite_rate(removed, self.g.sides[sign], where)

    def __repr__(self) -> str:
        return f"temper({self.original!r}, {self.g!r})"

    @cached_property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes."""
        return math.fsum(removed.moment(0) for removed in self._removed.values())

    @property
    def shift(self) -> float:
        """The paper's b-tilde, under the stable h-function if the original has one."""
        first = self.original
        while isinstance(first, Tempered):
            first = first.original
        alpha = first._alpha if isinstance(first, TemperedStable) else 1.0
        cutoff = stable_cutoff(first.alpha if isinstance(first, Stable) else alpha)
        return self._drift - self._drift_of(0.0, cutoff)

    @property
    def _original(self) -> Univariate:
        return self.original

    @property
    def _default_tol(self) -> float:
        return USER_TOL

    @cached_property
    def _measures(self) -> dict[int, Measure]:
        return {
            sign: thinned(self.original._measures[sign], half, half.log)
            for sign, half in self.g.sides.items()
            if half.values.any()
        }

    @cached_property
    def _removed(self) -> dict[int, Measure]:
        def removed(measure: Measure, half: OneSide) -> Measure:
            rho = thinned(measure, half, log_complement(half.log))
            return replace(rho, taken_from=measure.log_mass)

        return {
            sign: removed(self.original._measures[sign], half)
            for sign, half in self.g.sides.items()
            if (half.values < 1).any()
        }

    @property
    def _compensated(self) -> bool:
        return self.original._compensated

    @property
    def _gaussian_variance(self) -> float:
        return self.original._gaussian_variance

    @property
    def _symmetric(self) -> bool:
        return self.original._symmetric and self.g.even

    @cached_property
    def _drift(self) -> float:
        # The removed jumps leave uncompensated (Theorem 1), so their compensation stays behind.
        stays = sum(sign * rho.moment(1, 0, rho.unit) for sign, rho in self._removed.items())
        return self.original._drift - (stays if self._compensated else 0.0)

    def _shifted(self, amount: float) -> Self:
        return replace(self, original=self.original._shifted(amount))
