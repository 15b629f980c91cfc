"""The jobs that workers run on a store, for `filling.py` and `integrity.py`.

A job names one block (a row of paths and a time block), or one row. The worker loads the plan from
the store and writes its chunks there, so neither samplers nor paths pass through the scheduler.

When paths are split along time, a block's values depend on the blocks before it. Two private arrays
carry that dependence. The totals of a block are its own contribution to each path, and its starts
are the state of each path where the block begins. A chunk of either has the shape
(paths, 1, components + 1). Its last column counts proposals, the draws that rejection sampling
made. The totals of a row's first block include the values at time 0.

The plan holds the run's samplers. ``run.writing()`` yields a function that writes one chunk, and
raises an error if the run has been removed or overwritten meanwhile.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.simulation.layout import EXTREMES
from tlevy_dask.simulation.outputs import AffineMap, PathVariable, affine_map_of, compose
from tlevy_dask.simulation.paths import needs_starts
from tlevy_dask.storage.arrays import Index
from tlevy_dask.storage.location import Location
from tlevy_dask.storage.manifest import StoredRun, load_run
from tlevy_dask.storage.schema import STARTS, TOTALS

CUMULATIVE_ARRAYS = STARTS, "proposals"  # written by `write_starts` if paths are split

_MAX_CACHED_RUNS = 8  # by each process
_MAX_SUMS_PER_BATCH = 2**20  # 8 MB of totals
_MAX_CHUNKS_PER_BATCH = 256  # for small chunks, where the requests cost more than the numbers

_cached_runs: dict[str, StoredRun] = {}
_cache_lock = threading.Lock()


@dataclass(frozen=True)
class JobFunction:
    """A callable that evaluates ``function(run, *job)``, and pickles to a few hundred bytes.

    Each process loads the run once for each ``call_id``, which is random for each call that fills
    or verifies a store. A later call loads the run again, since it may bring other credentials.
    """

    function: Callable[..., Any]
    location: Location
    run_id: str
    call_id: str

    def __call__(self, job: Sequence[Any]) -> Any:
        with _cache_lock:
            if self.call_id not in _cached_runs:
                _cached_runs[self.call_id] = load_run(self.location, self.run_id)
                if len(_cached_runs) > _MAX_CACHED_RUNS:
                    del _cached_runs[next(iter(_cached_runs))]
            run = _cached_runs[self.call_id]
        return self.function(run, *job)


def write_block(run: StoredRun, row: int, time_block: int, names: Sequence[str]) -> None:
    """Draw one block, and write its chunks of the named arrays."""
    layout, index = run.layout, (row, time_block)
    block = run.plan.draw(layout.paths(row), layout.columns(time_block))
    with run.writing() as write:
        started = block
        if time_block and any(needs_starts(name, run.transition) for name in names):
            starts = run.read_required(STARTS, index)[:, 0, :-1].reshape(-1, *layout.shape)
            started = block.starting_at(starts)
        for name in filter(names.__contains__, ("increment", *EXTREMES, "value")):
            # The values come last, and may take the memory of the drawn noise unless the totals
            # still need it.
            is_last_use = name == "value" and TOTALS not in names
            write(name, index, PathVariable(name, layout.dtype, overwrite=is_last_use)(started))
        if TOTALS in names:
            totals, proposals, _ = affine_map_of(block)
            write(TOTALS, index, np.column_stack([totals, proposals])[:, None])
        if "proposals" in names:  # only if the block holds whole paths
            write("proposals", index, block.noise.proposals)


def write_totals_if_missing(
    run: StoredRun, row: int, time_block: int, names: Sequence[str]
) -> None:
    """Write the totals of another shard's block, unless another process has done so by now."""
    if run.read(TOTALS, (row, time_block)) is None:
        write_block(run, row, time_block, names)


def write_starts(run: StoredRun, row: int, first: int, wanted: np.ndarray) -> None:
    """Accumulate the totals of a row from time block ``first``, and write the starts wanted.

    The starts of block ``first`` are zero if ``first`` is 0, and are otherwise in the store. Those
    of block j + 1 are the starts of block j composed with the totals of block j. ``wanted[k]`` asks
    for the starts of block ``first + k``. The position after the row's last block asks for the
    row's chunk of ``proposals``, which is the last column of the final sum.

    Totals are read and starts are written in batches, which bounds memory and lets requests
    overlap.
    """
    array, n_time_blocks = run.arrays[STARTS], run.layout.blocks[1]
    running = run.read_required(STARTS, (row, first)) if first else np.zeros(array.extent((row,)))
    batch_size = min(max(_MAX_SUMS_PER_BATCH // running.size, 1), _MAX_CHUNKS_PER_BATCH)

    def totals_before(time_block: int) -> Floats:
        """Read the totals of the previous block. For ``first``, return an unused placeholder."""
        return (
            run.read_required(TOTALS, (row, time_block - 1)) if time_block > first else np.zeros(())
        )

    for offset in range(0, len(wanted), batch_size):
        batch = range(first, first + len(wanted))[offset : offset + batch_size]
        chunks: list[tuple[str, Index, np.ndarray]] = []
        for time_block, totals in zip(batch, run.location.map(totals_before, batch), strict=True):
            if time_block > first:
                columns = run.layout.columns(time_block - 1)
                carry = run.transition.carry(run.transition.coefficients(run.layout.mesh, columns))
                running = _compose_stored(running, totals, carry)
            if wanted[time_block - first] and time_block < n_time_blocks:
                chunks.append((STARTS, (row, time_block), running))
            elif wanted[time_block - first]:
                chunks.append(("proposals", (row,), running[:, 0, -1].astype(np.int64)))
        if chunks:
            with run.writing() as write:
                run.location.map(lambda chunk: write(*chunk), chunks)


def _compose_stored(before: Floats, block: Floats, carry: float) -> Floats:
    """Return the starts of the next block, from a block's starts ``before`` and totals ``block``.

    A block maps the state x to ``carry * x + totals``. ``carry`` is 1 for a Lévy process, and the
    product of the block's decay factors for a mean-reverting one. The counts of proposals, in the
    last column, are added.
    """
    earlier, later = (AffineMap(x[..., :-1], x[..., -1:], carry) for x in (before, block))
    totals, proposals, _ = compose(earlier, later)
    return np.concatenate([totals, proposals], axis=-1)


def check_block(run: StoredRun, row: int, time_block: int, names: Sequence[str]) -> dict[str, str]:
    """Read one block's chunks. Map the name of each faulty array to "missing" or "damaged"."""
    faults = {}
    for name in names:
        array = run.arrays[name]
        if (content := run.location.read(array.key((row, time_block)))) is None:
            faults[name] = "missing"
        elif array.decode(content, (row, time_block)) is None:
            faults[name] = "damaged"
    return faults
