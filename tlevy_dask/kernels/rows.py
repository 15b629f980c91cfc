"""Reading a `Table`, where each lane has a row of its own.

Whole stretches of the rows are read and then transposed, which is quicker than a gather.
"""

import functools
from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from tlevy_dask.kernels.lanes import Lanes, Table, counting, fma, lanewise

TERMS = 8  # of a polynomial, which fill a cache line; and the lanes that are transposed together
row_loop = functools.partial(lanewise, width=TERMS)

_SMALL, _WORD = ir.IntType(32), ir.IntType(64)
# The two steps that transpose four by four floats, in each half of a vector.
_ONES = (0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15)
_TWOS = (0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)


def _each(x: Lanes) -> list[Any]:
    return [x.builder.extract_element(x.value, _SMALL(k)) for k in range(x.value.type.count)]


def _load(builder: Any, table: Table, at: Any, count: int = 0) -> Any:
    """The entry at a flat place, or a vector of ``count`` from there on."""
    if table.context.enable_boundscheck:
        for place in (at, builder.add(at, _WORD(max(count - 1, 0)))):
            with builder.if_then(builder.icmp_unsigned(">=", place, table.array.nitems)):
                table.context.call_conv.return_user_exc(builder, IndexError, ("outside a table",))
    kind = ir.VectorType(table.entry, count) if count else table.entry
    address = builder.bitcast(builder.gep(table.array.data, [at]), kind.as_pointer())
    return builder.load(address, align=1)


def _shuffle(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_SMALL, len(places)), places))


def gather(table: Table, places: Lanes) -> Lanes:
    """The entries at some flat places of a table of unsigned numbers."""
    builder, found = places.builder, places.value
    for k, place in enumerate(_each(places)):
        entry = builder.zext(_load(builder, table, place), _WORD)
        found = builder.insert_element(found, entry, _SMALL(k))
    return Lanes(builder, found)


def fetch(table: Table, rows: Lanes, length: int) -> list[Lanes]:
    """The columns of rows of ``length`` floats, a multiple of 4, for ``TERMS`` lanes."""
    builder, out = rows.builder, []
    starts = [builder.mul(row, _WORD(length)) for row in _each(rows)]
    for part in map(_WORD, range(0, length, 4)):
        fours = [_load(builder, table, builder.add(start, part), 4) for start in starts]
        both = [_shuffle(builder, fours[k], fours[k + 4], list(range(8))) for k in range(4)]
        mixed = [[_shuffle(builder, a, b, way) for way in _ONES] for a, b in (both[:2], both[2:])]
        for places in _TWOS:
            out += [_shuffle(builder, a, b, places) for a, b in zip(*mixed, strict=True)]
    return [Lanes(builder, column) for column in out]


def collapse(table: Table, rows: Lanes, tau: Lanes) -> list[Lanes]:
    """For each of ``TERMS`` lanes, the ``TERMS`` polynomials of its row, at its ``tau``.

    The table is by row, power of tau from the highest down, and polynomial. Each lane's are summed
    as one vector.
    """
    builder, vector = tau.builder, tau.value.type
    count = builder.mul(builder.extract_value(table.array.shape, 1), _WORD(TERMS))
    starts = [builder.mul(row, count) for row in _each(rows)]
    taus = [_shuffle(builder, tau.value, tau.value, [k] * TERMS) for k in range(TERMS)]
    with builder.goto_entry_block():
        totals = [builder.alloca(vector) for _ in range(TERMS)]
    for total in totals:
        builder.store(ir.Constant(vector, None), total)
    with counting(builder, count, TERMS) as power:
        for start, own, total in zip(starts, taus, totals, strict=True):
            terms = _load(builder, table, builder.add(start, power), TERMS)
            operands = builder.load(total), own, terms
            builder.store(fma(*(Lanes(builder, x) for x in operands)).value, total)
    out = [builder.load(total) for total in totals]
    for _ in range(TERMS.bit_length() - 1):
        pairs = list(zip(out[::2], out[1::2], strict=True))
        evens, odds = (list(range(odd, 2 * TERMS, 2)) for odd in (0, 1))
        out = [_shuffle(builder, *pair, places) for places in (evens, odds) for pair in pairs]
    return [Lanes(builder, x) for x in out]
