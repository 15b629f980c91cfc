"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.sampler import DRAW_METHODS as METHODS, Costs
from tlevy_dask.samplers.step_range import RangeSampler
