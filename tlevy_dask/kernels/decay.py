"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.portable import (
    decay_factor as decay_over,
    one_minus_decay_factor as loss_over,
)
from tlevy_dask.kernels.recursions import autoregress as recur
