"""The public methods of Lévy processes, as base classes that the families inherit.

A family on the line derives from `UnivariateProcess`, and one in R^d from `MultivariateProcess`. A
tempered family adds `WithOriginal`. The methods check their arguments, and leave the mathematics to
the process's definition. ``shape_of(process)`` is the shape of one value: ``()`` on the line, and
``(d,)`` in R^d.
"""

import html
import math
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask._types import Complexes, Floats
from tlevy_dask.processes import matrices
from tlevy_dask.processes.joint import VectorMarginal, joint_of
from tlevy_dask.processes.marginal import Marginal, elementwise
from tlevy_dask.processes.process import Process, Tempering, shape_of, tempering_of
from tlevy_dask.processes.registry import class_named
from tlevy_dask.processes.summary import summary_of
from tlevy_dask.processes.triplet import triplet_of


class LevyProcessBase(Process):
    """The methods of a Lévy process in any dimension."""

    def exponent(self, z: ArrayLike) -> Complexes:
        """The characteristic exponent: E exp(i <z, X_t>) = exp(t exponent(z)).

        A complex ``z`` gives exponential moments, and inf where they do not exist. In R^d, the
        last axis of ``z`` holds the components.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> print(f"{tl.Stable.from_scipy(1.5, 0).exponent(4).real:.6f}")
        -8.000000
        >>> print(tl.IsotropicStable(alpha=1, dim=2).exponent([[3, 4], [0, 2]]).real.round(12))
        [-5. -2.]
        """
        return self._definition.exponent(np.asarray(z, dtype=complex))

    __array_ufunc__ = None  # so that a NumPy number leaves `a * X` to `__rmul__`

    def __add__(self, other: Process) -> "AnyDimensionProcess":
        return _weighted_sum((1.0, self), (1.0, other))

    def __radd__(self, other: Process | int) -> "Self | AnyDimensionProcess":
        if type(other) is int and other == 0:  # Python's sum() starts from this
            return self
        return _weighted_sum((1.0, other), (1.0, self))

    def __sub__(self, other: Process) -> "AnyDimensionProcess":
        return _weighted_sum((1.0, self), (-1.0, other))

    def __rsub__(self, other: Process) -> "AnyDimensionProcess":
        return _weighted_sum((1.0, other), (-1.0, self))

    def __neg__(self) -> "AnyDimensionProcess":
        return _weighted_sum((-1.0, self))

    def __mul__(self, factor: float) -> "AnyDimensionProcess":
        if isinstance(factor, Process) or np.ndim(factor):
            raise TypeError(
                f"A process can be multiplied only by a number, but the factor is {factor!r}. For "
                "a vector or a matrix of weights, use FactorProcess or project."
            )
        return _weighted_sum((_checks.real("the factor", factor), self))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "AnyDimensionProcess":
        return self * (1 / _checks.real("the divisor", divisor))

    def _repr_html_(self) -> str:
        return summary_as_html(self)


def _weighted_sum(*weighted_terms: tuple[float, object]) -> "AnyDimensionProcess":
    """Return the `Sum` of pairs of a weight and a term. `Sum` checks the terms.

    A term that is itself a sum is replaced by its terms. `Sum` is looked up by name, since its
    module imports this one.
    """
    return class_named("Sum")._flattened(weighted_terms)


def summary_as_html(process: Process) -> str:
    """Return what a notebook shows for a process: its repr, above a table of its summary."""
    row = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
    rows = "".join(
        row.format(html.escape(label), html.escape(text))
        for label, text in summary_of(process).items()
    )
    return f"<div><code>{html.escape(repr(process))}</code><table>{rows}</table></div>"


