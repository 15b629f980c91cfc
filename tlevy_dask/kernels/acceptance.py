"""The test of Algorithm 1: against a grid of the acceptance ratio, or against ``exp(-lam y)``."""

from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import Batch, propose
from tlevy_dask.kernels.elementary import FRACTION_BITS, exp
from tlevy_dask.kernels.intrinsics import fma, index
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.lanes import Lanes, Table, lanewise, minimum, narrow_loop
from tlevy_dask.kernels.rows import gather
from tlevy_dask.kernels.sieve import undecided

SQUEEZE_BITS = 6  # cells to an octave, as a power of two: they leave under 1 % of tests undecided
SQUEEZE_SHIFT = FRACTION_BITS - SQUEEZE_BITS
_ROUNDING = 2.0**-40  # far more than it can be


class Ruler(NamedTuple):
    """Cells on both sides of a centre, which are even in ``log(unit + distance)``."""

    centre: Any
    unit: Any  # a power of two
    reach: Any  # unit + distance where the last cell begins; it has no end


class Ratio(NamedTuple):
    """A grid, and bounds on it for each cell of a ruler."""

    edges: Floats
    coefficients: Floats
    ruler: Ruler
    bounds: Ints  # by cell, and right or left of the centre; see `_compare`


@lanewise
def _find_bounds(ruler: Ruler, y: Lanes) -> Lanes:
    distance = y - ruler.centre
    leading = minimum(abs(distance) + ruler.unit, ruler.reach).bits() >> SQUEEZE_SHIFT
    cell = leading.plus((ruler.unit.bits() >> SQUEEZE_SHIFT).times(-1))
    return (cell << 1) | (distance.bits() >> 63)


@jit
def evaluate(edges: Floats, coefficients: Floats, y: float) -> float:
    """The value of a grid at one point."""
    low, high = 0, len(edges) - 1
    y = edges[0] if y < edges[0] else edges[index(high)] if y > edges[index(high)] else y
    while high - low > 1:
        middle = (low + high) >> 1
        past: Any = -np.int64(edges[index(middle)] <= y)  # a branch would be mispredicted
        low, high = low + ((middle - low) & past), middle + ((high - middle) & past)
    v = (y - edges[index(low)]) / (edges[index(high)] - edges[index(low)])
    total = 0.0
    for term in range(coefficients.shape[1] - 1, -1, -1):
        total = fma(total, v, coefficients[index(low), index(term)])
    return total


@narrow_loop
def _compare(table: Table, cell: Lanes, u: Lanes) -> tuple[Lanes, Lanes]:
    """Whether ``u`` is below a pair of bounds, and whether it is outside them.

    The word is the upper bound, and its low half is the high half of the lower one.
    """
    bounds = gather(table, cell)
    below = u < (bounds << 32).as_float()
    return below, below | (u > bounds.as_float())


@jit
def judge(ratio: Ratio, batch: Batch, n: int) -> None:
    """Accept each value whose uniform is below the grid, which is read only between its bounds."""
    edges, coefficients, ruler, bounds = ratio
    values, uniforms, slots, accepted = batch.values, batch.uniforms, batch.slots, batch.accepted
    _find_bounds(n, (ruler, values), (slots,))
    _compare(n, (bounds, slots, uniforms), (accepted, batch.decided))
    count, lanes = undecided(batch.decided, n, batch)
    for k in range(count):
        at = index(lanes[k])
        accepted[at] = uniforms[at] < evaluate(edges, coefficients, values[at])


class GridTest(NamedTuple):
    """Proposals from a law, tested against a grid."""

    proposal: Any
    ratio: Ratio

    def attempt(constants, batch: Batch, n: int, number: int, key: int) -> None:
        propose(constants.proposal, batch, n, number, key)
        judge(constants.ratio, batch, n)


@lanewise
def _squeeze_tilt(lam: Lanes, y: Lanes, u: Lanes) -> tuple[Lanes, Lanes]:
    """As `_compare`, with ``1 - x <= exp(-x) <= 1 / (1 + x)``."""
    below = u + lam * y < 1 - _ROUNDING
    return below, below | (u * (lam * y + 1.0) > 1 + _ROUNDING)


@narrow_loop
def _below_tilt(lam: Lanes, y: Lanes, u: Lanes) -> Lanes:
    return u < exp(-lam * y)


class TiltTest(NamedTuple):
    """Positive proposals from a law, accepted with probability ``exp(-lam y)``."""

    proposal: Any
    lam: float

    def attempt(constants, batch: Batch, n: int, number: int, key: int) -> None:
        propose(constants.proposal, batch, n, number, key)
        test = constants.lam, batch.values, batch.uniforms
        _squeeze_tilt(n, test, (batch.accepted, batch.decided))
        _below_tilt(undecided(batch.decided, n, batch), test, (batch.accepted,))
