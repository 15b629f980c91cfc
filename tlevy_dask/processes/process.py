"""A process is its parameters. They give a definition, from which all else follows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from tlevy_dask._types import RealFunction
from tlevy_dask.measures.measure import Measure
from tlevy_dask.processes.domains import domains_of
from tlevy_dask.processes.steps import Steps
from tlevy_dask.samplers.jump_maps import JumpMap

CACHED = 128  # tables and samplers that are kept; each takes some 100 kB

Measures = dict[int, Measure]  # for each sign that has jumps, the Lévy measure of their sizes


class Process(ABC):
    """What every process is an instance of.

    It is for ``isinstance`` and for annotations. To bring a law of your own, use `LevyProcess`.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> isinstance(tl.Tweedie(0.5, 1, 2) + tl.BrownianMotion(), tl.Process)
    True
    """

    # Subclasses are frozen dataclasses, whose fields are the parameters.
    _formula: ClassVar[str]

    def __post_init__(self) -> None:
        for name, domain in domains_of(type(self)).items():
            self._set(**{name: domain.check(name, getattr(self, name), vars(self))})

    @abstractmethod
    def _define(self) -> "Definition":
        """What the parameters mean."""

    @cached_property
    def _definition(self) -> Any:
        return self._define()

    def _set(self, **checked: Any) -> None:
        """Store checked parameters, from ``__post_init__``."""
        vars(self).update(checked)

    def __getstate__(self) -> dict[str, Any]:
        # The definition holds closures, and is cheap to make again.
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]


class Removed(NamedTuple):
    """Jumps that tempering removes: their rate, their sizes, and what turns a size into a jump."""

    rate: float
    sizes: Measures | float
    jump_map: JumpMap | None = None


@dataclass(frozen=True)
class Tempering:
    """How a process comes from an ``original``, by losing jumps at the rate ``eta``.

    The costly parts are functions. ``obstacle`` names what fails if eta is infinite. ``rejection``
    and ``acceptance`` are closed forms of Algorithm 1, for some steps and for one length.
    """

    eta: float
    original: Callable[[], Any]
    removed: Callable[[], list[Removed]]
    obstacle: str = "a finite rate of removed jumps, but they have infinite mass"
    rejection: Callable[[Steps], Any] | None = None
    acceptance: Callable[[float], RealFunction] | None = None


class Reversion(NamedTuple):
    """How the past of a process fades, and its ``start``: a number, or a process at time 1."""

    rate: float
    start: "float | Process"


class Definition(ABC):
    """The mathematics of a process: a `Triplet` on the line, and a `Joint` in R^d."""

    shape: tuple[int, ...] = ()  # of one value
    rough = False  # whether it rests on a user's function, of which less is promised
    tempering: Tempering | None = None
    reversion: Reversion | None = None  # a Lévy process has none

    @abstractmethod
    def exponent(self, z: Any) -> Any:
        """The characteristic exponent, at an array of complex points."""

    def sampler(self, steps: Steps, method: str, tol: float) -> Any:
        """Its own way to draw ``steps``, made by their methods; None leaves the general ones."""
        return None

    def fallback(self, steps: Steps, method: str, tol: float) -> Any:
        """A way that is left if the tables of the general ones cannot reach ``tol``."""
        return None

    def in_parts(self, steps: Steps, tol: float) -> Any:
        """A way by simpler laws, if any. Sticks take it: it is quicker for very short steps."""
        return self.fallback(steps, "auto", tol)


def check_process(process: Any, name: str = "process") -> Process:
    """Return ``process`` if it is one."""
    if not isinstance(process, Process):
        raise TypeError(
            f"{name} must be a process such as PowerTemperedStable(alpha=0.75, ell=1), "
            f"but {name}={process!r}."
        )
    return process


def check_levy(process: Any, name: str, way_out: str = "Use its driver.") -> Process:
    """Return ``process`` if it is a Lévy process, as ``name`` needs."""
    if reversion_of(check_process(process, name)):
        raise TypeError(not_levy(name, way_out))
    return process


def not_levy(what: str, way_out: str) -> str:
    """The message for all that a process lacks because it reverts."""
    return (
        f"{what} needs a Lévy process, but an Ornstein–Uhlenbeck process is none: its increments "
        f"depend on its value. {way_out}"
    )


def reversion_of(process: Process) -> Reversion | None:
    """How its past fades, if it does."""
    return process._definition.reversion


def shape_of(process: Process) -> tuple[int, ...]:
    """The shape of one value: ``()`` on the line and ``(d,)`` in R^d."""
    return process._definition.shape


def tempering_of(process: Process) -> Tempering | None:
    """What was taken from which original, if anything was."""
    return process._definition.tempering
