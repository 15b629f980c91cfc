"""Weighted sums over moved and scaled copies of one law."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask._types import Floats, Ints, RealFunction
from tlevy_dask.densities.density import Density, Normal

_BLOCK = 2**16  # pairs of a point and a copy at a time
MINOR = -70.0  # the log weight of copies that only the far tails feel
UNFELT = -42.0  # the log of a share that is below rounding
_EVERYWHERE = np.array([-np.inf, np.inf])


@dataclass(frozen=True, eq=False)
class Copies:
    """``places + scales * part``, with the weights ``exp(logs)``. Places increase."""

    part: Density
    places: Floats
    scales: Floats
    logs: Floats

    @cached_property
    def log_weight(self) -> float:
        """That of all the copies."""
        return float(np.logaddexp.reduce(self.logs))

    @cached_property
    def _reaches(self) -> Floats:
        """Rows of offsets from its place beyond which a copy has a minor mass, and none."""
        masses = np.array([math.exp(MINOR), 1e-320])
        low, high = (self.part.origin + self.part.quantile(masses, side) for side in (-1, 1))
        return np.column_stack([np.minimum(low, 0), np.maximum(high, 0)]) * self.scales.max()

    @cached_property
    def _passed(self) -> dict[int, Floats]:
        return cumulative(np.exp(self.logs))

    def select(self, where: Ints) -> "Copies":
        """Some of the copies."""
        return Copies(self.part, self.places[where], self.scales[where], self.logs[where])

    def _windows(self, y: Floats, reach: Floats) -> Iterator[tuple[slice, Ints, Floats]]:
        """For blocks of ``y``: rows of the copies in reach, and where in its part each is asked."""
        first = np.searchsorted(self.places, y - reach[1])
        width = int((np.searchsorted(self.places, y - reach[0], "right") - first).max(initial=1))
        first = np.minimum(first, self.places.size - width)
        step = max(_BLOCK // width, 1)
        for block in (slice(start, start + step) for start in range(0, y.size, step)):
            index = first[block, None] + np.arange(width)
            yield block, index, (y[block, None] - self.places[index]) / self.scales[index]

    def log_sum(
        self, log: RealFunction, y: Floats, per_length: bool, reach: Floats = _EVERYWHERE
    ) -> Floats:
        """The log of the weighted sum of a function of the part, given by its ``log``."""
        out, logs = np.empty(y.size), self.logs - per_length * np.log(self.scales)
        for block, index, x in self._windows(y, reach):
            terms = logs[index] + log(x.ravel()).reshape(x.shape)
            top = np.nan_to_num(terms.max(axis=1), posinf=0, neginf=0)
            out[block] = top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
        return out

    def logpdf(self, y: Floats) -> Floats:
        """The log of the weighted density."""

        def own(x: Floats) -> Floats:
            return self.part.logpdf(x - self.part.origin)

        near, far = self._reaches
        out = self.log_sum(own, y, True, near)
        faint = out + np.log(np.ptp(near)) < self.log_weight + MINOR - UNFELT
        if faint.any():
            out[faint] = self.log_sum(own, y[faint], True, far)
        return out

    def tail(self, y: Floats, toward: int) -> Floats:
        """The weighted mass beyond ``y``."""
        near, far = self._reaches
        out = self._tail(y, toward, near)
        faint = out < math.exp(self.log_weight + MINOR - UNFELT)
        if faint.any():
            out[faint] = self._tail(y[faint], toward, far)
        return out

    @property
    def is_tabled(self) -> bool:
        """Whether the part has errors to speak of."""
        return not isinstance(self.part, Normal)

    def log_slack(self, y: Floats, toward: int) -> Floats:
        """The log of the weighted error, as in ``Density``."""

        def own(x: Floats) -> Floats:
            return self.part.log_slack(x - self.part.origin, toward)

        return self.log_sum(own, y, not toward, self._reaches[1])

    def _tail(self, y: Floats, toward: int, reach: Floats) -> Floats:
        out, weights = np.empty(y.size), np.exp(self.logs)
        for block, index, x in self._windows(y, reach):
            tails = self.part.tail(x.ravel() - self.part.origin, toward).reshape(x.shape)
            passed = self._passed[toward][index[:, -1] + 1 if toward > 0 else index[:, 0]]
            out[block] = passed + (weights[index] * tails).sum(axis=1)
        return out


def cumulative(masses: Floats) -> dict[int, Floats]:
    """For each index k: the sum of the masses from k on, and that of those before k."""
    # Extended precision where there is any, so that thousands of terms add no rounding.
    wide = masses.astype(np.longdouble)
    above, below = np.append(np.cumsum(wide[::-1])[::-1], 0), np.append(0, np.cumsum(wide))
    return {1: above.astype(float), -1: below.astype(float)}
