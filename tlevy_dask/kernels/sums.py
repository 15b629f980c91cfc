"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.recursions import accumulate, accumulate_vectors
