"""Compute and write the chunks that a store lacks.

An `Inventory` says which chunks are missing. This module turns them into jobs for the functions of
`jobs.py`, runs those on the current Dask scheduler, and returns a `FillSummary`. `run`, `resume`,
`verify` and the command line call `write_missing_chunks`.

A block is a range of paths (its row) by a range of time steps (its time block), and has one chunk
of each array. A shard is a range of consecutive blocks, counted row by row. A `BlockMask` has an
entry for each block in the shard's rows, the first of which is ``inventory.first_row``.
``inventory.missing`` has such a mask for every array of the run, even if nothing is missing. A
`BlockJob` is (row, time block, names of arrays).

The array ``proposals`` counts the draws that rejection sampling made for each whole path. It has
one chunk for each row, which a mask marks at the row's last block. If later blocks of a row depend
on earlier ones, the run has two more arrays: `TOTALS`, each block's own contribution to its paths
and to that count, and `STARTS`, the state of both where a block begins. The starts and
``proposals`` are then the cumulative arrays: they are accumulated from the totals along a row, and
not drawn.
"""

import itertools
import logging
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.simulation.paths import needs_starts
from tlevy_dask.simulation.scheduling.execution import execute
from tlevy_dask.storage import jobs
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.inventory import (
    WHOLE_RUN,
    BlockJob,
    BlockMask,
    Inventory,
    check_free_space,
    count,
    format_bytes,
    stored_time_blocks,
    total_bytes,
    union,
)
from tlevy_dask.storage.manifest import load_run
from tlevy_dask.storage.schema import STARTS, TOTALS

Progress = Callable[[int, int], None]  # chunks done, and chunks in all
# For `jobs.write_starts`: a row, a first time block, and which chunks to write from there on.
RowJob = tuple[int, int, BlockMask]

_LOG = logging.getLogger("tlevy_dask")


@dataclass(frozen=True)
class FillSummary:
    """The chunks that one call wrote, the increments that they cover, and the time taken."""

    chunks: int
    increments: int
    seconds: float


def fill(
    store: Store,
    *,
    shard: tuple[int, int] | None = None,
    storage_options: Options = None,
    progress: Progress | None = None,
) -> FillSummary:
    """Write the missing chunks of a store, or of one shard of it."""
    checked = checked_shard(shard)
    return write_missing_chunks(
        Inventory(load_run(locate(store, storage_options)), checked), progress
    )


def checked_shard(shard: Any) -> tuple[int, int]:
    """Check the argument ``shard``, and return it as (index, number of shards). None is (0, 1)."""
    if shard is None:
        return WHOLE_RUN
    shard = shard.tolist() if isinstance(shard, np.ndarray) else shard
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise TypeError(f"shard must be a pair (i, n) such as (0, 4), but {shard=}.")
    part, parts = _checks.count("shard[0]", shard[0], least=0), _checks.count("shard[1]", shard[1])
    if part >= parts:
        raise ValueError(f"Shards (i, n) are numbered from 0 to n - 1, but {shard=}.")
    return part, parts


def write_missing_chunks(inventory: Inventory, progress: Progress | None) -> FillSummary:
    """Write the chunks that an inventory found missing, and remove stale temporary files."""
    began, run, missing = time.perf_counter(), inventory.run, inventory.missing
    run.check_stream_version()
    if not run.location.store.read_only:
        run.location.map(run.location.remove, inventory.temporary_files)
    n_chunks = count(missing)
    if not n_chunks:
        return FillSummary(0, 0, time.perf_counter() - began)
    run.location.check_writable()
    needed = total_bytes(run, missing)
    check_free_space(run.location, needed)
    _ = run.plan  # a damaged plan is refused here, and not by each worker
    _LOG.info("Writing %s in %s chunks to %s.", format_bytes(needed), f"{n_chunks:,}", run.location)
    runner = _JobRunner(inventory, progress)
    if STARTS in missing:
        _write_split_paths(inventory, runner)
    else:
        runner.write_blocks(missing)
    return FillSummary(n_chunks, _count_increments(inventory), time.perf_counter() - began)


class _JobRunner:
    """Runs jobs on one store, and reports the number of chunks written to ``progress``."""

    def __init__(self, inventory: Inventory, progress: Progress | None) -> None:
        self.inventory = inventory
        self.call_id = secrets.token_hex(8)  # workers load the run once for each such id
        self.is_known_to_be_shared = False
        self.done, self.total = inventory.chunks_done, inventory.chunks_total
        self.progress = progress or (lambda done, total: None)
        self.progress(self.done, self.total)

    def write_blocks(self, chunks: dict[str, BlockMask]) -> None:
        """Draw each block that a mask marks, and write the marked chunks."""
        n_blocks = int(np.count_nonzero(union(chunks)))
        self.run(jobs.write_block, self.inventory.blocks(chunks), n_blocks, lambda job: len(job[2]))

    def run(
        self,
        function: Callable[..., None],
        todo: Iterable[Any],
        n_jobs: int,
        chunks_of: Callable[[Any], int],
    ) -> None:
        """Run ``function`` on every job, and wait. ``chunks_of(job)`` is added to the progress."""

        def on_job_done(job: Any, _: None) -> None:
            if function is jobs.write_block and not self.is_known_to_be_shared:
                self._check_shared(*job)
            self.done += chunks_of(job)
            self.progress(self.done, self.total)

        stored = self.inventory.run
        work = jobs.JobFunction(function, stored.location, stored.run_id, self.call_id)
        execute(function.__name__, work, todo, on_job_done, count=n_jobs)

    def _check_shared(self, row: int, time_block: int, names: tuple[str, ...]) -> None:
        """Raise an error if this process cannot see a chunk that a worker has just written.

        A store in memory reaches a worker as a copy, and what is written to the copy is lost. A
        store that was given as a path or a URL is not checked.
        """
        stored = self.inventory.run
        if stored.location.has_address or stored_time_blocks(stored, names[0], row, [time_block]):
            self.is_known_to_be_shared = True
            return
        # The chunk is also absent if the run was removed or overwritten, which has its own error.
        stored.check_unchanged()
        raise stored.location.not_shared_error()


