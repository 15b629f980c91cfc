"""Tasks of many blocks, whose tallies are merged in the order of the blocks.

How blocks are grouped into tasks depends on the clock and on the cluster. The result does not.
"""

import itertools
import math
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from tlevy_dask.montecarlo.goal import FEWEST_PATHS, Goal
from tlevy_dask.montecarlo.payoff import payoffs_of
from tlevy_dask.montecarlo.sources import Source
from tlevy_dask.montecarlo.tally import Ledger, Tally
from tlevy_dask.simulation.execution import check_wanted, feed
from tlevy_dask.simulation.pace import Pace

_GROWTH = 8  # work is handed out up to this multiple of the paths that have been merged
_HELD_BYTES = 2**27  # of tallies that wait for an earlier one ...
_HELD_PER_THREAD = 4  # ... unless that is fewer than this many
_LEDGER_BYTES = 2**22  # of one task
_PARTS = 16  # into which a task is cut, if it is done again
_TIMED_BLOCKS = 8  # a run of a fixed length is all handed out once it has timed this many


class Job:
    """What the tasks of one estimate share."""

    def __init__(self, source: Source, payoff: Callable[..., ArrayLike], most: int) -> None:
        self.source, self.payoff, self.most = source, payoff, most
        self.token = uuid.uuid4().hex  # a payoff may read variables that no hash would see

    def __dask_tokenize__(self) -> str:
        return self.token

    def blocks(self, start: int, stop: int) -> Iterator[range]:
        while start < stop:
            check_wanted()
            yield (block := range(start, self.source.end_of_block(start, self.most)))
            start = block.stop

    def end_near(self, start: int, paths: int) -> int:
        """The end of the last block that is within ``paths`` of ``start``, or else of the first."""
        stop, reach = self.source.end_of_block(start, self.most), min(start + paths, self.most)
        while stop < (after := self.source.end_of_block(stop, self.most)) <= reach:
            size = after - stop  # from the largest on, all blocks are alike
            stop = reach - (reach - stop) % size if size == self.source.largest_block else after
        return stop


def _tally(paths: tuple[int, int], shared: Job) -> tuple[Ledger, float]:
    began, source = time.perf_counter(), shared.source
    ledger = Ledger.of(
        Tally.of(payoffs_of(shared.payoff, source, block)[0], source.groups, block.start)
        for block in shared.blocks(*paths)
    )
    return ledger, time.perf_counter() - began


class Run:
    """Hands out paths, and merges their tallies until the goal is met."""

    def __init__(self, job: Job, goal: Goal, bar: Any) -> None:
        self.job, self.goal, self.bar = job, goal, bar
        self.total: Tally | None = None
        self.handed = self.unmerged = self.timed = 0  # paths, tasks and blocks
        self.waiting: dict[int, Ledger] = {}  # by their first paths
        self.pace = Pace()
        self.again: list[tuple[int, int]] = []  # the parts of tasks within which the goal may lie
        self.met = False

    def finish(self) -> Tally:
        feed("tally", _tally, self._take, self._report, True, self.job)
        assert self.total
        return self.total

    @property
    def _merged(self) -> int:
        return self.total.count if self.total else 0

    def _take(self, room: int, threads: int) -> list[tuple[int, int]]:
        if self.met:
            return []
        goal, total = self.goal, self.total
        tasks, self.again = self.again[:room], self.again[room:]
        if total is None:
            reach, size = 1, 1
        else:
            reach = goal.forecast(total) if total.count > 1 else goal.most
            self.bar.total = max(reach, self.handed)
            if not goal.fixed or self.timed < _TIMED_BLOCKS:
                reach = min(reach, max(_GROWTH * total.count, FEWEST_PATHS))
            size = self._size(total, reach, threads)
            held = max(_HELD_BYTES // total.most_bytes, _HELD_PER_THREAD * threads, 1)
            room = min(room, held - self.unmerged)
        while self.handed < reach and len(tasks) < room:
            stop = self.job.end_near(self.handed, min(size, reach - self.handed))
            tasks.append((self.handed, stop))
            self.handed = stop
        self.unmerged += len(tasks)
        return tasks

    def _size(self, total: Tally, reach: int, threads: int) -> int:
        """The paths of a task."""
        blocks = _LEDGER_BYTES // (2 * total.mean.nbytes + total.sums.nbytes)
        return min(self.pace.size(reach, threads), blocks * self.job.source.largest_block)

    def _report(self, paths: tuple[int, int], result: tuple[Ledger, float]) -> bool:
        ledger, seconds = result
        self.pace.note(paths[1] - paths[0], seconds)
        self.timed += len(ledger.counts)
        self.bar.update(paths[1] - paths[0])
        self.waiting[paths[0]] = ledger
        while not self.met and (start := self._merged) in self.waiting:
            running = self.waiting.pop(start).after(self.total)
            self.unmerged -= 1
            if len(running.counts) > 1 and self.goal.may_be_met(running):
                # The goal and the warnings look at extremes, which a task gives only for its end.
                ends = [start, *running.counts[:: -math.ceil(len(running.counts) / _PARTS)][::-1]]
                self.again += itertools.pairwise(map(int, ends))
                self.bar.update(start - ends[-1])
            else:
                self.total = running[-1]
                self.met = self.goal.met(self.total)
        return self.met
