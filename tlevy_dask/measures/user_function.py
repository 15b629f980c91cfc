"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.measures.user.function import UserFunction
