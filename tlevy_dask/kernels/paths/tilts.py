"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.qmc.tilts import (
    N_BANDS as BANDS,
    BINS_PER_BAND as BAND_CELLS,
    BIN_MASSES as MASSES,
    PathSegments as Pieces,
    TiltTables as Proposals,
    BIN_STARTS as STARTS,
    move_and_weigh as propose,
    tilt_scratch as scratch_for,
)
