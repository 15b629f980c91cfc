"""From a block of float64 increments to what a dataset holds.

A block's values are its start plus its own running sum, and the next block starts at that start
plus its total. Lazy and stored runs both go through here, and so agree to the bit.
"""

from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.sums import accumulate, accumulate_vectors

Draws = tuple[Floats, Ints]  # the totals of some increments, and the proposals of each path


class Block(NamedTuple):
    """Float64 increments, and the proposals that each path took."""

    increments: Floats
    proposals: Ints
    overshoots: Floats | None = None  # of each step, past both its ends; None for none at all


def cast(increments: Floats, dtype: str) -> np.ndarray:
    """The increments in ``dtype``, all finite. In float64 they are not copied."""
    with np.errstate(over="ignore"):
        return _finite(increments.astype(dtype, copy=False), "An increment")


def running_sum(
    increments: Floats, dtype: str, starts: Floats | None = None, *, consume: bool = False
) -> np.ndarray:
    """The values in ``dtype``, all finite, of paths from ``starts`` (by default 0).

    With ``consume``, the result may take the place of ``increments``.
    """
    reuse = consume and increments.dtype == dtype
    values = increments if reuse else np.empty(increments.shape, dtype)
    _accumulate(increments, starts, values)
    # A float64 sum from 0 that has left the finite numbers never returns to them.
    telling = values[:, -1] if starts is None and dtype == "float64" else values
    _finite(telling, "A value")
    return values


def extremes(block: Block, side: str, dtype: str, starts: Floats | None = None) -> np.ndarray:
    """The "high" or the "low" of each step, in ``dtype``. No rounding puts it inside the ends."""
    ends = running_sum(block.increments, "float64", starts)
    outer, beyond = (np.maximum, np.add) if side == "high" else (np.minimum, np.subtract)
    out = np.empty(ends.shape)
    outer(ends[:, 0], 0.0 if starts is None else starts, out=out[:, 0])
    outer(ends[:, 1:], ends[:, :-1], out=out[:, 1:])
    with np.errstate(over="ignore"):
        if block.overshoots is not None:
            beyond(out, block.overshoots, out=out)
        return _finite(out.astype(dtype, copy=False), "An extreme")


def totals(increments: Floats) -> Floats:
    """The sum of each path's increments, from left to right. It overwrites them."""
    return _accumulate(increments, None, increments)


def advance(before: Draws | None, summary: Draws) -> Draws:
    """Add a block's totals and proposals to those of the blocks before it, if any."""
    if before is None:
        return summary
    with np.errstate(over="ignore", invalid="ignore"):  # `running_sum` reports it, if it matters
        return before[0] + summary[0], before[1] + summary[1]


def _accumulate(increments: Floats, starts: Floats | None, out: np.ndarray) -> Floats:
    sums = np.empty((len(increments), *increments.shape[2:]))
    starts = np.zeros_like(sums) if starts is None else np.array(starts)
    (accumulate if increments.ndim == 2 else accumulate_vectors)(increments, starts, sums, out)
    return sums


def _finite(array: np.ndarray, what: str) -> Any:
    if not np.isfinite(array).all():
        wider = 'Use dtype="float64"' if array.dtype == np.float32 else "Scale the process down"
        raise OverflowError(
            f"{what} is beyond the range of {array.dtype}, which ends at "
            f"{np.finfo(array.dtype).max:.2g}. {wider}, or take a law with a lighter tail."
        )
    return array
