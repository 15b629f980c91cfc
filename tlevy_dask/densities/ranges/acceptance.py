"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.densities.grids.acceptance_surface import acceptance_surface
