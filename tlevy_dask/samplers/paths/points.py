"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.qmc.points import SCRAMBLINGS, CoordinateStream as Coordinates, UnitCubePoints as Points
