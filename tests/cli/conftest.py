import shlex

import pytest
from click.testing import CliRunner

import tlevy_dask as tl
from tests.cli.programs import ROOT
from tlevy_dask.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder. Its run.toml is the quickstart, cut down to five chunks of paths."""
    text = (ROOT / "examples/quickstart.toml").read_text(encoding="utf-8")
    text = text.replace("10_000", "45").replace("1_000", "20").replace("quickstart", "paths")
    (tmp_path / "run.toml").write_text(text + "chunks = { path = 10 }\n", encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def expected():
    """The paths that run.toml means."""
    process = tl.PowerTemperedStable(0.75, 1.0)
    return tl.simulate(process, n_paths=45, n_steps=20, dt=0.01, seed=42).compute()


@pytest.fixture
def tlevy(folder):
    """Run a command line in this process, and check its exit status."""

    def invoke(line, status=0):
        words = shlex.split(line.removeprefix("tlevy "))
        result = CliRunner().invoke(main, words, prog_name="tlevy", catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke
