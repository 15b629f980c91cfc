"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.qmc.importance import TailProposalMixture as Tilts
