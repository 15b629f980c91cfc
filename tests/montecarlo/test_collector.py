"""How an estimate's blocks become tasks, of which its figures know nothing."""

import time
import warnings
from types import SimpleNamespace

import dask
import numpy as np
import pytest
from distributed import Client, Event, get_worker

import tlevy_dask as tl
from tlevy_dask.montecarlo import partition
from tlevy_dask.montecarlo.collector import MomentCollector, _moments_of_task, collect_moments
from tlevy_dask.montecarlo.estimator import Estimator
from tlevy_dask.montecarlo.stopping import StoppingRule
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.scheduling import task_size
from tlevy_dask.simulation.scheduling.progress import progress_bar

PROCESS = tl.BrownianMotion()


def estimate(payoff=lambda x: np.exp(x[:, -2:]), **arguments):
    return tl.expectation(PROCESS, payoff, **{"n_steps": 8, "dt": 1 / 8, "seed": 1} | arguments)


@pytest.fixture
def small_blocks(monkeypatch):
    """Blocks of 128 paths, so that a small run has as many as a large one."""
    monkeypatch.setattr(partition, "_LARGEST_BLOCK", 1024)
    monkeypatch.setattr(partition, "_LARGEST_POINT_BLOCK", 1024)


def with_tasks(*arguments, **options):
    """An estimate, its warnings, and its number of tasks, which are run last to first."""
    tasks = []

    def get(graph, keys, callbacks=None):
        tasks.extend(keys)
        return [dask.get(graph, key, callbacks=callbacks) for key in keys[::-1]][::-1]

    with dask.config.set(scheduler=get, num_workers=2), warnings.catch_warnings(record=True) as w:
        warnings.simplefilter("always")
        return estimate(*arguments, **options), [str(x.message) for x in w], len(tasks)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"n_paths": 60_001},
        {"rtol": 0.011},
        {"rtol": 0.0005, "sampling": "sobol"},
        {"payoff": lambda x: 1 / x[:, -1], "atol": 1e-3, "max_paths": 50_000},
        {"payoff": lambda x: x[:, -1] > 3.5, "atol": 1e-2},
    ],
)
def test_the_length_of_tasks_changes_no_figure(arguments, small_blocks, monkeypatch):
    *long, few = with_tasks(**arguments)
    monkeypatch.setattr(task_size, "TASK_SECONDS", 0)
    *short, many = with_tasks(**arguments)
    assert long == short
    assert few < many or "atol" in arguments


def estimator_of(payoffs_of, n_paths):
    """An estimator that draws nothing, and whose payoffs are a function of a range of paths."""
    layout = check_arguments(PROCESS, n_paths=1, n_steps=8, dt=1).layout
    generator = SimpleNamespace(layout=layout, draw=lambda paths, _: SimpleNamespace(paths=paths))
    blocks = partition.Partition.for_samplers(n_paths, layout)
    return Estimator(generator, lambda block: payoffs_of(block.paths), blocks)


@pytest.mark.parametrize("drift", [0, 1e-3, -1e-3])  # with one, late paths hold all of one end
def test_tasks_that_send_few_extremes_lose_none(drift):
    values = np.random.default_rng(0).standard_normal((200_000, 2)).round(2)
    values[:, 1] += drift * np.arange(len(values))

    estimator = estimator_of(lambda paths: values[paths.start : paths.stop], len(values))
    with dask.config.set(scheduler="synchronous"), progress_bar(False, total=1) as bar:
        found = collect_moments(estimator, StoppingRule(len(values), 0, 0, 0.95), bar)
    ordered, kept = np.sort(values, axis=0), len(found.order_statistics) // 2
    np.testing.assert_array_equal(
        found.order_statistics, np.concatenate([ordered[:kept], ordered[-kept:]])
    )
    assert (kept, found.count) == (4096, len(values))


def test_cold_workers_do_not_shrink_the_tasks_of_a_large_cluster(monkeypatch):
    clock, rng = [0.0], np.random.default_rng(0)
    monkeypatch.setattr(task_size, "time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def payoffs_of(paths):
        is_cold = paths.start == task[0]  # each task's worker is new
        clock[0] += 1e-5 * len(paths) + 5 * is_cold
        return rng.random(len(paths))

    estimator = estimator_of(payoffs_of, 10**12)
    with progress_bar(False, total=1) as bar:
        collector = MomentCollector(estimator, StoppingRule(10**12, 0, 0, 0.95), bar)
        while len(tasks := collector.take(5000, 5000)) < 5000:
            for task in tasks:
                collector.report(task, _moments_of_task(task, estimator))
    seconds = [1e-5 * (stop - start) for start, stop, _ in tasks]
    assert np.median(seconds) == pytest.approx(task_size.TASK_SECONDS, rel=0.15)


def test_a_large_run_has_few_tasks_and_a_small_one_is_still_spread(small_blocks, monkeypatch):
    assert 64 <= with_tasks(n_paths=128 * 1500)[2] < 150
    monkeypatch.undo()
    assert with_tasks(n_paths=100_000)[2] >= 16


@pytest.mark.parametrize("arguments", [{"sampling": "sobol"}, {"tail": "upper"}])
def test_no_scheduler_changes_a_bit(arguments, client):
    on_workers = estimate(rtol=0.01, **arguments)
    with dask.config.set(scheduler="synchronous"):
        assert estimate(rtol=0.01, **arguments) == on_workers


@pytest.mark.slow
def test_no_worker_waits_for_a_slow_task(client):
    # One early block is held until the last one has begun, which no run in batches survives.
    ends = tl.simulate(PROCESS, n_paths=10**6, n_steps=8, dt=1 / 8, seed=1).value[:, -1].values
    slow, last = ends[80_000], ends[-1]

    def payoff(x):
        if last in x[:, -1]:
            Event("last block").set()
        return np.full(len(x), slow not in x[:, -1] or Event("last block").wait(30)) + x[:, -1]

    assert estimate(payoff, n_paths=10**6).mean == pytest.approx(1 + ends.mean(), abs=1e-12)


@pytest.mark.slow
def test_hundreds_of_threads_are_kept_busy(small_blocks):
    def payoff(x):
        began = time.monotonic()
        time.sleep(1)
        get_worker().__dict__.setdefault("sleeps", []).append(began)
        return x[:, -1]

    expected = estimate(lambda x: x[:, -1], n_paths=128 * 1500)
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with Client(n_workers=4, threads_per_worker=75, processes=False, **loopback) as client:
        assert estimate(payoff, n_paths=128 * 1500) == expected
        starts = np.sort(np.concatenate([w.sleeps for w in client.cluster.workers.values()]))
    assert (np.searchsorted(starts, starts + 1) - np.arange(len(starts))).max() >= 250
