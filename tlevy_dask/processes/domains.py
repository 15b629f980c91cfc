"""The domains of parameters, and the annotated types with which families declare them.

A family annotates each field once, as in ``alpha: Annotated[float, Interval(0, 2), INDEX]``. The
checks of `Process.__post_init__`, their messages, the listing of `tlevy models` and the bounds of a
fit all follow from that `Domain`. The second annotation is a `ParameterScale`, for fitting.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from numbers import Number
from typing import Annotated, Any

from tlevy_dask import _checks
from tlevy_dask.processes import parameter_scales

# The parameters of a process by name. While one is checked, those before it are already checked.
ParameterValues = Mapping[str, Any]


class Domain(ABC):
    """The values that a parameter may take, which may depend on the other parameters."""

    @abstractmethod
    def __str__(self) -> str:
        """Return the rule, as `tlevy models` prints it."""

    @abstractmethod
    def check(self, name: str, value: Any, others: ParameterValues) -> object:
        """Return ``value`` in the form that the process keeps, or raise an error with the rule."""

    @abstractmethod
    def search_interval(self, others: ParameterValues) -> "Interval | None":
        """Return the interval of single numbers that a fit may search, or None if there is none."""


@dataclass(frozen=True)
class Interval(Domain):
    """The numbers from ``low`` to ``high``. ``ends`` holds the two brackets, such as ``"[)"``."""

    low: float = -math.inf
    high: float = math.inf
    ends: str = "()"

    def __str__(self) -> str:
        if self.high == math.inf:
            return "any" if self.low == -math.inf else f"> {self.low:g}"
        return f"in {self.ends[0]}{self.low:g}, {self.high:g}{self.ends[1]}"

    def check(self, name: str, value: Any, others: ParameterValues) -> float:
        return _checks.within(name, value, self.low, self.high, self.ends)

    def search_interval(self, others: ParameterValues) -> "Interval":
        return self


class PositiveInterval(Interval):
    """An interval of positive numbers, whose ends are limits of the numerics and not of the law.

    A value of 0 or less is refused for not being positive, which is the law's own rule.
    """

    def check(self, name: str, value: Any, others: ParameterValues) -> float:
        return super().check(name, _checks.positive(name, value), others)


@dataclass(frozen=True)
class Magnitude(Domain):
    """A positive number from 1e-50 to 1e50, so that its first few powers are floats.

    The three fields that are strings name other parameters.
    """

    or_zero: bool = False  # whether 0 is allowed
    not_both_zero: str = ""  # this parameter and the named one must not both be 0
    unused_without: str = ""  # if the named one is 0, this parameter plays no part and may be 0
    index: str = ""  # if the named index is negative, this intensity may be of any size

    def __str__(self) -> str:
        if self.not_both_zero:
            return ">= 0, not both 0"
        return ">= 0" if self.or_zero else "> 0"

    def check(self, name: str, value: Any, others: ParameterValues) -> float:
        or_zero = self.or_zero or others.get(self.unused_without) == 0
        index = others.get(self.index)
        if isinstance(index, Number) and index < 0:  # type: ignore[operator]
            # The rate of jumps is then c gamma(-alpha) lam**alpha, which the triplet bounds.
            number = (_checks.non_negative if or_zero else _checks.positive)(name, value)
        else:
            number = _checks.magnitude(name, value, or_zero)
        if number == 0 and others.get(self.not_both_zero) == 0:
            raise ValueError(
                f"{self.not_both_zero} and {name} are both 0, so there are no jumps. Make one "
                "positive."
            )
        return number

    def search_interval(self, others: ParameterValues) -> Interval:
        return Interval(0, ends="[)" if self.or_zero else "()")


@dataclass(frozen=True)
class AbsoluteValueBelow(Domain):
    """The numbers whose absolute value is less than the parameter that ``bound`` names."""

    bound: str

    def __str__(self) -> str:
        return f"in (-{self.bound}, {self.bound})"

    def check(self, name: str, value: Any, others: ParameterValues) -> float:
        return self.search_interval(others).check(name, value, others)

    def search_interval(self, others: ParameterValues) -> Interval:
        return Interval(-others[self.bound], others[self.bound])


@dataclass(frozen=True)
class AboveNegativeOf(Domain):
    """The numbers above the negative of the parameter that ``bound`` names, up to ``high``."""

    bound: str
    high: float = 1e4

    def __str__(self) -> str:
        return f"in (-{self.bound}, {self.high:g}]"

    def check(self, name: str, value: Any, others: ParameterValues) -> float:
        return self.search_interval(others).check(name, value, others)

    def search_interval(self, others: ParameterValues) -> Interval:
        return Interval(-others[self.bound], self.high, "(]")


@dataclass(frozen=True)
class CustomDomain(Domain):
    """A domain that a function checks, such as that of a matrix or of a list of processes.

    ``text`` states the rule. If a single number will also do, ``numbers`` is its interval.
    """

    text: str
    checker: Callable[[str, Any, ParameterValues], object]
    numbers: Interval | None = None

    def __str__(self) -> str:
        return self.text

    def check(self, name: str, value: Any, others: ParameterValues) -> object:
        return self.checker(name, value, others)

    def search_interval(self, others: ParameterValues) -> Interval | None:
        return self.numbers


# At this index, jumps are gamma with a spread of a tenth. Below it, gamma(-alpha) soon overflows.
LOWEST_INDEX = -100.0

Real = Annotated[float, Interval()]
Positive = Annotated[float, Magnitude()]
NonNegative = Annotated[float, Magnitude(or_zero=True)]
Drift = Annotated[Real, parameter_scales.DRIFT]
Decay = Annotated[Positive, parameter_scales.DECAY]
Volatility = Annotated[NonNegative, parameter_scales.VOLATILITY]
StableIndex = Annotated[float, Interval(0, 2), parameter_scales.INDEX]
TemperedIndex = Annotated[float, Interval(0, 2, "[)"), parameter_scales.INDEX]
AnyIndex = Annotated[float, Interval(LOWEST_INDEX, 2, "[)"), parameter_scales.ANY_INDEX]

# The two sides of a Lévy measure. One may lack jumps, and its rate then plays no part.
_INTENSITY = parameter_scales.intensity("alpha")
IntensityPlus = Annotated[float, Magnitude(or_zero=True, index="alpha"), _INTENSITY]
IntensityMinus = Annotated[
    float, Magnitude(or_zero=True, not_both_zero="c_plus", index="alpha"), _INTENSITY
]
RatePlus = Annotated[float, Magnitude(unused_without="c_plus"), parameter_scales.DECAY]
RateMinus = Annotated[float, Magnitude(unused_without="c_minus"), parameter_scales.DECAY]

# The p of exp(-x**p). Below 0.01, jumps that matter are larger than any float. A Rosiński density
# takes p panels of quadrature an octave, so it allows less.
POWER = PositiveInterval(0.01, 1e9, "[]")
POWER_WITH_DENSITY = PositiveInterval(0.01, 100, "[]")


@cache
def annotations_of(family: type, kind: type) -> dict[str, Any]:
    """Return, for each field of a family, its annotation of the class ``kind``, if it has one.

    The last of several annotations wins, so a family can override one that a type above brings.
    """
    found = {}
    for field in fields(family):
        for annotation in getattr(field.type, "__metadata__", ()):
            if isinstance(annotation, kind):
                found[field.name] = annotation
    return found


def domains_of(family: type) -> dict[str, Domain]:
    """Return the domain of each parameter that declares one, in the order of the arguments."""
    return annotations_of(family, Domain)
