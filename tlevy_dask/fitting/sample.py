"""The data of a fit as weighted points, with robust estimates of their location and scale.

`data` builds a `WeightedSample`, and every later stage reads it. The estimates set the units of the
search, so that a fit does not depend on the units of the data. The *drift of a datum* is its
increment divided by its step, x / t, which makes data with different steps comparable.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tlevy_dask._types import Floats
from tlevy_dask.simulation.time.step_lengths import merge_close_steps
from tlevy_dask.stats.initial_value import STEP_RTOL

Mask = NDArray[np.bool_]

# An increment equals a drift times its step if they agree to within a few roundings.
_DRIFT_RTOL = 4 * np.finfo(float).eps
# The scale comes from this quantile of the deviations, which includes some jumps but no outliers.
_SCALE_LEVEL = 0.95
# A peak is taken to be at least this fraction of the scale wide. Within a narrower one, floats
# could not tell drifts apart.
_MIN_RELATIVE_WIDTH = 1e-9


@dataclass(frozen=True)
class WeightedSample:
    """Distinct pairs of an increment ``x`` and its step ``t``, with the number of data at each.

    The points are sorted by ``t`` and then by ``x``.
    """

    x: Floats
    t: Floats
    weights: Floats

    @classmethod
    def from_arrays(cls, x: ArrayLike, t: ArrayLike, weights: ArrayLike = 1.0) -> "WeightedSample":
        """Broadcast the arrays, sort the points, and add up the weights of equal points.

        Steps that differ only by rounding are first replaced by the smallest of them.
        """
        xs, ts, ws = (
            a.ravel() for a in np.broadcast_arrays(x, merge_close_steps(t, STEP_RTOL), weights)
        )
        order = np.lexsort((xs, ts))
        xs, ts = xs[order].astype(float), ts[order]
        differs_from_previous = (xs[1:] != xs[:-1]) | (ts[1:] != ts[:-1])
        first = np.flatnonzero(np.append(True, differs_from_previous))
        return cls(xs[first], ts[first], np.add.reduceat(ws[order], first))

    def without(self, mask: Mask) -> "WeightedSample":
        """Return the sample without the points in ``mask``."""
        return WeightedSample(self.x[~mask], self.t[~mask], self.weights[~mask])

    def has_drift(self, drift: float) -> Mask:
        """Mark the points with x = drift * t, up to rounding."""
        return abs(self.x - drift * self.t) <= _DRIFT_RTOL * abs(self.x)

    def count(self, mask: Mask) -> int:
        """Return the number of data at the points in ``mask``."""
        return round(float(self.weights[mask].sum()))

    @cached_property
    def n(self) -> int:
        """The number of data."""
        return round(float(self.weights.sum()))

    @cached_property
    def median_step(self) -> float:
        """The median of the steps, which is the unit of time of the search."""
        return _weighted_quantile(self.t, self.weights, 0.5)

    @cached_property
    def drift_counts(self) -> tuple[Floats, Floats]:
        """The distinct values of x / t in ascending order, and the number of data at each."""
        drifts, drift_index = np.unique(self.x / self.t, return_inverse=True)
        return drifts, np.bincount(drift_index, self.weights).astype(float)

    @cached_property
    def commonest_drift(self) -> float:
        """The most frequent value of x / t.

        The division rounds, so the two neighbouring floats are tried too. The result is the one
        whose product with t gives back the most increments exactly, as an atom there must.
        """
        drifts, counts = self.drift_counts
        drift = float(drifts[np.argmax(counts)])
        candidates = drift, math.nextafter(drift, math.inf), math.nextafter(drift, -math.inf)
        return max(candidates, key=lambda candidate: self.count(self.x == candidate * self.t))

    @cached_property
    def _without_ties(self) -> "WeightedSample":
        """The sample without its commonest drift, if that is repeated and two other points remain.

        Many equal data, such as zero returns, would otherwise give a width of 0.
        """
        tied = self.has_drift(self.commonest_drift)
        return self.without(tied) if self.count(tied) > 1 and (~tied).sum() > 1 else self

    @cached_property
    def modal_drift(self) -> float:
        """The drift at which the untied data are densest, by the half-sample mode.

        That method keeps the shortest interval that holds half of the weight, and repeats until
        at most two values are left.
        """
        drifts, weights = self._without_ties.drift_counts
        while drifts.size > 2:
            cumulative = np.cumsum(weights)
            interval_ends = np.searchsorted(cumulative, cumulative - weights + cumulative[-1] / 2)
            widths = np.append(drifts, np.inf)[interval_ends] - drifts
            first = int(np.argmin(widths))
            last = min(interval_ends[first], first + drifts.size - 2)  # always drop some value
            drifts, weights = drifts[first : last + 1], weights[first : last + 1]
        return float(drifts[0])

    def _deviation_quantile(self, level: float) -> float:
        """Return a weighted quantile of the untied data's distances from the mode.

        Each distance is rescaled to the median step by the square root of time. If the quantile is
        0, the largest distance is returned.
        """
        untied = self._without_ties
        distances = abs(untied.x - self.modal_drift * untied.t)
        distances = distances * np.sqrt(self.median_step / untied.t)
        return _weighted_quantile(distances, untied.weights, level) or float(distances.max())

    @cached_property
    def scale(self) -> float:
        """The size of an increment over the median step: for normal data, about their sigma."""
        return self._deviation_quantile(_SCALE_LEVEL) / 2  # 95% of normal data are within 2 sigma

    @cached_property
    def peak_width(self) -> float:
        """The median distance from the mode, which is far below `scale` for a sharp peak."""
        return max(self._deviation_quantile(0.5), _MIN_RELATIVE_WIDTH * self.scale)

    @cached_property
    def location_stderr(self) -> float:
        """Roughly the standard error of the location of the peak, if the peak is smooth."""
        return self.peak_width / math.sqrt(self.n)


def _weighted_quantile(values: Floats, weights: Floats, level: float) -> float:
    """Return the smallest value at which the cumulative weight reaches ``level`` of the total."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(cumulative, level * cumulative[-1])]])
