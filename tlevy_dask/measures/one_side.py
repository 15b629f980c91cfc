"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.measures.user.half_line import HalfLineFunction as OneSide
