"""Runs on worker processes that come, go and disagree."""

import os
import signal
import subprocess
import sys

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster, SchedulerPlugin

import tlevy_dask as tl
from tests.storage.stores import RUNS, SPLIT, WHOLE, contents, flip_a_bit, simulated
from tlevy_dask import storage

MANY = WHOLE | {"n_paths": 120, "chunks": {"path": 2, "time": 6}}
PATIENCE = 240  # seconds; reached only when something hangs


@pytest.mark.parametrize("name", ["whole", "plane"])
def test_workers_write_check_and_read_the_same_bytes(name, store, undisturbed, client, drawn):
    tl.run(store=store, **RUNS[name])
    flip_a_bit(store / "proposals/c/1")
    assert storage.verify(store, repair=True).damaged == ["proposals/c/1"]
    assert not drawn
    assert contents(store) == undisturbed(name)
    xr.testing.assert_identical(tl.open_run(store), simulated(RUNS[name]))


class Tally(SchedulerPlugin):
    name = "tally"

    def start(self, scheduler):
        self.scheduler, self.most, self.largest = scheduler, 0, 0

    def transition(self, key, start, finish, *args, nbytes=0, **kwargs):
        self.most = max(self.most, len(self.scheduler.tasks))
        self.largest = max(self.largest, nbytes or 0)


def test_the_scheduler_holds_a_bounded_number_of_tasks_and_no_paths(store, client, cluster):
    tally = Tally()
    tally.start(cluster.scheduler)
    cluster.scheduler.add_plugin(tally, name=tally.name)
    try:
        tl.run(store=store, **WHOLE | {"n_paths": 300, "n_steps": 100, "chunks": {"path": 1}})
    finally:
        cluster.scheduler.remove_plugin(tally.name)
    assert 16 <= tally.most < 100
    assert 0 < tally.largest < 200  # bytes, where a path has 800
    assert not client.futures


@pytest.mark.slow
def test_runs_may_be_started_from_tasks_that_take_every_thread(tmp_path, client, undisturbed):
    stores = [tmp_path / "a", tmp_path / "b"]
    futures = client.map(
        lambda store, run: tl.run(store=store, **run).sizes["path"], stores, run=SPLIT
    )
    assert [future.result(PATIENCE) for future in futures] == [23, 23]
    assert contents(stores[0]) == contents(stores[1]) == undisturbed("split")


def test_workers_that_cannot_see_the_store_say_so(tmp_path, client):
    with pytest.raises(FileNotFoundError, match="a worker cannot see it"):
        tl.run(store=f"memory://{tmp_path.name}", **WHOLE)


class Farm:
    """A scheduler in this process, and workers that nothing restarts."""

    def __init__(self, client, folder):
        self.client, self.folder, self.workers = client, folder, []

    def add(self, count=1, path=None):
        address = self.client.scheduler.address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--nthreads=1", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-dashboard", f"--local-directory={self.folder}"]
        environment = os.environ | ({"PYTHONPATH": str(path)} if path else {})
        for _ in range(count):
            self.workers.append(subprocess.Popen(command, cwd=self.folder, env=environment))
        self.client.wait_for_workers(len(self.workers), PATIENCE)

    def kill(self, count):
        for _ in range(count):
            worker = self.workers.pop()
            worker.send_signal(signal.SIGKILL)
            worker.wait()


@pytest.fixture
def farm(tmp_path):
    options = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(n_workers=0, dashboard_address=None, **options) as cluster,
        Client(cluster) as client,
    ):
        made = Farm(client, tmp_path)
        try:
            yield made
        finally:
            made.kill(len(made.workers))


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    tl.run(store=folder, **MANY)
    return contents(folder)


def fill_with(store, *events):
    """Fill a store, and make each event happen once its share of the chunks is done."""
    waiting = list(events)

    def progress(done, total):
        if waiting and done >= waiting[0][0] * total:
            waiting.pop(0)[1]()

    tl.create_run(store=store, **MANY)
    storage.fill(store, progress=progress)
    assert not waiting


@pytest.mark.slow
def test_a_run_outlives_a_killed_worker(many, farm, store):
    farm.add(2)
    fill_with(store, (0.2, lambda: farm.kill(1)))
    assert contents(store) == many


@pytest.mark.slow
def test_a_run_outlives_all_its_workers(many, farm, store):
    def replace():
        farm.kill(len(farm.workers))
        farm.add(1)

    farm.client.cluster.scheduler.allowed_failures = 0  # as if each had met earlier deaths
    farm.add(2)
    fill_with(store, (0.1, replace), (0.7, replace))
    assert contents(store) == many


@pytest.mark.slow
def test_workers_that_join_midway_are_used(many, farm, store):
    farm.add(1)
    (first,) = farm.client.nthreads()

    def join():
        farm.add(1)
        (second,) = set(farm.client.nthreads()) - {first}
        farm.client.submit(
            lambda: __import__("tlevy_dask.storage") and None, workers=second
        ).result()

    fill_with(store, (0.1, join))
    executed = farm.client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert min(executed.values()) > 1
    assert contents(store) == many


@pytest.mark.slow
def test_a_run_whose_scheduler_has_gone_ends_and_is_resumed(many, farm, store):
    farm.add(1)
    with pytest.raises(ConnectionError, match="scheduler has gone"):
        fill_with(store, (0.1, farm.client.cluster.close))
    farm.kill(1)
    with dask.config.set(scheduler="threads"):
        tl.resume(store)
    assert contents(store) == many


@pytest.mark.slow
def test_a_killed_client_is_replaced_while_its_tasks_still_run(many, farm, store):
    script = (
        "import os, sys; from distributed import Client; from tlevy_dask import storage;"
        "client = Client(sys.argv[1]);"
        "storage.fill(sys.argv[2], progress=lambda done, _: done > 50 and os.kill(os.getpid(), 9))"
    )
    farm.add(1)
    tl.create_run(store=store, **MANY)
    command = [sys.executable, "-c", script, farm.client.scheduler.address, store]
    assert subprocess.run(command, timeout=PATIENCE).returncode == -signal.SIGKILL
    assert not storage.describe(store)["complete"]
    tl.resume(store)
    assert contents(store) == many


def other_installation(folder, source):
    package = folder / "site/tlevy_dask"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text(source)
    return package.parent


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("__version__ = '0.9'", "has tlevy_dask 0.9, but the client has"),
        ("raise ModuleNotFoundError('tlevy_dask')", "lacks tlevy_dask"),
    ],
    ids=["another version", "none"],
)
@pytest.mark.parametrize("late", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_worker_without_this_release_gets_a_clear_error(
    source, message, late, farm, store, tmp_path
):
    path = other_installation(tmp_path, source)

    def replace():
        farm.kill(1)
        farm.add(1, path)

    farm.add(1, None if late else path)
    with pytest.raises(RuntimeError, match=message):
        fill_with(store, *[(0.1, replace)] * late)
    assert bool(storage.describe(store)["chunks_done"]) == late
