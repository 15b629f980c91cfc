"""A weighted sum of shifted and scaled versions of one law, such as a Poisson mixture of normals.

``conditioning`` makes one component for each combination of jump counts, so there may be millions.
At each point only the components within reach are evaluated, and they are found by binary search.
The weights need not add up to 1: ``mixture.MixtureDensity`` adds several such sums, and atoms.

A reach is an interval of offsets from a component's shift, outside which its mass is neglected.
``toward`` and ``side`` are 1 for the upper tail and -1 for the lower. The methods of the base law
take and return offsets from its ``origin``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask._numerics import log_sum_exp
from tlevy_dask._types import Floats, Ints, RealFunction
from tlevy_dask.densities.density import Density, NormalDensity

LOG_MINOR_MASS = -70.0  # a log mass that matters only in the far tails and between modes
LOG_BELOW_ROUNDING = -42.0  # the log of a share of a sum that is lost in its rounding
_UNDERFLOWING_MASS = 1e-320  # a subnormal float, close to the smallest positive one, 5e-324
_PAIRS_PER_BLOCK = 2**16  # pairs of a point and a component at a time, which bounds the memory
_UNLIMITED_REACH = np.array([-np.inf, np.inf])


@dataclass(frozen=True, eq=False)
class LocationScaleMixture:
    """Component k is ``shifts[k] + scales[k] * base``, with the weight ``exp(log_weights[k])``.

    The shifts increase.
    """

    base: Density
    shifts: Floats
    scales: Floats
    log_weights: Floats

    @cached_property
    def log_total_weight(self) -> float:
        """The log of the sum of the weights."""
        return float(np.logaddexp.reduce(self.log_weights))

    @cached_property
    def _reaches(self) -> Floats:
        """Two intervals of offsets from its shift, which hold nearly all the mass of any component.

        Each row is (low, high). On each side of row 0, the short reach, a component has at most
        exp(-70) of its mass. On each side of row 1, the long reach, it has at most 1e-320, which is
        subnormal, so that next to nothing is lost to floats. Both rows are widened to include 0 and
        multiplied by the largest scale, so that they hold for every component.
        """
        masses = np.array([math.exp(LOG_MINOR_MASS), _UNDERFLOWING_MASS])
        low, high = (self.base.origin + self.base.quantile(masses, side) for side in (-1, 1))
        return np.column_stack([np.minimum(low, 0), np.maximum(high, 0)]) * self.scales.max()

    @cached_property
    def _cumulative_weights(self) -> dict[int, Floats]:
        """For each k, the weight of the components from k on (key 1), and before k (key -1)."""
        return cumulative_masses(np.exp(self.log_weights))

    def select(self, index: Ints) -> "LocationScaleMixture":
        """Return the components with these indices, and their weights unchanged."""
        return LocationScaleMixture(
            self.base, self.shifts[index], self.scales[index], self.log_weights[index]
        )

    def _nearby_components(self, y: Floats, reach: Floats) -> Iterator[tuple[slice, Ints, Floats]]:
        """Yield, for each block of the points ``y``, the components that matter at each point.

        A component matters if y minus its shift lies in the interval ``reach``. Each item has the
        block's slice, a row of consecutive component indices for each point, and the matching
        arguments (y - shift) / scale of the base law. All rows are padded to the same length.
        """
        first = np.searchsorted(self.shifts, y - reach[1])
        stop = np.searchsorted(self.shifts, y - reach[0], "right")
        length = int((stop - first).max(initial=1))
        first = np.minimum(first, self.shifts.size - length)
        block_size = max(_PAIRS_PER_BLOCK // length, 1)
        for start in range(0, y.size, block_size):
            block = slice(start, start + block_size)
            index = first[block, None] + np.arange(length)
            yield block, index, (y[block, None] - self.shifts[index]) / self.scales[index]

    def log_weighted_sum(
        self,
        log_function: RealFunction,
        y: Floats,
        is_density: bool,
        reach: Floats = _UNLIMITED_REACH,
    ) -> Floats:
        """Return the log of the sum of weight * g((y - shift) / scale) over the components.

        ``log_function`` is log g. If g ``is_density``, each term is also divided by its scale.
        """
        out = np.empty(y.size)
        log_weights = self.log_weights - is_density * np.log(self.scales)
        for block, index, x in self._nearby_components(y, reach):
            logs = log_weights[index] + log_function(x.ravel()).reshape(x.shape)
            finite_maxima = np.nan_to_num(logs.max(axis=1), posinf=0, neginf=0)
            out[block] = log_sum_exp(logs, shift=finite_maxima)
        return out

    def logpdf(self, y: Floats) -> Floats:
        """Return the log of the weighted sum of the components' densities.

        The sum is first taken over the shorter reach, and repeated over the longer one only where
        it is so small that the omitted components could show.
        """

        def base_logpdf(x: Floats) -> Floats:
            return self.base.logpdf(x - self.base.origin)

        short, long = self._reaches
        out = self.log_weighted_sum(base_logpdf, y, is_density=True, reach=short)
        # The density times the length of the reach is a mass, which can be compared with the limit.
        tiny = out + np.log(np.ptp(short)) < self._log_mass_needing_long_reach
        if tiny.any():
            out[tiny] = self.log_weighted_sum(base_logpdf, y[tiny], is_density=True, reach=long)
        return out

    def tail(self, y: Floats, toward: int) -> Floats:
        """Return the weighted sum of the components' tails, in two passes as ``logpdf`` does."""
        short, long = self._reaches
        out = self._tail_within_reach(y, toward, short)
        tiny = out < math.exp(self._log_mass_needing_long_reach)
        if tiny.any():
            out[tiny] = self._tail_within_reach(y[tiny], toward, long)
        return out

    @property
    def _log_mass_needing_long_reach(self) -> float:
        """The log of a result below which the mass outside the short reach exceeds its rounding."""
        return self.log_total_weight + LOG_MINOR_MASS - LOG_BELOW_ROUNDING

    def _tail_within_reach(self, y: Floats, toward: int, reach: Floats) -> Floats:
        """Sum the tails of the components within ``reach``, and the whole weights of those beyond.

        Components that are out of reach on the other side of ``y`` add nothing.
        """
        out, weights = np.empty(y.size), np.exp(self.log_weights)
        for block, index, x in self._nearby_components(y, reach):
            tails = self.base.tail(x.ravel() - self.base.origin, toward).reshape(x.shape)
            boundary = index[:, -1] + 1 if toward > 0 else index[:, 0]
            wholly_beyond = self._cumulative_weights[toward][boundary]
            out[block] = wholly_beyond + (weights[index] * tails).sum(axis=1)
        return out

    @property
    def is_tabulated(self) -> bool:
        """Whether the base law is a table, which has errors, and not the exact normal law."""
        return not isinstance(self.base, NormalDensity)

    def log_abs_error(self, y: Floats, toward: int) -> Floats:
        """Return the log of the weighted sum of the components' absolute errors.

        They are the errors of a tail, or of the density if ``toward`` is 0.
        """

        def base_log_error(x: Floats) -> Floats:
            return self.base.log_abs_error(x - self.base.origin, toward)

        return self.log_weighted_sum(
            base_log_error, y, is_density=not toward, reach=self._reaches[1]
        )


def cumulative_masses(masses: Floats) -> dict[int, Floats]:
    """Return the sums of ``masses[k:]`` under the key 1, and of ``masses[:k]`` under -1, for all k.

    Extended precision is used where the platform has it, so that thousands of terms add no error.
    """
    extended = masses.astype(np.longdouble)
    above = np.append(np.cumsum(extended[::-1])[::-1], 0)
    below = np.append(0, np.cumsum(extended))
    return {1: above.astype(float), -1: below.astype(float)}
