"""NumPy's named rules for the number of equal bins, out of core."""

import math

import numpy as np

from tlevy_dask.stats.counting import count_up_to
from tlevy_dask.stats.moments import describe
from tlevy_dask.stats.quantiles import quantiles_of
from tlevy_dask.stats.selection import neighbour
from tlevy_dask.stats.table import Table

RULES = "auto", "doane", "fd", "rice", "scott", "sqrt", "stone", "sturges"
_STONE_TRIES = 100, 1000  # the least and the most numbers of bins that cross-validation compares


def check_rule(name: str) -> str:
    """The name, if it is that of a rule."""
    if name not in RULES:
        raise ValueError(
            f"bins must be a number, edges, or one of {', '.join(RULES)}, but bins={name!r}."
        )
    return name


def bins_by_rule(table: Table, name: str, low: float, high: float) -> int:
    """The number of bins from ``low`` to ``high``, for the values within, pooled over the samples.

    Their number is that of the mean sample, since each sample fills the bins alone.
    """
    x = table.x.astype(float)
    pooled = Table(x.where((x >= low) & (x <= high)), x.dims)
    found = {key: float(values[0]) for key, values in describe(pooled, True).items()}
    n, spread = found["count"] / table.columns, found["max"] - found["min"]
    if not (n > 1 and spread > 0):
        return 1

    def freedman_diaconis() -> float:
        lower, upper = quantiles_of(pooled, np.array([0.25, 0.75]), True).ravel()
        return 2 * (upper - lower) / n ** (1 / 3)

    def doane() -> float:
        noise = math.sqrt(6 * (n - 2) / (n + 1) / (n + 3)) if n > 2 else 0.0
        return spread / math.log2(2 * n * (1 + abs(found["skewness"]) / noise)) if noise else 0.0

    std = math.sqrt(found["variance"] * (1 - 1 / found["count"]))
    sturges, root = spread / math.log2(2 * n), spread / math.sqrt(n)
    width = {
        "auto": lambda: min(max(freedman_diaconis(), root / 2), sturges),
        "doane": doane,
        "fd": freedman_diaconis,
        "rice": lambda: spread / 2 / n ** (1 / 3),
        "scott": lambda: std * (24 * math.sqrt(math.pi) / n) ** (1 / 3),
        "sqrt": lambda: root,
        "stone": lambda: spread / _cross_validated(pooled, n, low, high),
        "sturges": lambda: sturges,
    }[name]()
    return math.ceil((high - low) / width) if width else 1


def _cross_validated(pooled: Table, n: float, low: float, high: float) -> int:
    """The number of bins with the least leave-one-out estimate of the squared error."""
    tries = range(1, int(np.clip(math.sqrt(n), *_STONE_TRIES)) + 1)
    inner = [neighbour(np.linspace(low, high, k + 1)[1:-1], -np.inf) for k in tries]
    edges = np.unique(np.concatenate([*inner, [high]]))
    totals = count_up_to(pooled, edges).ravel()

    def risk(k: int) -> float:
        shares = np.diff(
            totals[np.searchsorted(edges, inner[k - 1])] / totals[-1], prepend=0, append=1
        )
        return k * (2 - (n + 1) * float((shares**2).sum()))

    return min(tries, key=risk)
