"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.rejection import RadialRejectionSampler
from tlevy_dask.samplers.spherical import SphericalSampler
