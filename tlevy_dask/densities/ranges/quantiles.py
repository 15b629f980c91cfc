"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.densities.grids.quantile_surface import quantile_surface
