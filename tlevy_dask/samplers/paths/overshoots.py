"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.qmc.extremes import QmcBrownianExcess as BridgePeaks, QmcStickBreaking as Sticks