def _write_split_paths(inventory: Inventory, runner: _JobRunner) -> None:
    """Write the missing chunks of paths that are split along time, in three passes.

    A block's values depend on its starts, except in the first time block. The first pass draws each
    block, and writes its totals and every chunk that needs no starts. The second accumulates the
    totals along each row into starts and ``proposals``. The third draws the blocks again, and
    writes the chunks that need starts. The jobs within a pass are independent of each other.
    """
    is_first_time_block = np.arange(inventory.in_shard.shape[1]) == 0
    first_pass, third_pass = {}, {}
    for name, mask in inventory.missing.items():
        if name in jobs.CUMULATIVE_ARRAYS:
            continue
        if needs_starts(name, inventory.run.transition):
            first_pass[name] = mask & is_first_time_block
            third_pass[name] = mask & ~is_first_time_block
        else:
            first_pass[name] = mask
    runner.write_blocks(first_pass)

    wanted = _missing_cumulative_chunks(inventory)
    n_rows = int(wanted.any(axis=1).sum())
    row_jobs = _row_jobs(inventory, wanted)
    first_job = next(row_jobs, None)
    if first_job is not None:
        # Only the shard's first row can begin in another shard.
        row, first, _ = first_job
        earlier = _jobs_for_earlier_totals(inventory, row, first)
        # These totals are chunks of other shards, so they add nothing to the progress.
        runner.run(jobs.write_totals_if_missing, earlier, len(earlier), lambda job: 0)
        row_jobs = itertools.chain([first_job], row_jobs)
        runner.run(jobs.write_starts, row_jobs, n_rows, lambda job: int(job[2].sum()))

    runner.write_blocks(third_pass)


def _missing_cumulative_chunks(inventory: Inventory) -> BlockMask:
    """Return the mask of missing starts, with one more column for each row's ``proposals``.

    A row's count of proposals is the accumulated sum after its last block, so it takes the position
    at which the starts of one more block would be. That column is False if the run stores no
    ``proposals``.
    """
    missing = inventory.missing
    proposals = missing["proposals"][:, -1] if "proposals" in missing else False
    return np.column_stack([missing[STARTS], np.broadcast_to(proposals, len(inventory.in_shard))])


def _row_jobs(inventory: Inventory, wanted: BlockMask) -> Iterator[RowJob]:
    """Yield a job of `jobs.write_starts` for each row in which ``wanted`` marks something.

    ``wanted`` comes from `_missing_cumulative_chunks`. A job begins at the last stored starts
    before the first marked block, or else at time block 0.
    """
    has_starts = inventory.present(STARTS)
    for row in map(int, np.flatnonzero(wanted.any(axis=1))):
        marked = np.flatnonzero(wanted[row])
        first = int(np.flatnonzero(has_starts[row, : marked[0]]).max(initial=0))
        # The shard may begin within its first row, and the masks say nothing of earlier blocks.
        if row == 0 and first == 0:
            first = _last_starts_before_shard(inventory)
        yield inventory.first_row + row, first, wanted[row, first : marked[-1] + 1].copy()


def _last_starts_before_shard(inventory: Inventory) -> int:
    """Return the last time block before the shard, in its first row, that has stored starts.

    The search goes backwards in windows of 1, 2, 4, ... blocks, so the number of requests is
    proportional to the distance. The result is 0 if no starts are found.
    """
    found, stop, width = 0, inventory.first_time_block, 1
    while stop and not found:
        window = range(max(stop - width, 0), stop)
        stored = stored_time_blocks(inventory.run, STARTS, inventory.first_row, window)
        found = max(stored, default=0)
        stop, width = window.start, 2 * width
    return found


def _jobs_for_earlier_totals(inventory: Inventory, row: int, first: int) -> list[BlockJob]:
    """Return a job for each block from ``first`` up to the shard whose totals are not stored.

    Those blocks belong to earlier shards, which may not have run yet.
    """
    needed = range(first, inventory.first_time_block if row == inventory.first_row else 0)
    todo = list(set(needed) - stored_time_blocks(inventory.run, TOTALS, row, needed))
    np.random.default_rng().shuffle(todo)  # so that shards which lack the same share the work
    return [(row, time_block, (TOTALS,)) for time_block in todo]


def _count_increments(inventory: Inventory) -> int:
    """Return the number of increments in the blocks that are drawn to write the missing chunks.

    Each block is counted once, as paths times steps. The last row and the last time block of a run
    may be smaller than the others, so their padding is subtracted.
    """
    layout, missing = inventory.run.layout, inventory.missing
    not_drawn = jobs.CUMULATIVE_ARRAYS if STARTS in missing else ()
    drawn = union({name: mask for name, mask in missing.items() if name not in not_drawn})
    padding_paths = layout.path_chunk - len(layout.paths(inventory.first_row + len(drawn) - 1))
    padding_steps = layout.time_chunk - len(layout.columns(drawn.shape[1] - 1))

    def n_steps(mask: BlockMask) -> int:
        return layout.time_chunk * int(mask.sum()) - padding_steps * int(mask[:, -1].sum())

    return layout.path_chunk * n_steps(drawn) - padding_paths * n_steps(drawn[-1:])
