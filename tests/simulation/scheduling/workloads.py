"""Jobs for worker processes, which must be able to import them."""

import time

from distributed import get_worker


def task_of(seconds, job):
    time.sleep(seconds)
    return job, get_worker().get_current_task()


def touch(folder, job):
    time.sleep(0.02)
    (folder / str(job)).touch()
