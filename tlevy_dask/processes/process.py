"""The base class of all processes, and the base class of their mathematical definitions.

A `Process` is a frozen dataclass of checked parameters, so it can be compared, hashed and stored.
From the parameters it makes a `Definition`, which holds the mathematics: the characteristic
exponent, the tempering if there is one, and any samplers that are specific to the law. Densities,
moments and the general samplers all follow from the definition, in the other files of this folder.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from tlevy_dask._types import Complexes, RealFunction
from tlevy_dask.measures.measure import Measure
from tlevy_dask.processes.choice.candidate import Candidate
from tlevy_dask.processes.domains import domains_of
from tlevy_dask.processes.steps.base import SamplerFactory, SamplerT, Steps
from tlevy_dask.samplers.jump_maps import JumpMap

CACHE_SIZE = 128  # tables or samplers that each cache keeps; one takes some 100 kB

Measures = dict[int, Measure]  # for each sign, 1 or -1, that has jumps: the Lévy measure of |x|
JumpSizes = Measures | float  # the law of a jump, up to a factor, or the one size of every jump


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
    _formula: ClassVar[str]  # the definition in one line, for notebooks and `tlevy models`

    def __post_init__(self) -> None:
        """Check each parameter against its declared domain, in the order of the arguments."""
        for name, domain in domains_of(type(self)).items():
            self._set(**{name: domain.check(name, getattr(self, name), vars(self))})

    @abstractmethod
    def _define(self) -> "Definition":
        """Return the definition of the process that has these parameters."""

    @cached_property
    def _definition(self) -> "Definition":
        return self._define()

    def _set(self, **checked: object) -> None:
        """Store checked parameters in the frozen dataclass, while it is being made."""
        vars(self).update(checked)

    def __getstate__(self) -> dict[str, object]:
        # The cached definition is left out: it holds closures, and is cheap to make again.
        return parameter_values(self)


class RemovedJumps(NamedTuple):
    """Jumps that tempering removes. If there is a ``jump_map``, it turns a size into the jump."""

    rate: float
    sizes: JumpSizes
    jump_map: JumpMap | None = None


@dataclass(frozen=True)
class Tempering:
    """How a process comes from an ``original`` one, by losing jumps at the total rate ``eta``.

    ``original`` and ``removed`` are functions, since their results are costly and often not needed.
    ``finite_eta_condition`` states what fails if eta is infinite, to follow "needs" in a message.
    A law whose acceptance probability has a closed form gives ``exact_rejection``, which makes the
    rejection sampler, and ``exact_acceptance``, which returns that probability for a step length.
    """

    eta: float
    original: Callable[[], Process]
    removed: Callable[[], list[RemovedJumps]]
    finite_eta_condition: str = "a finite rate of removed jumps, but they have infinite mass"
    exact_rejection: SamplerFactory | None = None
    exact_acceptance: Callable[[float], RealFunction] | None = None

    def require_finite_eta(self, subject: str, way_out: str) -> None:
        """Raise ValueError if eta is infinite. ``subject`` names what needs it to be finite."""
        if math.isinf(self.eta):
            raise ValueError(
                f"{subject} needs {self.finite_eta_condition}, so eta is infinite. {way_out}"
            )


class Reversion(NamedTuple):
    """The ``rate`` of mean reversion, and Y_0: a number, or a process whose X_1 has Y_0's law."""

    rate: float
    start: "float | Process"


class Definition(ABC):
    """The mathematics of a process.

    The subclasses are `Triplet` for a Lévy process on the line, `JointDefinition` for one in R^d,
    and `RevertingDefinition` for an Ornstein–Uhlenbeck process.
    """

    shape: tuple[int, ...] = ()  # of one value
    user_defined = False  # whether it rests on a user's function, and so has looser tolerances
    tempering: Tempering | None = None
    reversion: Reversion | None = None  # a Lévy process has none

    @abstractmethod
    def exponent(self, z: Complexes) -> Complexes:
        """Return the characteristic exponent, log E exp(i <z, X_1>), at an array of points."""

    def specific_candidates(
        self, steps: Steps[SamplerT], method: str, tol: float
    ) -> Iterator[Candidate[SamplerT]]:
        """Yield the samplers that are specific to this law, the preferred one first.

        On the line they come before rejection and inversion, and ``method="inversion"`` skips them.
        In R^d they are the only candidates. ``choice/selection.py`` has the whole list.
        """
        return iter(())


def parameter_values(process: Process) -> dict[str, Any]:
    """Return the parameters of a process by name, in the order of its arguments."""
    return {field.name: getattr(process, field.name) for field in fields(process)}  # type: ignore[arg-type]


def check_process(process: object, name: str = "process") -> Process:
    """Return the argument ``name`` if it is a process, and else raise TypeError."""
    if not isinstance(process, Process):
        raise TypeError(
            f"{name} must be a process such as PowerTemperedStable(alpha=0.75, ell=1), "
            f"but {name}={process!r}."
        )
    return process


def check_levy(process: object, name: str, way_out: str = "Use its driver.") -> Process:
    """Return the argument ``name`` if it is a Lévy process, and else raise TypeError."""
    checked = check_process(process, name)
    if reversion_of(checked):
        raise TypeError(not_levy_message(name, way_out))
    return checked


def not_levy_message(subject: str, way_out: str) -> str:
    """Return the message that refuses an Ornstein–Uhlenbeck process for ``subject``."""
    return (
        f"{subject} needs a Lévy process, but an Ornstein–Uhlenbeck process is none: its "
        f"increments depend on its value. {way_out}"
    )


def reversion_of(process: Process) -> Reversion | None:
    """Return the rate and the start of a mean-reverting process, or None for a Lévy process."""
    return process._definition.reversion


def shape_of(process: Process) -> tuple[int, ...]:
    """Return the shape of one value: ``()`` on the line and ``(d,)`` in R^d."""
    return process._definition.shape


def tempering_of(process: Process) -> Tempering | None:
    """Return how the process comes from its original, or None if it is not tempered."""
    return process._definition.tempering
