"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.qmc.coordinates import (
    CoordinateConstants,
    replace_by_quantiles as read_grid,
)
from tlevy_dask.kernels.qmc.sobol import Words, fill_sobol
