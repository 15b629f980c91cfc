"""The ``tlevy`` command.

``commands`` declares the commands and their flags with click. ``store_commands``, ``fit_command``
and ``report`` carry them out, and ``display`` and ``failure`` print results and errors. The package
``runfile`` reads TOML run files, and ``csv`` reads files of prices and times.
"""

from tlevy_dask.cli.commands import main

__all__ = ["main"]
