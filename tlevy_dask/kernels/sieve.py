"""Picking out the few lanes that need more work, with no branch that depends on a single draw."""

from typing import Any

from llvmlite import ir
from numba import types

from tlevy_dask._types import Ints
from tlevy_dask.kernels.batch import Batch
from tlevy_dask.kernels.compiler import HAS_AVX512
from tlevy_dask.kernels.intrinsics import index, intrinsic, trailing_zeros
from tlevy_dask.kernels.jit import inlined

_WORD, _BYTE = ir.IntType(64), ir.IntType(8)
_MASK_BITS, _REGISTER = 64, 8  # lanes at a time


def _address(context: Any, builder: Any, kind: Any, array: Any, at: Any, vector: Any) -> Any:
    entry = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(entry, vector.as_pointer())


@intrinsic
def _zeros(_context: Any, flags: Any, first: Any, stop: Any) -> Any:
    """A word whose bit k says whether the byte ``flags[first + k]`` is 0 and before ``stop``."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        (array, start, end), vector = arguments, ir.VectorType(_BYTE, _MASK_BITS)
        entries = builder.load(_address(context, builder, flags, array, start, vector), align=1)
        mask = builder.bitcast(builder.icmp_signed("==", entries, vector(None)), _WORD)
        room = builder.sub(end, start)
        cut = builder.and_(mask, builder.not_(builder.shl(_WORD(-1), room)))
        return builder.select(builder.icmp_signed("<", room, _WORD(_MASK_BITS)), cut, mask)

    return types.uint64(flags, types.intp, types.intp), emit


@inlined
def _bit_by_bit(mask: Any, source: Ints, first: int, target: Ints, count: int) -> int:
    """Put the entries from ``first`` on whose bits are set behind the ``count`` in ``target``."""
    while mask:
        target[index(count)] = source[index(first) + trailing_zeros(mask)]
        mask &= mask - index(1)
        count += 1
    return count


@intrinsic
def _by_registers(
    _context: Any, mask: Any, source: Any, first: Any, target: Any, count: Any
) -> Any:
    """The same with AVX-512."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        mask, old, first, new, count = arguments
        vector, truths = (ir.VectorType(kind, _REGISTER) for kind in (_WORD, ir.IntType(1)))
        kind = ir.FunctionType(vector, [vector, vector, truths])
        compress = builder.module.declare_intrinsic("llvm.x86.avx512.mask.compress.v8i64", (), kind)
        for shift in map(_WORD, range(0, _MASK_BITS, _REGISTER)):
            bits, at = builder.trunc(builder.lshr(mask, shift), _BYTE), builder.add(first, shift)
            entries = builder.load(_address(context, builder, source, old, at, vector), align=8)
            kept = builder.call(compress, [entries, entries, builder.bitcast(bits, truths)])
            builder.store(kept, _address(context, builder, target, new, count, vector), align=8)
            count = builder.add(count, builder.ctpop(builder.zext(bits, _WORD)))
        return count

    return types.intp(types.uint64, source, types.intp, target, types.intp), emit


_append = _by_registers if HAS_AVX512 else _bit_by_bit


@inlined
def sieve(flags: Any, n: int, source: Ints, target: Ints) -> int:
    """Copy to the front of ``target`` those of ``source[:n]`` whose flag is 0, and count them.

    All three are a batch's arrays, since it runs past ``n``. The target may be the source.
    """
    count = 0
    for first in range(0, n, _MASK_BITS):
        count = _append(_zeros(flags, first, n), source, first, target, count)
    return count


@inlined
def undecided(flags: Any, n: int, batch: Batch) -> tuple[int, Ints]:
    """The lanes whose flag is 0, as a loop of `Lanes` takes them."""
    return sieve(flags, n, batch.lanes, batch.picked), batch.picked
