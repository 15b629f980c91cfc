"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.measures.user.distribution import JumpDistribution
