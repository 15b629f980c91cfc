"""Reads from a table in a SIMD formula (see `simd`), where each lane needs a row of its own.

A formula wants one vector for each column. Loading consecutive entries of each lane's row and then
transposing them is quicker than the processor's gather instruction. The functions here emit the
LLVM code for that. The look-ups of `kernels.quantile` and `kernels.ranges.surface` use them.
"""

import functools
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from tlevy_dask.kernels.jit.simd import WORD, Simd, SimdTable, fma
from tlevy_dask.kernels.jit.simd_loops import emit_range_loop, simd_loop

# The coefficients of a polynomial piece, which fill one cache line. As many lanes are transposed
# together, so a formula that reads rows is compiled by `row_simd_loop`.
TERMS = 8
row_simd_loop = functools.partial(simd_loop, width=TERMS)

_INT32 = ir.IntType(32)
# Two rounds of shuffles transpose a 4 by 4 matrix in each half of four vectors. The first round
# interleaves single entries of two vectors, and the second interleaves pairs of entries.
_INTERLEAVE_SINGLES = (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15)
_INTERLEAVE_PAIRS = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)


def _scalars_of(x: Simd) -> list[Any]:
    """Return the LLVM value in each lane of a vector."""
    return [x.builder.extract_element(x.value, _INT32(k)) for k in range(x.value.type.count)]


def _load(builder: Any, table: SimdTable, position: Any, count: int = 0) -> Any:
    """Load the entry at a flat index, or with ``count``, a vector of that many from there on.

    Under NUMBA_BOUNDSCHECK, the emitted code raises IndexError for an entry outside the table.
    """
    if table.context.enable_boundscheck:
        for end in (position, builder.add(position, WORD(max(count - 1, 0)))):
            with builder.if_then(builder.icmp_unsigned(">=", end, table.array.nitems)):
                table.context.call_conv.return_user_exc(builder, IndexError, ("outside a table",))
    loaded_type = ir.VectorType(table.element_type, count) if count else table.element_type
    address = builder.bitcast(builder.gep(table.array.data, [position]), loaded_type.as_pointer())
    return builder.load(address, align=1)


def _shuffle(builder: Any, a: Any, b: Any, indices: Sequence[int]) -> Any:
    """Return the vector ``concatenate([a, b])[indices]``."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, len(indices)), indices))


def gather(table: SimdTable, positions: Simd) -> Simd:
    """Return ``table.flat[positions]`` as 64-bit words, for a table of unsigned integers."""
    builder, found = positions.builder, positions.value  # every lane of `found` is replaced
    for lane, position in enumerate(_scalars_of(positions)):
        entry = builder.zext(_load(builder, table, position), WORD)
        found = builder.insert_element(found, entry, _INT32(lane))
    return Simd(builder, found)


def load_rows(table: SimdTable, rows: Simd, n_columns: int) -> list[Simd]:
    """Return ``table[rows, j]`` for each column j of a table of floats.

    There must be ``TERMS`` lanes, and ``n_columns`` must be a multiple of 4. Four columns are
    loaded at a time, and the entries of lanes k and k + 4 share a vector while they are transposed.
    """
    builder, columns = rows.builder, []
    starts = [builder.mul(row, WORD(n_columns)) for row in _scalars_of(rows)]
    for offset in map(WORD, range(0, n_columns, 4)):
        fours = [_load(builder, table, builder.add(start, offset), 4) for start in starts]
        joined = [_shuffle(builder, fours[k], fours[k + 4], list(range(8))) for k in range(4)]
        interleaved = [
            [_shuffle(builder, a, b, indices) for indices in _INTERLEAVE_SINGLES]
            for a, b in (joined[:2], joined[2:])
        ]
        for indices in _INTERLEAVE_PAIRS:
            columns += [_shuffle(builder, a, b, indices) for a, b in zip(*interleaved, strict=True)]
    return [Simd(builder, column) for column in columns]


def evaluate_rows(table: SimdTable, rows: Simd, tau: Simd) -> list[Simd]:
    """Return ``numpy.polyval(table[row, :, j], tau)`` in each lane, for each j below ``TERMS``.

    The table's axes are the row, the power of tau from the highest down, and j. There must be
    ``TERMS`` lanes. Horner's rule runs on one vector for each lane, which holds that lane's values
    for all j. A transposition then gives one vector for each j.
    """
    builder, vector_type = tau.builder, tau.value.type
    row_size = builder.mul(builder.extract_value(table.array.shape, 1), WORD(TERMS))
    starts = [builder.mul(row, row_size) for row in _scalars_of(rows)]
    taus = [_shuffle(builder, tau.value, tau.value, [lane] * TERMS) for lane in range(TERMS)]
    with builder.goto_entry_block():
        totals = [builder.alloca(vector_type) for _ in range(TERMS)]
    for total in totals:
        builder.store(ir.Constant(vector_type, None), total)
    with emit_range_loop(builder, row_size, TERMS) as offset:
        for start, lane_tau, total in zip(starts, taus, totals, strict=True):
            coefficients = _load(builder, table, builder.add(start, offset), TERMS)
            operands = builder.load(total), lane_tau, coefficients
            builder.store(fma(*(Simd(builder, x) for x in operands)).value, total)
    by_lane = [builder.load(total) for total in totals]
    return [Simd(builder, vector) for vector in _transpose(builder, by_lane)]


def _transpose(builder: Any, vectors: list[Any]) -> list[Any]:
    """Transpose ``TERMS`` vectors of ``TERMS`` lanes.

    Each round lists the entries at even flat indices before those at odd ones, which rotates the
    bits of the flat index by one place. So log2(TERMS) rounds exchange the row and the column.
    """
    evens, odds = list(range(0, 2 * TERMS, 2)), list(range(1, 2 * TERMS, 2))
    for _ in range(TERMS.bit_length() - 1):
        pairs = list(zip(vectors[::2], vectors[1::2], strict=True))
        vectors = [_shuffle(builder, *pair, indices) for indices in (evens, odds) for pair in pairs]
    return vectors
