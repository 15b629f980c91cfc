"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.measures.k_function import driver_atoms as drops, driver_measure as decline, largest_increase as rise_of
