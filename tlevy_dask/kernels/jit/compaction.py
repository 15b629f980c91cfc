"""Stream compaction: copies the entries of an array whose flag is 0 to the front of another.

Kernels use it to collect the few draws that need more work, such as rejected proposals. A branch on
each flag would often be mispredicted. So 64 flags at a time become a bit mask, by one SIMD
comparison, and only the entries whose bits are set are visited.

A function with the decorator `intrinsic` returns a signature, and a function that emits LLVM code.
"""

from typing import Any

from llvmlite import ir
from numba import types

from tlevy_dask._types import Ints
from tlevy_dask.kernels.jit.intrinsics import HAS_AVX512, intrinsic, trailing_zeros, unsigned
from tlevy_dask.kernels.jit.kernel import inlined
from tlevy_dask.kernels.jit.simd import BOOLEAN, WORD

_BYTE = ir.IntType(8)
_MASK_BITS = 64  # flags in one mask
_AVX512_WORDS = 8  # 64-bit entries in one AVX-512 register


def _vector_address(
    context: Any, builder: Any, array_type: Any, array: Any, position: Any, vector_type: Any
) -> Any:
    """Return the address of ``array[position]``, as a pointer to a vector that starts there.

    ``context`` and ``builder`` are Numba's target context and LLVM's instruction builder.
    ``array_type`` is a Numba type, and ``vector_type`` an LLVM type.
    """
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [position]), vector_type.as_pointer())


@intrinsic
def _mask_of_zeros(_context: Any, flags: Any, first: Any, stop: Any) -> Any:
    """Return a word whose bit k is set if ``first + k < stop`` and ``flags[first + k] == 0``.

    All 64 bytes from ``first`` on are loaded, and the bits from ``stop`` on are then cleared.
    """

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array, start, end = arguments
        vector_type = ir.VectorType(_BYTE, _MASK_BITS)
        address = _vector_address(context, builder, flags, array, start, vector_type)
        is_zero = builder.icmp_signed("==", builder.load(address, align=1), vector_type(None))
        mask = builder.bitcast(is_zero, WORD)
        n_valid = builder.sub(end, start)
        truncated = builder.and_(mask, builder.not_(builder.shl(WORD(-1), n_valid)))
        return builder.select(builder.icmp_signed("<", n_valid, WORD(_MASK_BITS)), truncated, mask)

    return types.uint64(flags, types.intp, types.intp), emit


@inlined
def _append_bit_by_bit(mask: Any, source: Ints, first: int, target: Ints, count: int) -> int:
    """Append ``source[first + k]`` to ``target[:count]`` for each set bit k; return the count."""
    while mask:
        target[unsigned(count)] = source[unsigned(first) + trailing_zeros(mask)]
        mask &= mask - unsigned(1)  # clears the lowest set bit
        count += 1
    return count


@intrinsic
def _append_with_avx512(
    _context: Any, mask: Any, source: Any, first: Any, target: Any, count: Any
) -> Any:
    """Do what `_append_bit_by_bit` does, eight entries at a time, by AVX-512's compress.

    Each store writes a whole register, so up to eight entries past the new count are overwritten.
    """

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        mask, source_array, first, target_array, count = arguments
        words, booleans = ir.VectorType(WORD, _AVX512_WORDS), ir.VectorType(BOOLEAN, _AVX512_WORDS)
        compress = builder.module.declare_intrinsic(
            "llvm.x86.avx512.mask.compress.v8i64",
            fnty=ir.FunctionType(words, [words, words, booleans]),
        )
        for offset in map(WORD, range(0, _MASK_BITS, _AVX512_WORDS)):
            bits = builder.trunc(builder.lshr(mask, offset), _BYTE)
            position = builder.add(first, offset)
            address = _vector_address(context, builder, source, source_array, position, words)
            entries = builder.load(address, align=8)
            kept = builder.call(compress, [entries, entries, builder.bitcast(bits, booleans)])
            address = _vector_address(context, builder, target, target_array, count, words)
            builder.store(kept, address, align=8)
            count = builder.add(count, builder.ctpop(builder.zext(bits, WORD)))
        return count

    return types.intp(types.uint64, source, types.intp, target, types.intp), emit


_append = _append_with_avx512 if HAS_AVX512 else _append_bit_by_bit


@inlined
def compact_unflagged(flags: Any, n: int, source: Ints, target: Ints) -> int:
    """Copy ``source[:n][flags[:n] == 0]`` to the front of ``target``, and return its length.

    The flags are bytes, and the target may be the source. All three arrays must have room for 64
    entries past ``n``, as the scratch arrays of `kernels.batch` do.
    """
    count = 0
    for first in range(0, n, _MASK_BITS):
        count = _append(_mask_of_zeros(flags, first, n), source, first, target, count)
    return count
