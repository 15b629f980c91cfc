"""The number of equal bins under the named rules of `numpy.histogram_bin_edges`, out of core.

Each rule gives a bin width from a few statistics of the data, which are found by streaming over
it. `distribution.histogram` calls this when ``bins`` is a string.

A `SampleMatrix` views the array ``samples.x`` as a matrix with one sample in each column.
"""

import math

import numpy as np

from tlevy_dask.stats.counting import cumulative_counts
from tlevy_dask.stats.moments import describe_columns
from tlevy_dask.stats.quantiles import sample_quantiles
from tlevy_dask.stats.sample_matrix import SampleMatrix
from tlevy_dask.stats.selection import next_float

RULES = "auto", "doane", "fd", "rice", "scott", "sqrt", "stone", "sturges"
# Stone's rule tries every number of bins up to sqrt(n). That limit is clipped to this range: the
# lower end is NumPy's, and the upper end bounds the number of edges to count at.
_STONE_LIMIT_RANGE = 100, 1000


def check_rule(name: str) -> str:
    """Return ``name``, or raise if no rule has that name."""
    if name not in RULES:
        raise ValueError(
            f"bins must be a number, edges, or one of {', '.join(RULES)}, but bins={name!r}."
        )
    return name


def bins_by_rule(samples: SampleMatrix, name: str, low: float, high: float) -> int:
    """Return the number of bins from ``low`` to ``high`` that the rule ``name`` gives.

    All samples share the bins, so the rule sees the values of all samples within the range. Its
    sample size n is the mean number of those values in one sample, since each sample gets its own
    histogram. Too few data, constant data or a width of 0 give one bin.
    """
    x = samples.x.astype(float)
    pooled = SampleMatrix(x.where((x >= low) & (x <= high)), x.dims)  # all values as one sample
    summary = {
        key: float(values[0]) for key, values in describe_columns(pooled, skipna=True).items()
    }
    n = summary["count"] / samples.n_columns
    data_range = summary["max"] - summary["min"]
    if not (n > 1 and data_range > 0):
        return 1

    def freedman_diaconis() -> float:
        lower, upper = sample_quantiles(pooled, np.array([0.25, 0.75]), skipna=True).ravel()
        return 2 * (upper - lower) / n ** (1 / 3)

    def doane() -> float:
        if n <= 2:
            return 0.0
        skewness_stderr = math.sqrt(6 * (n - 2) / (n + 1) / (n + 3))
        return data_range / math.log2(2 * n * (1 + abs(summary["skewness"]) / skewness_stderr))

    std = math.sqrt(summary["variance"] * (1 - 1 / summary["count"]))
    sturges_width = data_range / math.log2(2 * n)
    sqrt_width = data_range / math.sqrt(n)
    width_rules = {
        "auto": lambda: min(max(freedman_diaconis(), sqrt_width / 2), sturges_width),
        "doane": doane,
        "fd": freedman_diaconis,
        "rice": lambda: data_range / 2 / n ** (1 / 3),
        "scott": lambda: std * (24 * math.sqrt(math.pi) / n) ** (1 / 3),
        "sqrt": lambda: sqrt_width,
        "stone": lambda: data_range / _stone_bin_count(pooled, n, low, high),
        "sturges": lambda: sturges_width,
    }
    width = width_rules[name]()
    return math.ceil((high - low) / width) if width else 1


def _stone_bin_count(pooled: SampleMatrix, n: float, low: float, high: float) -> int:
    """Return the number of bins that minimises the cross-validated integrated squared error.

    For k equal bins that hold the fractions p_i of the data, the leave-one-out estimate of that
    error is k (2 - (n + 1) sum p_i**2), up to constants. One pass counts the data at the edges of
    every candidate k.
    """
    candidates = range(1, int(np.clip(math.sqrt(n), *_STONE_LIMIT_RANGE)) + 1)
    # A bin excludes its right edge, so the counts are taken at the float just below each edge.
    inner_edges = [next_float(np.linspace(low, high, k + 1)[1:-1], -np.inf) for k in candidates]
    all_edges = np.unique(np.concatenate([*inner_edges, [high]]))
    counts = cumulative_counts(pooled, all_edges).ravel()

    def estimated_error(k: int) -> float:
        cdf = counts[np.searchsorted(all_edges, inner_edges[k - 1])] / counts[-1]
        fractions = np.diff(cdf, prepend=0, append=1)
        return k * (2 - (n + 1) * float((fractions**2).sum()))

    return min(candidates, key=estimated_error)
