"""The warnings that a user gets when an answer misses the promised accuracy.

A table is not refused for an error that is confined to some of its pieces. Instead, each call such
as ``pdf`` or ``cdf`` of a marginal runs inside an ``AccuracyCheck``, which looks up the error at
the points that were asked for, and warns only if one of them is affected.
"""

import math
import os
import sys
import warnings
from types import TracebackType
from typing import Self

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.tolerances import PROMISED_TAIL

_NEGLIGIBLE_ERROR = 1e-50  # an error of the density, times the offset, that is as good as 0
_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep


class AccuracyCheck:
    """A context that checks the points of one call as they are answered, and warns once at its end.

    ``name`` is the method that the user called. ``toward`` is 1 or -1 if it returns that tail, 0 if
    it returns the density, and None if it depends on the smaller tail at each point. With
    ``absolute``, a large relative error is excused where the absolute error is negligible.
    """

    def __init__(
        self, density: Density, name: str, toward: int | None, absolute: bool = False
    ) -> None:
        self._density, self._name, self._toward = density, name, toward
        self._excused_below = 10 * density.abs_tol + _NEGLIGIBLE_ERROR if absolute else 0.0
        self._n_missed, self._worst_error, self._worst_point = 0, 0.0, math.nan

    def __enter__(self) -> Self:
        return self

    def __call__(self, x: Floats, answer: Floats) -> Floats:
        """Check the points ``x``, and return ``answer``. For a density it must be the log."""
        for toward in (1, -1) if self._toward is None else (self._toward,):
            self._record_misses(x, answer, toward)
        return answer

    @np.errstate(all="ignore")
    def _record_misses(self, x: Floats, answer: Floats, toward: int) -> None:
        """Count the points at which a tail, or the density, misses the promise; keep the worst.

        ``density.log_abs_error`` is -inf wherever the promise is known to hold. Points at which a
        tail probability is below ``PROMISED_TAIL`` do not count. With ``absolute``, neither do
        those at which the error times the distance from the law's origin, roughly an error of mass,
        is negligible.
        """
        density = self._density
        log_abs_error = density.log_abs_error(x - density.origin, toward)
        suspect = np.flatnonzero(log_abs_error > -np.inf)
        if not suspect.size:
            return
        x, log_abs_error = x[suspect], log_abs_error[suspect]
        y = x - density.origin
        tails = {side: density.tail(y, side) for side in (1, -1)}
        log_value = np.log(tails[toward]) if toward else answer[suspect]
        errors = np.exp(log_abs_error - log_value)
        missed = (errors > density.promised_rtol) & (np.minimum(*tails.values()) >= PROMISED_TAIL)
        if self._toward is None:
            missed &= tails[toward] <= tails[-toward]
        if self._excused_below:
            missed &= np.exp(log_abs_error) * abs(y) > self._excused_below
        self._n_missed += int(missed.sum())
        worst = errors[missed].max(initial=0)
        if worst > self._worst_error:
            self._worst_error, self._worst_point = worst, x[missed][np.argmax(errors[missed])]

    def __exit__(
        self,
        kind: type[BaseException] | None,
        exception: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if not self._n_missed or kind is not None:
            return
        worst = self._worst_error
        reached = f"a relative error of {worst:.1e}" if worst < 0.5 else "no digit"
        _warn_at_caller(
            f"{self._name} misses its accuracy of {self._density.promised_rtol:g} at "
            f"{self._n_missed:,} of these points: at x = {self._worst_point:.6g} it reached "
            f"{reached}. It holds at the others."
        )


def warn_of_extrapolation(count: int) -> None:
    """Warn that the logs at ``count`` points were extrapolated, and could not be checked."""
    _warn_at_caller(
        f"At {count:,} of these points the tail is too far out to be computed, so its log is only "
        "continued from further in, and may have no digit right."
    )


def _warn_at_caller(message: str) -> None:
    """Issue a ``RuntimeWarning`` that points at the first caller outside this package and NumPy."""
    level, frame = 2, sys._getframe(1)  # noqa: SLF001
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE_FOLDER, np.__path__[0])):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)
