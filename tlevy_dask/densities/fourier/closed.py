"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.densities.fourier.closed_forms import (
    ExponentialJumps,
    FixedJumps,
    NormalJumps,
    NormalMixture,
    StableJumps,
)
