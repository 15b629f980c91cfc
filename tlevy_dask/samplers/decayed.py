"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.decayed_drift import DecayedDriftRange
from tlevy_dask.samplers.jumps import DecayedJumpsRange
