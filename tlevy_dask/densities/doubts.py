"""Where a table misses its promise, and the warning that a question gets if it falls there."""

import math
import os
import sys
import warnings
from typing import Any, Self

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import PROMISED_TAIL, Density

_ROUNDED = 1e-8  # a piece this narrow beside x spans a corner, where rounding x changes as much
_NOTHING = 1e-50  # a mass per e-fold that is as good as 0, where no log is taken
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def pieces_in_doubt(edges: Floats, errors: Floats, lost_low: bool, lost_high: bool) -> Floats:
    """Rows of the least and largest distance and the relative error, from a curve's pieces."""
    distances = np.concatenate([[0], np.exp(edges), [np.inf]])
    errors = np.concatenate([[float(lost_low)], errors, [float(lost_high)]])
    return np.column_stack([distances[:-1], distances[1:], errors])


class Doubts:
    """The stretches of a density whose error is above its promise."""

    def __init__(self, density: Density, pieces: dict[int, Floats]) -> None:
        rows = [
            own if sign > 0 else own[::-1, [1, 0, 2]] * [-1, -1, 1]
            for sign, own in sorted(pieces.items())
        ]
        low, high, errors = np.concatenate(rows).T
        kept = (errors > density.promise) & ~(high - low < _ROUNDED * abs(density.origin + low))
        self._low, self._high, self._errors = low[kept], high[kept], errors[kept]
        # All was divided by the total mass, so what that missed by is an error everywhere.
        self._everywhere = 2 * density.error if 2 * density.error > density.promise else 0.0
        below, above = (
            abs(density.tail(self._high, s) - density.tail(self._low, s)) for s in (-1, 1)
        )
        slack = self._errors * np.where(density.tail(self._low, 1) < 0.5, above, below)
        self._passed = {
            -1: np.append(0, np.cumsum(slack)),
            1: np.append(np.cumsum(slack[::-1])[::-1], 0),
        }
        self._tails_hold = not self._everywhere and slack.sum() < density.promise * PROMISED_TAIL

    @np.errstate(all="ignore")
    def log_slack(self, density: Density, y: Floats, toward: int) -> Floats:
        """As ``Density.log_slack``."""
        out = np.full(y.size, -np.inf)
        if toward and self._tails_hold:
            return out
        k = np.searchsorted(self._high, y)
        inside = (np.append(self._low, np.inf)[k] < y) & (y != 0)
        errors = np.where(inside, np.append(self._errors, 0)[k], 0) + self._everywhere
        if not toward:
            at = np.flatnonzero(errors)
            out[at] = density.deep_logpdf(y[at] + density.origin) + np.log(errors[at])
            return out
        # A stretch that holds y errs by its share of the tail, if that is less than all of it.
        passed, whole = self._passed[toward], np.append(abs(np.diff(self._passed[1])), 0)[k]
        own = errors * density.tail(y, toward)
        own = own if self._everywhere else np.minimum(own, whole)
        return np.log(passed[k + (inside & (toward > 0))] + own)


class Shortfall:
    """Checks the points of one question as they are answered, and warns once at its end.

    ``toward`` is the tail that is asked for, 0 for the density, or None for the smaller tail. An
    ``absolute`` answer is not held to a relative error where it is as good as 0.
    """

    def __init__(
        self, density: Density, name: str, toward: int | None, absolute: bool = False
    ) -> None:
        self._density, self._name, self._toward = density, name, toward
        self._nothing = 10 * density.faint + _NOTHING if absolute else 0.0
        self._count, self._worst, self._where = 0, 0.0, math.nan

    def __enter__(self) -> Self:
        return self

    def __call__(self, x: Floats, answer: Floats) -> Floats:
        """Note the points ``x``, and pass their ``answer`` on."""
        for toward in (1, -1) if self._toward is None else (self._toward,):
            self._note(x, answer, toward)
        return answer

    @np.errstate(all="ignore")
    def _note(self, x: Floats, answer: Floats, toward: int) -> None:
        density = self._density
        slack = density.log_slack(x - density.origin, toward)
        if not (at := np.flatnonzero(slack > -np.inf)).size:
            return
        x, slack, y = x[at], slack[at], x[at] - density.origin
        tails = {side: density.tail(y, side) for side in (1, -1)}
        errors = np.exp(slack - (np.log(tails[toward]) if toward else answer[at]))
        missed = (errors > density.promise) & (np.minimum(*tails.values()) >= PROMISED_TAIL)
        if self._toward is None:
            missed &= tails[toward] <= tails[-toward]
        if self._nothing:
            missed &= np.exp(slack) * abs(y) > self._nothing
        self._count += int(missed.sum())
        if (worst := errors[missed].max(initial=0)) > self._worst:
            self._worst, self._where = worst, x[missed][np.argmax(errors[missed])]

    def __exit__(self, *error: Any) -> None:
        if self._count and error[0] is None:
            reached = f"a relative error of {self._worst:.1e}" if self._worst < 0.5 else "no digit"
            _warn(
                f"{self._name} misses its accuracy of {self._density.promise:g} at {self._count:,} "
                f"of these points: at x = {self._where:.6g} it reached {reached}. It holds at the "
                "others."
            )


def warn_of_guess(count: int) -> None:
    """Say that some logs lie beyond all that can be computed."""
    _warn(
        f"At {count:,} of these points the tail is too far out to be computed, so its log is only "
        "continued from further in, and may have no digit right."
    )


def _warn(message: str) -> None:
    """Warn in the name of the first caller outside the package."""
    level, frame = 2, sys._getframe(1)  # noqa: SLF001
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE, np.__path__[0])):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)
