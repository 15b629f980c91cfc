"""The mean of a function under a ``Density``, for the method ``expect`` of a marginal.

The function is integrated at the law's quantiles, over the tail probability. A side is 1 for the
upper tail and -1 for the lower. A ``Density`` takes and returns offsets y from its ``origin``, and
its lower tail at y includes any atom at y.
"""

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.quantile_integrals import SMALLEST_MASS, integrate_over_tails

_LARGEST_POINT = 1e150  # a tail is followed this far, so that a square does not overflow


def expectation(
    density: Density, function: RealFunction, low: float, high: float
) -> tuple[float, float, float]:
    """Return E[function(X); low <= X <= high], P(low <= X <= high), and a truncation error.

    The last is nonzero only for an unbounded interval. It is the integrand per unit of log tail
    probability where the tail was cut off, relative to the integral of the function's modulus.
    """
    y = np.clip([low, high], -_LARGEST_POINT, _LARGEST_POINT) - density.origin
    atom_at_low = density.pmf(y[:1])[0]
    below, above = density.tail(y, -1), density.tail(y, 1)
    # The interval as a range of each tail probability. Each tail covers its half of the law.
    ranges = {-1: (below[0] - atom_at_low, below[1]), 1: (above[1], above[0] + atom_at_low)}
    limits = {side: (max(a, SMALLEST_MASS), min(b, 0.5)) for side, (a, b) in ranges.items()}

    def at_quantiles(mass: Floats, toward: int) -> Floats:
        return function(np.clip(density.origin + density.quantile(mass, toward), low, high))

    integral, at_far_ends = integrate_over_tails(at_quantiles, density.quantile_breaks, limits)
    probability = sum(max(b - a, 0) for a, b in limits.values())
    bounds = {-1: low, 1: high}
    truncated = [size for side, size in at_far_ends.items() if abs(bounds[side]) > _LARGEST_POINT]
    return integral, probability, max(truncated, default=0.0)
