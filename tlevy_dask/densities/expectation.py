"""The mean of a function under a tabulated law."""

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.integrals import LEAST_MASS, integrate_masses

_FARTHEST = 1e150  # a tail is followed to here, so that a square does not overflow


def expectation(
    density: Density, function: RealFunction, low: float, high: float
) -> tuple[float, float, float]:
    """The integral of ``function`` from ``low`` to ``high``, both included, and their probability.

    Third comes the share of the integral in the last e-fold of a tail that had to be cut short.
    """
    y = np.clip([low, high], -_FARTHEST, _FARTHEST) - density.origin
    at_low = density.pmf(y[:1])[0]
    below, above = density.tail(y, -1), density.tail(y, 1)
    bounds = {-1: (below[0] - at_low, below[1]), 1: (above[1], above[0] + at_low)}
    spans = {side: (max(a, LEAST_MASS), min(b, 0.5)) for side, (a, b) in bounds.items()}

    def values(mass: Floats, toward: int) -> Floats:
        return function(np.clip(density.origin + density.quantile(mass, toward), low, high))

    mean, ends = integrate_masses(values, density.corners, spans)
    cut = [end for side, end in ends.items() if abs(high if side > 0 else low) > _FARTHEST]
    return mean, sum(max(b - a, 0) for a, b in spans.values()), max(cut, default=0.0)
