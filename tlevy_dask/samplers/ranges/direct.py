"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.gamma import GammaRange
from tlevy_dask.samplers.inverse_gaussian import InverseGaussianRange
from tlevy_dask.samplers.normal import NormalRange
from tlevy_dask.samplers.stable import StableRange
from tlevy_dask.samplers.step_range import RangeProposal as Proposing
