"""How much work makes a task: enough to spare the scheduler, and little enough to spread a run."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

TASK_SECONDS = 20.0  # at most
_SCHEDULER_SECONDS = 0.008  # allowed for each task: a few times what a scheduler and client take
_TASKS_PER_THREAD = 16  # where there is that much work, so that all end together ...
_FEWEST_PER_THREAD = 2  # ... or down to this many, where the scheduler could not keep up
_FEWEST_THREADS = 4  # are planned for, since a cluster may grow
_MOST_PROBES = 256  # about as many as a scheduler hands out before the first has ended


@dataclass
class Timing:
    """Of a task's blocks. The first may pay for compiling, so it counts only if it is alone."""

    blocks: int = 0
    units: int = 0
    seconds: float = 0.0

    def of(self, blocks: Iterable[Any], units: Callable[[Any], int]) -> Iterator[Any]:
        """Yield the blocks, and time what is done with each."""
        for block in blocks:
            began = time.perf_counter()
            yield block
            if self.blocks == 1:
                self.units, self.seconds = 0, 0.0
            self.blocks, self.units = self.blocks + 1, self.units + units(block)
            self.seconds += time.perf_counter() - began


def is_long(blocks: float, threads: int) -> bool:
    """Whether a run should wait for a task of two blocks to learn its pace.

    It must be a small part of the run, and the threads so many that short tasks would starve them.
    """
    return threads > _FEWEST_THREADS and blocks >= 2 * _TASKS_PER_THREAD * threads


def probes(blocks: int, threads: int) -> tuple[int, int]:
    """How many tasks to hand out while the pace is unknown, and of how many blocks."""
    return (min(threads, _MOST_PROBES), 2) if is_long(blocks, threads) else (threads, 1)


class Pace:
    """The time that a unit of work has taken in the latest tasks."""

    def __init__(self) -> None:
        self.units = self.seconds = 0.0  # with weights that fade
        self.is_warm = False  # whether a block other than a task's first has been timed

    def note(self, timing: Timing) -> None:
        """Take in a task that has ended."""
        alone, slower = (
            timing.blocks == 1,
            timing.seconds * self.units > self.seconds * timing.units,
        )
        if self.is_warm and alone and slower:  # perhaps on a new worker
            return
        fade = 0.5 if alone or self.is_warm else 0.0
        self.units = self.units * fade + timing.units
        self.seconds = self.seconds * fade + timing.seconds
        self.is_warm |= not alone

    def size(self, total: int, threads: int) -> int:
        """The units of one task in a run of ``total``; 1 until a task has been timed."""
        rate, share = self.units / max(self.seconds, 1e-9), total / max(threads, _FEWEST_THREADS)
        crowd = threads - _FEWEST_THREADS  # a scheduler always keeps up with so few
        needed = min(rate * crowd * _SCHEDULER_SECONDS, share / _FEWEST_PER_THREAD)
        return max(int(min(max(share / _TASKS_PER_THREAD, needed), rate * TASK_SECONDS)), 1)
