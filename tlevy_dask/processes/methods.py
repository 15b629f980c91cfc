"""The public methods of Lévy processes. Each only hands its question to the definition."""

import html
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask.processes import matrices
from tlevy_dask.processes.facts import facts_of
from tlevy_dask.processes.joint import VectorMarginal, joint_of
from tlevy_dask.processes.marginal import Marginal, elementwise
from tlevy_dask.processes.names import class_named
from tlevy_dask.processes.process import Process, Tempering, shape_of, tempering_of
from tlevy_dask.processes.triplet import triplet_of


class Levy(Process):
    """The methods of a Lévy process in any dimension."""

    def exponent(self, z: ArrayLike) -> Any:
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

    def marginal(self, t: float = 1.0) -> Any:
        """The law of X_t. On the line it has the methods of a frozen SciPy distribution."""
        return (VectorMarginal if shape_of(self) else Marginal)(self, t)

    __array_ufunc__ = None  # so that NumPy's numbers leave `a * X` to us

    def __add__(self, other: Any) -> Any:
        return _sum((1.0, self), (1.0, other))

    def __radd__(self, other: Any) -> Any:
        # Python's sum() starts from the int 0.
        return self if type(other) is int and not other else _sum((1.0, other), (1.0, self))

    def __sub__(self, other: Any) -> Any:
        return _sum((1.0, self), (-1.0, other))

    def __rsub__(self, other: Any) -> Any:
        return _sum((1.0, other), (-1.0, self))

    def __neg__(self) -> Any:
        return _sum((-1.0, self))

    def __mul__(self, factor: Any) -> Any:
        if isinstance(factor, Process) or np.ndim(factor):
            raise TypeError(
                f"A process can be multiplied only by a number, but the factor is {factor!r}. For "
                "a vector or a matrix of weights, use FactorProcess or project."
            )
        return _sum((_checks.real("the factor", factor), self))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Any:
        return self * (1 / _checks.real("the divisor", divisor))

    def _repr_html_(self) -> str:
        row = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(row.format(*map(html.escape, fact)) for fact in facts_of(self).items())
        return f"<div><code>{html.escape(repr(self))}</code><table>{rows}</table></div>"


def _sum(*multiples: tuple[float, Any]) -> Any:
    return class_named("Sum")._of(multiples)


class OnLine(Levy):
    """The methods of a process on the line."""

    def levy_density(self, x: ArrayLike) -> Any:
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
        rate, growth = _checks.real("rate", rate), float(self.exponent(-1j).real)
        if not math.isfinite(growth):
            raise ValueError(
                f"risk_neutral needs the exponential moment E exp(X), which is infinite for "
                f"{self!r}. Use a law whose positive jumps die out faster than exp(-x)."
            )
        return self._shifted(rate - growth)

    def _shifted(self, amount: float) -> Self:
        """The same process with more drift."""
        return replace(self, shift=self.shift + amount)  # type: ignore[type-var,attr-defined]


class InSpace(Levy):
    """The methods of a process in R^d."""

    def project(self, u: ArrayLike) -> Any:
        """The one-dimensional process <u, X>, with its full marginal.

        Examples
        --------
        >>> import tlevy_dask as tl
        >>> process = tl.IsotropicStable(alpha=1, dim=2)
        >>> print(f"{process.project([3, 4]).marginal().ppf(0.75):.7f}")
        5.0000000
        """
        weights = matrices.numbers("u", u)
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
        return line


class AnyShape(OnLine, InSpace):
    """A process whose parameters decide its shape. It lacks the methods of the other one."""

    def _lacks(self, name: str) -> bool:
        return name in _OF_ONE_SHAPE and _OF_ONE_SHAPE[name] != bool(shape_of(self))

    def __getattribute__(self, name: str) -> Any:
        if name in _OF_ONE_SHAPE and self._lacks(name):
            needs, has = ("in R^d", "on the line")[:: 1 if _OF_ONE_SHAPE[name] else -1]
            raise AttributeError(f"{name} needs a process {needs}, but this one is {has}.")
        return super().__getattribute__(name)

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if not self._lacks(name)]


# For each such method, whether that shape is a vector's.
_OF_ONE_SHAPE = {
    name: kind is InSpace for kind in (OnLine, InSpace) for name in vars(kind) if name[0] != "_"
}


class WithOriginal(Process):
    """The attributes of a process whose definition has a tempering."""

    @property
    def eta(self) -> float:
        """The rate of the jumps that tempering removes. Rejection needs it to be finite."""
        return self._tempering().eta

    @property
    def original(self) -> Any:
        """The process with the removed jumps put back. An untempered part is its own original."""
        return self._tempering().original()

    def _tempering(self) -> Tempering:
        if (tempering := tempering_of(self)) is None:
            raise AttributeError(f"{self!r} is not tempered, so it has no eta and no original.")
        return tempering
