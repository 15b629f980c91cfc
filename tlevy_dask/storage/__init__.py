"""Create, fill, resume, verify and open runs in Zarr stores.

A run is split into blocks: a range of paths by a range of time steps. The blocks of the same paths
form a row, and a block's position in its row is its time block. Each array stores one chunk, which
is one file, for each block. A shard is a range of consecutive blocks, counted row by row. The
static files are the metadata, coordinates and tables, which are written once, at creation.
docs/stored-runs.md describes the format.
"""

from tlevy_dask.storage.creation import create_run
from tlevy_dask.storage.filling import fill
from tlevy_dask.storage.integrity import verify
from tlevy_dask.storage.reading import acceptance_rate, describe, open_run
from tlevy_dask.storage.runs import resume, run

__all__ = [
    "acceptance_rate",
    "create_run",
    "describe",
    "fill",
    "open_run",
    "resume",
    "run",
    "verify",
]
