"""The law of an increment that is picked at random from steps of different lengths.

That law is the mixture of the marginals over the step lengths, each weighted by its number of
steps. `laws` draws it beside the pooled increments of an uneven mesh.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tlevy_dask._types import Floats, Ints

# Each step length needs a marginal. More lengths than this are binned, which is an approximation.
MAX_MIXTURE_COMPONENTS = 24
# The first bin holds this fraction of the steps, the shortest, since few draws come from them.
_FIRST_BIN_FRACTION = 0.01
_ALL_BITS_BUT_SIGN = np.iinfo(np.int64).max


class IncrementMixture:
    """The mixture of ``marginal(t)`` over t in ``steps``, with the methods of a SciPy law."""

    def __init__(self, marginal: Callable[[float], Any], steps: Floats) -> None:
        lengths, counts = np.unique(steps, return_counts=True)
        self.is_binned = len(lengths) > MAX_MIXTURE_COMPONENTS
        if self.is_binned:
            lengths, counts = _bin_lengths(steps)
        self.laws = [marginal(float(t)) for t in lengths]
        self.weights = counts / counts.sum()

    def _by_component(self, method: str, x: ArrayLike) -> Floats:
        """Evaluate the named method of every component at ``x``, with the components first."""
        return np.array([getattr(law, method)(x) for law in self.laws])

    def _weighted_mean(self, method: str, x: ArrayLike) -> Floats:
        """Average the named method over the components, which gives that method of the mixture."""
        return np.tensordot(self.weights, self._by_component(method, x), 1)

    def pdf(self, x: ArrayLike) -> Floats:
        return self._weighted_mean("pdf", x)

    def cdf(self, x: ArrayLike) -> Floats:
        return self._weighted_mean("cdf", x)

    def sf(self, x: ArrayLike) -> Floats:
        return self._weighted_mean("sf", x)

    def pmf(self, x: ArrayLike) -> Floats:
        """Return the mass at ``x``. After binning, only an atom of every component counts.

        An atom that moves with the step length, as under a drift, is in truth spread over the many
        lengths of a bin.
        """
        is_common_atom = self._by_component("pmf", x).all(axis=0) if self.is_binned else True
        return self._weighted_mean("pmf", x) * is_common_atom

    def ppf(self, q: Any) -> Floats:
        return _bisect(lambda x: self.cdf(x) >= q, self._by_component("ppf", q))

    def isf(self, q: Any) -> Floats:
        return _bisect(lambda x: self.sf(x) <= q, self._by_component("isf", q))


def _bin_lengths(steps: Floats) -> tuple[Floats, Ints]:
    """Bin the step lengths, and return the mean length and the number of steps in each bin.

    A third of the edges are quantiles of the steps, which resolve the common lengths. The others
    are spaced geometrically, which resolves the rare long steps that make the tails.
    """
    n_quantiles = MAX_MIXTURE_COMPONENTS // 3
    levels = np.linspace(_FIRST_BIN_FRACTION, 1, n_quantiles, endpoint=False)
    quantile_edges = np.quantile(steps, levels)
    geometric_edges = np.geomspace(
        quantile_edges[0], steps.max(), MAX_MIXTURE_COMPONENTS - n_quantiles, endpoint=False
    )
    bins = np.union1d(quantile_edges, geometric_edges).searchsorted(steps)
    _, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)  # drops empty bins
    return np.bincount(bins, steps) / counts, counts


def _bisect(condition: Callable[[Floats], NDArray[np.bool_]], quantiles: Floats) -> Floats:
    """Return the smallest float at which a monotone ``condition`` holds, elementwise.

    The answer is a quantile of the mixture, so it lies between the least and the greatest of the
    components' ``quantiles`` (axis 0). The bisection runs on the integers that order the floats. It
    therefore ends within 64 steps, and lands exactly on an atom.
    """
    low = _toggle_ordered_bits(np.asarray(quantiles.min(0)).view(np.int64))
    high = _toggle_ordered_bits(np.asarray(quantiles.max(0)).view(np.int64))
    while (low < high).any():
        middle = (low >> 1) + (high >> 1) + (low & high & 1)  # (low + high) // 2 without overflow
        holds = condition(_toggle_ordered_bits(middle).view(float)) | (low == high)
        low, high = np.where(holds, low, middle + 1), np.where(holds, middle, high)
    return _toggle_ordered_bits(high).view(float)


def _toggle_ordered_bits(bits: Ints) -> Ints:
    """Convert the bits of floats to integers in the order of the floats, or convert them back.

    The bits of negative floats are in reverse order, which flipping all but the sign bit undoes.
    """
    return np.where(bits < 0, bits ^ _ALL_BITS_BUT_SIGN, bits)
