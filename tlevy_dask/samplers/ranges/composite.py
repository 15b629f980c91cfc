"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.linear import LinearRange
from tlevy_dask.samplers.mixture import NormalMixtureRange
from tlevy_dask.samplers.spherical import SphericalRange
from tlevy_dask.samplers.split import SplitRange