class UnivariateProcess(LevyProcessBase):
    """The methods of a process on the line."""

    def marginal(self, t: float = 1.0) -> Marginal:
        """The law of X_t, with the methods of a frozen SciPy distribution."""
        return Marginal(self, t)

    def levy_density(self, x: ArrayLike) -> Floats:
        """The density of the Lévy measure, which leaves out jumps of a fixed size; 0 at 0."""
        return elementwise(triplet_of(self).levy_density, x)

    def risk_neutral(self, rate: float) -> Self:
        """The shifted copy with E exp(X_t) = exp(rate t).

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> print(f"{tl.CGMY(1, 5, 5, 0.5).risk_neutral(0.1).exponent(-1j).real:.6f}")
        0.100000
        """
        rate = _checks.real("rate", rate)
        growth = float(self.exponent(-1j).real)  # log E exp(X_1)
        if not math.isfinite(growth):
            raise ValueError(
                f"risk_neutral needs the exponential moment E exp(X), which is infinite for "
                f"{self!r}. Use a law whose positive jumps die out faster than exp(-x)."
            )
        return self._shifted(rate - growth)

    def _shifted(self, amount: float) -> Self:
        """Return the process plus ``amount t``. A family with no field ``shift`` overrides this."""
        return replace(self, shift=self.shift + amount)  # type: ignore[type-var,attr-defined]


def marginal_on_line(process: Process, t: float) -> Marginal:
    """Return the law at time ``t`` of a process that is known to be on the line."""
    return cast(UnivariateProcess, process).marginal(t)


class MultivariateProcess(LevyProcessBase):
    """The methods of a process in R^d."""

    def marginal(self, t: float = 1.0) -> VectorMarginal:
        """The joint law of the components of X_t."""
        return VectorMarginal(self, t)

    def project(self, u: ArrayLike) -> UnivariateProcess:
        """The one-dimensional process <u, X>, with its full marginal.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> process = tl.IsotropicStable(alpha=1, dim=2)
        >>> print(f"{process.project([3, 4]).marginal().ppf(0.75):.7f}")
        5.0000000
        """
        weights = matrices.finite_array("u", u)
        if weights.shape != shape_of(self):
            raise ValueError(
                f"u must have shape {shape_of(self)}, one weight for each component, but it has "
                f"shape {weights.shape}."
            )
        if not weights.any():
            raise ValueError("u must not be the zero vector, whose projection is always 0.")
        line = joint_of(self).project(weights)
        if isinstance(line, class_named("BrownianMotion")) and not line.sigma:
            raise ValueError(
                "u is orthogonal to everything that is random in this process, so <u, X> is just "
                f"{line.drift:g} t. Choose another u."
            )
        return cast(UnivariateProcess, line)


class WithOriginal(Process):
    """The attributes of a tempered process."""

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes. Rejection needs it to be finite."""
        return self._tempering().eta

    @property
    def original(self) -> Process:
        """The process with the removed jumps put back. An untempered part is its own original."""
        return self._tempering().original()

    def _tempering(self) -> Tempering:
        if (tempering := tempering_of(self)) is None:
            raise AttributeError(f"{self!r} is not tempered, so it has no eta and no original.")
        return tempering


# The methods that exist only on the line or only in R^d, with the place that each needs.
_ON_THE_LINE, _IN_SPACE = "on the line", "in R^d"
_PLACE_OF_METHOD = {
    "levy_density": _ON_THE_LINE,
    "risk_neutral": _ON_THE_LINE,
    "project": _IN_SPACE,
}


class AnyDimensionProcess(UnivariateProcess, MultivariateProcess, WithOriginal):
    """A family whose parameters decide whether a member is on the line or in R^d.

    It inherits the methods of both, and each member hides those that do not apply to it.
    """

    def marginal(self, t: float = 1.0) -> Any:  # the class depends on the parameters
        """The law of X_t. On the line it has the methods of a frozen SciPy distribution."""
        return VectorMarginal(self, t) if shape_of(self) else Marginal(self, t)

    @property
    def _place(self) -> str:
        return _IN_SPACE if shape_of(self) else _ON_THE_LINE

    def _hides(self, name: str) -> bool:
        """Whether ``name`` is a method for the other kind of space than this member is in."""
        return name in _PLACE_OF_METHOD and _PLACE_OF_METHOD[name] != self._place

    def __getattribute__(self, name: str) -> Any:
        # The first test stops the recursion, since looking up `_hides` also comes through here.
        if name in _PLACE_OF_METHOD and self._hides(name):
            raise AttributeError(
                f"{name} needs a process {_PLACE_OF_METHOD[name]}, but this one is {self._place}."
            )
        return super().__getattribute__(name)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if not self._hides(name)]
