"""The place at which a dataset that was pickled with release 1.1.0 looks for its time index."""

from tlevy_dask.simulation.time.tolerant_index import TimeIndex

__all__ = ["TimeIndex"]
