"""What every process has, in any dimension."""

import html
from abc import ABC, abstractmethod
from dataclasses import fields
from functools import lru_cache
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask.densities.grids import QuantileGrid
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.jump_maps import JumpMap

METHODS = ("auto", "rejection", "inversion")
NAMED_TOL = 1e-9
USER_TOL = 1e-6
CACHED = 128  # laws whose grids are kept; each takes some 100 kB

# One source of large jumps: its rate, the law of its sizes, and in R^d how they become vectors.
JumpSource = tuple[float, QuantileGrid, JumpMap | None]


class Process(ABC):
    """A Lévy process. Subclasses are frozen dataclasses, whose fields are the parameters."""

    _formula: ClassVar[str]
    _ranges: ClassVar[dict[str, str]]  # only the classes that can be named in a recipe set this

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape of one value: ``()`` on the line and ``(d,)`` in R^d."""
        return ()

    @property
    def _default_tol(self) -> float:
        return NAMED_TOL

    @abstractmethod
    def exponent(self, z: ArrayLike) -> Any:
        """The characteristic exponent: E exp(i z X_t) = exp(t exponent(z))."""

    @abstractmethod
    def marginal(self, t: float = 1.0) -> Any:
        """The law of X_t."""

    @abstractmethod
    def _sampler(self, t: float, method: str, tol: float) -> Sampler:
        """The sampler of steps of length ``t``, for checked arguments."""

    def _large_jumps(self, tol: float) -> list[JumpSource]:
        """The compound Poisson process that Theorem 1 adds to get the original."""
        raise ValueError(
            f"{type(self).__name__} is not the tempering of another process, so it has no "
            "decomposition. Use a tempered family, or temper(original, g)."
        )

    def _tempered(self, g: Any) -> "Process":
        """In R^d, the process that ``temper`` returns."""
        raise TypeError(
            f"temper takes a one-dimensional process or IsotropicStable, not {type(self).__name__}."
            " To temper along rays, temper the factors of a FactorProcess."
        )

    def _set(self, **checked: Any) -> None:
        """Store checked parameters, from ``__post_init__``."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        # Cached tables hold closures, and are cheap to make again.
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def _facts(self) -> dict[str, str]:
        """The rows that a notebook shows."""
        return {"law": self._formula}

    def _repr_html_(self) -> str:
        row = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(row.format(*map(html.escape, fact)) for fact in self._facts().items())
        return f"<div><code>{html.escape(repr(self))}</code><table>{rows}</table></div>"


def check_process(process: Any, name: str = "process") -> Process:
    """Return ``process`` if it is one."""
    if not isinstance(process, Process):
        raise TypeError(
            f"{name} must be a process such as PowerTemperedStable(alpha=0.75, ell=1), "
            f"but {name}={process!r}."
        )
    return process


def resolve_tol(process: Process, tol: float | None) -> float:
    """The total-variation error allowed to one increment."""
    return process._default_tol if tol is None else _checks.within("tol", tol, 0, 1)


def build_sampler(
    process: Process, t: float, method: str = "auto", tol: float | None = None
) -> Sampler:
    """The checked sampler of steps of length ``t``; equal requests share one."""
    tol = resolve_tol(check_process(process), tol)
    return _cached(
        process, _checks.magnitude("t", t), _checks.one_of("method", method, METHODS), tol
    )


@lru_cache(maxsize=CACHED)
def _cached(process: Process, t: float, method: str, tol: float) -> Sampler:
    return process._sampler(t, method, tol)
