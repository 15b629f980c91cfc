"""Call a function as its user wrote it, on arrays or on one number at a time, without warnings.

Any callable goes in. A `Formula` comes out, which maps an array of floats to an array of floats and
gives NaN where the callable raises. It can also say why a value failed: by overflow, by underflow,
or outside the domain of `math`. `half_line` evaluates a user's function only through a `Formula`.
"""

import decimal
import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.measures.user.domain_errors import fails_outside_math_domain

# A function of one argument, which may accept a number, an array, or both.
UserCallable = Callable[..., ArrayLike]

_NUMERICAL_ERRORS = ArithmeticError, ValueError, RuntimeError  # how formulas fail at extreme sizes
_TRIAL_SIZES = 0.37, 0.73, 1.37, 3.1, 7.3, 13.7, 31.3  # too many to pass for a list of parameters


class Formula:
    """A user's function of real numbers, which messages call ``name``. It is NaN where it raises.

    ``sign`` is the side of 0 on which it will be called. ``failure`` is the last error that it
    raised. ``uses_quadrature`` is set once it has given a warning of SciPy's adaptive quadrature.
    """

    def __init__(self, name: str, function: UserCallable, sign: int) -> None:
        self.name, self.function = name, function
        self.uses_quadrature = False
        self.failure: Exception | None = None
        # np.vectorize takes the type of all its values from the first, which may be the integer 0.
        self._pointwise = isinstance(function, np.vectorize) or not self._takes_arrays(sign)

    def __call__(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            values = self._evaluate(x.ravel()).reshape(x.shape)
        # The class is known by its name, which spares the import of scipy.integrate.
        if any(item.category.__name__ == "IntegrationWarning" for item in caught):
            self.uses_quadrature = True
        return values

    def range_errors(self, x: float) -> set[str]:
        """Return which of "overflow" and "underflow" occur on the way to the value at ``x``."""
        return {kind for kind in ("overflow", "underflow") if self._signals(x, kind)}

    def is_outside_math_domain(self, x: float) -> bool:
        """Whether the function fails at ``x`` by calling one of `math` outside its domain."""

        def evaluate() -> Exception | None:
            with np.errstate(all="ignore"):
                return self._failure_at(x)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return isinstance(evaluate(), ValueError) and fails_outside_math_domain(evaluate)

    def raise_if_always_failing(self, sign: int) -> None:
        """Raise the function's own error if it fails at every one of some ordinary sizes."""
        if np.isnan(self(sign * np.array(_TRIAL_SIZES))).all() and self.failure:
            raise self.failure

    def _signals(self, x: float, kind: str) -> bool:
        """Whether one ``kind`` of range error, "overflow" or "underflow", occurs at ``x``.

        NumPy and SciPy are told to report only that kind, so the text of a report need not be
        read. Plain Python arithmetic raises an error instead, whose type gives the kind. Only if
        the user's own `np.errstate` overrides ours does NumPy give the kind in words alone.
        """
        overflow = kind == "overflow"
        over: Literal["call", "ignore"] = "call" if overflow else "ignore"
        under: Literal["call", "ignore"] = "ignore" if overflow else "call"
        flags: list[int] = []
        with (
            np.errstate(all="ignore", over=over, under=under, call=lambda _, f: flags.append(f)),
            special.errstate(all="ignore", **{kind: "warn"}),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            failure = self._failure_at(x)
        scipy_warned = any(item.category is special.SpecialFunctionWarning for item in caught)
        errors = (OverflowError, decimal.Overflow) if overflow else (decimal.Underflow,)
        reports = [failure, *(item.message for item in caught)]
        numpy_reported = any(str(report).startswith(f"{kind} encountered") for report in reports)
        return bool(flags) or scipy_warned or numpy_reported or isinstance(failure, errors)

    def _failure_at(self, x: float) -> Exception | None:
        """Evaluate the function at ``x``, and return the error that it raised, if any."""
        self.failure = None
        self._evaluate(np.array([x]))
        return self.failure

    def _takes_arrays(self, sign: int) -> bool:
        """Whether the function maps a trial array to an array of the same shape."""
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                values = self.function(sign * np.array(_TRIAL_SIZES))
                return np.shape(values) == (len(_TRIAL_SIZES),)
            except Exception:  # an error that is not about arrays comes again with a number
                return False

    def _evaluate(self, x: Floats) -> Floats:
        """Return the values at a flat array, trying each NaN again with 0 * NaN taken as 0."""
        values = self._evaluate_plainly(x)
        failed = np.flatnonzero(np.isnan(values))
        if not failed.size:
            return values
        with suppress(Exception):  # if the function rejects the subclass, the NaNs stay
            absorbing = x[failed].view(_ZeroAbsorbingArray)
            if self._pointwise:
                values[failed] = [self._evaluate_one(absorbing[j, ...]) for j in range(failed.size)]
            else:
                values[failed] = self._as_floats(self.function(absorbing))
        return values

    def _evaluate_plainly(self, x: Floats) -> Floats:
        """Return the values at a flat array, with NaN wherever one of ``_NUMERICAL_ERRORS`` arises.

        If a call with an array raises, the array is halved until the failing points are isolated.
        """
        if self._pointwise:
            return np.array([self._evaluate_one(point) for point in x], float)
        try:
            return np.broadcast_to(self._as_floats(self.function(x.copy())), x.shape).copy()
        except _NUMERICAL_ERRORS as error:
            self.failure = error
            if x.size < 2:
                return np.full(x.size, np.nan)
            return np.concatenate([self._evaluate_plainly(half) for half in np.array_split(x, 2)])

    def _evaluate_one(self, x: float | Floats) -> float:
        """Return the value at one number, or NaN for a numerical error or a complex value.

        Raise TypeError if the function gives anything but one number.
        """
        try:
            value = self.function(x)
        except _NUMERICAL_ERRORS as error:
            self.failure = error
            return math.nan
        if isinstance(value, float):
            return value
        if isinstance(value, complex):  # Python's power of a negative number
            return math.nan if value.imag else value.real
        values = self._as_floats(value)
        if values.size != 1:
            raise TypeError(
                f"{self.name} must give one number for each x, but for x = {x:.6g} it gave an "
                f"array of shape {values.shape}."
            )
        return values.item()

    def _as_floats(self, result: ArrayLike) -> Floats:
        """Convert what the function returned to floats; refuse complex numbers, text and None."""
        values = np.asarray(result)
        if values.dtype.kind in "cSU" or (values.dtype.kind == "O" and None in values):
            found = "None" if values.dtype.kind == "O" else f"values of type {values.dtype}"
            raise TypeError(
                f"{self.name} must map a number or a NumPy array to real numbers, but it gave "
                f"{found}. Return 0 where there are no jumps."
            )
        return values.astype(float)


class _ZeroAbsorbingArray(np.ndarray):
    """An array for which 0 times NaN or inf is 0, and so is 0 divided by NaN.

    Users write ``(x > 0) * x**-1.5`` for a density on one side. For a negative x that is 0 * NaN
    in plain arithmetic, but 0 as they meant it when x is an array of this class.
    """

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: ArrayLike, **options: tuple[ArrayLike, ...]
    ) -> object:
        """Apply ``ufunc`` to plain arrays, mend products and quotients, and keep this class."""
        operation = getattr(ufunc, method)
        plain = [np.asarray(a) if isinstance(a, _ZeroAbsorbingArray) else a for a in inputs]
        if "out" in options:
            if "where" in options:  # the entries that are masked out must keep their values
                plain_out = tuple(np.asarray(item) for item in options["out"])
                return operation(*plain, **options | {"out": plain_out})
            options.pop("out")  # as in `y *= x > 0`, which binds y to whatever is returned
        result = operation(*plain, **options)
        if method != "__call__" or isinstance(result, tuple):
            return result
        if ufunc is np.multiply:
            has_zero_factor = np.equal(plain[0], 0) | np.equal(plain[1], 0)
            result = np.where(has_zero_factor, 0, result).astype(np.result_type(result))
        elif ufunc is np.divide:
            result = np.where(np.equal(plain[0], 0) & np.isnan(plain[1]), 0, result)
        return np.asarray(result).view(_ZeroAbsorbingArray)
