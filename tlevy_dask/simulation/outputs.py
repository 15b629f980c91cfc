"""The third stage of the pipeline: what is kept of a block of paths.

An `Output` is any function of a `PathBlock`. Those here give the variables of a dataset, in the
user's dtype and checked to be finite; `payoff.Payoff` gives one result for each path. Lazy and
stored runs use the same outputs, and so agree to the bit.

A path that is split along time is drawn twice. Under an affine transition a block takes its paths
from Y to ``carry * Y + totals``, whatever Y is. The first pass finds that `AffineMap` for every
block in parallel. Composing the maps gives the start of each block, for the second pass.

A `PathBlock` is a range of paths by a range of times. Its ``noise.innovations`` are the random part
of each step, which its ``transition`` turns into values, and its ``starts`` are the values at which
the paths enter it (None for 0). ``proposals`` counts the draws that rejection sampling made for
each path.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.paths import PathBlock

_Kept_co = TypeVar("_Kept_co", covariant=True)


class Output(Protocol[_Kept_co]):
    """Computes what a run keeps of a block. Workers call it, so it must pickle."""

    def __call__(self, block: PathBlock, /) -> _Kept_co: ...


@dataclass(frozen=True)
class PathVariable:
    """The output "increment", "value", "high" or "low", in ``dtype``.

    With ``overwrite`` the result may take the memory of the noise, which spoils the block.
    """

    name: str
    dtype: str
    overwrite: bool = False

    def __call__(self, block: PathBlock) -> np.ndarray:
        if self.name == "value":
            return self._values(block)
        if self.name == "increment":
            return self._increments(block)
        return self._extremes(block)

    def _values(self, block: PathBlock) -> np.ndarray:
        out = self._allocate(block)
        block.write_values(out)
        # In float64, a path from 0 that has overflowed stays so, and only its last value needs a
        # check. A sum that is added to a start, or rounded to float32, may come back into range.
        last_tells = block.starts is None and self.dtype == "float64"
        _check_finite(out[:, -1] if last_tells else out, "A value")
        return out

    def _increments(self, block: PathBlock) -> np.ndarray:
        if block.transition.increments_are_noise:
            return cast_finite(block.noise.innovations, self.dtype)
        out = self._allocate(block)
        block.write_increments(out)
        _check_finite(out, "An increment")
        return out

    def _extremes(self, block: PathBlock) -> np.ndarray:
        """Return the supremum ("high") or the infimum ("low") of the path over each step.

        That is the higher or the lower of the step's two ends, moved outwards by the step's excess:
        the distance, drawn with the noise, by which the continuous path goes beyond that end. Built
        in this way, no rounding can put an extreme between the two ends.
        """
        values = PathVariable("value", "float64")(block)
        farther = np.maximum if self.name == "high" else np.minimum
        move_outwards = np.add if self.name == "high" else np.subtract
        out = np.empty(values.shape)
        farther(values[:, 0], 0.0 if block.starts is None else block.starts, out=out[:, 0])
        farther(values[:, 1:], values[:, :-1], out=out[:, 1:])
        if block.noise.excesses is not None:
            with np.errstate(over="ignore"):
                move_outwards(out, block.noise.excesses, out=out)
        return cast_finite(out, self.dtype, "An extreme")

    def _allocate(self, block: PathBlock) -> np.ndarray:
        """Return an array for the result: the innovations themselves, if they may be reused."""
        innovations = block.noise.innovations
        if self.overwrite and innovations.dtype == self.dtype:
            return innovations
        return np.empty(innovations.shape, self.dtype)


@dataclass(frozen=True)
class WholePaths:
    """The output that a payoff is called with: the values, and the extremes if there are any.

    The values take the memory of the noise.
    """

    layout: Layout

    def __call__(self, block: PathBlock) -> tuple[np.ndarray, ...]:
        extreme, dtype = self.layout.extreme, self.layout.dtype
        extremes = [PathVariable(extreme, dtype)(block)] if extreme else []
        return PathVariable("value", dtype, overwrite=True)(block), *extremes


class AffineMap(NamedTuple):
    """A stretch of time takes each path from Y to ``carry * Y + totals``, with so many proposals.

    For a stretch that begins at time 0, ``totals`` already includes the initial values, and so
    holds the values at the end of the stretch.
    """

    totals: Floats
    proposals: np.ndarray
    carry: float = 1.0


def affine_map_of(block: PathBlock) -> AffineMap:
    """The output that the later blocks of a split path need. It overwrites the noise."""
    values = block.noise.innovations
    block.write_values(values)
    carry = block.transition.carry(block.coefficients)
    return AffineMap(values[:, -1].copy(), block.noise.proposals, carry)


def compose(earlier: AffineMap | None, later: AffineMap) -> AffineMap:
    """Return the map of two stretches of time in a row. None stands for no earlier stretch."""
    if earlier is None:
        return later
    with np.errstate(all="ignore"):  # `PathVariable` reports an overflow, if it matters
        totals = later.carry * earlier.totals + later.totals
    return AffineMap(totals, earlier.proposals + later.proposals, earlier.carry * later.carry)


def cast_finite(array: np.ndarray, dtype: str, what: str = "An increment") -> np.ndarray:
    """Return ``array`` in ``dtype``, without a needless copy. ``what`` names it if it overflows."""
    with np.errstate(over="ignore"):
        cast = array.astype(dtype, copy=False)
    _check_finite(cast, what)
    return cast


def _check_finite(array: np.ndarray, what: str) -> None:
    if not np.isfinite(array).all():
        remedy = 'Use dtype="float64"' if array.dtype == np.float32 else "Scale the process down"
        raise OverflowError(
            f"{what} is beyond the range of {array.dtype}, which ends at "
            f"{np.finfo(array.dtype).max:.2g}. {remedy}, or take a law with a lighter tail."
        )
