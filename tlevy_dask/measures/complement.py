"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.measures.user.complement import log_complement
