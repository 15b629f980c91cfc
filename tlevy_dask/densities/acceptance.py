"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.densities.grids.acceptance import acceptance_grid, log_acceptance
