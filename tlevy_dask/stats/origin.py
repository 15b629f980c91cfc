"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.stats.initial_value import START_KEY as START
