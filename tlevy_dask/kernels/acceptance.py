"""The acceptance test of rejection sampling, for a batch of proposals of one step length.

A proposal y is accepted if its uniform u is below the acceptance ratio at y. That ratio is either a
piecewise polynomial (`GridTest`) or ``exp(-lam y)`` (`TiltTest`). Both tests use the squeeze
method: cheap lower and upper bounds on the ratio decide most proposals, and the ratio itself is
computed only where u lies between them. The bounds never change a decision.

``batch`` holds scratch arrays, with an entry for each increment in progress. `propose` calls the
proposal's method of that name, which writes y to ``batch.values`` and u to ``batch.uniforms``.
`select_undecided` lists the entries whose flag is 0, and a loop given that list visits only them.

The rejection loops of `kernels.loops` call the method ``attempt``. A function of `Simd` vectors is
called as ``f(n, inputs, outputs)``, and is applied to the first n entries of the arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import Batch, propose, select_undecided
from tlevy_dask.kernels.elementary import FRACTION_BITS, exp
from tlevy_dask.kernels.jit import jit, unsigned
from tlevy_dask.kernels.jit.intrinsics import fma
from tlevy_dask.kernels.jit.simd import Simd, SimdTable, minimum
from tlevy_dask.kernels.jit.simd_loops import narrow_simd_loop, simd_loop
from tlevy_dask.kernels.jit.simd_tables import gather

SQUEEZE_BITS = 6  # log2 of the bins to a doubling of distance; under 1 % of tests stay undecided
SQUEEZE_SHIFT = FRACTION_BITS - SQUEEZE_BITS
_ROUNDING_MARGIN = 2.0**-40  # far more than the rounding errors of the bounds on exp(-x)


class SqueezeBins(NamedTuple):
    """Bins on both sides of a centre, which are about even in ``log(unit + distance)``."""

    centre: Any
    unit: Any  # a power of two
    reach: Any  # unit + distance where the last bin begins; that bin has no end


class AcceptanceTable(NamedTuple):
    """The acceptance ratio as a piecewise polynomial, with bounds on it in each bin."""

    edges: Floats
    coefficients: Floats  # by piece, and power of the fraction of the piece
    bins: SqueezeBins
    bounds: Ints  # by bin, and right (0) or left (1) of the centre; see `_compare_with_bounds`


@simd_loop
def _index_of_bounds(bins: SqueezeBins, y: Simd) -> Simd:
    """Return the flat index of y's bounds: twice its bin, plus 1 if y is left of the centre.

    The exponent and the first ``SQUEEZE_BITS`` fraction bits of a float, read as one integer, grow
    like its logarithm. The bin is that integer for ``unit + distance``, less the one for ``unit``.
    That sum is capped at ``bins.reach``, so all greater distances share the last bin.
    """
    offset = y - bins.centre
    leading_bits = minimum(abs(offset) + bins.unit, bins.reach).as_bits() >> SQUEEZE_SHIFT
    bin_number = leading_bits.int_add((bins.unit.as_bits() >> SQUEEZE_SHIFT).int_mul(-1))
    return (bin_number << 1) | (offset.as_bits() >> 63)


@narrow_simd_loop
def _compare_with_bounds(table: SimdTable, index: Simd, u: Simd) -> tuple[Simd, Simd]:
    """Return whether u is below the lower bound, and whether either bound decides the test.

    One 64-bit word of the table holds both bounds. Read as a float, the whole word is the upper
    bound. Its low 32 bits are the high 32 bits of the lower bound. The table is
    `AcceptanceTable.bounds`, and ``index`` comes from `_index_of_bounds`.
    """
    packed = gather(table, index)
    below = u < (packed << 32).as_float()
    return below, below | (u > packed.as_float())


@jit
def _evaluate_ratio(edges: Floats, coefficients: Floats, y: float) -> float:
    """Return the acceptance ratio at y, by bisection for its piece and then Horner's rule.

    The arrays are those of `AcceptanceTable`. Outside the edges, the result is the value at the
    nearer end.
    """
    low, high = 0, len(edges) - 1
    y = edges[0] if y < edges[0] else edges[unsigned(high)] if y > edges[unsigned(high)] else y
    while high - low > 1:
        middle = (low + high) >> 1
        # All ones if y is past the middle, else 0. A branch would be mispredicted.
        mask: Any = -np.int64(edges[unsigned(middle)] <= y)
        low, high = low + ((middle - low) & mask), middle + ((high - middle) & mask)
    fraction = (y - edges[unsigned(low)]) / (edges[unsigned(high)] - edges[unsigned(low)])
    total = 0.0
    for power in range(coefficients.shape[1] - 1, -1, -1):
        total = fma(total, fraction, coefficients[unsigned(low), unsigned(power)])
    return total


@jit
def accept_or_reject(table: AcceptanceTable, batch: Batch, n: int) -> None:
    """Set ``batch.accepted`` to whether each uniform is below the ratio at its proposal."""
    edges, coefficients, bins, bounds = table
    values, uniforms = batch.values, batch.uniforms
    indices, accepted = batch.table_indices, batch.accepted
    _index_of_bounds(n, (bins, values), (indices,))
    _compare_with_bounds(n, (bounds, indices, uniforms), (accepted, batch.decided))
    count, undecided = select_undecided(batch.decided, n, batch)
    for k in range(count):
        i = unsigned(undecided[k])
        accepted[i] = uniforms[i] < _evaluate_ratio(edges, coefficients, values[i])


class GridTest(NamedTuple):
    """Proposals from the constants ``proposal``, accepted with a tabulated probability."""

    proposal: Any
    ratio: AcceptanceTable

    def attempt(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        propose(constants.proposal, batch, n, attempt_number, key)
        accept_or_reject(constants.ratio, batch, n)


@simd_loop
def _compare_with_tilt_bounds(lam: Simd, y: Simd, u: Simd) -> tuple[Simd, Simd]:
    """Return whether u is surely below ``exp(-lam y)``, and whether the bounds decide the test.

    The bounds are ``1 - x <= exp(-x) <= 1 / (1 + x)``, for ``x = lam y >= 0``.
    """
    below = u + lam * y < 1 - _ROUNDING_MARGIN
    return below, below | (u * (lam * y + 1.0) > 1 + _ROUNDING_MARGIN)


@narrow_simd_loop
def _compare_with_tilt(lam: Simd, y: Simd, u: Simd) -> Simd:
    """Return whether y is accepted, by the exact test, where the bounds leave it undecided."""
    return u < exp(-lam * y)


class TiltTest(NamedTuple):
    """Positive proposals y from the constants ``proposal``, accepted with ``exp(-lam y)``."""

    proposal: Any
    lam: float

    def attempt(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        propose(constants.proposal, batch, n, attempt_number, key)
        inputs = constants.lam, batch.values, batch.uniforms
        _compare_with_tilt_bounds(n, inputs, (batch.accepted, batch.decided))
        _compare_with_tilt(select_undecided(batch.decided, n, batch), inputs, (batch.accepted,))
