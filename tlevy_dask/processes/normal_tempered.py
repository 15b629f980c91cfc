"""Normal tempered stable processes, on the line and in R^d."""

import math
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.densities.fourier.closed import NormalMixture
from tlevy_dask.densities.fourier.terms import CumulantFunction
from tlevy_dask.processes import shapes
from tlevy_dask.processes.base import JumpSource, Process
from tlevy_dask.processes.clocked import Clock, Clocked, Motion
from tlevy_dask.processes.combination import combined
from tlevy_dask.processes.stable import Stable
from tlevy_dask.processes.subordinated import Subordinated
from tlevy_dask.processes.tempered import REJECTION_UP_TO, TemperedProcess
from tlevy_dask.processes.tweedie import Tweedie
from tlevy_dask.processes.univariate import Univariate
from tlevy_dask.samplers.base import Sampler

_VARIANCES = 1e-100, 1e100  # so that the rates of the tails are floats


@dataclass(frozen=True)
class NormalTemperedStable(Process):
    """The process ``shift t + beta S + sqrt(S) N(0, cov)``, where S is a `Tweedie` subordinator.

    It is one-dimensional, with the full marginal, if ``cov`` is a number.

    Parameters
    ----------
    alpha, c, lam : float
        Those of ``Tweedie(alpha, c, lam)``. Small jumps have index ``2 * alpha``. At alpha = 0 this
        is the variance-gamma process, and at 1/2 the normal inverse Gaussian.
    beta : float or array_like of shape (d,)
        The skew.
    cov : float or array_like of shape (d, d)
        A positive variance, or a positive semi-definite covariance matrix.
    shift : float or array_like of shape (d,)
        The location per unit time.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> pair = tl.NormalTemperedStable(0, c=1, lam=1, beta=[1, 0], cov=[[1, 0.5], [0.5, 2]])
    >>> pair.project([1, 1])
    NormalTemperedStable(alpha=0.0, c=1.0, lam=1.0, beta=1.0, cov=4.0, shift=0.0)
    >>> print(f"{pair.project([1, 1]).marginal().var():.6f}")
    5.000000
    """

    alpha: float
    c: float
    lam: float
    beta: Any = 0.0
    cov: Any = 1.0
    shift: Any = 0.0

    _formula: ClassVar = "shift t + beta S + sqrt(S) N(0, cov), S a Tweedie(alpha, c, lam)"
    _ranges: ClassVar = {
        "alpha": "in [0, 1)",
        "c": "> 0",
        "lam": "> 0",
        "beta": "any, one or d",
        "cov": "> 0, or a positive semi-definite matrix (d, d)",
        "shift": "any, one or d",
    }

    def __new__(
        cls,
        alpha: float,
        c: float,
        lam: float,
        beta: Any = 0.0,
        cov: Any = 1.0,
        shift: Any = 0.0,
    ) -> Any:
        kind = _InSpace if shapes.numbers("cov", cov).ndim else _OnLine
        process = object.__new__(kind)
        if not isinstance(process, cls):  # `replace` has changed the dimension
            kind.__init__(process, alpha, c, lam, beta, cov, shift)
        return process

    def __reduce__(self) -> tuple[Any, ...]:
        return NormalTemperedStable, astuple(self)

    def __post_init__(self) -> None:
        clock = Tweedie(self.alpha, self.c, self.lam)
        self._set(alpha=clock.alpha, c=clock.c, lam=clock.lam)

    @cached_property
    def _clock(self) -> Tweedie:
        return Tweedie(self.alpha, self.c, self.lam)

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes from the clock; inf at alpha = 0."""
        return self._clock.eta


class _OnLine(NormalTemperedStable, Subordinated, TemperedProcess):
    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("beta", "shift"):
            if shape := shapes.numbers(name, getattr(self, name)).shape:
                raise ValueError(
                    f"{name} must be a number when cov is one, but it has shape {shape}. For a "
                    "process in R^d, give cov as a matrix, such as np.eye(d)."
                )
        cov = _checks.real("cov", self.cov)
        if cov <= 0:
            raise ValueError(
                f"cov must be positive, or a positive semi-definite matrix, but {cov=}."
            )
        self._set(
            beta=_checks.real("beta", self.beta),
            cov=_checks.within("cov", cov, *_VARIANCES, "[]"),
            shift=_checks.real("shift", self.shift),
        )

    @property
    def original(self) -> Univariate:
        """The same motion on the stable clock; without skew, a stable process."""
        return self._original

    @cached_property
    def _original(self) -> Univariate:
        return on_clock(self._clock.original, self.beta, self.cov, self.shift)

    @property
    def _mixture(self) -> tuple[NormalMixture, float]:
        return NormalMixture(self.alpha, self.c, self.lam, self.beta, self.cov), self.shift

    @property
    def _motion(self) -> Motion:
        return _line_motion(self._clock, self.beta, self.cov, self.shift)

    def _why_eta_is_infinite(self) -> str:
        return self._clock._why_eta_is_infinite()

    def _sampler(self, t: float, method: str, tol: float) -> Sampler:
        # One look-up in this law's own grid is cheaper than the clock's and a normal draw.
        costly = method == "auto" and self.alpha > 0 and self.eta * t > REJECTION_UP_TO
        if costly or method == "inversion":
            return self._inversion(t, tol)
        return self._motion.sampler(t, method, tol)

    def _large_jumps(self, tol: float) -> list[JumpSource]:
        return self._motion.large_jumps(tol)


class _InSpace(NormalTemperedStable, Clocked):
    def __post_init__(self) -> None:
        super().__post_init__()
        cov = shapes.covariance("cov", self.cov)
        beta = shapes.vector("beta", self.beta, len(cov), "row of cov")
        shift = shapes.vector("shift", self.shift, len(cov), "row of cov")
        if not (cov.any() or beta.any()):
            raise ValueError("cov and beta are both 0, so nothing is random. Make one non-zero.")
        self._set(beta=shapes.frozen(beta), cov=shapes.frozen(cov), shift=shapes.frozen(shift))

    @property
    def original(self) -> "StableClockMotion":
        """The same motion on the stable clock."""
        return StableClockMotion(self._clock.original, self.beta, self.cov, self.shift)

    @cached_property
    def _motion(self) -> Motion:
        return _space_motion(self._clock, self.beta, self.cov, self.shift)

    def _project(self, u: Floats) -> Univariate:
        return _projected(self._motion, u, self.cov)

    def _large_jumps(self, tol: float) -> list[JumpSource]:
        return self._motion.large_jumps(tol)


# Users, recipes and stores know one family.
_OnLine.__name__ = _OnLine.__qualname__ = NormalTemperedStable.__name__
_InSpace.__name__ = _InSpace.__qualname__ = NormalTemperedStable.__name__


def _line_motion(clock: Clock, beta: float, cov: float, shift: float) -> Motion:
    return Motion(clock, np.array(beta), np.array(math.sqrt(cov)), np.array(shift))


def _space_motion(
    clock: Clock, beta: shapes.Vector, cov: shapes.Matrix, shift: shapes.Vector
) -> Motion:
    return Motion(clock, np.array(beta), shapes.square_root(np.array(cov)), np.array(shift))


def _projected(motion: Motion, u: Floats, cov: shapes.Matrix) -> Univariate:
    skew, shift = shapes.inner(u, np.array([motion.skew, motion.shift]))
    variance = shapes.inner(np.outer(u, u).ravel(), np.ravel(cov))[0]
    return on_clock(motion.clock, float(skew), float(variance), float(shift))


def on_clock(clock: Clock, skew: float, variance: float, shift: float) -> Univariate:
    """``shift t + skew S + sqrt(variance S) N`` on the line, in its simplest form."""
    if variance <= 0:
        return combined([skew], [clock], shift)
    if isinstance(clock, Tweedie):
        return _OnLine(clock.alpha, clock.c, clock.lam, skew, variance, shift)
    if skew:
        return StableClockLine(clock, skew, variance, shift)
    power = clock.c_plus * -math.gamma(-clock.alpha) * (variance / 2) ** clock.alpha
    unit = Stable.from_scipy(2 * clock.alpha, 0).c_plus
    return Stable(2 * clock.alpha, power * unit, power * unit, shift)


@dataclass(frozen=True)
class StableClockMotion(Clocked):
    """The original of a `NormalTemperedStable` in R^d."""

    clock: Stable
    beta: shapes.Vector
    cov: shapes.Matrix
    shift: shapes.Vector

    _formula: ClassVar = "shift t + beta S + sqrt(S) N(0, cov), S a stable subordinator"

    @cached_property
    def _motion(self) -> Motion:
        return _space_motion(self.clock, self.beta, self.cov, self.shift)

    def _project(self, u: Floats) -> Univariate:
        return _projected(self._motion, u, self.cov)


@dataclass(frozen=True)
class StableClockLine(Subordinated):
    """The original of a skewed `NormalTemperedStable`: heavy-tailed on the side of its skew."""

    clock: Stable
    beta: float
    cov: float
    shift: float

    _formula: ClassVar = StableClockMotion._formula

    @property
    def _mixture(self) -> tuple[NormalMixture, float]:
        clock = self.clock
        return NormalMixture(clock.alpha, clock.c_plus, 0.0, self.beta, self.cov), self.shift

    @cached_property
    def _drift(self) -> float:
        if not self._compensated:
            return self.shift
        z = 1 / self._measures[1].unit
        exact = self.clock.exponent(self.beta * z + 0.5j * self.cov * z * z)
        jumps = self._quadrature(1.0, 0.0)(np.array([1j * z]))[0]
        return self.shift + float((exact - jumps).imag) / z

    def _law(self, t: float) -> CumulantFunction:
        # The heavy tail takes the route of large jumps, which needs the sides apart.
        return self._quadrature(t, self._drift)

    def _cumulant(self, order: int) -> float:
        return math.copysign(1, self.beta) ** order * math.inf

    def _direct(self, t: float, tol: float) -> Sampler:
        return _line_motion(self.clock, self.beta, self.cov, self.shift).sampler(t, "auto", tol)
