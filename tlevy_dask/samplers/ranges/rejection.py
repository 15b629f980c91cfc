"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.subdivision import MAX_PIECE_ETA_T as LONGEST_PIECE
from tlevy_dask.samplers.rejection import RejectionRange
from tlevy_dask.samplers.tilted import TiltedRange
