"""The destination of an estimate: hand out ranges of paths, and merge their moments in memory.

A task takes as many consecutive blocks as its speed and the size of the cluster call for. The
blocks are always merged in their own order, and the run stops at the first block at which the
stopping rule is met. So the result does not depend on the tasks, or on the order in which they end.

A task returns a *row* of moments for each block, and one set of *order statistics*: its smallest
and largest payoffs. To keep its result small it may *trim* those, by dropping the ones that are
unlikely to be among the extremes of the whole run. Tasks are sized from their measured speed. A
timing is *warm* if it leaves out the task's first block, which may include compiling or loading.

`feed` runs the tasks on the scheduler. It calls ``take`` for more tasks, with the ``room`` that it
has for them and its number of ``threads``, and ``report`` with each result.
"""

import itertools
import math
from typing import NamedTuple

from tqdm import tqdm

from tlevy_dask.montecarlo.estimator import Estimator
from tlevy_dask.montecarlo.moments import BlockMoments, RunningMoments
from tlevy_dask.montecarlo.stopping import FEWEST_PATHS, StoppingRule
from tlevy_dask.simulation.scheduling.execution import feed
from tlevy_dask.simulation.scheduling.task_size import TaskSizer, TaskTiming, needs_warm_timing

_LOOKAHEAD = 8  # paths are handed out up to this multiple of those that have been merged
_TIMED_BLOCKS = 8  # a run of fixed length has no such limit once it has timed this many blocks
# Results that wait for an earlier one may take this much memory, or be this many for each thread.
_WAITING_BYTES, _WAITING_PER_THREAD = 2**27, 4
_RESULT_BYTES = 2**22  # the most for the rows of one task's result
_REDO_PARTS = 16  # into which a task is cut, if it must be done again

# A task's first path, the end of its last block, and whether it may trim its order statistics.
PathTask = tuple[int, int, bool]


class _Allowance(NamedTuple):
    """How much may be handed out now."""

    last_path: int  # no task begins at or after this path
    task_paths: int
    n_tasks: int
    adds_block: bool  # whether each task takes one block more, so that it has a warm timing


def collect_moments(estimator: Estimator, rule: StoppingRule, bar: tqdm) -> RunningMoments:
    """Run an estimate on the current scheduler until the rule stops it, and return its moments."""
    collector = MomentCollector(estimator, rule, bar)
    feed("moments", _moments_of_task, collector, results=True, shared=estimator)
    assert collector.total
    return collector.total


def _moments_of_task(task: PathTask, shared: Estimator) -> tuple[BlockMoments, TaskTiming]:
    """On a worker, draw each block of a task and reduce its payoffs to their moments.

    ``shared`` is the estimator, which is sent to each worker once. The second result is the time
    that the blocks took, with their work counted in paths. The more paths come before a task,
    the fewer of the run's extremes it is likely to hold, and so the more it trims.
    """
    start, stop, may_trim = task
    timing = TaskTiming()
    blocks = timing.timed(shared.blocks(start, stop), len)
    moments = BlockMoments.of(shared.moments(shared.draw(paths)) for paths in blocks)
    return moments.trimmed(earlier_paths=start) if may_trim else moments, timing


