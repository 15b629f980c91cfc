import pytest

import tlevy_dask as tl
from tests.storage.stores import RUNS, contents
from tlevy_dask.simulation.plan import Plan


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The files of one of RUNS, by its name, when nothing gets in its way."""
    made = {}

    def files(name):
        if name not in made:
            folder = tmp_path_factory.mktemp("undisturbed")
            tl.run(store=folder, **RUNS[name])
            made[name] = contents(folder)
        return made[name]

    return files


@pytest.fixture
def drawn(monkeypatch):
    """The first path and column of each block that this process draws."""
    blocks, increments = [], Plan.draw

    def noting(self, paths, columns):
        blocks.append((paths.start, columns.start))
        return increments(self, paths, columns)

    monkeypatch.setattr(Plan, "draw", noting)
    return blocks
