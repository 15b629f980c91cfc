"""Summaries of payoffs that merge block by block, so that no payoff need be kept.

For each component of the payoff, a summary holds the count, the mean and the norm of the deviations
from the mean. Two of them merge by the pairwise update of Chan, Golub and LeVeque. The norm stands
in for the sum of squares, which could overflow. The smallest and the largest payoffs are kept as
well, for `diagnostics`, and are called the *order statistics*. A task returns `BlockMoments`, which
the `collector` merges into `RunningMoments`.

Paths from Sobol points are not independent. They fall into independent *groups*, one for each
scrambling of the points, and the standard error then comes from the scatter of the group means.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.moments import pool_cumulatively
from tlevy_dask.simulation.payoff import check_same_shape

# The order statistics that are kept at each end, for each component of a payoff:
_MOST_KEPT = 4096  # enough to know the index of a tail to a few percent
_FEWEST_KEPT = 128
_KEPT_IN_ALL = 2**17  # over all components, unless that leaves each with too few
# A task sends twice as many as are expected to count, and this many more. That is too few once in
# some 1e9 tasks.
_SPARE_KEPT = 32
# Groups whose standard error is under this share of one path's effect differ by rounding alone.
_TIE_RTOL = 1e-6
# The standard error is then the effect of this many paths. Two standard errors make three paths,
# and an event of that frequency may well have gone unseen.
_UNSEEN_PATHS = 1.5


@dataclass(frozen=True, eq=False)
class RunningMoments:
    """The summary of ``count`` payoffs. The last axis of each array is the payoff's component."""

    shape: tuple[int, ...]  # of one payoff, before its components were flattened
    count: int
    mean: Floats
    deviation_norm: Floats  # sqrt(sum((payoff - mean) ** 2))
    order_statistics: Floats  # the smallest and then the largest payoffs, in increasing order
    #: A row for each independent group of paths, such as a scrambling; none if all are independent.
    group_sums: Floats

    @classmethod
    def of(cls, payoffs: Floats, n_groups: int = 0, first_path: int = 0) -> "RunningMoments":
        """Summarise the finite payoffs of the paths from ``first_path`` on, a path a row."""
        by_component = np.ascontiguousarray(payoffs.reshape(len(payoffs), -1).T)
        ordered = _order_statistics(by_component.T)
        # Scaling by a power of two is exact, and keeps the squares within the range of floats.
        _, exponent = np.frexp(abs(ordered).max(axis=0))
        unit = np.ldexp(1.0, exponent - 1)
        with np.errstate(under="ignore", over="ignore"):
            scaled = by_component / unit[:, None]
            # Clipping makes the mean of a constant exact, and so its deviations 0.
            mean = np.clip(scaled.mean(axis=1), ordered[0] / unit, ordered[-1] / unit)
            norm = np.sqrt(np.square(scaled - mean[:, None]).sum(axis=1))
            sums = _group_sums(scaled, n_groups, first_path)
            return cls(
                payoffs.shape[1:], len(payoffs), mean * unit, norm * unit, ordered, sums * unit
            )

    @property
    def n_groups(self) -> int:
        return len(self.group_sums)

    @property
    def max_nbytes(self) -> int:
        """About how large a summary of such payoffs can grow."""
        return 2 * _kept_at_each_end(self.mean.size) * self.mean.nbytes

    @property
    def degrees_of_freedom(self) -> int:
        """Those of the standard error: one less than the independent groups or paths."""
        return min(self.count, self.n_groups or self.count) - 1

    @property
    def stderr(self) -> Floats:
        """The standard error of the mean.

        If the groups agree to within rounding although the payoff varies, their scatter says
        nothing, and the effect of `_UNSEEN_PATHS` paths on the mean is returned in its place.
        """
        counts = np.array([self.count])
        stderr = _stderrs(counts, self.deviation_norm[None], self.group_sums[None])[0]
        if not self.n_groups:
            return stderr
        # If a payoff has few values, all groups can hold the same count of each, by chance.
        effect_of_one_path = (self.order_statistics[-1] - self.order_statistics[0]) / self.count
        is_tied = stderr < _TIE_RTOL * effect_of_one_path
        return np.where(is_tied, _UNSEEN_PATHS * effect_of_one_path, stderr)

    @property
    def effective_paths(self) -> Floats:
        """How many paths carry the variance: few if a handful of outliers make it, 0 if it is 0.

        This is Kish's effective sample size for the squared deviations, (sum d^2)^2 / sum d^4. The
        sum of fourth powers runs over the order statistics, which dominate it where it matters. The
        result is capped at ``count``.
        """
        varies = self.deviation_norm > 0
        shares = (self.order_statistics - self.mean) / np.where(varies, self.deviation_norm, 1)
        with np.errstate(under="ignore"):
            return varies / np.maximum((shares**4).sum(axis=0), 1 / self.count)


