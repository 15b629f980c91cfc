"""Every family works wherever a process is taken."""

import math

import numpy as np
import pytest
from scipy import stats

import tlevy_dask as tl
from tlevy_dask.cli.report import write_report
from tlevy_dask.cli.runfile import read_run_file

# Each as a run file gives it, and as Python does.
LAWS = {
    "BrownianMotion": ("sigma = 0.2", tl.BrownianMotion(0.2)),
    "CompoundPoisson": (
        'rate = 30\njumps = { distribution = "gamma", a = 2, scale = "1/20" }',
        tl.CompoundPoisson(30, stats.gamma(2, scale=0.05)),
    ),
    "CompoundPoisson, fixed": ("rate = 30\njumps = 0.1", tl.CompoundPoisson(30, 0.1)),
    "Merton": ("sigma = 0.2\nrate = 3\nmean = -0.1\nstd = 0.2", tl.Merton(0.2, 3, -0.1, 0.2)),
    "Kou": (
        "sigma = 0.2\nrate = 3\np = 0.3\nlam_plus = 20\nlam_minus = 9",
        tl.Kou(0.2, 3, 0.3, 20, 9),
    ),
    "VarianceGamma": ("sigma = 0.2\nnu = 0.1\ntheta = -0.1", tl.VarianceGamma(0.2, 0.1, -0.1)),
    "Tweedie": ("alpha = -2\nc = 900\nlam = 10", tl.Tweedie(-2, 900, 10)),
    "GeneralizedTemperedStable": (
        "alpha_plus = 0.5\nalpha_minus = 0.8\nc_plus = 1\nc_minus = 0.3\n"
        "lam_plus = 9\nlam_minus = 5",
        tl.GeneralizedTemperedStable(0.5, 0.8, 1, 0.3, 9, 5),
    ),
    "ModifiedTemperedStable": (
        "alpha = 1.2\nc = 0.1\nlam_plus = 9\nlam_minus = 5",
        tl.ModifiedTemperedStable(1.2, 0.1, 9, 5),
    ),
    "KimRachev": (
        "alpha = 0.8\nk_plus = 2\nk_minus = 3\nr_plus = 0.1\nr_minus = 0.2\n"
        "p_plus = 1\np_minus = 2",
        tl.KimRachev(0.8, 2, 3, 0.1, 0.2, 1, 2),
    ),
    "TruncatedStable": (
        "alpha = 1.2\nc_plus = 0.1\nc_minus = 0.2\ncutoff = 0.3",
        tl.TruncatedStable(1.2, 0.1, 0.2, 0.3),
    ),
    "Sum": (
        'weights = [1, -2]\n[[process.terms]]\nmodel = "CGMY"\nC = 1\nG = 5\nM = 9\nY = 0.5\n'
        '[[process.terms]]\nmodel = "BrownianMotion"\nsigma = 0.1',
        tl.CGMY(1, 5, 9, 0.5) - 2 * tl.BrownianMotion(0.1),
    ),
}
QUICK = {"CompoundPoisson, fixed", "Sum"}
MESH = {"n_paths": 5_000, "n_steps": 20, "dt": 1 / 252, "seed": 1}
each = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in LAWS]
)


@pytest.mark.parametrize("name", LAWS)
def test_a_run_file_can_hold_it(name, tmp_path):
    table, process = LAWS[name]
    head = 'output = "x.zarr"\n[simulation]\nn_paths = 1\ntimes = [1]\n[process]\n'
    (tmp_path / "run.toml").write_text(f'{head}model = "{name.split(",")[0]}"\n{table}\n')
    assert read_run_file(tmp_path / "run.toml").process == process


@each
def test_a_stored_run_of_it_passes_the_test_of_its_report(name, tmp_path):
    process = LAWS[name][1]
    tl.create_run(process, tmp_path / "run.zarr", **MESH)
    tl.resume(tmp_path / "run.zarr")
    assert np.array_equal(
        tl.open_run(tmp_path / "run.zarr").value, tl.simulate(process, **MESH).value
    )
    write_report(tmp_path / "run.zarr", tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text(encoding="utf-8")
    assert "The test passed" in page
    assert "Not tested" not in page


@each
def test_it_can_be_tempered(name):
    process = tl.temper(LAWS[name][1], lambda x: np.exp(-((5 * x) ** 2)))
    ds = tl.decompose(process, **MESH)
    assert tl.stats.goodness_of_fit(ds.tempered, process).passed
    assert tl.stats.goodness_of_fit(ds.original, LAWS[name][1]).passed


@each
def test_it_can_be_a_factor(name):
    process = tl.FactorProcess([[1, 0], [0.5, 1]], [LAWS[name][1], tl.BrownianMotion(0.1)])
    fit = tl.stats.goodness_of_fit(tl.simulate(process, **MESH).increment, process)
    assert fit.passed
    assert not fit.attrs["skipped"]


@each
def test_its_risk_neutral_copy_grows_at_the_rate(name):
    process = LAWS[name][1].risk_neutral(0.5)
    found = tl.expectation(process, lambda x: np.exp(x[:, 0]), times=[0.1], n_paths=10**6, seed=2)
    assert abs(found.mean - math.exp(0.05)) < 4 * found.stderr < 2e-3


@pytest.mark.parametrize("wrong", [0.95, 1.05])
def test_the_test_of_fit_sees_a_wrong_mass_on_an_atom(wrong):
    ds = tl.simulate(tl.Tweedie(-1, 30 * wrong, 1), n_paths=50_000, n_steps=20, dt=0.001, seed=3)
    assert not tl.stats.goodness_of_fit(ds.increment, tl.Tweedie(-1, 30, 1)).passed
