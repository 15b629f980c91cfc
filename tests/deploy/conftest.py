import tomllib

import pytest

import tlevy_dask as tl
from tests.cli.programs import ROOT, call


@pytest.fixture
def small_run(tmp_path):
    """Write deploy/run.toml with fewer paths into tmp_path, and return the paths that it means."""
    text = (ROOT / "deploy/run.toml").read_text().replace("1_000_000", "70")
    text += "chunks = { path = 3 }\n"
    (tmp_path / "run.toml").write_text(text)
    run = tomllib.loads(text)
    assert run["simulation"]["n_paths"] == 70
    del run["simulation"]["variables"]
    process = getattr(tl, run["process"].pop("model"))(**run["process"])
    return tl.simulate(process, **run["simulation"]).compute()


@pytest.fixture
def tls(tmp_path):
    call(ROOT / "deploy/make-certificates.sh", tmp_path / "tls")
    return tmp_path / "tls"