class MomentCollector:
    """A `Destination` whose ``total`` summarises the paths before the first missing one."""

    def __init__(self, estimator: Estimator, rule: StoppingRule, bar: tqdm) -> None:
        self.partition, self.rule, self.bar = estimator.partition, rule, bar
        self.total: RunningMoments | None = None
        self.is_done = False  # whether a tolerance has been met
        self.next_path = 0  # the first that has not been handed out
        self.unmerged_tasks = 0
        self.timed_blocks = 0
        self.sizer = TaskSizer()
        self.waiting: dict[int, BlockMoments] = {}  # results that are not merged, by first path
        self.to_redo: list[PathTask] = []

    def take(self, room: int, threads: int) -> list[PathTask]:
        """Return up to ``room`` tasks: first those that must be done again, and then new ones."""
        if self.is_done:
            return []
        tasks, self.to_redo = self.to_redo[:room], self.to_redo[room:]
        allowed = self._allowance(room, threads)
        while self.next_path < allowed.last_path and len(tasks) < allowed.n_tasks:
            paths = min(allowed.task_paths, allowed.last_path - self.next_path)
            stop = self.partition.end_within(self.next_path, paths)
            if allowed.adds_block:
                stop = self.partition.end_of_block(stop)
            tasks.append((self.next_path, stop, True))
            self.next_path = stop
        self.unmerged_tasks += len(tasks)
        return tasks

    def _allowance(self, room: int, threads: int) -> _Allowance:
        """Decide how far ahead to work, and in tasks of what size.

        The first block goes alone. After that, work is handed out up to the forecast of the run's
        length. While the forecast or the speed is uncertain, it stays within `_LOOKAHEAD` times the
        merged paths, or `FEWEST_PATHS` if that is more, so that little is wasted. A task is no
        longer than `_RESULT_BYTES` of rows allow, and the number of unmerged tasks is limited by
        the memory that their results may take.
        """
        total, rule, largest_block = self.total, self.rule, self.partition.largest_block
        if total is None:
            return _Allowance(last_path=1, task_paths=1, n_tasks=room, adds_block=False)
        # A single path has no standard error from which to forecast.
        last_path = rule.forecast(total) if total.count > 1 else rule.max_paths
        self.bar.total = max(last_path, self.next_path)
        n_blocks = last_path / largest_block
        # A warm timing is worth an extra block only for a long run on many threads.
        adds_block = not self.sizer.is_warm and needs_warm_timing(n_blocks, threads)
        if not rule.is_fixed or self.timed_blocks < _TIMED_BLOCKS or adds_block:
            last_path = min(last_path, max(_LOOKAHEAD * total.count, FEWEST_PATHS))
        # A row has the means, the norms of the deviations, and a sum for each Sobol scrambling.
        row_bytes = 2 * total.mean.nbytes + total.group_sums.nbytes
        longest_task = _RESULT_BYTES // row_bytes * largest_block
        task_paths = min(self.sizer.size(last_path, threads), longest_task)
        most_waiting = max(_WAITING_BYTES // total.max_nbytes, _WAITING_PER_THREAD * threads, 1)
        n_tasks = min(room, most_waiting - self.unmerged_tasks)
        return _Allowance(last_path, task_paths, n_tasks, adds_block)

    def report(self, task: PathTask, result: tuple[BlockMoments, TaskTiming]) -> bool:
        """Take in a task's result, and merge all that now follow on from ``total``.

        Returns whether a tolerance has been met, so that the tasks under way are not needed.
        """
        start, stop, _ = task
        moments, timing = result
        self.sizer.record(timing)
        self.timed_blocks += len(moments.counts)
        self.bar.update(stop - start)
        self.waiting[start] = moments
        while not self.is_done and self._merged_paths in self.waiting:
            self._merge(self.waiting.pop(self._merged_paths))
        return self.is_done

    @property
    def _merged_paths(self) -> int:
        return self.total.count if self.total else 0

    def _merge(self, moments: BlockMoments) -> None:
        """Merge the next task's blocks into ``total``, or else have them drawn again in parts.

        The stopping rule and the warnings need order statistics, which a task gives only for its
        end. So a task is done again if the run might stop inside it, or if it trimmed too many.
        """
        self.unmerged_tasks -= 1
        totals = moments.accumulated(self.total)  # row k covers all paths to the end of block k
        may_stop_inside = len(totals.counts) > 1 and self.rule.may_be_met(totals)
        if may_stop_inside or moments.may_lack_order_statistics(totals):
            self._redo_in_parts(self._merged_paths, totals.counts.tolist())
        else:
            self.total = totals.last
            self.is_done = self.rule.is_met(self.total)

    def _redo_in_parts(self, start: int, block_ends: list[int]) -> None:
        """Queue the blocks from path ``start`` again, as up to `_REDO_PARTS` untrimmed tasks."""
        blocks_per_part = math.ceil(len(block_ends) / _REDO_PARTS)
        part_ends = reversed(block_ends[::-blocks_per_part])  # counted back from the last block
        for first, stop in itertools.pairwise([start, *part_ends]):
            self.to_redo.append((first, stop, False))
        self.bar.update(start - block_ends[-1])  # take back the progress of these paths
