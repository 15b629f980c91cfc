"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.quantile import QuantileRange
