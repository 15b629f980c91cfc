"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.measures.measure import feature_points as features
from tlevy_dask.measures.pushforward import project_isotropic as projected, sum_of_scaled as summed
