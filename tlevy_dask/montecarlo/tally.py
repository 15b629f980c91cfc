"""What an estimate needs to know of its payoffs, in a form that merges block by block."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tlevy_dask._types import Floats

_MOST_KEPT = 4096  # extremes kept at each end: enough to know a tail's index to a few percent
_FEWEST_KEPT = 128
_KEPT_IN_ALL = 2**17  # over all components of a payoff, unless that leaves each too few
_FEWEST_IN_TAIL = 10  # fewer values than this say nothing of a tail's shape
_WELL_SHARED = 200  # paths; a variance that rests on this many is known to 7%
_INFINITE_VARIANCE = 0.5  # the Pareto shape, or 1 / tail index, from which there is no variance
_WIDE = 0.4  # Hill's estimate of that shape, below which a tail is too short to be heavy
_SHAPE_GRID = 40  # points; the fit does not change with more


@dataclass(frozen=True, eq=False)
class Tally:
    """Of ``count`` payoffs, for each component: mean, root of the sum of squares, extremes.

    ``extremes`` has the smallest and the largest values, in order, one column for each component.
    """

    shape: tuple[int, ...]  # of one payoff
    count: int
    mean: Floats
    spread: Floats
    extremes: Floats

    @classmethod
    def of(cls, payoffs: Floats) -> "Tally":
        """The tally of finite payoffs, one path a row."""
        rows = np.ascontiguousarray(payoffs.reshape(len(payoffs), -1).T)
        extremes = _extremes(rows.T)
        # In units of a power of two, which is exact, so that squares stay in the range of floats.
        unit = np.ldexp(1.0, np.frexp(abs(extremes).max(axis=0))[1] - 1)
        with np.errstate(under="ignore", over="ignore"):
            rows = rows / unit[:, None]
            mean = np.clip(rows.mean(axis=1), extremes[0] / unit, extremes[-1] / unit)
            spread = np.sqrt(np.square(rows - mean[:, None]).sum(axis=1))
            return cls(payoffs.shape[1:], len(payoffs), mean * unit, spread * unit, extremes)

    def __add__(self, other: "Tally") -> "Tally":
        if other.shape != self.shape:
            raise ValueError(
                f"payoff must give every path a result of the same shape, but it gave "
                f"{self.shape} in one block and {other.shape} in another."
            )
        count, gap = self.count + other.count, other.mean - self.mean
        between = gap * math.sqrt(self.count * other.count / count)
        return Tally(
            self.shape,
            count,
            self.mean + gap * (other.count / count),
            np.hypot(np.hypot(self.spread, other.spread), between),
            _extremes(np.concatenate([self.extremes, other.extremes])),
        )

    @property
    def most_bytes(self) -> int:
        """How large a tally of such payoffs can grow."""
        return 2 * _kept(self.mean.size) * self.mean.nbytes

    @property
    def stderr(self) -> Floats:
        return self.spread / math.sqrt(self.count * (self.count - 1))

    @property
    def effective_paths(self) -> Floats:
        """In effect, how many paths carry the variance: few if a handful of outliers make it."""
        varies = self.spread > 0
        shares = (self.extremes - self.mean) / np.where(varies, self.spread, 1)
        with np.errstate(under="ignore"):
            return varies / np.maximum((shares**4).sum(axis=0), 1 / self.count)

    def heavy_tails(self) -> dict[int, float]:
        """The tail index of each component whose largest deviations show no finite variance."""
        size = int(min(self.count / 5, 3 * math.sqrt(self.count), len(self.extremes) / 2 - 1))
        # In standard errors of the fit on a light tail; more components give more chances.
        margin = math.sqrt(1 + 2 * math.log(self.mean.size))
        found = {}
        for k in np.flatnonzero((self.effective_paths < _WELL_SHARED) & (self.spread > 0)):
            distances = np.sort(abs(self.extremes[:, k] - self.mean[k]))
            threshold = distances[-size - 1]
            tail = distances[distances > threshold]
            # The fit ignores scale, so it could mistake two light tails of unequal reach.
            if tail.size >= _FEWEST_IN_TAIL and np.exp(np.log(tail).mean() - _WIDE) > threshold:
                shape = _pareto_shape(tail - threshold)
                if shape > _INFINITE_VARIANCE + margin / math.sqrt(tail.size):
                    found[int(k)] = 1 / shape
        return found


def _kept(components: int) -> int:
    return min(max(_KEPT_IN_ALL // components, _FEWEST_KEPT), _MOST_KEPT)


def _extremes(values: Floats) -> Floats:
    count, kept = len(values), _kept(values.shape[1])
    ordered = np.sort(values, axis=0)
    return ordered if count <= 2 * kept else np.concatenate([ordered[:kept], ordered[-kept:]])


def _pareto_shape(excesses: Floats) -> float:
    """The shape of a generalised Pareto law, from sorted excesses.

    This is Zhang and Stephens' estimate: the profile likelihood, averaged over a grid of scales.
    """
    x = excesses / excesses[-1]
    grid = np.arange(_SHAPE_GRID) + 0.5
    rates = (np.sqrt(_SHAPE_GRID / grid) - 1) / (3 * max(x[x.size // 4], 1e-300)) - 1
    rates = rates[rates != 0]
    shapes = np.log1p(rates[:, None] * x).mean(axis=1)
    weights = special.softmax(x.size * (np.log(rates / shapes) - shapes))
    return float(np.log1p((weights * rates).sum() * x).mean())
