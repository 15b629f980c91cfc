"""What a parameter does in its law, which is all that fitting needs to know beside its domain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

# The usual size of a parameter, from the size of an increment, its step, and the other parameters.
Unit = Callable[[float, float, Mapping[str, Any]], float]


@dataclass(frozen=True)
class Role:
    """The ``unit`` of a parameter, and in that unit the ``guesses`` from which a fit starts.

    A ``drift`` moves the law and does nothing else. ``held`` is the reason why a fit keeps the
    default, ``unless`` the caller fixes one of those parameters in its place.
    """

    unit: Unit = lambda size, step, others: 1.0
    guesses: tuple[float, ...] = (1.0,)
    drift: bool = False
    held: str = ""
    unless: tuple[str, ...] = ()


def measured(length: float = 0, time: float = 0, guesses: tuple[float, ...] = (1.0,)) -> Role:
    """A parameter whose units are these powers of those of the data and of time."""
    return Role(lambda size, step, others: size**length * step**time, guesses)


def intensity(index: str, decay: str = "") -> Role:
    """The c of a Lévy density ``c |x|**(-1 - index)`` that is tempered at the rate ``decay``."""

    def unit(size: float, step: float, others: Mapping[str, Any]) -> float:
        return unit_intensity(others[index], others[decay] if decay else 0.0, size) / step

    return Role(unit, (0.5,))


def unit_intensity(index: float, decay: float, size: float) -> float:
    """About the c with which those jumps give a law the width ``size``, at any index."""
    log = (2 - index) * math.log1p(decay * size) - math.lgamma(2 - index)
    return math.exp(log + index * math.log(size))


DRIFT = Role(drift=True)
LENGTH = measured(length=1)
DECAY = measured(length=-1)
VOLATILITY = measured(length=1, time=-0.5)
FREQUENCY = measured(time=-1)
# Either side of 1, across which a fixed shift changes its meaning; and under 0, for an atom.
INDEX = Role(guesses=(0.6, 1.5))
ANY_INDEX = Role(guesses=(0.6, 1.5, -1.0))
POWER_OF_TEMPERING = Role(held="it names the kind of tempering, which data can seldom tell")
