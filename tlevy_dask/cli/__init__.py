"""The ``tlevy`` command and its run files."""

from tlevy_dask.cli.commands import main

__all__ = ["main"]
