"""Calling a function as its user wrote it: on arrays or on one number at a time, and quietly."""

import decimal
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.domain_errors import fails_outside_math_domain
from tlevy_dask.measures.masks import ZeroAbsorbs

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

    def range_errors(self, x: float) -> set[str]:
        """Return which of "overflow" and "underflow" occur on the way to the value at ``x``."""
        found = set()
        if self._signals(x, "over", "overflow", (OverflowError, decimal.Overflow)):
            found.add("overflow")
        if self._signals(x, "under", "underflow", (decimal.Underflow,)):
            found.add("underflow")
        return found

    def is_outside_math_domain(self, x: float) -> bool:
        """Whether the function fails at ``x`` by calling one of `math` outside its domain."""

        def evaluate() -> Exception | None:
            with np.errstate(all="ignore"):
                return self._failure_at(x)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return isinstance(evaluate(), ValueError) and fails_outside_math_domain(evaluate)

    def _signals(
        self, x: float, numpy_name: str, scipy_name: str, errors: tuple[type[Exception], ...]
    ) -> bool:
        """Whether one kind of floating-point exception occurs in the evaluation at ``x``.

        NumPy and SciPy are told to report only that kind, each under its own name for it, so any
        report is of that kind. Python itself raises one of ``errors``.
        """
        numpy_reports: list[int] = []
        numpy_settings: dict[str, Any] = {"all": "ignore", numpy_name: "call"}
        with (
            np.errstate(**numpy_settings, call=lambda _, flag: numpy_reports.append(flag)),
            special.errstate(**{"all": "ignore", scipy_name: "warn"}),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            failure = self._failure_at(x)
        scipy_warned = any(item.category is special.SpecialFunctionWarning for item in caught)
        return bool(numpy_reports) or scipy_warned or isinstance(failure, errors)

    def _failure_at(self, x: float) -> Exception | None:
        """Evaluate the function at ``x``, and return the error that it raised, if any."""
        self.failure = None
        self._values(np.array([x]))
        return self.failure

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
