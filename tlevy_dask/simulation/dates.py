"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.simulation.time.dates import is_stamp
