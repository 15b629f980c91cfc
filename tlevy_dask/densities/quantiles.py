"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.densities.grids.quantiles import check_tolerance as require, quantile_grid
