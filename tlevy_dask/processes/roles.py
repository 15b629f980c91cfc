"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.processes.parameter_scales import FREQUENCY
