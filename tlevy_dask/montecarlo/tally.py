"""What an estimate needs to know of its payoffs, in a form that merges block by block."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.moments import merge_down

_MOST_KEPT = 4096  # extremes kept at each end: enough to know a tail's index to a few percent
_FEWEST_KEPT = 128
_KEPT_IN_ALL = 2**17  # over all components of a payoff, unless that leaves each too few
_SPARE_EXTREMES = 32  # beyond twice those expected to count; more do so once in 1e9 tasks or so
_FEWEST_IN_TAIL = 10  # fewer values than this say nothing of a tail's shape
_WELL_SHARED = 200  # paths; a variance that rests on this many is known to 7%
_INFINITE_VARIANCE = 0.5  # the Pareto shape, or 1 / tail index, from which there is no variance
_WIDE = 0.4  # Hill's estimate of that shape, below which a tail is too short to be heavy
_TIED = 1e-6  # of what one path can change; groups that differ by less do so by rounding alone
_UNSEEN = 1.5  # paths; two standard errors are then three, which may well have gone unseen
_SHAPE_GRID = 40  # points; the fit does not change with more


@dataclass(frozen=True, eq=False)
class Tally:
    """Of ``count`` payoffs, for each component: mean, root of the sum of squares, extremes.

    ``extremes`` has the smallest and the largest values, in order, one column for each component.
    If paths are dependent, but fall in turn into independent groups, each has a row of ``sums``.
    """

    shape: tuple[int, ...]  # of one payoff
    count: int
    mean: Floats
    spread: Floats
    extremes: Floats
    sums: Floats

    @classmethod
    def of(cls, payoffs: Floats, groups: int = 0, first_path: int = 0) -> "Tally":
        """The tally of finite payoffs, one path a row."""
        rows = np.ascontiguousarray(payoffs.reshape(len(payoffs), -1).T)
        extremes = _extremes(rows.T)
        # In units of a power of two, which is exact, so that squares stay in the range of floats.
        unit = np.ldexp(1.0, np.frexp(abs(extremes).max(axis=0))[1] - 1)
        with np.errstate(under="ignore", over="ignore"):
            rows = rows / unit[:, None]
            mean = np.clip(rows.mean(axis=1), extremes[0] / unit, extremes[-1] / unit)
            spread = np.sqrt(np.square(rows - mean[:, None]).sum(axis=1))
            figures = mean * unit, spread * unit, extremes, _sums(rows, groups, first_path) * unit
            return cls(payoffs.shape[1:], len(payoffs), *figures)

    @property
    def most_bytes(self) -> int:
        """How large a tally of such payoffs can grow."""
        return 2 * _kept(self.mean.size) * self.mean.nbytes

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the standard error."""
        return min(self.count, len(self.sums) or self.count) - 1

    @property
    def stderr(self) -> Floats:
        found = _stderr(np.array([self.count]), self.spread[None], self.sums[None])[0]
        if not len(self.sums):
            return found
        # The groups of a payoff with few values can all have the same count of each, by chance.
        one_path = (self.extremes[-1] - self.extremes[0]) / self.count
        return np.where(found < _TIED * one_path, _UNSEEN * one_path, found)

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


