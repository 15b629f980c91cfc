"""Checks of arguments, shared by every layer so that errors read alike.

Each function takes the name of an argument and the value that the user gave. It returns that value
as a plain Python number or string, or raises an error that states the name, the value and the rule.
"""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

_MAX_MAGNITUDE = 1e50  # its sixth power, and that of its reciprocal, are still floats


def real(name: str, value: Any) -> float:
    """Return ``value`` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool | np.bool_ | str | bytes | complex) or np.ndim(value) != 0:
        raise TypeError(f"{name} must be a real number, but {name}={value!r}.")
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a real number, but {name}={value!r}.") from None
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, but {name}={number}.")
    return number


def positive(name: str, value: Any) -> float:
    """Return ``value`` as a finite float above 0."""
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, but {name}={number:g}.")
    return number


def non_negative(name: str, value: Any) -> float:
    """Return ``value`` as a finite float of at least 0."""
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must be 0 or more, but {name}={number:g}.")
    return number


def within(name: str, value: Any, low: float, high: float, ends: str = "()") -> float:
    """Return ``value`` as a float in an interval. ``ends`` holds the brackets, such as "[)"."""
    number = real(name, value)
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
        raise ValueError(f"{name} must lie in {interval}, but {name}={number!r}.")
    return number


def magnitude(name: str, value: Any, or_zero: bool = False) -> float:
    """Return ``value`` as a positive float whose first few powers are in the range of floats.

    With ``or_zero``, 0 is allowed too.
    """
    number = non_negative(name, value) if or_zero else positive(name, value)
    if number and not 1 / _MAX_MAGNITUDE <= number <= _MAX_MAGNITUDE:
        raise ValueError(
            f"{name} must lie between {1 / _MAX_MAGNITUDE:g} and {_MAX_MAGNITUDE:g}, "
            f"but {name}={number:g}. Use other units."
        )
    return number


def count(name: str, value: Any, least: int = 1) -> int:
    """Return ``value`` as an int of at least ``least``; a whole float such as 1e6 will do."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        value = real(name, value)
        if not value.is_integer():
            raise ValueError(f"{name} must be a whole number, but {name}={value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but {name}={int(value)}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of the strings ``choices``."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise ValueError(f"{name} must be one of {listed}, but {name}={value!r}.")
    return value
