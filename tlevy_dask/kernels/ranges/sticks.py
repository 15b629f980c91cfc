"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.sticks import (
    MAX_STICKS as MOST_STICKS,
    StickArrays as Sticks,
    sum_over_sticks as add_faces,
    break_steps_at_random as break_sticks,
)