@dataclass(frozen=True, eq=False)
class Ledger:
    """The tallies of consecutive blocks, a row for each, and the extremes of them all."""

    shape: tuple[int, ...]
    counts: Ints
    means: Floats
    spreads: Floats
    extremes: Floats
    sums: Floats
    is_thinned: bool = False

    @classmethod
    def of(cls, tallies: Iterable[Tally]) -> "Ledger":
        rows: list[tuple[int, Floats, Floats, Floats]] = []
        for tally in tallies:
            if not rows:
                shape, extremes = tally.shape, tally.extremes
            else:
                check_same(shape, tally.shape)
                extremes = _extremes(extremes, tally.extremes)
            rows.append((tally.count, tally.mean, tally.spread, tally.sums))
        counts, means, spreads, sums = map(np.array, zip(*rows, strict=True))
        return cls(shape, counts, means, spreads, extremes, sums)

    def thinned(self, before: int) -> "Ledger":
        """With only the extremes that are likely to count among those of ``before`` more paths."""
        own = int(self.counts.sum())
        kept = 2 * _kept(self.means.shape[1]) * own // (before + own) + _SPARE_EXTREMES
        if len(self.extremes) <= 2 * kept:
            return self
        ends = np.concatenate([self.extremes[:kept], self.extremes[-kept:]])
        return replace(self, extremes=ends, is_thinned=True)

    def lacks(self, merged: "Ledger") -> bool:
        """Whether it may have been thinned of an extreme that belongs in ``merged``."""
        if not self.is_thinned:
            return False
        own, joint = (x.extremes[len(x.extremes) // 2 - 1 :] for x in (self, merged))
        return bool((own[0] < joint[0]).any() or (own[1] > joint[1]).any())

    def after(self, before: Tally | None) -> "Ledger":
        """The running tallies, merged one by one, so that no grouping changes their rounding."""
        if before is None:  # the first block is a task of its own
            return self
        check_same(before.shape, self.shape)
        counts, means, spreads, sums = (
            np.concatenate([[first], rest])
            for first, rest in (
                (before.count, self.counts),
                (before.mean, self.means),
                (before.spread, self.spreads),
                (before.sums, self.sums),
            )
        )
        merge_down(counts, means, spreads)
        extremes = _extremes(before.extremes, self.extremes)
        return Ledger(self.shape, counts[1:], means[1:], spreads[1:], extremes, sums.cumsum(0)[1:])

    def __getitem__(self, row: int) -> Tally:
        figures = self.means[row], self.spreads[row], self.extremes, self.sums[row]
        return Tally(self.shape, int(self.counts[row]), *figures)

    @property
    def stderrs(self) -> Floats:
        """At most the standard error of each row."""
        return _stderr(self.counts, self.spreads, self.sums)


def check_same(shape: tuple[int, ...], other: tuple[int, ...]) -> None:
    if shape != other:
        raise ValueError(
            f"payoff must give every path a result of the same shape, but it gave "
            f"{shape} in one block and {other} in another."
        )


def _sums(rows: Floats, groups: int, first_path: int) -> Floats:
    """Groups by components, from components by paths."""
    if not groups:
        return np.empty((0, len(rows)))
    before, after = first_path % groups, -(first_path + rows.shape[1]) % groups
    whole = np.pad(rows, ((0, 0), (before, after))) if before or after else rows
    return whole.reshape(len(rows), -1, groups).sum(axis=1).T


@np.errstate(all="ignore")
def _stderr(counts: Ints, spreads: Floats, sums: Floats) -> Floats:
    """For each row, from the paths if they are independent, and else from the groups' means."""
    n, groups = counts[:, None].astype(float), sums.shape[1]
    plain = spreads / np.sqrt(n * (n - 1))
    if not groups:
        return plain
    sizes = (counts[:, None] + np.arange(groups - 1, -1, -1)) // groups
    deviations = (sums / sizes[..., None] / np.where(spreads > 0, spreads, np.inf)[:, None]).std(1)
    return np.where(n > groups, spreads * deviations / math.sqrt(groups - 1), plain)


def _kept(components: int) -> int:
    return min(max(_KEPT_IN_ALL // components, _FEWEST_KEPT), _MOST_KEPT)


def _extremes(*parts: Floats) -> Floats:
    """Of one block of values, or of several that are each in order."""
    values = np.concatenate(parts)
    count, kept = len(values), _kept(values.shape[1])
    # A stable sort merges runs that are in order, in a small part of the time.
    ordered = np.sort(values, axis=0, kind="stable" if len(parts) > 1 else None)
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
