"""Runs in Zarr stores: create, fill, resume, verify and open them."""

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
