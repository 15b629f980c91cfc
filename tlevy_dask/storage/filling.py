"""Write the chunks that a store lacks."""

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
    WHOLE,
    BlockJob,
    Flags,
    Inventory,
    check_room,
    count,
    in_units,
    size_of,
    stored_places,
    union,
)
from tlevy_dask.storage.manifest import load_run
from tlevy_dask.storage.schema import STARTS, TOTALS

Progress = Callable[[int, int], None]  # chunks done, and chunks in all
RowJob = tuple[int, int, Flags]

_LOG = logging.getLogger("tlevy_dask")


@dataclass(frozen=True)
class Done:
    """What one call of `fill` wrote."""

    chunks: int
    increments: int
    seconds: float


def fill(
    store: Store,
    *,
    shard: tuple[int, int] | None = None,
    storage_options: Options = None,
    progress: Progress | None = None,
) -> Done:
    """Write the missing chunks of a store, or of one shard of it."""
    checked = checked_shard(shard)
    return write_absent(Inventory(load_run(locate(store, storage_options)), checked), progress)


def checked_shard(shard: Any) -> tuple[int, int]:
    """The shard's number and that of all shards; None is the only one."""
    if shard is None:
        return WHOLE
    shard = shard.tolist() if isinstance(shard, np.ndarray) else shard
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise TypeError(f"shard must be a pair (i, n) such as (0, 4), but {shard=}.")
    part, parts = _checks.count("shard[0]", shard[0], least=0), _checks.count("shard[1]", shard[1])
    if part >= parts:
        raise ValueError(f"Shards (i, n) are numbered from 0 to n - 1, but {shard=}.")
    return part, parts


def write_absent(inventory: Inventory, progress: Progress | None) -> Done:
    """Write the chunks that an inventory found absent.

    Paths that are split along time take three rounds, each of independent jobs: draw every block
    for its totals, add those up along each row, and draw every block again for its values.
    """
    began, run, wanted = time.perf_counter(), inventory.run, inventory.absent
    run.check_stream()
    if not run.location.store.read_only:
        run.location.map(run.location.remove, inventory.leftovers)
    if not (chunks := count(wanted)):
        return Done(0, 0, time.perf_counter() - began)
    run.location.check_writable()
    check_room(run.location, needed := size_of(run, wanted))
    _ = run.plan  # a damaged plan is refused here, and not by each worker
    _LOG.info("Writing %s in %s chunks to %s.", in_units(needed), f"{chunks:,}", run.location)
    rounds = _Rounds(inventory, progress)
    if STARTS not in wanted:
        rounds.write(wanted)
    else:
        early = {name: flags for name, flags in wanted.items() if name not in jobs.ADDED_UP}
        at_start = np.arange(inventory.own.shape[1]) == 0
        late = {
            name: early[name] & ~at_start for name in early if needs_starts(name, run.transition)
        }
        early |= {name: early[name] & at_start for name in late}
        rounds.write(early)
        ends = _ends(inventory)
        rows, n_rows = _rows(inventory, ends), int(ends.any(axis=1).sum())
        for first in itertools.islice(rows, 1):
            borrowed = _borrowed(inventory, *first)
            rounds.run(jobs.lend_totals, borrowed, len(borrowed), lambda job: 0)
            rows = itertools.chain([first], rows)
            rounds.run(jobs.add_up, rows, n_rows, lambda job: int(job[2].sum()))
        rounds.write(late)
    return Done(chunks, _increments(inventory), time.perf_counter() - began)


class _Rounds:
    """Runs jobs on one store, and counts the chunks that they write."""

    def __init__(self, inventory: Inventory, progress: Progress | None) -> None:
        self.stored, self.visit, self.shared = inventory.run, secrets.token_hex(8), False
        self.inventory = inventory
        self.done, self.total = inventory.chunks_done, inventory.chunks_total
        self.progress = progress or (lambda done, total: None)
        self.progress(self.done, self.total)

    def write(self, chunks: dict[str, Flags]) -> None:
        todo, blocks = self.inventory.blocks(chunks), int(np.count_nonzero(union(chunks)))
        self.run(jobs.write_block, todo, blocks, lambda job: len(job[2]))

    def run(
        self,
        function: Callable[..., None],
        todo: Iterable[Any],
        n_jobs: int,
        chunks_of: Callable[[Any], int],
    ) -> None:
        def ended(job: Any, _: None) -> None:
            if function is jobs.write_block and not self.shared:
                self._check_shared(*job)
            self.done += chunks_of(job)
            self.progress(self.done, self.total)

        work = jobs.Work(function, self.stored.location, self.stored.run_id, self.visit)
        execute(function.__name__, work, todo, ended, count=n_jobs)

    def _check_shared(self, row: int, place: int, names: tuple[str, ...]) -> None:
        """A store in memory reaches a worker as a copy, and what is written to that is lost."""
        location = self.stored.location
        self.shared = location.named or bool(stored_places(self.stored, names[0], row, [place]))
        if not self.shared:
            self.stored.check_unchanged()
            raise location.not_shared()


def _ends(inventory: Inventory) -> Flags:
    """What `add_up` must write of each row: the start of each block, and then the proposals."""
    wanted = inventory.absent
    counts = wanted["proposals"][:, -1] if "proposals" in wanted else False
    return np.column_stack([wanted[STARTS], np.broadcast_to(counts, len(inventory.own))])


def _rows(inventory: Inventory, ends: Flags) -> Iterator[RowJob]:
    """The jobs of `add_up`, each from the last stored start before the first one it must write."""
    stored = inventory.present(STARTS)
    for row in map(int, np.flatnonzero(ends.any(axis=1))):
        places = np.flatnonzero(ends[row])
        first = int(np.flatnonzero(stored[row, : places[0]]).max(initial=0))
        # Before the shard's own blocks, look back in steps that double.
        stop = inventory.left if row == 0 else 0
        while stop and not first:
            span = range(max(2 * stop - inventory.left - 1, 0), stop)
            first = max(stored_places(inventory.run, STARTS, inventory.top, span), default=0)
            stop = span.start
        yield inventory.top + row, first, ends[row, first : places[-1] + 1].copy()


def _borrowed(inventory: Inventory, row: int, first: int, _: Flags) -> list[BlockJob]:
    """The totals that this shard must add up, and that the shards before it have not written."""
    needed = range(first, inventory.left if row == inventory.top else 0)
    todo = list(set(needed) - stored_places(inventory.run, TOTALS, row, needed))
    np.random.default_rng().shuffle(todo)  # so that shards which lack the same share the work
    return [(row, place, (TOTALS,)) for place in todo]


def _increments(inventory: Inventory) -> int:
    """The increments of the blocks that are drawn to write the absent chunks."""
    layout, wanted = inventory.run.layout, inventory.absent
    added = jobs.ADDED_UP if STARTS in wanted else ()
    drawn = union({name: flags for name, flags in wanted.items() if name not in added})
    short_row = layout.path_chunk - len(layout.paths(inventory.top + len(drawn) - 1))
    short_place = layout.time_chunk - len(layout.columns(drawn.shape[1] - 1))

    def columns(flags: Flags) -> int:
        return layout.time_chunk * int(flags.sum()) - short_place * int(flags[:, -1].sum())

    return layout.path_chunk * columns(drawn) - short_row * columns(drawn[-1:])
