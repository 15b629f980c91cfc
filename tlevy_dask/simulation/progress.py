"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.simulation.scheduling.progress import progress_bar
