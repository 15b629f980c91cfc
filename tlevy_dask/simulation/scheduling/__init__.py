"""What is specific to Dask: lazy arrays of paths, and running many jobs on any scheduler."""
