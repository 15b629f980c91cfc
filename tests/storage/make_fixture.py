"""Write the stores of the current format that every later release must open.

Usage: python -m tests.storage.make_fixture. Run it once for each new format, and commit the result.
The stores of an earlier format are never made again.
"""

import json
from pathlib import Path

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


if __name__ == "__main__":
    folder = FIXTURES / f"format-{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    for name, arguments in runs():
        tl.run(store=folder / name, **arguments)
        expected = tl.simulate(**arguments).compute().to_dict()
        (folder / f"{name}.json").write_text(json.dumps(expected) + "\n")