@dataclass(frozen=True, eq=False)
class BlockMoments:
    """The summaries of consecutive blocks, a row for each, and the order statistics of them all.

    The rows stay apart so that the client can merge them one by one. The rounding of an estimate
    then does not depend on how its blocks were grouped into tasks.
    """

    shape: tuple[int, ...]
    counts: Ints
    means: Floats
    deviation_norms: Floats
    order_statistics: Floats
    group_sums: Floats
    is_trimmed: bool = False

    @classmethod
    def of(cls, blocks: Iterable[RunningMoments]) -> "BlockMoments":
        """Stack the summaries of one or more blocks, and merge their order statistics."""
        rows: list[tuple[int, Floats, Floats, Floats]] = []
        for block in blocks:
            if not rows:
                shape, ordered = block.shape, block.order_statistics
            else:
                check_same_shape(shape, block.shape)
                ordered = _order_statistics(ordered, block.order_statistics)
            rows.append((block.count, block.mean, block.deviation_norm, block.group_sums))
        counts, means, norms, sums = map(np.array, zip(*rows, strict=True))
        return cls(shape, counts, means, norms, ordered, sums)

    def trimmed(self, earlier_paths: int) -> "BlockMoments":
        """Drop the order statistics that will hardly survive a merge with so many earlier paths.

        Paths are exchangeable, so these blocks should supply their share by count, and little more.
        That keeps the messages of a long run small. `may_lack_order_statistics` detects bad luck.
        """
        own_paths = int(self.counts.sum())
        in_all = _kept_at_each_end(self.means.shape[1])
        kept = 2 * in_all * own_paths // (earlier_paths + own_paths) + _SPARE_KEPT
        if len(self.order_statistics) <= 2 * kept:
            return self
        return replace(
            self, order_statistics=_both_ends(self.order_statistics, kept), is_trimmed=True
        )

    def may_lack_order_statistics(self, merged: "BlockMoments") -> bool:
        """Tell whether trimming may have dropped a payoff that belongs among those of ``merged``.

        That is so if, at either end, even the innermost payoff that was kept here lies beyond the
        innermost one of ``merged``.
        """
        if not self.is_trimmed:
            return False
        own_low, own_high = _innermost(self.order_statistics)
        merged_low, merged_high = _innermost(merged.order_statistics)
        return bool((own_low < merged_low).any() or (own_high > merged_high).any())

    def accumulated(self, earlier: RunningMoments | None) -> "BlockMoments":
        """Return running totals: row k summarises ``earlier`` and the blocks up to k.

        Only the last row has the right order statistics.
        """
        if earlier is None:  # the first task has one block, which is its own running total
            return self
        check_same_shape(earlier.shape, self.shape)
        counts = np.concatenate([[earlier.count], self.counts])
        means = np.concatenate([[earlier.mean], self.means])
        norms = np.concatenate([[earlier.deviation_norm], self.deviation_norms])
        sums = np.concatenate([[earlier.group_sums], self.group_sums]).cumsum(axis=0)
        pool_cumulatively(counts, means, norms)
        ordered = _order_statistics(earlier.order_statistics, self.order_statistics)
        return BlockMoments(self.shape, counts[1:], means[1:], norms[1:], ordered, sums[1:])

    @property
    def last(self) -> RunningMoments:
        """The last row. After `accumulated`, it summarises all the paths so far."""
        return RunningMoments(
            self.shape,
            int(self.counts[-1]),
            self.means[-1],
            self.deviation_norms[-1],
            self.order_statistics,
            self.group_sums[-1],
        )

    @property
    def least_stderrs(self) -> Floats:
        """A lower bound on each row's standard error, which makes no allowance for tied groups."""
        return _stderrs(self.counts, self.deviation_norms, self.group_sums)


