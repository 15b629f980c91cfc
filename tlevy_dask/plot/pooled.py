"""The law of an increment that is picked at random from steps of different lengths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tlevy_dask._types import Floats

# Each length needs a marginal. Past this many, neighbours are joined, and take their mean length.
MAX_LENGTHS = 24
# The shortest steps are joined until they make this share, since few draws come from them.
_RARE = 0.01
_ALL_BUT_THE_SIGN = np.iinfo(np.int64).max


class Pooled:
    """A mixture of marginals, with the methods that the pictures call."""

    def __init__(self, marginal: Callable[[float], Any], steps: Floats) -> None:
        lengths, counts = np.unique(steps, return_counts=True)
        self.joined = len(lengths) > MAX_LENGTHS
        if self.joined:
            # Some edges part the common lengths finely, and some the long ones that make the tails.
            common = np.quantile(steps, np.linspace(_RARE, 1, MAX_LENGTHS // 3, endpoint=False))
            spread = np.geomspace(common[0], lengths[-1], MAX_LENGTHS - len(common), endpoint=False)
            bins = np.union1d(common, spread).searchsorted(steps)
            _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
            lengths = np.bincount(bins, steps) / counts
        self.laws, self.weights = [marginal(float(t)) for t in lengths], counts / counts.sum()

    def _each(self, method: str, x: Any) -> Floats:
        return np.array([getattr(law, method)(x) for law in self.laws])

    def _mean(self, method: str, x: Any) -> Floats:
        return np.tensordot(self.weights, self._each(method, x), 1)

    def pdf(self, x: Any) -> Floats:
        return self._mean("pdf", x)

    def cdf(self, x: Any) -> Floats:
        return self._mean("cdf", x)

    def sf(self, x: Any) -> Floats:
        return self._mean("sf", x)

    def pmf(self, x: Any) -> Floats:
        """An atom that moves with the length is none of steps that all differ."""
        shared = self._each("pmf", x).all(axis=0) if self.joined else True
        return self._mean("pmf", x) * shared

    def ppf(self, q: Any) -> Floats:
        return _least(lambda x: self.cdf(x) >= q, self._each("ppf", q))

    def isf(self, q: Any) -> Floats:
        return _least(lambda x: self.sf(x) <= q, self._each("isf", q))


def _least(holds: Callable[[Floats], Any], bounds: Floats) -> Floats:
    """The least float among ``bounds`` at which a test holds. Halving bits lands on an atom."""
    low, high = (
        _in_order(np.asarray(end).view(np.int64)) for end in (bounds.min(0), bounds.max(0))
    )
    while (low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        passed = holds(_in_order(middle).view(float)) | (low == high)
        low, high = np.where(passed, low, middle + 1), np.where(passed, middle, high)
    return _in_order(high).view(float)


def _in_order(bits: Any) -> Any:
    """Make the bits of floats rise as the floats do, or turn them back."""
    return np.where(bits < 0, bits ^ _ALL_BUT_THE_SIGN, bits)
