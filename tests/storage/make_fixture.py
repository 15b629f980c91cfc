"""Write the stores of the current format that every later release must open.

Usage: python -m tests.storage.make_fixture. Run it once for each new format, and commit the result.
The stores of an earlier format are never made again.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import tlevy_dask as tl
from tlevy_dask.storage.schema import FORMAT_VERSION

FIXTURES = Path(__file__).parent / "fixtures"


def runs():
    paper = tl.PowerTemperedStable(0.75, 1.0)
    small = {"n_paths": 3, "seed": 42, "tol": 1e-4}  # a loose tolerance makes smaller grids
    yield "line", small | {"process": paper, "n_steps": 4, "dt": 0.1, "chunks": {"path": 2}}
    yield (
        "plane",
        small
        | {
            "process": tl.FactorProcess(
                [[1, 0.5], [0, 2]], [tl.Stable(1.5, 1, 0.5), tl.Tweedie(0.5, 1, 1)]
            ),
            "times": [0, 0.1, 0.2, 5.2],
            "chunks": {"time": 3},
            "components": ["a", "é"],
            "dtype": "float32",
        },
    )
    hours = pd.date_range("2024-03-31", periods=3, freq="D", tz="Europe/Berlin").as_unit("ns")
    dates = hours.append(hours[-1:] + pd.Timedelta(1, "ns"))
    mesh = {"times": dates, "time_unit": "365D", "chunks": {"time": 3}}
    yield "dates", small | mesh | {"process": tl.BrownianMotion(0.2)}
    loose = small | {"tol": 0.1, "chunks": {"path": 2}}
    yield "any-mesh", loose | {"process": paper, "times": np.cumsum(np.geomspace(0.1, 0.12, 40))}
    jumps = tl.BrownianMotion(0.5) + tl.CompoundPoisson(3, 0.25)
    lows = {
        "times": [0, 0.1, 0.2, 0.5],
        "extreme": "low",
        "chunks": {"time": 3},
        "dtype": "float32",
    }
    yield "low", loose | {"process": jumps} | lows
    shots = tl.OrnsteinUhlenbeck(2, driver=jumps + tl.BrownianMotion(0, 1), start="stationary")
    yield "reverting", loose | {"process": shots, "n_steps": 4, "dt": 0.3, "chunks": {"time": 3}}
    uneven = {"times": np.cumsum(np.geomspace(0.1, 0.12, 40)), "chunks": {"time": 25}}
    yield "reverting-any-mesh", loose | uneven | {"process": replace(shots, start=1)}


def as_plain_xarray_reads_it(ds):
    """Zarr and netCDF hold the dates of a time zone in UTC."""
    if "time_zone" not in ds.attrs:
        return ds
    return ds.assign_coords(time=("time", ds.indexes["time"].tz_convert(None), ds.time.attrs))


if __name__ == "__main__":
    folder = FIXTURES / f"format-{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, arguments in runs():
        if not any(FIXTURES.glob(f"*/{name}.json")):
            tl.run(store=folder / name, **arguments)
            ds = as_plain_xarray_reads_it(tl.simulate(**arguments).compute())
            expected = ds.to_dict()
            if ds.time.dtype.kind == "M":
                expected["coords"]["time"]["data"] = np.datetime_as_string(ds.time.values).tolist()
            (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")
