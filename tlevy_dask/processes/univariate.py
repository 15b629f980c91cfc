"""What every one-dimensional process has."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.fourier.combine import signed
from tlevy_dask.densities.fourier.quadrature import Jumps
from tlevy_dask.densities.fourier.terms import COMPENSATED_ABOVE, CumulantFunction, Gaussian
from tlevy_dask.densities.quantiles import quantile_grid
from tlevy_dask.densities.tabulate import tabulate
from tlevy_dask.measures.measure import Measure
from tlevy_dask.processes.base import CACHED, USER_TOL, Process
from tlevy_dask.processes.marginal import Marginal, elementwise
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.inversion import InversionSampler
from tlevy_dask.samplers.stable import StableSampler


class Univariate(Process):
    """A Lévy process on the line.

    A family gives ``_measures`` and ``_drift``, and all else follows by quadrature. Where it has
    closed forms it overrides ``_law``, ``_cumulant`` and ``_direct``.
    """

    @property
    @abstractmethod
    def _measures(self) -> dict[int, Measure]:
        """The Lévy measure of each sign that has jumps, as a measure of their sizes."""

    @property
    def _drift(self) -> float:
        """The shift under ``_compensated``: jumps under each measure's unit are, or none is.

        By default it is read off the exponent of a closed ``_law``.
        """
        law = self._law(1.0)
        if not self._compensated and all(term.pure_jump for term in law.terms):
            return law.location
        w = np.array([1j / min(measure.unit for measure in self._measures.values())])
        return float(((law(w) - self._quadrature(1.0, 0.0)(w)) / w)[0].real)

    @property
    def _gaussian_variance(self) -> float:
        return 0.0

    @property
    def _symmetric(self) -> bool:
        """Whether the Lévy measure is the same on both sides."""
        return False

    @cached_property
    def _compensated(self) -> bool:
        return any(measure.index > COMPENSATED_ABOVE for measure in self._measures.values())

    def _law(self, t: float) -> CumulantFunction:
        """The law of X_t, by its cumulant function."""
        return self._quadrature(t, self._drift)

    def _quadrature(self, t: float, drift: float) -> CumulantFunction:
        jumps = {sign: Jumps(m.times(t), self._compensated) for sign, m in self._measures.items()}
        gaussian = (Gaussian(self._gaussian_variance * t),) if self._gaussian_variance else ()
        rough = self._default_tol >= USER_TOL
        return CumulantFunction((*signed(jumps), *gaussian), drift * t, self._symmetric, rough)

    def _jump_moment(self, order: int, low: float | None, high: float | None) -> float:
        """The integral of ``x**order`` over jumps of size ``low`` to ``high``; None is the unit."""
        return sum(
            sign**order
            * measure.moment(
                order, measure.unit if low is None else low, measure.unit if high is None else high
            )
            for sign, measure in self._measures.items()
        )

    def _drift_of(self, shift: float, cutoff: float) -> float:
        """The ``_drift`` that goes with ``shift`` under h = 1[|x| <= cutoff]."""
        if self._symmetric:
            return shift
        return shift - self._jump_moment(1, None if self._compensated else 0.0, cutoff)

    def _cumulant(self, order: int) -> float:
        """A cumulant of X_1."""
        if order == 1:
            return self._drift + self._jump_moment(1, None if self._compensated else 0.0, math.inf)
        gaussian = self._gaussian_variance if order == 2 else 0.0
        return self._jump_moment(order, 0.0, math.inf) + gaussian

    @property
    def _support(self) -> tuple[float, float]:
        """The support of X_1."""
        measures = self._measures
        if len(measures) != 1 or self._gaussian_variance:
            return -math.inf, math.inf
        ((sign, measure),) = measures.items()
        if measure.index >= 1:
            return -math.inf, math.inf
        edge = self._drift - (self._jump_moment(1, 0.0, None) if self._compensated else 0.0)
        return (edge, math.inf) if sign > 0 else (-math.inf, edge)

    def _direct(self, t: float, tol: float) -> Sampler | None:
        """The sampler that needs no grid and rejects nothing, if there is one."""
        return None

    def _shifted(self, amount: float) -> Self:
        return replace(self, shift=self.shift + amount)  # type: ignore[type-var,attr-defined]

    def _density(self, t: float) -> Density:
        return _density(self, t)

    def _acceptance(self, t: float) -> RealFunction:
        """An untempered process is its own original, and accepts everything."""
        return lambda x: np.where(np.isnan(x), np.nan, 1.0)

    def _inversion(self, t: float, tol: float) -> Sampler:
        return InversionSampler(quantile_grid(self._density(t), tol))

    def _proposal(self, t: float, tol: float) -> StableSampler | InversionSampler:
        """The sampler of X_t less the origin of its density, for Algorithm 1."""
        return InversionSampler(replace(quantile_grid(self._density(t), tol), location=0.0))

    def _sampler(self, t: float, method: str, tol: float) -> Sampler:
        direct = None if method == "inversion" else self._direct(t, tol)
        if direct is None and method == "rejection":
            raise ValueError(
                f'method="rejection" needs a tempered process, but {type(self).__name__} has no '
                'original to propose from. Use method="inversion", or temper(original, g).'
            )
        return direct or self._inversion(t, tol)

    def _facts(self) -> dict[str, str]:
        names = "mean at t = 1", "variance", "skewness", "excess kurtosis"
        moments = zip(names, self.marginal().stats("mvsk"), strict=True)
        return super()._facts() | {name: f"{value:.6g}" for name, value in moments}

    def exponent(self, z: ArrayLike) -> Any:
        """The characteristic exponent: E exp(i z X_t) = exp(t exponent(z)).

        A complex ``z`` gives exponential moments, and inf where they do not exist.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> print(f"{tl.Stable.from_scipy(1.5, 0).exponent(4).real:.6f}")
        -8.000000
        """
        points = np.asarray(z, dtype=complex)
        w = np.empty(points.size, complex)
        w.real, w.imag = -points.imag.ravel(), points.real.ravel()
        return self._unit_law(w).reshape(points.shape)[()]

    @cached_property
    def _unit_law(self) -> CumulantFunction:
        return self._law(1.0)

    def levy_density(self, x: ArrayLike) -> Any:
        """The density of the Lévy measure; 0 at 0, where that measure has no mass."""

        def density(x: Floats) -> Floats:
            out = np.where(np.isnan(x), np.nan, 0.0)
            for sign, measure in self._measures.items():
                where = (sign * x > 0) & np.isfinite(x)
                with np.errstate(over="ignore", under="ignore"):
                    out[where] = np.exp(measure.log_mass(abs(x[where])) - np.log(abs(x[where])))
            return out

        return elementwise(density, x)

    def marginal(self, t: float = 1.0) -> Marginal:
        """The law of X_t, with the methods of a frozen SciPy distribution."""
        return Marginal(self, t)

    def risk_neutral(self, rate: float) -> Self:
        """The shifted copy with E exp(X_t) = exp(rate t).

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> print(f"{tl.CGMY(1, 5, 5, 0.5).risk_neutral(0.1).exponent(-1j).real:.6f}")
        0.100000
        """
        rate, growth = _checks.real("rate", rate), float(self.exponent(-1j).real)
        if not math.isfinite(growth):
            raise ValueError(
                f"risk_neutral needs the exponential moment E exp(X), which is infinite for "
                f"{self!r}. Use a law whose positive jumps die out faster than exp(-x)."
            )
        return self._shifted(rate - growth)


@lru_cache(maxsize=CACHED)
def _density(process: Univariate, t: float) -> Density:
    return tabulate(process._law(t))


def stable_cutoff(alpha: float) -> float:
    """The size up to which the paper's h-function for ``alpha`` compensates jumps."""
    return 0.0 if alpha < 1 else 1.0 if alpha == 1 else math.inf


def check_intensities(c_plus: Any, c_minus: Any) -> dict[str, float]:
    """The two intensities, of which at least one must be positive."""
    checked = {
        "c_plus": _checks.magnitude("c_plus", c_plus, or_zero=True),
        "c_minus": _checks.magnitude("c_minus", c_minus, or_zero=True),
    }
    if not any(checked.values()):
        raise ValueError("c_plus and c_minus are both 0, so there are no jumps. Make one positive.")
    return checked
