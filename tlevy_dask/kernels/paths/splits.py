"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.qmc.bridges import brownian_bridge, gamma_bridge
from tlevy_dask.kernels.sticks import break_steps_at_coordinates as break_steps
