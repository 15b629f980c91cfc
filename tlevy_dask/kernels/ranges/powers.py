"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.portable import portable_log as logs_of, portable_power as powers_of
