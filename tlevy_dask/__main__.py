"""``python -m tlevy_dask`` is the ``tlevy`` command."""

from tlevy_dask.cli import main

if __name__ == "__main__":
    main(prog_name="tlevy")
