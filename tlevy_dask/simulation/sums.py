"""From a block of float64 draws to what a dataset holds.

A step takes a value Y to a Y + E, where E is what was drawn. For a Lévy process a is 1, E is the
increment, and a block's values are its start plus its own running sum. Either way a block ends at
its total plus a share of its start, so blocks are drawn apart and chained afterwards. Lazy and
stored runs both go through here, and so agree to the bit.
"""

from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.decay import recur
from tlevy_dask.kernels.sums import accumulate, accumulate_vectors


class Block(NamedTuple):
    """The float64 E of some steps, and the proposals that each path took."""

    innovations: Floats
    proposals: Ints
    overshoots: Floats | None = None  # of each step, past both its ends; None for none at all
    decays: Floats | None = None  # the a of each column; None for 1
    origins: Floats | None = None  # the values at time 0, for a block that begins there; None for 0


class Summary(NamedTuple):
    """A stretch of paths takes each from Y to ``carry Y + totals``, with so many proposals."""

    totals: Floats
    proposals: Any
    carry: float = 1.0


def variable(
    block: Block, name: str, dtype: str, starts: Floats | None = None, *, consume: bool = False
) -> np.ndarray:
    """The "increment", "value", "high" or "low" of a block, in ``dtype`` and all finite.

    Its paths come from ``starts``, unless it is their first. With ``consume``, the result may take
    the place of the draws.
    """
    starts = block.origins if starts is None else starts
    if name == "increment" and block.decays is None:
        return cast(block.innovations, dtype)
    if name not in ("increment", "value"):
        return _extremes(block, name, dtype, starts)
    reuse = consume and block.innovations.dtype == dtype
    out = block.innovations if reuse else np.empty(block.innovations.shape, dtype)
    _walk(block, starts, out, changes=name == "increment")
    # A float64 sum from 0 that has left the finite numbers never returns to them.
    plain = starts is None and dtype == "float64" and name == "value"
    _finite(out[:, -1] if plain else out, "A value" if name == "value" else "An increment")
    return out


def cast(increments: Floats, dtype: str) -> np.ndarray:
    """The increments in ``dtype``, all finite. In float64 they are not copied."""
    with np.errstate(over="ignore"):
        return _finite(increments.astype(dtype, copy=False), "An increment")


def summary(block: Block) -> Summary:
    """What the blocks after this one need of it. It overwrites the draws."""
    totals = _walk(block, block.origins, block.innovations)
    return Summary(totals, block.proposals, carry(block.decays))


def carry(decays: Floats | None) -> float:
    """The share of its start that is left at the end of a block, multiplied from left to right."""
    with np.errstate(under="ignore"):
        return 1.0 if decays is None else float(np.cumprod(decays)[-1])


def advance(before: Summary | None, block: Summary) -> Summary:
    """The summary of the paths up to the end of a block, from that of any blocks before it."""
    if before is None:
        return block
    with np.errstate(all="ignore"):  # `variable` reports an overflow, if it matters
        totals = block.carry * before.totals + block.totals
    return Summary(totals, before.proposals + block.proposals, before.carry * block.carry)


def _walk(block: Block, starts: Floats | None, out: np.ndarray, changes: bool = False) -> Floats:
    """Write the values from ``starts``, or their changes. From its origins, return the totals."""
    draws = block.innovations
    ends = np.zeros((len(draws), *draws.shape[2:])) if starts is None else np.array(starts)
    if block.decays is not None:
        recur(draws, block.decays, float(changes), ends, out)
        return ends
    totals = np.empty_like(ends)
    (accumulate if draws.ndim == 2 else accumulate_vectors)(draws, ends, totals, out)
    return totals


def _extremes(block: Block, side: str, dtype: str, starts: Floats | None) -> np.ndarray:
    """The "high" or the "low" of each step. No rounding puts it inside the ends."""
    ends = variable(block, "value", "float64", starts)
    outer, beyond = (np.maximum, np.add) if side == "high" else (np.minimum, np.subtract)
    out = np.empty(ends.shape)
    outer(ends[:, 0], 0.0 if starts is None else starts, out=out[:, 0])
    outer(ends[:, 1:], ends[:, :-1], out=out[:, 1:])
    with np.errstate(over="ignore"):
        if block.overshoots is not None:
            beyond(out, block.overshoots, out=out)
        return _finite(out.astype(dtype, copy=False), "An extreme")


def _finite(array: np.ndarray, what: str) -> Any:
    if not np.isfinite(array).all():
        wider = 'Use dtype="float64"' if array.dtype == np.float32 else "Scale the process down"
        raise OverflowError(
            f"{what} is beyond the range of {array.dtype}, which ends at "
            f"{np.finfo(array.dtype).max:.2g}. {wider}, or take a law with a lighter tail."
        )
    return array
