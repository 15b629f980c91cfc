"""Write the chunks that a store lacks."""

import logging
import secrets
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask.storage import jobs
from tlevy_dask.storage.address import Options, Store, locate
from tlevy_dask.storage.execution import execute
from tlevy_dask.storage.inventory import (
    Flags,
    Inventory,
    check_room,
    count,
    expected,
    in_units,
    size_of,
)
from tlevy_dask.storage.manifest import StoredRun, load_run
from tlevy_dask.storage.schema import STARTS, TOTALS

Progress = Callable[[int, int], None]  # chunks done, and chunks in all
BlockJob = tuple[int, int, tuple[str, ...]]

_LOG = logging.getLogger("tlevy_dask")
_FLAGS_AT_ONCE = 2**14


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
    return fill_shard(load_run(locate(store, storage_options)), *checked, progress)


def fill_shard(run: StoredRun, part: int, parts: int, progress: Progress | None) -> Done:
    """Write the missing chunks of one of ``parts`` shards."""
    began = time.perf_counter()
    run.check_stream()
    inventory = Inventory(run)
    # The shards are runs of consecutive blocks, so that a long path is cut in few places.
    own = np.zeros(run.layout.blocks, bool)
    own.reshape(-1)[own.size * part // parts : own.size * (part + 1) // parts] = True
    for block, key in inventory.leftovers:
        if own[block]:
            run.location.remove(key)
    chunks, increments = write_absent(run, inventory.absent, own, progress)
    return Done(chunks, increments, time.perf_counter() - began)


def checked_shard(shard: Any) -> tuple[int, int]:
    """The shard's number and that of all shards; None is the only one."""
    if shard is None:
        return 0, 1
    shard = shard.tolist() if isinstance(shard, np.ndarray) else shard
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise TypeError(f"shard must be a pair (i, n) such as (0, 4), but {shard=}.")
    part, parts = _checks.count("shard[0]", shard[0], least=0), _checks.count("shard[1]", shard[1])
    if part >= parts:
        raise ValueError(f"Shards (i, n) are numbered from 0 to n - 1, but {shard=}.")
    return part, parts


def write_absent(
    run: StoredRun, absent: dict[str, Flags], own: Flags, progress: Progress | None
) -> tuple[int, int]:
    """Write the absent chunks of the blocks ``own``. Return their number, and their increments'.

    Paths that are split along time take three rounds, each of independent jobs: draw every block
    for its totals, add those up along each row, and draw every block again for its values.
    """
    wanted = {name: flags & own for name, flags in absent.items()}
    if not (chunks := count(wanted)):
        return 0, 0
    needed = size_of(run, wanted)
    check_room(run.location, needed)
    _ = run.plan  # a damaged plan is refused here, and not by each worker
    _LOG.info("Writing %s in %s chunks to %s.", in_units(needed), f"{chunks:,}", run.location)
    total = sum(int(np.count_nonzero(expected(run, name) & own)) for name in absent)
    rounds = _Rounds(run, total - chunks, total, progress)
    if STARTS not in absent:
        rounds.run(jobs.write_block, blocks(wanted))
    else:
        early = {name: wanted[name] for name in ("increment", TOTALS) if name in wanted}
        late = {}
        if "value" in wanted:
            at_start = np.arange(own.shape[1]) == 0
            early["value"], late["value"] = wanted["value"] & at_start, wanted["value"] & ~at_start
        rounds.run(jobs.write_block, blocks(early))
        rounds.run(jobs.lend_totals, _borrowed(run, wanted, absent, own), lambda job: 0)
        rounds.run(jobs.add_up, _rows(wanted, absent), lambda job: int(job[2].sum()))
        rounds.run(jobs.write_block, blocks(late))
    return chunks, _increments(run, wanted)


class _Rounds:
    """Runs jobs on one store, and counts the chunks that they write."""

    def __init__(self, run: StoredRun, done: int, total: int, progress: Progress | None) -> None:
        self.address = run.location, run.run_id, secrets.token_hex(8)
        self.done, self.total, self.progress = done, total, progress
        self._advance(0)

    def run(
        self,
        function: Callable[..., None],
        todo: Iterator[Any],
        chunks_of: Callable[[Any], int] = lambda job: len(job[2]),
    ) -> None:
        work = jobs.Work(function, *self.address)
        execute(function.__name__, work, todo, lambda job, _: self._advance(chunks_of(job)))

    def _advance(self, chunks: int) -> None:
        self.done += chunks
        if self.progress:
            self.progress(self.done, self.total)


def blocks(chunks: dict[str, Flags]) -> Iterator[BlockJob]:
    """Each block that has flagged chunks, with the names of their arrays."""
    if not chunks:
        return
    some = _any(chunks)
    for offset in range(0, some.size, _FLAGS_AT_ONCE):
        for found in np.flatnonzero(some.reshape(-1)[offset : offset + _FLAGS_AT_ONCE]).tolist():
            row, place = divmod(offset + found, some.shape[1])
            yield row, place, tuple(name for name, flags in chunks.items() if flags[row, place])


def _any(chunks: dict[str, Flags]) -> Flags:
    return np.logical_or.reduce(list(chunks.values()))


def _rows(wanted: dict[str, Flags], absent: dict[str, Flags]) -> Iterator[tuple[int, int, Flags]]:
    """The jobs of `add_up`, each from the last stored start before the first one it must write."""
    counts = wanted["proposals"][:, -1] if "proposals" in wanted else False
    ends = np.column_stack([wanted[STARTS], np.broadcast_to(counts, len(wanted[STARTS]))])
    for row in map(int, np.flatnonzero(ends.any(axis=1))):
        places = np.flatnonzero(ends[row])
        first = int(np.flatnonzero(~absent[STARTS][row, : places[0]]).max(initial=0))
        yield row, first, ends[row, first : places[-1] + 1].copy()


def _borrowed(
    run: StoredRun, wanted: dict[str, Flags], absent: dict[str, Flags], own: Flags
) -> Iterator[BlockJob]:
    """The totals that this shard must add up, and that the shards before it have not written."""
    needed = np.zeros_like(own)
    for row, first, ends in _rows(wanted, absent):
        needed[row, first : first + len(ends) - 1] = True
    needed &= absent[TOTALS] & ~own
    if needed.any():
        todo = np.flatnonzero(needed & Inventory(run, [TOTALS]).absent[TOTALS])
        np.random.default_rng().shuffle(todo)  # so that shards which lack the same share the work
        for block in todo:
            yield *divmod(int(block), own.shape[1]), (TOTALS,)


def _increments(run: StoredRun, wanted: dict[str, Flags]) -> int:
    """The increments of the blocks that are drawn to write some chunks."""
    layout = run.layout
    summed = (STARTS, "proposals") if STARTS in wanted else ()
    drawn = _any({name: flags for name, flags in wanted.items() if name not in summed})
    rows, places = layout.blocks
    short_row = layout.path_chunk - len(layout.paths(rows - 1))
    short_place = layout.time_chunk - len(layout.columns(places - 1))

    def columns(flags: Flags) -> int:
        return layout.time_chunk * int(flags.sum()) - short_place * int(flags[:, -1].sum())

    return layout.path_chunk * columns(drawn) - short_row * columns(drawn[-1:])
