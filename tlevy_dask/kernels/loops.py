"""The loops that fill a block from a sampler's constants: directly, or by Algorithm 1."""

from typing import Any

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import LANES, TICKET_SHIFT, Batch, Block, attempt, draw, locate
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.jit import brisk, inlined, jit
from tlevy_dask.kernels.lanes import lanewise
from tlevy_dask.kernels.sieve import sieve

_ATTEMPT = (1 << TICKET_SHIFT) - 1
_next_attempt = lanewise(lambda ticket: ticket.plus(1))


@jit
def fill_direct(constants: Any, out: Floats, block: Block, batch: Batch) -> None:
    """Fill the flat array ``out`` with one draw for each cell."""
    values = batch.values
    for start in range(0, len(out), LANES):
        n = min(LANES, len(out) - start)
        locate(block, start, batch.lanes, 0, n, batch)
        draw(constants, batch, n, 0, block.key)
        for lane in range(n):
            out[index(start + lane)] = values[lane]


@jit
def fill_scattered(
    constants: Any, out: Floats, paths: Ints, steps: Ints, numbers: Ints, key: int, batch: Batch
) -> None:
    """Fill ``out`` with one draw for each entry of ``paths``, ``steps`` and ``numbers``."""
    for start in range(0, len(out), LANES):
        n = min(LANES, len(out) - start)
        for lane in range(n):
            at = index(start + lane)
            batch.paths[lane], batch.steps[lane] = paths[at], steps[at]
            batch.missing[lane] = numbers[at]
        draw(constants, batch, n, batch.missing, key)
        for lane in range(n):
            out[index(start + lane)] = batch.values[lane]


@inlined
def _refill(start: int, stop: int, left: int, batch: Batch) -> int:
    """Put new cells from ``start`` on behind the ``left`` that still wait, and count them."""
    tickets, room = batch.cells, LANES - left
    fresh = room if room < stop - start else stop - start
    for lane in range(fresh):
        tickets[index(left + lane)] = (start + lane) << TICKET_SHIFT
    return fresh


@brisk
def fill_by_rejection(
    constants: Any,
    location: float,
    patience: int,
    out: Floats,
    retries: Ints | None,
    block: Block,
    first: int,
    batch: Batch,
) -> bool:
    """Fill each cell of the flat array ``out`` with ``location`` plus its first accepted proposal.

    ``out`` begins at the block's cell ``first``. Cells that are not done move to the front for
    their next attempt, and new ones fill the other lanes. Attempts after the first are counted in
    ``retries``, by path. Returns False if a cell is not done after ``patience`` attempts.
    """
    tickets, values, paths = batch.cells, batch.values, batch.paths
    start = left = 0
    while left or start < len(out):
        fresh = _refill(start, len(out), left, batch)
        locate(block, first, tickets, TICKET_SHIFT, left + fresh, batch)
        attempt(constants, batch, left + fresh, tickets, block.key)
        # Every proposal is written, and a later one takes the place of one that was rejected.
        for lane in range(left):
            out[index(tickets[lane] >> TICKET_SHIFT)] = values[lane] + location
            if retries is not None:
                retries[index(paths[lane] - block.first_path)] += 1
        for lane in range(fresh):
            out[index(start + lane)] = values[index(left + lane)] + location
        start, left = start + fresh, _again(left + fresh, batch)
        if left and tickets[0] & _ATTEMPT == patience:
            return False
    return True


@jit
def add_by_rejection(
    constants: Any,
    vectors: Floats | None,
    pieces: int,
    patience: int,
    out: Floats,
    retries: Ints,
    block: Block,
    first: int,
    batch: Batch,
) -> bool:
    """The same, adding to each cell its first ``pieces`` accepted proposals, which are finite.

    Proposals in R^d are left in the first d rows of ``vectors``, which has one more.
    """
    tickets, values, paths = batch.cells, batch.values, batch.paths
    done, missing = batch.accepted, batch.missing
    dim = 1 if vectors is None else len(vectors) - 1
    start, left, cells = 0, 0, len(out) // dim
    while left or start < cells:
        fresh = _refill(start, cells, left, batch)
        n = left + fresh
        locate(block, first, tickets, TICKET_SHIFT, n, batch)
        attempt(constants, batch, n, tickets, block.key)
        for lane in range(n):
            cell = tickets[lane] >> TICKET_SHIFT
            retries[index(paths[lane] - block.first_path)] += lane < left
            if vectors is None:
                out[index(cell)] += values[lane] * done[lane]
            else:
                for component in range(dim * done[lane]):
                    out[index(cell * dim + component)] += vectors[component, lane]
        for lane in range(n):
            missing[lane] = (missing[lane] if lane < left else pieces) - done[lane]
            done[lane] = missing[lane] == 0
        sieve(done, n, missing, missing)
        start, left = start + fresh, _again(n, batch)
        if left and tickets[0] & _ATTEMPT == patience:
            return False
    return True


@inlined
def _again(n: int, batch: Batch) -> int:
    """Move the tickets that were not accepted to the front, the oldest first, and count them."""
    tickets = batch.cells
    left = sieve(batch.accepted, n, tickets, tickets)
    _next_attempt(left, (tickets,), (tickets,))
    return left
