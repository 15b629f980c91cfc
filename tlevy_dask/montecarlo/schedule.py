"""Tasks of many blocks, whose tallies are merged in the order of the blocks.

How blocks are grouped into tasks depends on the clock and on the cluster. The result does not.
"""

import itertools
import math
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from numpy.typing import ArrayLike

from tlevy_dask.montecarlo.goal import FEWEST_PATHS, Goal
from tlevy_dask.montecarlo.payoff import payoffs_of
from tlevy_dask.montecarlo.sources import Source
from tlevy_dask.montecarlo.tally import Ledger, Tally
from tlevy_dask.simulation.execution import check_wanted, feed
from tlevy_dask.simulation.pace import Pace, Timing, is_long

_GROWTH = 8  # work is handed out up to this multiple of the paths that have been merged
_HELD_BYTES = 2**27  # of tallies that wait for an earlier one ...
_HELD_PER_THREAD = 4  # ... unless that is fewer than this many
_LEDGER_BYTES = 2**22  # of one task
_PARTS = 16  # into which a task is cut, if it is done again
_TIMED_BLOCKS = 8  # a run of a fixed length is all handed out once it has timed this many

Task = tuple[int, int, bool]  # its first path, its end, and whether it may thin its extremes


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


def _tally(task: Task, shared: Job) -> tuple[Ledger, Timing]:
    timing, source, (start, stop, thin) = Timing(), shared.source, task
    ledger = Ledger.of(
        Tally.of(payoffs_of(shared.payoff, source, block)[0], source.groups, block.start)
        for block in timing.of(shared.blocks(start, stop), len)
    )
    return ledger.thinned(start) if thin else ledger, timing


class Run:
    """Hands out paths, and merges their tallies until the goal is met."""

    def __init__(self, job: Job, goal: Goal, bar: Any) -> None:
        self.job, self.goal, self.bar = job, goal, bar
        self.total: Tally | None = None
        self.handed = self.unmerged = self.timed = 0  # paths, tasks and blocks
        self.waiting: dict[int, Ledger] = {}  # by their first paths
        self.pace = Pace()
        self.again: list[Task] = []
        self.met = False

    def finish(self) -> Tally:
        feed("tally", _tally, self._take, self._report, True, self.job)
        assert self.total
        return self.total

    @property
    def _merged(self) -> int:
        return self.total.count if self.total else 0

    def _take(self, room: int, threads: int) -> list[Task]:
        if self.met:
            return []
        goal, total = self.goal, self.total
        tasks, self.again = self.again[:room], self.again[room:]
        if total is None:
            reach, size, in_pairs = 1, 1, False
        else:
            reach = goal.forecast(total) if total.count > 1 else goal.most
            self.bar.total = max(reach, self.handed)
            blocks = reach / self.job.source.largest_block
            in_pairs = not self.pace.is_warm and is_long(blocks, threads)
            if not goal.fixed or self.timed < _TIMED_BLOCKS or in_pairs:
                reach = min(reach, max(_GROWTH * total.count, FEWEST_PATHS))
            size = self._size(total, reach, threads)
            held = max(_HELD_BYTES // total.most_bytes, _HELD_PER_THREAD * threads, 1)
            room = min(room, held - self.unmerged)
        while self.handed < reach and len(tasks) < room:
            stop = self.job.end_near(self.handed, min(size, reach - self.handed))
            if in_pairs:  # a task times only what follows its first block
                stop = self.job.end_near(stop, 1)
            tasks.append((self.handed, stop, True))
            self.handed = stop
        self.unmerged += len(tasks)
        return tasks

    def _size(self, total: Tally, reach: int, threads: int) -> int:
        """The paths of a task."""
        blocks = _LEDGER_BYTES // (2 * total.mean.nbytes + total.sums.nbytes)
        return min(self.pace.size(reach, threads), blocks * self.job.source.largest_block)

    def _report(self, task: Task, result: tuple[Ledger, Timing]) -> bool:
        (start, stop, _), (ledger, timing) = task, result
        self.pace.note(timing)
        self.timed += len(ledger.counts)
        self.bar.update(stop - start)
        self.waiting[start] = ledger
        while not self.met and (start := self._merged) in self.waiting:
            ledger = self.waiting.pop(start)
            running = ledger.after(self.total)
            self.unmerged -= 1
            # The goal and the warnings look at extremes, which a task gives only for its end.
            within = len(running.counts) > 1 and self.goal.may_be_met(running)
            if within or ledger.lacks(running):
                ends = [start, *running.counts[:: -math.ceil(len(running.counts) / _PARTS)][::-1]]
                self.again += [(a, b, False) for a, b in itertools.pairwise(map(int, ends))]
                self.bar.update(start - ends[-1])
            else:
                self.total = running[-1]
                self.met = self.goal.met(self.total)
        return self.met
