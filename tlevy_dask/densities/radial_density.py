"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.densities.radial.density import RadialDensity as Radial
from tlevy_dask.densities.radial.normal_mixture import normal_mixture_density as normal_mixture
