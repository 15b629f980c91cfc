"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.sampler import Sampler as Stored
from tlevy_dask.samplers.fixed_step import FixedStepSampler as Sampler
