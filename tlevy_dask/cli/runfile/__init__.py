"""Read a TOML run file into a process and the arguments of ``create_run``.

``reader`` leads. ``limits`` and ``syntax`` parse the text, ``overrides`` applies ``--set``,
``process`` and ``schema`` convert the tables, and ``times`` reads a file of times. Nothing in a run
file is ever evaluated.
"""

from tlevy_dask.cli.runfile.reader import RunFile, read_run_file

__all__ = ["RunFile", "read_run_file"]
