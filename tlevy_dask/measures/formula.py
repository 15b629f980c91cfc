"""Calling a function as its user wrote it: on arrays or on one number at a time, and quietly."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.masks import ZeroAbsorbs

OUT_OF_RANGE = frozenset({"overflow", "underflow"})
_FAILURES = ArithmeticError, ValueError, RuntimeError  # how a formula fails at an extreme size
_TRIAL = 0.37, 0.73, 1.37, 3.1, 7.3, 13.7, 31.3  # too many to be mistaken for a list of parameters


class Formula:
    """A function of real numbers, which errors call ``name``. It is NaN where it raises.

    ``integrates`` is set once it has been seen to run an adaptive quadrature that failed.
    """

    def __init__(self, name: str, function: Callable[..., Any], sign: int) -> None:
        self.name, self.function = name, function
        self.integrates = False
        self.failure: Exception | None = None
        # np.vectorize takes the type of all its values from the first, which may be the integer 0.
        self._pointwise = isinstance(function, np.vectorize) or not self._takes_arrays(sign)

    def __call__(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            values = self._values(x.ravel()).reshape(x.shape)
        self.integrates |= any(item.category.__name__ == "IntegrationWarning" for item in caught)
        return values

    def signals(self, x: float) -> set[str]:
        """The floating-point exceptions that arise on the way to the value at ``x``."""
        found: set[str] = set()
        self.failure = None
        with (
            np.errstate(all="call", call=lambda kind, _: found.add(kind)),
            special.errstate(all="warn"),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            self._values(np.array([x]))
        text = " ".join([*(str(item.message) for item in caught), repr(self.failure)]).lower()
        return found | {kind for kind in (*OUT_OF_RANGE, "math domain") if kind in text}

    def raise_failure(self, sign: int) -> None:
        """Let a function that raises at every ordinary size show its own error."""
        if np.isnan(self(sign * np.array(_TRIAL))).all() and self.failure:
            raise self.failure

    def _takes_arrays(self, sign: int) -> bool:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return np.shape(self.function(sign * np.array(_TRIAL))) == (len(_TRIAL),)
            except Exception:  # any that is not about arrays comes again with a number
                return False

    def _values(self, x: Floats) -> Floats:
        values = self._plain_values(x)
        if not (k := np.flatnonzero(np.isnan(values))).size:
            return values
        with suppress(Exception):  # it has had its chance on plain numbers
            masked = x[k].view(ZeroAbsorbs)
            if self._pointwise:
                values[k] = [self._value(masked[j, ...]) for j in range(k.size)]
            else:
                values[k] = self._real(self.function(masked))
        return values

    def _plain_values(self, x: Floats) -> Floats:
        if self._pointwise:
            return np.array([self._value(point) for point in x], float)
        try:
            return np.broadcast_to(self._real(self.function(x.copy())), x.shape).copy()
        except _FAILURES as error:
            self.failure = error
            if x.size < 2:
                return np.full(x.size, np.nan)
            return np.concatenate([self._plain_values(half) for half in np.array_split(x, 2)])

    def _value(self, x: Any) -> float:
        try:
            value = self.function(x)
        except _FAILURES as error:
            self.failure = error
            return math.nan
        if isinstance(value, float):
            return value
        if isinstance(value, complex):  # Python's power of a negative number
            return math.nan if value.imag else value.real
        if (values := self._real(value)).size != 1:
            raise TypeError(
                f"{self.name} must give one number for each x, but for x = {x:.6g} it gave an "
                f"array of shape {values.shape}."
            )
        return values.item()

    def _real(self, result: Any) -> Floats:
        values = np.asarray(result)
        if values.dtype.kind in "cSU" or (values.dtype.kind == "O" and None in values):
            found = "None" if values.dtype.kind == "O" else f"values of type {values.dtype}"
            raise TypeError(
                f"{self.name} must map a number or a NumPy array to real numbers, but it gave "
                f"{found}. Return 0 where there are no jumps."
            )
        return values.astype(float)
