"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.piecewise.refine import limit_log_variation as gentle_edges
