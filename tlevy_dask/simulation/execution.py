"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.simulation.scheduling.execution import execute
