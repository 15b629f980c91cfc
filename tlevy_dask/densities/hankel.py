"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.densities.radial.hankel import isotropic_density