def _group_sums(by_component: Floats, n_groups: int, first_path: int) -> Floats:
    """Sum payoffs, given as components by paths, over each group. Return groups by components.

    Path i is in group ``i % n_groups``. Zeros pad the paths to whole rounds of the groups.
    """
    n_components, n_paths = by_component.shape
    if not n_groups:
        return np.empty((0, n_components))
    before, after = first_path % n_groups, -(first_path + n_paths) % n_groups
    padded = np.pad(by_component, ((0, 0), (before, after))) if before or after else by_component
    return padded.reshape(n_components, -1, n_groups).sum(axis=1).T


@np.errstate(all="ignore")
def _stderrs(counts: Ints, norms: Floats, group_sums: Floats) -> Floats:
    """Return the standard errors of several summaries, as rows by components.

    ``norms`` holds the norms of the deviations, and ``group_sums`` is rows by groups by components.
    For n independent paths, the error is norm / sqrt(n (n - 1)). For g groups it is the standard
    deviation of the g group means over sqrt(g - 1), once there are more paths than groups.
    """
    n, n_groups = counts[:, None].astype(float), group_sums.shape[1]
    of_paths = norms / np.sqrt(n * (n - 1))
    if not n_groups:
        return of_paths
    # The first count % n_groups groups have one path more than the others.
    group_sizes = (counts[:, None] + np.arange(n_groups - 1, -1, -1)) // n_groups
    # In units of the norm, the squares of the group means cannot overflow.
    units = np.where(norms > 0, norms, np.inf)
    scaled_means = group_sums / group_sizes[..., None] / units[:, None]
    of_groups = norms * scaled_means.std(axis=1) / math.sqrt(n_groups - 1)
    return np.where(n > n_groups, of_groups, of_paths)


def _kept_at_each_end(n_components: int) -> int:
    """Return how many of the smallest payoffs a summary keeps, and how many of the largest."""
    return min(max(_KEPT_IN_ALL // n_components, _FEWEST_KEPT), _MOST_KEPT)


def _order_statistics(*parts: Floats) -> Floats:
    """Return the smallest and largest entries of each column, in increasing order.

    ``parts`` is one block of payoffs, or several results of this function that are to be merged.
    `_kept_at_each_end` says how many of each are kept. A shorter column is returned whole.
    """
    values = np.concatenate(parts)
    kept = _kept_at_each_end(values.shape[1])
    # A stable sort merges runs that are already in order, in a small part of the time.
    ordered = np.sort(values, axis=0, kind="stable" if len(parts) > 1 else None)
    return ordered if len(ordered) <= 2 * kept else _both_ends(ordered, kept)


def _both_ends(ordered: Floats, kept: int) -> Floats:
    """Return the first and the last ``kept`` rows."""
    return np.concatenate([ordered[:kept], ordered[-kept:]])


def _innermost(order_statistics: Floats) -> tuple[Floats, Floats]:
    """Return the largest of the small payoffs, and the smallest of the large ones."""
    middle = len(order_statistics) // 2
    return order_statistics[middle - 1], order_statistics[middle]
