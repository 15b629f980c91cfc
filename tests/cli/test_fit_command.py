"""`tlevy fit`, from a file of prices to a run."""

import json

import numpy as np
import pandas as pd
import pytest

import tlevy_dask as tl

RETURNS = tl.NormalInverseGaussian(60, -5, 2).marginal(1 / 252).rvs(600, random_state=1)
PRICES = 100 * np.exp(np.append(0, RETURNS.cumsum()))
FIT = "tlevy fit prices.csv --prices --dt 1/252 "


@pytest.fixture(autouse=True)
def prices(folder):
    days = pd.bdate_range("2020-01-01", periods=PRICES.size + 1, name="Date")
    pd.Series(np.insert(PRICES, 5, np.nan), days, name="Close")[::-1].to_csv("prices.csv")


def test_the_json_ranks_the_fits_that_python_gives(tlevy):
    found = json.loads(
        tlevy(FIT + "--model brownian-motion --model NormalInverseGaussian --json").stdout
    )
    best, second = found["fits"]
    assert list(best) == ["model", "params", "stderr", "loglik", "aic", "bic", "n", "converged"]
    assert (best["model"], second["model"]) == ("NormalInverseGaussian", "BrownianMotion")
    assert (best["n"], best["converged"], found["skipped"]) == (600, True, 1)
    fit = tl.fit(tl.NormalInverseGaussian, RETURNS, dt=1 / 252)
    assert best["params"] == pytest.approx(fit.params, rel=1e-4)
    assert best["aic"] == pytest.approx(fit.aic)


def test_the_run_file_runs_as_it_stands(tlevy, folder):
    line = FIT + "--model NormalTemperedStable --model Tweedie --output best.toml --plot best.png"
    result = tlevy(line)
    assert "Read 601 prices from column Close; skipped 1" in result.stdout
    assert "Tweedie is left out" in result.stderr
    assert (folder / "best.png").read_bytes().startswith(b"\x89PNG")
    tlevy("tlevy run best.toml")
    increments = tl.open_run("best.zarr").increment
    assert float(increments.std()) == pytest.approx(RETURNS.std(), rel=0.05)


def test_a_missing_standard_error_is_null(tlevy, folder):
    np.savetxt("normal.csv", np.random.default_rng(0).uniform(-1, 1, 200))
    (fit,) = json.loads(tlevy("tlevy fit normal.csv --model Stable --json").stdout)["fits"]
    assert (fit["stderr"]["alpha"], fit["converged"]) == (None, False)


def test_aic_is_said_not_to_compare_an_atom_with_a_density(tlevy):
    np.savetxt("claims.csv", tl.Tweedie(-2, 2, 1).marginal().rvs(300, random_state=1))
    result = tlevy("tlevy fit claims.csv --model Tweedie --model BrownianMotion")
    assert "AIC does not compare" in result.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tlevy fit prices.csv --model CGMY", "give --prices"),
        ("tlevy fit nothing.csv --model CGMY", "nothing.csv: No such file"),
        (FIT + "--model CGMI", "Did you mean 'CGMY'?"),
        (FIT + "--model CompoundPoisson", "jumps of CompoundPoisson is not a number"),
        (FIT + "--model CGMY --dt 0", "--dt must be positive"),
        (FIT + "--model CGMY --output prices.csv", "which holds the data"),
        (FIT + "--model CGMY --output no/where.toml", "a folder that exists"),
        (FIT + "--model CGMY --plot fit.doc", "--plot must end in"),
    ],
)
def test_a_refusal_is_one_line_and_loses_nothing(tlevy, folder, line, message):
    before = (folder / "prices.csv").read_bytes()
    error = tlevy(line, status=1).stderr
    assert message in error
    assert error.count("\n") == 1
    assert (folder / "prices.csv").read_bytes() == before


def test_what_was_read_is_printed_and_is_in_the_json(tlevy):
    line = FIT + "--model BrownianMotion"
    assert tlevy(line).stdout.splitlines()[1:6] == [
        "fitted      600 log returns",
        "time column Date",
        "first       100 at 2020-01-01 (line 603)",
        f"last        {PRICES[-1]:.12g} at 2022-04-21 (line 2)",
        "left out    1 row with no value",
    ]
    found = json.loads(tlevy(line + " --json").stdout)
    assert (found["column"], found["time_column"]) == ("Close", "Date")
    assert found["first"] == {"line": 603, "stamp": "2020-01-01", "value": 100}
    assert found["last"] == {"line": 2, "stamp": "2022-04-21", "value": PRICES[-1]}
    assert (found["left_out"]["no_value"], found["transform"]) == (1, "log_returns")


@pytest.mark.parametrize("flags", ["--differences", "--prices --differences"])
def test_the_flags_reach_the_reader(tlevy, folder, flags):
    rows = [f"{zone},{-i},{p - 100}" for i, p in enumerate(PRICES) for zone in ("北", "南")]
    (folder / "power.csv").write_bytes("\n".join(["区,t,价", *rows, "北,1,-999"]).encode("gbk"))
    line = "tlevy fit power.csv --model BrownianMotion --encoding gbk --where 区=北 --missing -999 "
    assert "--differences" in tlevy(line, status=1).stderr
    found = json.loads(tlevy(f"{line} {flags} --time-column none --json").stdout)
    expected = tl.fit(tl.BrownianMotion, np.diff(PRICES), dt=1).params
    assert found["fits"][0]["params"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("flags", ["--where symbol", "--where a=1 --where a=2", "--encoding hex"])
def test_a_malformed_flag_is_a_usage_error(tlevy, flags):
    assert flags.split()[0] in tlevy(f"{FIT} --model CGMY {flags}", status=2).stderr
