"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.jit.simd_loops import SIMD_WIDTH as WIDTH
