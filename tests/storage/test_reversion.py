"""Stored runs of paths that revert, whose increments need the starts of their blocks too."""

import shutil

import numpy as np
import pytest
import xarray as xr

import tlevy_dask as tl
from tests.storage.stores import contents, simulated
from tlevy_dask import storage
from tlevy_dask.cli.report import write_report
from tlevy_dask.cli.runfile import read_run_file

OU = tl.OrnsteinUhlenbeck
VASICEK = OU(2, driver=tl.BrownianMotion(1, 3), start=4)
STATIONARY = OU(2, stationary=tl.BrownianMotion(0.5, 1), start="stationary")
SPLIT = {"n_paths": 9, "n_steps": 11, "dt": 0.1, "seed": 7, "chunks": {"path": 5, "time": 3}}
UNEVEN = {"n_steps": None, "dt": None, "chunks": {"time": 30}}
UNEVEN["times"] = np.cumsum([0, *np.random.default_rng(0).uniform(0.1, 0.3, 99)])
RUNS = {
    "whole": SPLIT | {"process": STATIONARY, "chunks": {"path": 5}},
    "split": SPLIT | {"process": STATIONARY},
    "only increments": SPLIT | {"process": VASICEK, "variables": ["increment"], "dtype": "float32"},
    "jumps, uneven": SPLIT | UNEVEN | {"process": OU(2, driver=tl.CompoundPoisson(5, 1), start=1)},
}
each_run = pytest.mark.parametrize("arguments", RUNS.values(), ids=RUNS)


@each_run
def test_a_run_is_of_format_2_and_holds_the_bits_of_simulate(arguments, store):
    xr.testing.assert_identical(tl.run(store=store, **arguments), simulated(arguments))
    assert storage.describe(store)["format_version"] == 2


@each_run
def test_shards_in_any_order_and_a_resumed_run_write_the_same_bytes(arguments, store, tmp_path):
    tl.run(store=tmp_path / "at once", **arguments)
    tl.create_run(store=store, **arguments)
    for part in 2, 0, 1:
        storage.fill(store, shard=(part, 3))
    assert contents(store) == contents(tmp_path / "at once")
    shutil.rmtree(store / "increment/c")
    shutil.rmtree(store / "tlevy/starts/c", ignore_errors=True)
    tl.run(store=store, **arguments)
    assert contents(store) == contents(tmp_path / "at once")


def test_another_start_is_another_run(store):
    tl.create_run(VASICEK, store, **SPLIT)
    with pytest.raises(ValueError, match=r"another run: process\.start[^;]*$"):
        tl.run(OU(2, driver=VASICEK.driver, start=5), store, **SPLIT)


def test_an_opened_run_knows_its_start(store):
    value = tl.run(VASICEK, store, **SPLIT).value
    assert (tl.stats.running_max(value) >= 4).all()


@pytest.mark.slow
def test_workers_draw_the_same(client, store):
    arguments = RUNS["split"]
    xr.testing.assert_identical(tl.run(store=store, **arguments), simulated(arguments))
    xr.testing.assert_identical(tl.simulate(**arguments).compute(), simulated(arguments))


@pytest.mark.parametrize(
    ("process", "variables", "said"),
    [
        pytest.param(VASICEK, None, "The test passed", marks=pytest.mark.slow),
        pytest.param(VASICEK, ["increment"], "must hold value", marks=pytest.mark.slow),
        (STATIONARY, ["increment"], "neither its values nor their start"),
    ],
)
def test_the_report_says_what_it_can(process, variables, said, store):
    tl.run(process, store, n_paths=300, n_steps=10, dt=0.1, seed=1, variables=variables)
    write_report(store, store.with_name("report.html"))
    page = store.with_name("report.html").read_text(encoding="utf-8")
    assert said in page
    assert "half-life" in page


@pytest.mark.parametrize(
    ("table", "process"),
    [
        ('start = "4"\n[process.driver]\nmodel = "BrownianMotion"\ndrift = 3', VASICEK),
        (
            'start = "Stationary"\n[process.stationary]\nmodel = "BrownianMotion"\n'
            'sigma = "1/2"\ndrift = 1',
            STATIONARY,
        ),
    ],
)
def test_a_run_file_gives_the_law_as_a_table_of_its_own(table, process, tmp_path):
    head = (
        '[simulation]\nn_paths = 1\ntimes = [1]\n[process]\nmodel = "OrnsteinUhlenbeck"\nrate = 2'
    )
    (file := tmp_path / "run.toml").write_text(f"{head}\n{table}")
    assert read_run_file(file, ()).process == process
