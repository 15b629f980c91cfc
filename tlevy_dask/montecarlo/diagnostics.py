"""The reasons to distrust a finished estimate, which `expectation` gives as warnings.

A standard error misleads if the payoff has no finite variance, or was the same on every path. The
first is judged by fitting a generalised Pareto law to the largest deviations from the mean.

``moments.order_statistics`` holds the smallest and the largest payoffs of each component, in
increasing order. ``moments.effective_paths`` is the number of paths that carry the variance, which
is small if a few outliers make most of it. In the messages, ``tail`` is the user's argument for
importance sampling, "upper", "lower" or None. With it, each payoff is weighted.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from tlevy_dask._types import Floats
from tlevy_dask.montecarlo.moments import RunningMoments
from tlevy_dask.montecarlo.stopping import StoppingRule

_ENOUGH_EFFECTIVE_PATHS = 200  # a variance that rests on this many is known to 7%
# The tail of n payoffs is their largest min(n / 5, 3 sqrt(n)), as in Pareto-smoothed importance
# sampling.
_TAIL_DIVISOR, _TAIL_ROOTS = 5, 3
_FEWEST_IN_TAIL = 10  # fewer values say nothing of a tail's shape
_LEAST_HILL_SHAPE = 0.4  # a tail with a lower Hill estimate of the shape is too short to be heavy
_INFINITE_VARIANCE_SHAPE = 0.5  # the Pareto shape, 1 / tail index, from which there is no variance
_GRID_POINTS = 40  # of the Pareto fit, which does not change with more
_PRIOR_QUARTILES = 3  # Zhang and Stephens scale their grid by this many times the lower quartile
_LEAST_QUARTILE = 1e-300  # it guards a division


def warning_messages(
    moments: RunningMoments, rule: StoppingRule, converged: bool, tail: str | None
) -> Iterator[str]:
    """Yield a message for a heavy tail, for a constant payoff, and for a run that hit its cap."""
    if indices := heavy_tail_indices(moments):
        yield _heavy_tail_message(indices, bool(moments.shape), tail)
    constant = np.flatnonzero(moments.order_statistics[0] == moments.order_statistics[-1])
    if constant.size:
        yield _constant_message(moments, int(constant[0]), tail)
    # If every component is constant, the intervals have no width to report.
    if not converged and constant.size < moments.mean.size:
        yield (
            f"The run reached its cap of max_paths={rule.max_paths:,} with an interval "
            f"{rule.width_ratio(moments):.3g} times as wide as the tolerance allows. Raise "
            "max_paths, or loosen atol or rtol."
        )


def _heavy_tail_message(indices: dict[int, float], is_vector: bool, tail: str | None) -> str:
    """Word the warning for the heaviest tail, given the tail index of each suspect component."""
    worst = min(indices, key=indices.__getitem__)
    subject = "The weighted payoff" if tail else "The payoff"
    where = f" in component {worst}" if is_vector else ""
    if tail:
        remedy = f"See that the payoff lives where {tail=} says, or bound it."
    else:
        remedy = "Bound the payoff, or estimate a quantile instead."
    return (
        f"{subject}'s tail is too heavy for the standard error to be trusted{where}: its index is "
        f"about {indices[worst]:.2g}, and a variance needs more than 2. {remedy}"
    )


def _constant_message(moments: RunningMoments, component: int, tail: str | None) -> str:
    """Word the warning for a ``component`` of the payoff that was the same on every path."""
    subject = f"Component {component} of the payoff" if moments.shape else "The payoff"
    remedy = "see that tail names its side" if tail else 'tail="upper" or "lower"'
    return (
        f"{subject} was {moments.mean[component]:g} on all {moments.count:,} paths, so its "
        "standard error of 0 says nothing. Unless it is meant to be constant, its mean may "
        f"rest on an event too rare to have been seen: give a larger n_paths, or {remedy}."
    )


def heavy_tail_indices(moments: RunningMoments) -> dict[int, float]:
    """Return the tail index of each component whose largest deviations show no finite variance.

    Only components whose variance rests on few paths are examined. The fitted shape must exceed 1/2
    by a margin of its own standard errors, which are about 1 / sqrt(size of the tail). A tail of
    too few values, or of too narrow a range, is not fitted.
    """
    count, n_kept = moments.count, len(moments.order_statistics)
    tail_size = int(min(count / _TAIL_DIVISOR, _TAIL_ROOTS * math.sqrt(count), n_kept / 2 - 1))
    # Each component is one more chance of a false alarm, so the margin grows as their maximum does.
    margin = math.sqrt(1 + 2 * math.log(moments.mean.size))
    is_suspect = (moments.effective_paths < _ENOUGH_EFFECTIVE_PATHS) & (moments.deviation_norm > 0)
    indices = {}
    for k in np.flatnonzero(is_suspect):
        deviations = np.sort(abs(moments.order_statistics[:, k] - moments.mean[k]))
        threshold = deviations[-tail_size - 1]
        tail = deviations[deviations > threshold]
        if tail.size < _FEWEST_IN_TAIL or not _spans_wide_range(tail, threshold):
            continue
        shape = _pareto_shape(tail - threshold)
        if shape > _INFINITE_VARIANCE_SHAPE + margin / math.sqrt(tail.size):
            indices[int(k)] = 1 / shape
    return indices


def _spans_wide_range(tail: Floats, threshold: float) -> bool:
    """Tell whether Hill's estimate, mean(log(tail / threshold)), is large enough for a heavy tail.

    The Pareto fit ignores how far the tail reaches beside the threshold. So by itself it could take
    two light tails of unequal reach for one heavy tail. The threshold may be 0.
    """
    return bool(np.exp(np.log(tail).mean() - _LEAST_HILL_SHAPE) > threshold)


def _pareto_shape(exceedances: Floats) -> float:
    """Estimate the shape of a generalised Pareto law from sorted exceedances of a threshold.

    This is Zhang and Stephens' estimate. With b = shape / scale, the likelihood for a given b is
    greatest at shape = mean(log(1 + b x)), where its log is n (log(b / shape) - shape - 1). A grid
    of b is averaged with those likelihoods as weights, and the shape at that average is returned.
    """
    x = exceedances / exceedances[-1]
    quartile = max(x[x.size // 4], _LEAST_QUARTILE)
    midpoints = np.arange(_GRID_POINTS) + 0.5
    b = (np.sqrt(_GRID_POINTS / midpoints) - 1) / (_PRIOR_QUARTILES * quartile) - 1
    b = b[b != 0]  # at 0, b / shape is 0 / 0
    shapes = np.log1p(b[:, None] * x).mean(axis=1)
    weights = special.softmax(x.size * (np.log(b / shapes) - shapes))
    return float(np.log1p((weights * b).sum() * x).mean())
