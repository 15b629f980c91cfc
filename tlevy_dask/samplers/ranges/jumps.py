"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.jumps import JumpsRange, JumpsSampler
