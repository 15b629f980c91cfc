"""The piecewise polynomials that samplers read, each with a measured total-variation error.

``quantiles`` serves sampling by inversion, and ``acceptance`` serves rejection sampling, for one
step length. ``quantile_surface`` and ``acceptance_surface`` do the same for a range of step
lengths, by interpolation in log t.
"""

from tlevy_dask.densities.grids.quantile_grid import SMALLEST_TAIL, QuantileGrid

__all__ = ["SMALLEST_TAIL", "QuantileGrid"]
