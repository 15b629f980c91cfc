"""The natural size of each parameter of a family, from which a fit starts and measures its steps.

A family annotates each parameter with a `ParameterScale`, beside its domain. By dimensional
analysis, the scale turns the spread of the data and the length of a step into a typical value of
the parameter. That is all that `tlevy_dask.fit` needs to know of a family, in any units.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

# A typical value of a parameter, given the typical size of an increment, the length of its step,
# and the values of the other parameters.
TypicalValue = Callable[[float, float, Mapping[str, Any]], float]


@dataclass(frozen=True)
class ParameterScale:
    """How a fit treats one parameter."""

    unit: TypicalValue = lambda size, step, others: 1.0
    guesses: tuple[float, ...] = (1.0,)  # the starting values, as multiples of the unit
    is_drift: bool = False  # whether the parameter only translates the law
    fixed_because: str = ""  # if not empty, a fit keeps the default value, for this reason
    unless_fixed: tuple[str, ...] = ()  # it is fitted after all if the caller fixes one of these


def with_dimension(
    length: float = 0, time: float = 0, guesses: tuple[float, ...] = (1.0,)
) -> ParameterScale:
    """Return the scale of a parameter whose units are ``data**length * time**time``."""
    return ParameterScale(lambda size, step, others: size**length * step**time, guesses)


def intensity(index: str, decay: str = "") -> ParameterScale:
    """Return the scale of the c in a Lévy density ``c |x|**(-1 - alpha) exp(-lam |x|)``.

    ``index`` and ``decay`` are the family's names for alpha and lam. With no ``decay``, lam is 0.
    """

    def unit(size: float, step: float, others: Mapping[str, Any]) -> float:
        return typical_intensity(others[index], others[decay] if decay else 0.0, size) / step

    return ParameterScale(unit, guesses=(0.5,))


def typical_intensity(index: float, decay: float, size: float) -> float:
    """Return about the c for which ``c x**(-1 - index) exp(-decay x)`` gives the spread ``size``.

    It is ``size**index (1 + decay size)**(2 - index) / gamma(2 - index)``. Under strong tempering
    that makes the variance ``size**2``, and under none it makes the stable scale about ``size``.
    """
    log_factor = (2 - index) * math.log1p(decay * size) - math.lgamma(2 - index)
    return math.exp(log_factor + index * math.log(size))


DRIFT = ParameterScale(is_drift=True)
LENGTH = with_dimension(length=1)
DECAY = with_dimension(length=-1)
VOLATILITY = with_dimension(length=1, time=-0.5)
FREQUENCY = with_dimension(time=-1)
# An index starts on each side of 1, since a fixed shift changes its meaning there. Where it may be
# negative it also starts below 0, where the law has an atom.
INDEX = ParameterScale(guesses=(0.6, 1.5))
ANY_INDEX = ParameterScale(guesses=(0.6, 1.5, -1.0))
POWER_OF_TEMPERING = ParameterScale(
    fixed_because="it names the kind of tempering, which data can seldom tell"
)
# A jump diffusion starts twice: from rare, large jumps, and from frequent, smaller ones.
JUMP_DIFFUSION_VOLATILITY = with_dimension(length=1, time=-0.5, guesses=(0.8, 0.5))
JUMP_DIFFUSION_RATE = with_dimension(time=-1, guesses=(0.05, 0.5))
