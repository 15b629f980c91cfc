"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.densities.accuracy_check import AccuracyCheck as Shortfall
