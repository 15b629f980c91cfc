"""Tasks of many jobs, on a real cluster."""

import io
import pickle
import time
from collections import Counter
from functools import partial
from types import SimpleNamespace

import dask
import pytest
from dask.callbacks import Callback
from dask.diagnostics import Profiler, ProgressBar

import tlevy_dask as tl
from tests.simulation.scheduling.workloads import task_of, touch
from tlevy_dask.simulation.scheduling import execution, task_size
from tlevy_dask.simulation.scheduling.execution import execute


def sizes_of_tasks(count, seconds=0):
    reports = []
    work = partial(task_of, seconds)
    execute("job", work, range(count), lambda *pair: reports.append(pair), True, count=count)
    assert sorted(job for job, _ in reports) == list(range(count))
    assert all(job == result[0] for job, result in reports)
    return list(Counter(result[1] for _, result in reports).values())


def test_a_small_run_has_a_task_for_each_job(client):
    assert sizes_of_tasks(100, seconds=0.01) == [1] * 100


def test_a_large_run_has_few_tasks(client):
    assert len(sizes_of_tasks(20_000)) < 200


def test_a_task_is_no_longer_than_the_limit(client, monkeypatch):
    monkeypatch.setattr(task_size, "TASK_SECONDS", 0.003)
    assert sizes_of_tasks(128, seconds=0.002) == [1] * 128  # else they would be of two


def test_the_pace_forgets_a_slow_start():
    timed = task_size.TaskSizer()
    assert timed.size(10**9, 100) == 1
    timed.record(task_size.TaskTiming(1, 1, 10.0))
    assert timed.size(10**9, 100) == 2
    for _ in range(20):
        timed.record(task_size.TaskTiming(1, 2, 0.2))
    assert timed.size(10**9, 100) == pytest.approx(200, abs=1)


def test_a_cold_start_does_not_shrink_the_tasks_of_a_large_cluster(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(task_size, "time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def work(job):
        clock[0] += 0.125 if job else 5

    bundles = execution._BundledJobs(iter(range(10**7)), 10**7, lambda *_: None)
    first = bundles.take(5000, 5000)
    assert len(first) < 500
    bundles.report(first[0], execution._run_bundle(work, False, first[0]))
    assert len(pickle.loads(bundles.take(1, 5000)[0])) == task_size.TASK_SECONDS / 0.125


def test_tasks_end_soon_after_a_run_is_stopped(client, tmp_path):
    def report(job, result):
        # The first 32 tasks have a job each, and the later ones have hundreds.
        if job >= 31:
            while len(list(tmp_path.iterdir())) < 40:
                time.sleep(0.01)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        execute("job", partial(touch, tmp_path), range(10**6), report, count=10**6)
    while any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
        time.sleep(0.05)
    assert len(list(tmp_path.iterdir())) < 200


def test_thousands_of_threads_get_tasks_that_a_scheduler_can_keep_up_with():
    timed, threads = task_size.TaskSizer(), 5000
    timed.record(task_size.TaskTiming(1, 1, 0.125))
    assert timed.size(1000 * threads, threads) == 160
    assert timed.size(100 * threads, threads) == 50
    assert timed.size(1000 * 10, 10) == 62


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_a_profiler_sees_each_job_and_no_task_nested_in_one(scheduler):
    def work(job):
        return dask.delayed(abs)(-job).compute(scheduler="synchronous")

    reports = {}
    with dask.config.set(scheduler=scheduler, num_workers=1), Profiler() as profiler:
        execute("job", work, range(100), reports.__setitem__, True)
    assert reports == {job: job for job in range(100)}
    assert len(profiler.results) == 100
    assert not Callback.active


@pytest.mark.parametrize("call", ["run", "expectation"])
def test_dasks_diagnostics_see_the_tasks_of_a_call(call, tmp_path):
    second = tmp_path / "run.zarr" if call == "run" else lambda paths: paths[:, -1]
    out = io.StringIO()
    with dask.config.set(scheduler="threads"), Profiler() as profiler, ProgressBar(out=out):
        getattr(tl, call)(tl.BrownianMotion(1.0), second, n_paths=100, times=[1], seed=1)
    assert profiler.results
    assert "100% Completed" in out.getvalue()
