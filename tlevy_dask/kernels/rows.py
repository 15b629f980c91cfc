"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.jit.simd_tables import TERMS
