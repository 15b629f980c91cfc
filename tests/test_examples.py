"""Every script and notebook in examples/ runs, at a small size and outside the checkout."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from scipy import integrate, stats

EXAMPLES = Path(__file__).parents[1] / "examples"
SCRIPTS = sorted(path.name for path in EXAMPLES.glob("*.py"))
NOTEBOOKS = sorted(path.name for path in EXAMPLES.glob("*.ipynb"))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_runs_without_warnings(name, tmp_path):
    command = [sys.executable, EXAMPLES / name, "--quick"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    assert result.stdout
    if name == "paper.py":
        assert len(list(tmp_path.glob("paper/*.png"))) == 5
        assert "| 0.1 | 1.0 |" in (tmp_path / "paper/paper-tables.md").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_and_shows_pictures(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TLEVY_QUICK", "1")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that figures become outputs
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if "Warning" in output.get("text", "")]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_saved_with_the_outputs_that_the_site_shows(name):
    cells = [c for c in nbformat.read(EXAMPLES / name, as_version=4).cells if c.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    texts = [output.get("text") or output["data"]["text/plain"] for output in outputs]
    assert not [text for text in texts if re.search(r"/(tmp|home|Users)/", text)]


@pytest.mark.slow
def test_the_chance_of_ruin_is_that_of_seals_formula():
    """The claims of the example are inverse Gaussian. The false-alarm rate is under 1e-4."""
    example = runpy.run_path(EXAMPLES / "ruin.py")
    premium, years, capital = example["PREMIUM"], example["YEARS"], 1.0

    def claims(t):
        return stats.invgauss(1 / (2 * t), scale=2 * t**2)

    def survival_without_capital(t):  # the ballot theorem
        return integrate.fixed_quad(claims(t).cdf, 0, premium * t, n=100)[0] / (premium * t)

    def last_return(s):
        return claims(s).pdf(capital + premium * s) * survival_without_capital(years - s)

    returns = integrate.fixed_quad(np.vectorize(last_return), 0, years, n=60)[0]
    exact = claims(years).sf(capital + premium * years) + premium * returns
    found = example["ruin_probability"]([capital], 300_000).squeeze()
    assert abs(found.ruined - exact) < 4 * found.stderr < exact - found.at_a_year_end


@pytest.mark.slow
def test_the_sweep_keeps_each_law_under_its_own_labels():
    ds = runpy.run_path(EXAMPLES / "sweep.py")["sweep"]([0.5, 0.95], [0.5, 5.0], 20_000)
    beyond = (ds.value.sel(time=1.0) < -ds.exact).sum("path")
    assert beyond.dims == ("alpha", "ell")
    assert (abs(beyond - 200) < 4.5 * np.sqrt(200)).all()  # a false-alarm rate of 3e-5
