"""The intervals on which a tabulated density misses its promised accuracy, and by how much.

``tabulate`` passes in the estimated relative error of each piece of a table. From the pieces that
miss the promise, ``ErrorBounds`` estimates the error of the density or of a tail probability at any
point. ``AccuracyCheck`` asks for that, through ``Density.log_abs_error``, to decide on a warning.

Points ``y`` are offsets from the law's origin. ``toward`` is 1 for the upper tail, -1 for the
lower, and 0 for the density. The promise is a relative error of ``promised_rtol``, wherever both
tail probabilities are at least ``PROMISED_TAIL``.
"""

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.tolerances import PROMISED_TAIL

# A piece narrower than this, relative to x, straddles a kink. Its error is excused, since the
# rounding of x changes the density there by as much.
_KINK_WIDTH = 1e-8


def errors_by_distance(
    edges: Floats, errors: Floats, inner_unknown: bool, outer_unknown: bool
) -> Floats:
    """Return rows (least distance, largest distance, relative error) that cover a half line.

    ``edges`` are the log distances between the pieces of a curve, and ``errors`` are the pieces'
    errors. The extrapolation at each end gets the error 1 if it is unknown, and otherwise 0.
    """
    distances = np.concatenate([[0], np.exp(edges), [np.inf]])
    errors = np.concatenate([[float(inner_unknown)], errors, [float(outer_unknown)]])
    return np.column_stack([distances[:-1], distances[1:], errors])


class ErrorBounds:
    """The inaccurate intervals of ``density``, from the ``errors_by_distance`` of each side."""

    def __init__(self, density: Density, errors_by_side: dict[int, Floats]) -> None:
        # On the negative side, distances become offsets: reverse the rows, and swap and negate.
        rows = [
            table if sign > 0 else table[::-1, [1, 0, 2]] * [-1, -1, 1]
            for sign, table in sorted(errors_by_side.items())
        ]
        low, high, errors = np.concatenate(rows).T
        rtol = density.promised_rtol
        at_kink = high - low < _KINK_WIDTH * abs(density.origin + low)
        inaccurate = (errors > rtol) & ~at_kink
        self._low, self._high, self._errors = low[inaccurate], high[inaccurate], errors[inaccurate]
        # The table was divided by its total mass, so the error of that is an error everywhere.
        # ``density.error`` is a total variation, and so half the error of the mass.
        self._uniform_error = 2 * density.error if 2 * density.error > rtol else 0.0

        # The mass of an interval is a difference of the smaller tail, which has the digits.
        by_lower, by_upper = (
            abs(density.tail(self._high, side) - density.tail(self._low, side)) for side in (-1, 1)
        )
        masses = np.where(density.tail(self._low, 1) < 0.5, by_upper, by_lower)
        mass_errors = self._errors * masses
        # At index k: the error of the mass in the intervals before k, and in those from k on.
        self._cumulative_errors = {
            -1: np.append(0, np.cumsum(mass_errors)),
            1: np.append(np.cumsum(mass_errors[::-1])[::-1], 0),
        }
        self._tails_are_accurate = (
            not self._uniform_error and mass_errors.sum() < rtol * PROMISED_TAIL
        )

    @np.errstate(all="ignore")
    def log_abs_error(self, density: Density, y: Floats, toward: int) -> Floats:
        """Return the log of the absolute error of a tail at ``y``; of the density for ``toward`` 0.

        A tail inherits the error of every inaccurate interval that it contains. The result is -inf
        where no such interval contributes and the total mass is accurate.
        """
        out = np.full(y.size, -np.inf)
        if toward and self._tails_are_accurate:
            return out
        k = np.searchsorted(self._high, y)
        in_interval = (np.append(self._low, np.inf)[k] < y) & (y != 0)
        errors = np.where(in_interval, np.append(self._errors, 0)[k], 0) + self._uniform_error
        if not toward:
            at = np.flatnonzero(errors)
            out[at] = density.extended_logpdf(y[at] + density.origin) + np.log(errors[at])
            return out
        of_whole_intervals = self._cumulative_errors[toward][k + (in_interval & (toward > 0))]
        # The interval around y adds its relative error times the tail, or else the error of its
        # whole mass if that is less.
        of_own_interval = errors * density.tail(y, toward)
        if not self._uniform_error:
            mass_errors = np.append(abs(np.diff(self._cumulative_errors[1])), 0)
            of_own_interval = np.minimum(of_own_interval, mass_errors[k])
        return np.log(of_whole_intervals + of_own_interval)
