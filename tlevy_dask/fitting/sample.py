"""Increments as weighted points, with the few figures that say where and how wide they are."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats

Mask = NDArray[np.bool_]

_ROUNDING = 4 * np.finfo(float).eps
_SAME_STEP = 1e-9  # steps that differ by less than this share are equal but for rounding
_OUTER = 0.95  # the share of the data that gives their size: some jumps, but no outlier
_FINEST = 1e-9  # of the size; in a narrower peak, floats could not tell drifts apart


@dataclass(frozen=True)
class Sample:
    """Distinct pairs of an increment ``x`` and its step ``t``, with the number of data at each."""

    x: Floats
    t: Floats
    weights: Floats

    @classmethod
    def of(cls, x: Any, t: Any, weights: Any = 1.0) -> "Sample":
        """From arrays that broadcast together."""
        x, t, weights = (a.ravel() for a in np.broadcast_arrays(x, even_steps(t), weights))
        order = np.lexsort((x, t))
        x, t = x[order].astype(float), t[order]
        first = np.flatnonzero(np.append(True, (x[1:] != x[:-1]) | (t[1:] != t[:-1])))
        return cls(x[first], t[first], np.add.reduceat(weights[order], first))

    def without(self, mask: Mask) -> "Sample":
        """The other points."""
        return Sample(self.x[~mask], self.t[~mask], self.weights[~mask])

    def on(self, drift: float) -> Mask:
        """Which points are this drift times their steps."""
        return abs(self.x - drift * self.t) <= _ROUNDING * abs(self.x)

    def count(self, mask: Mask) -> int:
        """How many data these points stand for."""
        return round(float(self.weights[mask].sum()))

    @cached_property
    def n(self) -> int:
        """How many data there are."""
        return round(float(self.weights.sum()))

    @cached_property
    def step(self) -> float:
        """The median step."""
        return _quantile(self.t, self.weights, 0.5)

    @cached_property
    def drifts(self) -> tuple[Floats, Floats]:
        """The distinct values of x / t in their order, and the weight of each."""
        drifts, which = np.unique(self.x / self.t, return_inverse=True)
        return drifts, np.bincount(which, self.weights).astype(float)

    @cached_property
    def tie(self) -> float:
        """The commonest drift: if floats allow, one that gives its datum back to the bit."""
        drift = float(self.drifts[0][np.argmax(self.drifts[1])])
        near = drift, math.nextafter(drift, math.inf), math.nextafter(drift, -math.inf)
        return max(near, key=lambda each: self.count(self.x == each * self.t))

    @cached_property
    def _untied(self) -> "Sample":
        tied = self.on(self.tie)
        return self.without(tied) if self.count(tied) > 1 and (~tied).sum() > 1 else self

    @cached_property
    def mode(self) -> float:
        """The drift at which the data are densest, ties apart: the half-sample mode."""
        values, weights = self._untied.drifts
        while values.size > 2:
            mass = np.cumsum(weights)
            ends = np.searchsorted(mass, mass - weights + mass[-1] / 2)
            widths = np.append(values, np.inf)[ends] - values
            first = int(np.argmin(widths))
            last = min(ends[first], first + values.size - 2)
            values, weights = values[first : last + 1], weights[first : last + 1]
        return float(values[0])

    def _distance(self, share: float) -> float:
        rest = self._untied
        distances = abs(rest.x - self.mode * rest.t) * np.sqrt(self.step / rest.t)
        return _quantile(distances, rest.weights, share) or float(distances.max())

    @cached_property
    def size(self) -> float:
        """The size of an increment over the median step: of normal data, their deviation."""
        return self._distance(_OUTER) / 2

    @cached_property
    def width(self) -> float:
        """The width of their peak, which may be far under their size."""
        return max(self._distance(0.5), _FINEST * self.size)

    @cached_property
    def resolution(self) -> float:
        """About the standard error of the place of that peak, were it smooth."""
        return self.width / math.sqrt(self.n)


def even_steps(t: Any) -> Floats:
    """Steps, with one value for those that differ by rounding alone."""
    steps = np.asarray(t, float)
    distinct, which = np.unique(steps, return_inverse=True)
    opens = np.append(True, distinct[1:] > distinct[:-1] * (1 + _SAME_STEP))
    return distinct[opens][np.cumsum(opens) - 1][which].reshape(steps.shape)


def _quantile(values: Floats, weights: Floats, share: float) -> float:
    order = np.argsort(values)
    mass = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(mass, share * mass[-1])]])
