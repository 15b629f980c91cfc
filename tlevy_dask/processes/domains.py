"""The domains of parameters. A family declares each once, beside its role, in its annotation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from numbers import Number
from typing import Annotated, Any

from tlevy_dask import _checks
from tlevy_dask.processes import roles

Values = Mapping[str, Any]  # the parameters of a process; those before the present one are checked


class Domain(ABC):
    """The values that a parameter may take."""

    @abstractmethod
    def __str__(self) -> str:
        """The rule, as `tlevy models` prints it."""

    @abstractmethod
    def check(self, name: str, value: Any, others: Values) -> Any:
        """``value`` in the form that the process keeps, or an error that names the rule."""

    @abstractmethod
    def span(self, others: Values) -> "Interval | None":
        """The single numbers in it, if it has such an interval."""


@dataclass(frozen=True)
class Interval(Domain):
    """The numbers from ``low`` to ``high``, whose brackets are ``ends``."""

    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"

    def __str__(self) -> str:
        if self.high == math.inf:
            return "any" if self.low == -math.inf else f"> {self.low:g}"
        return f"in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"

    def check(self, name: str, value: Any, others: Values) -> float:
        return _checks.within(name, value, self.low, self.high, self.ends)

    def span(self, others: Values) -> "Interval":
        return self


class PositiveInterval(Interval):
    """An interval of positive numbers, whose ends are limits of the method and not of the law."""

    def check(self, name: str, value: Any, others: Values) -> float:
        return super().check(name, _checks.positive(name, value), others)


@dataclass(frozen=True)
class Magnitude(Domain):
    """A positive number of which a few powers are still floats.

    It may be 0 if ``or_zero``, but not together with ``not_both``; and if ``idle_without`` is 0.
    An intensity may be of any size where its ``index`` is negative.
    """

    or_zero: bool = False
    not_both: str = ""
    idle_without: str = ""
    index: str = ""

    def __str__(self) -> str:
        return ">= 0, not both 0" if self.not_both else ">= 0" if self.or_zero else "> 0"

    def check(self, name: str, value: Any, others: Values) -> float:
        or_zero = self.or_zero or others.get(self.idle_without) == 0
        index = others.get(self.index)
        if isinstance(index, Number) and index < 0:  # type: ignore[operator]
            # The rate of jumps is then c gamma(-alpha) lam**alpha, and that is what is bounded.
            number = (_checks.non_negative if or_zero else _checks.positive)(name, value)
        else:
            number = _checks.magnitude(name, value, or_zero)
        if number == 0 == others.get(self.not_both):
            raise ValueError(
                f"{self.not_both} and {name} are both 0, so there are no jumps. Make one positive."
            )
        return number

    def span(self, others: Values) -> Interval:
        return Interval(0, ends="[)" if self.or_zero else "()")


@dataclass(frozen=True)
class SmallerThan(Domain):
    """The numbers whose size is under the parameter ``bound``."""

    bound: str

    def __str__(self) -> str:
        return f"in (-{self.bound}, {self.bound})"

    def check(self, name: str, value: Any, others: Values) -> float:
        return self.span(others).check(name, value, others)

    def span(self, others: Values) -> Interval:
        return Interval(-others[self.bound], others[self.bound])


@dataclass(frozen=True)
class AboveMinus(Domain):
    """The numbers above the negative of the parameter ``bound``, up to ``high``."""

    bound: str
    high: float = 1e4

    def __str__(self) -> str:
        return f"in (-{self.bound}, {self.high:g}]"

    def check(self, name: str, value: Any, others: Values) -> float:
        return self.span(others).check(name, value, others)

    def span(self, others: Values) -> Interval:
        return Interval(-others[self.bound], self.high, "(]")


@dataclass(frozen=True)
class Rule(Domain):
    """Any other domain: its ``text``, the function that checks it, and the ``numbers`` in it."""

    text: str
    checked: Callable[[str, Any, Values], Any]
    numbers: Interval | None = None

    def __str__(self) -> str:
        return self.text

    def check(self, name: str, value: Any, others: Values) -> Any:
        return self.checked(name, value, others)

    def span(self, others: Values) -> Interval | None:
        return self.numbers


Real = Annotated[float, Interval()]
Positive = Annotated[float, Magnitude()]
NonNegative = Annotated[float, Magnitude(or_zero=True)]
Drift = Annotated[Real, roles.DRIFT]
Length = Annotated[Positive, roles.LENGTH]
Decay = Annotated[Positive, roles.DECAY]
Volatility = Annotated[NonNegative, roles.VOLATILITY]
StableIndex = Annotated[float, Interval(0, 2), roles.INDEX]
TemperedIndex = Annotated[float, Interval(0, 2, "[)"), roles.INDEX]
LOWEST_INDEX = -100.0  # jumps are then gamma with a spread of a tenth; gamma(-alpha) soon overflows
AnyIndex = Annotated[float, Interval(LOWEST_INDEX, 2, "[)"), roles.ANY_INDEX]

# The two sides of a Lévy measure. One may lack jumps, and its rate then plays no part.
IntensityPlus = Annotated[float, Magnitude(or_zero=True, index="alpha"), roles.intensity("alpha")]
IntensityMinus = Annotated[
    float, Magnitude(or_zero=True, not_both="c_plus", index="alpha"), roles.intensity("alpha")
]
RatePlus = Annotated[float, Magnitude(idle_without="c_plus"), roles.DECAY]
RateMinus = Annotated[float, Magnitude(idle_without="c_minus"), roles.DECAY]

# The p of exp(-x**p). Below 0.01, jumps that matter are larger than any float. A Rosiński density
# takes p panels of quadrature an octave, so it allows less.
POWER = PositiveInterval(0.01, 1e9, "[]")
POWER_WITH_DENSITY = PositiveInterval(0.01, 100, "[]")


@cache
def declared(family: type, kind: type) -> dict[str, Any]:
    """The last note of a ``kind`` on each parameter that has one, in the order of the arguments."""
    notes = {field.name: getattr(field.type, "__metadata__", ()) for field in fields(family)}
    return {name: note for name, found in notes.items() for note in found if isinstance(note, kind)}


def domains_of(family: type) -> dict[str, Domain]:
    """The domain of each parameter that declares one."""
    return declared(family, Domain)
