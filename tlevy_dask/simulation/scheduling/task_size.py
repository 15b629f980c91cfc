"""Decide how much work goes into one task, from the measured speed of earlier tasks.

A scheduler spends a few milliseconds on each task, so on a large cluster short tasks leave threads
idle. Long tasks spread badly, and lose more when a worker dies. Workers time their blocks with a
`TaskTiming`. The client feeds those to a `TaskSizer`. Work is counted in *units*: jobs for
`execution`, and paths for an estimate. The size of tasks never changes a result.

A block is a piece of a task that is timed as a whole: one job, or one range of paths.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

TASK_SECONDS = 20.0  # the longest task that is planned
_SCHEDULER_SECONDS = 0.008  # allowed for each task: a few times what a scheduler and client take
_TASKS_PER_THREAD = 16  # where there is that much work, so that all threads end together
_FEWEST_TASKS_PER_THREAD = 2  # where the scheduler could not keep up with more
_FEWEST_THREADS = 4  # are planned for, since a cluster may grow; any scheduler keeps up with these
_MOST_PROBES = 256  # about as many tasks as a scheduler hands out before the first has ended
_MEMORY = 0.5  # the weight that earlier timings keep when a new one arrives
_SHORTEST_TIMING = 1e-9  # seconds; it guards a division

_Block = TypeVar("_Block")


@dataclass
class TaskTiming:
    """How many ``blocks`` a task had, and the ``units`` and ``seconds`` of those that were timed.

    The first block may pay for compiling or loading, so it is timed only if it is the only one.
    """

    blocks: int = 0
    units: int = 0
    seconds: float = 0.0

    def timed(self, blocks: Iterable[_Block], units: Callable[[_Block], int]) -> Iterator[_Block]:
        """Yield the blocks, and time what the caller does with each."""
        for block in blocks:
            began = time.perf_counter()
            yield block
            if self.blocks == 1:  # this was the second block, so forget the first
                self.units, self.seconds = 0, 0.0
            self.blocks += 1
            self.units += units(block)
            self.seconds += time.perf_counter() - began


def needs_warm_timing(blocks: float, threads: int) -> bool:
    """Tell whether a run of so many blocks should first time some tasks of two blocks.

    That gives the speed without the cost of starting up. It pays if the threads are so many that
    short tasks would starve them, and if those first tasks are a small part of the run.
    """
    return threads > _FEWEST_THREADS and blocks >= 2 * _TASKS_PER_THREAD * threads


def probe_tasks(blocks: int, threads: int) -> tuple[int, int]:
    """Return how many tasks to hand out while the speed is unknown, and the blocks in each."""
    return (min(threads, _MOST_PROBES), 2) if needs_warm_timing(blocks, threads) else (threads, 1)


class TaskSizer:
    """Keeps an exponentially weighted average of the speed of tasks, and sizes the next ones."""

    def __init__(self) -> None:
        self.units = self.seconds = 0.0  # weighted sums, whose ratio is the speed
        self.is_warm = False  # whether a block other than a task's first has been timed

    def record(self, timing: TaskTiming) -> None:
        """Update the speed with the timing of a task that has ended.

        A task of one block is *cold*: it may include the start-up of a new worker. The first warm
        timing replaces all cold ones, and from then on a cold one counts only if it is no slower.
        """
        is_cold = timing.blocks == 1
        is_slower = timing.seconds * self.units > self.seconds * timing.units  # per unit
        if self.is_warm and is_cold and is_slower:
            return
        memory = _MEMORY if is_cold or self.is_warm else 0.0
        self.units = self.units * memory + timing.units
        self.seconds = self.seconds * memory + timing.seconds
        self.is_warm |= not is_cold

    def size(self, total: int, threads: int) -> int:
        """Return the units of one task in a run of ``total`` units; 1 until a task has been timed.

        Each thread gets `_TASKS_PER_THREAD` tasks. If the scheduler could not hand them out fast
        enough they are made longer, down to `_FEWEST_TASKS_PER_THREAD` for each thread. No task of
        several units is planned to take longer than `TASK_SECONDS`.
        """
        speed = self.units / max(self.seconds, _SHORTEST_TIMING)
        per_thread = total / max(threads, _FEWEST_THREADS)
        # A task must last while the scheduler serves all the other threads.
        to_keep_up = speed * (threads - _FEWEST_THREADS) * _SCHEDULER_SECONDS
        needed = min(to_keep_up, per_thread / _FEWEST_TASKS_PER_THREAD)
        wanted = max(per_thread / _TASKS_PER_THREAD, needed)
        return max(int(min(wanted, speed * TASK_SECONDS)), 1)
