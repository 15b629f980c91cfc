"""What workers do. Each job takes its plan from the store, and writes its own chunks there."""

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

ADDED_UP = STARTS, "proposals"  # what `add_up` writes of a split path

_RUNS_KEPT = 8  # by each process
_SUMS_AT_ONCE = 2**20  # 8 MB of totals
_CHUNKS_AT_ONCE = 256

_runs: dict[str, StoredRun] = {}
_loading = threading.Lock()


@dataclass(frozen=True)
class Work:
    """``function(run, *job)`` as a function of the job. It pickles to a few hundred bytes."""

    function: Callable[..., Any]
    location: Location
    run_id: str
    visit: str  # a process reads the plan once a visit; a later one may bring other credentials

    def __call__(self, job: Sequence[Any]) -> Any:
        with _loading:
            if self.visit not in _runs:
                _runs[self.visit] = load_run(self.location, self.run_id)
                if len(_runs) > _RUNS_KEPT:
                    del _runs[next(iter(_runs))]
            run = _runs[self.visit]
        return self.function(run, *job)


def write_block(run: StoredRun, row: int, place: int, names: Sequence[str]) -> None:
    """Draw one block, and write its chunks of the named arrays."""
    layout, index = run.layout, (row, place)
    block = run.plan.draw(layout.paths(row), layout.columns(place))
    with run.writing() as write:
        started = block
        if place and any(needs_starts(name, run.transition) for name in names):
            starts = run.read_present(STARTS, index)[:, 0, :-1].reshape(-1, *layout.shape)
            started = block.starting_at(starts)
        for name in filter(names.__contains__, ("increment", *EXTREMES, "value")):
            last = name == "value" and TOTALS not in names
            write(name, index, PathVariable(name, layout.dtype, overwrite=last)(started))
        if TOTALS in names:
            totals, proposals, _ = affine_map_of(block)
            write(TOTALS, index, np.column_stack([totals, proposals])[:, None])
        if "proposals" in names:
            write("proposals", index, block.noise.proposals)


def lend_totals(run: StoredRun, row: int, place: int, names: Sequence[str]) -> None:
    """Write the totals of another shard's block, unless somebody has done so by now."""
    if run.read(TOTALS, (row, place)) is None:
        write_block(run, row, place, names)


def add_up(run: StoredRun, row: int, first: int, wanted: np.ndarray) -> None:
    """Add up a row's totals from block ``first``, whose start is 0 or stored.

    ``wanted[k]`` asks for the start of block ``first + k``. What would be the start of a block
    after the last holds the row's proposals.
    """
    array, places = run.arrays[STARTS], run.layout.blocks[1]
    running = run.read_present(STARTS, (row, first)) if first else np.zeros(array.extent((row,)))
    step = min(max(_SUMS_AT_ONCE // running.size, 1), _CHUNKS_AT_ONCE)

    def read(place: int) -> Floats:
        return run.read_present(TOTALS, (row, place - 1)) if place > first else np.zeros(())

    for offset in range(0, len(wanted), step):
        some = range(first, first + len(wanted))[offset : offset + step]
        chunks: list[tuple[str, Index, np.ndarray]] = []
        for place, totals in zip(some, run.location.map(read, some), strict=True):
            if place > first:
                columns = run.layout.columns(place - 1)
                carry = run.transition.carry(run.transition.coefficients(run.layout.mesh, columns))
                running = _joined(running, totals, carry)
            if wanted[place - first] and place < places:
                chunks.append((STARTS, (row, place), running))
            elif wanted[place - first]:
                chunks.append(("proposals", (row,), running[:, 0, -1].astype(np.int64)))
        if chunks:
            with run.writing() as write:
                run.location.map(lambda chunk: write(*chunk), chunks)


def _joined(before: Floats, block: Floats, carry: float) -> Floats:
    """Compose two affine maps as they are stored, with the proposals in a last column."""
    earlier, later = (AffineMap(x[..., :-1], x[..., -1:], carry) for x in (before, block))
    totals, proposals, _ = compose(earlier, later)
    return np.concatenate([totals, proposals], axis=-1)


def check_block(run: StoredRun, row: int, place: int, names: Sequence[str]) -> dict[str, str]:
    """Read one block's chunks, and name the fault of each array that has one there."""
    faults = {}
    for name in names:
        array = run.arrays[name]
        if (content := run.location.read(array.key((row, place)))) is None:
            faults[name] = "missing"
        elif array.decode(content, (row, place)) is None:
            faults[name] = "damaged"
    return faults
